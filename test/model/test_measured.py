"""The record of a measured camera: its file, and the checks that it still applies."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.shared import ROOT

from sme_ros.io.pose.rig_files import read_rig_file
from sme_ros.model.measured import Intrinsics, lens_pose
from sme_ros.pose import Camera, InputError

SAMPLE = ROOT / "test/samples/measured_rig.yaml"
K = np.array([[600.0, 0, 322], [0, 605, 236], [0, 0, 1]])
RIGHT = Camera.rectified(K @ np.column_stack([np.eye(3), [-0.12, 0, 0]]))


@pytest.fixture(scope="module")
def record():
    return read_rig_file(SAMPLE)[0].cameras["camera"].measured


@pytest.mark.parametrize(
    "camera",
    [
        Camera.raw(K),
        Camera.raw(K, [-0.2, 0.05, 0.001, -0.002, 0.01]),
        Camera.raw(K, [0.3, 0.1, 0.001, 0.002, 0, 0.4, 0.1, 0.01]),
        Camera.raw(K, [0.02, -0.01, 0.003, 0], distortion_model="equidistant"),
        RIGHT,
        replace(RIGHT, _rotation=Rotation.from_rotvec([0.01, -0.02, 0.005]).as_matrix()),
    ],
)
def test_a_lens_at_its_pose_projects_as_its_camera_does(camera):
    points = np.random.default_rng(0).uniform([-0.3, -0.2, 0.8], [0.3, 0.2, 1.2], (20, 3))
    pose = lens_pose(camera)
    seen = Intrinsics.of(camera).camera.project((points - pose[:3, 3]) @ pose[:3, :3])
    assert seen == pytest.approx(camera.project(points), abs=1e-8)


def test_the_sample_opens_whole(record):
    assert (record.radius, record.views, record.share, record.board.name) == (0.5, 20, 0.9, "board")
    assert record.camera.size == (1280, 720)
    assert record.lens.pinhole == pytest.approx((1008, 1008, 645, 355), abs=1)


def test_the_measured_camera_is_recognised_by_its_old_or_its_new_calibration(record):
    assert record.camera_warning(record.published.camera) is None
    assert record.camera_warning(record.camera, "any_frame") is None


def test_another_camera_draws_a_warning_and_another_size_is_refused(record):
    rectified = replace(record.published, coefficients=(0.0,) * 5)
    other = replace(record.published, pinhole=(1003, 1000, 639.5, 359.5))
    for lens in rectified, other:
        assert "not the one that the rig was measured with" in record.camera_warning(lens.camera)
    assert "'left'" in replace(record, frame_id="left").camera_warning(record.camera, "/right")
    with pytest.raises(InputError, match="640 x 360, but the rig was measured at 1280 x 720"):
        record.camera_warning(replace(record.camera, size=(640, 360)))


def test_an_object_outside_the_measured_range_draws_a_warning(record):
    assert record.range_warning([0.1, 0, 0.6]) is None
    assert "0.20 m from the camera" in record.range_warning([0, 0, 0.2])
    assert "1.50 m from the camera" in record.range_warning([0, 0, 1.5])
    assert "45 deg from the optical axis" in record.range_warning([0.4, 0, 0.4])


def test_the_board_is_rescaled_with_a_warning_until_its_file_is_corrected(record):
    size = record.board.size
    assert record.model_warning("board", size * record.scale_of("board", size)) is None
    record = replace(record, board=replace(record.board, scale=1.1037))
    assert record.scale_of("board", size) == 1.1037
    assert "1.104 times the size" in record.model_warning("board", 1.1037 * size)
    for model in ("board", 1.1 * size), ("tag", size):
        assert (record.scale_of(*model), record.model_warning(*model)) == (1, None)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("radius: 0.5", "radius: -1", "measured.radius"),
        ("share: 0.9", "share: 90", "between 0 and 1"),
        ("distances: [", "distances: [1", "nearest and then the farthest"),
        ("plumb_bob", "double_sphere", "unknown distortion model"),
        ("image_height: 720", "", "'image_height' is missing"),
    ],
)
def test_a_spoilt_record_is_refused_with_its_line(tmp_path, old, new, message):
    (tmp_path / "rig.yaml").write_text(SAMPLE.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=rf"rig\.yaml.*\d+.*{message}"):
        read_rig_file(tmp_path / "rig.yaml")
