"""Object models, calibrations, cameras, and tables of detections and of true poses."""

import cv2
import numpy as np
import pytest
from support.shared import ROOT

from sme_ros.io.pose.calibrations import read_calibrations, write_calibrations
from sme_ros.io.pose.cameras import read_camera
from sme_ros.io.pose.frames import TruePoses
from sme_ros.io.pose.keypoint_files import read_table_frames
from sme_ros.io.pose.objects import read_objects, write_objects
from sme_ros.pose import Camera, Detection, Keypoint
from sme_ros.pose.calibration import ConformalBound
from sme_ros.status import InputError
from sme_ros.verify.pose.keypoints import Box, Ellipse

K = np.array([[500.0, 0, 320], [0, 510, 240], [0, 0, 1]])
D = np.array([-0.2, 0.1, 1e-3, -2e-3, 0.05])
POINT = np.array([[[0.3, -0.2, 1.0]]])
ROS_CAMERA = """\
image_width: 640
image_height: 480
camera_name: right
camera_matrix: {rows: 3, cols: 3, data: [500, 0, 320, 0, 510, 240, 0, 0, 1]}
distortion_model: plumb_bob
distortion_coefficients: {rows: 1, cols: 5, data: [-0.2, 0.1, 1e-3, -2e-3, 0.05]}
projection_matrix: {rows: 3, cols: 4, data: [400, 0, 300, -40, 0, 400, 200, 0, 0, 0, 1, 0]}
"""


@pytest.fixture
def save(tmp_path):
    def save(text, name="file.yaml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


def frames_of(path, models=("box", "tag")):
    return list(read_table_frames(path, Camera.raw(K), models, {}))


def opencv_camera(path, **values):
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    for key, value in values.items():
        storage.write(key, value)
    storage.release()
    return read_camera(path, rectified=False)


def test_the_shipped_models_are_in_metres(caplog):
    models = read_objects(ROOT / "config/objects.yaml")
    np.testing.assert_allclose(
        models["tag"].positions([2, 0]), [[0.05, -0.05, 0], [-0.05, 0.05, 0]]
    )
    assert models["box"].points["grasp"].tolist() == [0, 0, 0.03]
    assert not caplog.records


def test_millimetres_declared_as_metres_draw_a_warning(save, caplog):
    read_objects(save("objects: {mug: {unit: m, keypoints: [[0, 0, 0], [0, 80, 60]]}}"))
    assert "'mug' is 100 m across" in caplog.text
    assert "unit: mm" in caplog.text


def test_a_mesh_is_found_beside_the_file(save):
    mesh = save("", "a mug.stl")
    path = save("objects: {mug: {unit: mm, keypoints: {7: [0, 0, 9]}, mesh: a mug.stl}}")
    model = read_objects(path)["mug"]
    assert (model.mesh, model.mesh_scale) == (mesh.as_uri(), 0.001)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ("keypoints: [[0, 0, 0]]", "declare its `unit`"),
        ("unit: feet, keypoints: [[0, 0, 0]]", "m, cm, mm, in"),
        ("unit: m, keypionts: [[0, 0, 0]]", "Did you mean 'keypoints'"),
        ("unit: m, keypoints: []", "no keypoints"),
        ("unit: m, keypoints: [[0, 0]]", "expected 3 values"),
        ("unit: m, keypoints: [[0, 0, .nan]]", "finite"),
        ("unit: m, keypoints: {nose: [0, 0, 0]}", "whole number"),
        ("unit: m, keypoints: {1: [0, 0, 0], '01': [1, 0, 0]}", "twice"),
    ],
)
def test_a_bad_model_is_refused_with_its_line(save, fields, cause):
    with pytest.raises(InputError, match=f"line 2: objects.mug.*{cause}"):
        read_objects(save(f"objects:\n  mug: {{{fields}}}"))


def test_calibrations_keep_every_digit(tmp_path):
    calibrations = {"007": ConformalBound(np.pi, 0.95, 200)}
    write_calibrations(tmp_path / "c.yaml", calibrations)
    assert read_calibrations(tmp_path / "c.yaml") == calibrations


def test_a_calibration_cannot_claim_more_than_its_samples_allow(save):
    with pytest.raises(InputError, match=r"line 2.*at least 99"):
        read_calibrations(save("models:\n  box: {score: 3, coverage: 0.99, samples: 20}"))


def test_ross_and_opencvs_files_give_the_same_camera(save, tmp_path):
    expected = cv2.projectPoints(POINT, np.zeros(3), np.zeros(3), K, D)[0]
    echoed = f"k: {K.ravel().tolist()}\nd: {D.tolist()}\ndistortion_model: plumb_bob\n"
    for camera in (
        read_camera(save(ROS_CAMERA), rectified=False),
        read_camera(save(echoed), rectified=False),
        opencv_camera(tmp_path / "a.yml", camera_matrix=K, distortion_coefficients=D[:, None]),
        opencv_camera(tmp_path / "b.json", cameraMatrix=K, distCoeffs=D[None]),
    ):
        np.testing.assert_allclose(camera.project(POINT), expected)


def test_rectified_pixels_read_the_projection_matrix(save):
    camera = read_camera(save(ROS_CAMERA), rectified=True)
    np.testing.assert_allclose(camera.project(POINT).ravel(), [380, 120])


def test_four_coefficients_are_not_guessed_at(tmp_path):
    with pytest.raises(InputError, match="fit two lens models"):
        opencv_camera(tmp_path / "a.yml", K=K, D=D[None, :4])
    camera = opencv_camera(tmp_path / "a.yml", K=K, D=D[None, :4], fisheye_model=1)
    expected = cv2.fisheye.projectPoints(POINT, np.zeros(3), np.zeros(3), K, D[:4])[0]
    np.testing.assert_allclose(camera.project(POINT), expected)


def test_a_misspelt_distortion_is_not_read_as_none(save):
    with pytest.raises(InputError, match="no distortion_coefficients"):
        read_camera(save(ROS_CAMERA.replace("coefficients", "coeficients")), rectified=False)


def test_rows_are_gathered_into_frames_and_objects(save):
    text = "Time;Object;Instance;ID;X;Y;Conf\n0,5;box;0;3;1,5;2;0,25\n0,5;tag;0;0;3;4;1\n"
    text += "0,5;box;1;3;5;6;1\n0,5;box;0;1;7;8;1\n0,5;box;0;2;;;\n0,75;tag;0;1;NaN;NaN;0\n"
    first, second = frames_of(save(text, "d.csv"))
    assert (first.time_ns, second.time_ns) == (500_000_000, 750_000_000)
    assert first.detections == (
        Detection("box", 0, (Keypoint(3, 1.5, 2, 0.25), Keypoint(1, 7, 8))),
        Detection("tag", 0, (Keypoint(0, 3, 4),)),
        Detection("box", 1, (Keypoint(3, 5, 6),)),
    )
    assert second.detections == (Detection("tag", 0, ()),)


def test_a_misspelt_model_is_pointed_to_once(save, caplog):
    frames_of(save("t,model,id,u,v\n0,box,0,1,1\n0,Box,1,1,1\n1,Box,1,1,1", "d.csv"))
    [message] = caplog.messages
    assert message.endswith("line 3: the objects file has no model 'Box'")


def test_each_row_can_state_its_own_bound(save):
    text = "t,id,u,v,radius,half_width,half_height,first_semi_axis,second_semi_axis,ellipse_angle\n"
    text += "0,0,1,1,2,,,,,\n0,1,1,1,,3,4,,,\n0,2,1,1,,,,5,6,0.7\n0,3,1,1,,,,,,\n"
    [frame] = frames_of(save(text, "d.csv"), ["box"])
    regions = [keypoint.stated_region() for keypoint in frame.detections[0].keypoints]
    assert regions == [2, Box(3, 4), Ellipse(5, 6, 0.7), None]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,id,u,v\n0,0,1,1", "line 1: no column for 'model'"),
        ("t,model,id,u,v\n0,box,0,1,1\n1,box,0,1,1\n0,box,1,1,1", "line 4: .*sort"),
        ("t,model,id,u,v\n0,box,0,1,", "line 2: column 'v'"),
        ("t,model,id,u,v,conf\n0,box,0,1,1,", "line 2: column 'conf'"),
        ("t,model,id,u (mm),v\n0,box,0,1,1", "line 2: .*'mm' cannot be converted to px"),
        ("t,model,id,u,v,half_width\n0,box,0,1,1,2", "line 2: .*'half_height'"),
        ("t,model,id,u,v,radius,half_width\n0,box,0,1,1,2,2", "line 2: .*two bounds"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(save, text, cause):
    with pytest.raises(InputError, match=cause):
        frames_of(save(text, "d.csv"))


def test_true_poses_find_their_objects_by_time_and_name(save):
    rows = "1700000000.1,box,0,1,1\n1700000000.1,tag,0,1,1\n1700000000.2,box,0,1,1"
    frames = frames_of(save("t,model,id,u,v\n" + rows, "d.csv"))
    rows = "1700000000.0999999,tag,1,0,0,0,4,5,6\n1700000000.21,box,1,0,0,0,1,2,3"
    truth = TruePoses.from_table(
        save("t,model,qw,qx,qy,qz,tx,ty,tz\n" + rows, "p.csv"), ["box", "tag"], {}
    )
    first, second = truth.attach(frames)
    assert (first.true_poses[0], second.true_poses) == (None, (None,))
    assert first.true_poses[1].tolist() == [0, 0, 0, 1, 4, 5, 6]


def test_true_poses_in_other_units_and_names_in_another_unicode_form(save):
    composed, apart = "pi\N{LATIN SMALL LETTER E WITH GRAVE}ce", "pie\N{COMBINING GRAVE ACCENT}ce"
    frames = frames_of(save(f"t,model,id,u [px],v\n0.5,{apart},0,1,1", "d.csv"), [composed, "tag"])
    path = save(f"t_ms,model,qx,qy,qz,qw,x (mm),y_cm,z [in]\n500,{apart},0,0,0,1,1,1,1", "p.csv")
    [frame] = TruePoses.from_table(path, [composed], {}).attach(frames)
    assert frame.detections[0].model == composed
    assert frame.true_poses[0].tolist() == [0, 0, 0, 1, 0.001, 0.01, 0.0254]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("0,0,0,0,0,0,0,1", "line 2: the quaternion has length 0"),
        ("0,0,0,0,1,0,0,1\n0,0,0,0,1,0,0,2", "line 3: .*already has"),
        ("0,0,0,0,1,0,0,1", "need a column 'model'"),
    ],
)
def test_unclear_true_poses_are_refused(save, rows, cause):
    frames = frames_of(save("t,model,id,u,v\n0,box,0,1,1\n0,tag,0,1,1", "d.csv"))
    with pytest.raises(InputError, match=cause):
        list(
            TruePoses.from_table(
                save("t,qx,qy,qz,qw,x,y,z\n" + rows, "p.csv"), ["box", "tag"], {}
            ).attach(frames)
        )


def object_with(tmp_path, text, name="a"):
    path = tmp_path / "objects.yaml"
    path.write_text(f"objects:\n  {name}:\n    unit: mm\n    {text}\n", encoding="utf-8")
    return next(iter(read_objects(path).values()))


@pytest.mark.parametrize("stated", ["0.015", "1.5%", "1.5 %", "'1.5%'", "15e-3"])
def test_a_scale_error_is_a_fraction_or_a_percentage(tmp_path, stated):
    board = "chessboard: {inner_corners: [9, 6], square: 25}"
    model = object_with(tmp_path, f"{board}\n    scale_error: {stated}")
    write_objects(tmp_path / "again.yaml", [model])
    assert model.scale_error == read_objects(tmp_path / "again.yaml")["a"].scale_error == 0.015


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("keypoints: [[0, 0, 0]]\n    scale_error: 1", "such as 0.01, or 1%"),
        ("keypoints: [[0, 0, 0]]\n    scale_error: -1%", "such as 0.01, or 1%"),
        ('keypoints: [[0, 0, 0]]\n    points: {"\\e[31m": [0, 0, 0]}', r"\\x1b.*control char"),
        ("chessboard: {inner_corners: [9], square: 25}", "two counts"),
        ("chessboard: {inner_corners: [900, 600], square: 25}", "2500 keypoints at most"),
        ("chessboard: {inner_corners: [9, 6], square: 25}\n    family: 36h11", "goes with"),
        ("circles: {columns: 4, rows: 10, spacing: 20, asymmetric: yes}", "rows is odd"),
        ("circles: {columns: 4, rows: 4, spacing: 20, orientation: up}", "upright"),
    ],
)
def test_an_object_that_is_not_valid_is_refused_at_its_line(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"line \d.*{cause}"):
        object_with(tmp_path, text)
