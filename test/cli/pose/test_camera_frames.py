"""Stereo offsets, rectifying rotations and other doubts about a camera, from bags to poses.

The pair is calibrated by OpenCV, and its pixels are OpenCV's projections.
"""

import csv
import json
from pathlib import Path

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rosbags")

from support.shared import ROOT, shared

from sme_ros.cli import main
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.io.bag_writer import make, write_bag
from sme_ros.io.images import image_message
from sme_ros.io.messages import header_message
from sme_ros.io.pose.camera_frames import FrameResolver
from sme_ros.io.pose.cameras import read_camera
from sme_ros.io.pose.detection_bags import camera_info_message
from sme_ros.io.pose.messages import detections_message
from sme_ros.pose import Box, Camera, Detection, Ellipse, Keypoint, ObjectModel, PoseEstimator

SIZE, BASELINE = (640, 480), 0.12
K = np.array([[600.0, 0, 322], [0, 605, 236], [0, 0, 1]])
D = np.array([-0.1, 0.02, 0, 0, 0])
TOE = Rotation.from_rotvec([0.01, 0.04, 0.005]).as_matrix()
_, R, _, P, *_ = cv2.stereoRectify(K, D, K, D, SIZE, TOE, np.array([[-BASELINE], [0.002], [0]]))
OFFSET = np.linalg.solve(P[:, :3], P[:, 3])
POINTS = 0.05 * np.array([(x, y, z) for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)])
TURN, PLACE = Rotation.from_rotvec([0.3, -0.2, 0.5]), np.array([0.05, 0.08, 0.6])
OPTICAL = (-0.5, 0.5, -0.5, 0.5)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    box = {"unit": "m", "keypoints": POINTS.tolist()}
    Path("objects.json").write_text(json.dumps({"objects": {"box": box}}))


def info_of(frame="right", *, r=R, p=P, k=K, d=D):
    info = camera_info_message(make, header_message(make, 10**9, frame), k, SIZE)
    info.d, info.r, info.p = np.array(d, float), r.ravel(), p.ravel()
    return info


def pixels_of(info, rectified):
    """Return where the camera sees the object, which is at TURN and PLACE in its own frame."""
    own = TURN.apply(POINTS) + PLACE
    if rectified:
        own, k, d = own @ info.r.reshape(3, 3).T, info.p.reshape(3, 4)[:, :3].copy(), None
    else:
        k, d = info.k.reshape(3, 3), info.d
    return cv2.projectPoints(own, np.zeros(3), np.zeros(3), k, d)[0][:, 0]


def truth(convention, r=R, offset=OFFSET):
    turn = Rotation.identity() if convention == "sensor" else Rotation.from_matrix(r)
    return turn * TURN, turn.apply(PLACE) - (offset if convention == "stereo" else 0)


def link(parent, child, position=(0, 0, 0), xyzw=(0, 0, 0, 1)):
    shift = make("geometry_msgs/msg/Vector3", **dict(zip("xyz", map(float, position), strict=True)))
    turn = make("geometry_msgs/msg/Quaternion", **dict(zip("xyzw", map(float, xyzw), strict=True)))
    return make(
        "geometry_msgs/msg/TransformStamped",
        header=header_message(make, 10**9, parent),
        child_frame_id=child,
        transform=make("geometry_msgs/msg/Transform", translation=shift, rotation=turn),
    )


def pair_in_tf(left="left", right="right"):
    """Return the usual tree of a stereo camera, with the right camera at -y of the body."""
    return [
        *(link("body", "a"), link("body", "b", (0, -BASELINE, 0))),
        *(link("a", left, xyzw=OPTICAL), link("b", right, xyzw=OPTICAL)),
    ]


def as_detection(pixels):
    return Detection("box", 0, tuple(Keypoint(n, *pixel) for n, pixel in enumerate(pixels)))


@pytest.fixture
def solve(capsys):
    def run(
        info,
        *options,
        frame=None,
        tf=(),
        topic="cam",
        rectified=True,
        tf_topic="/tf_static",
        images=(),
    ):
        """Return a test of whether a pose is inside the result, and the warnings."""
        header = header_message(make, 10**9, frame or info.header.frame_id)
        seen = detections_message(make, header, [as_detection(pixels_of(info, rectified))])
        with write_bag("bag") as bag:
            if tf:
                bag.write(tf_topic, 10**9, make("tf2_msgs/msg/TFMessage", transforms=list(tf)))
            bag.write(f"/{topic}/camera_info", 10**9, info)
            for name in images:
                bag.write(name, 10**9, image_message(make, header, np.zeros((2, 2, 3), np.uint8)))
            bag.write("/detections", 10**9, seen)
        pixels = ["--pixels", "rectified"] if rectified and "--pixels" not in options else []
        words = "pose bag --objects objects.json --radius 0.2 -o poses.csv --json"
        assert main([*words.split(), *pixels, *options]) == 0
        with open("poses.csv", newline="") as file:
            (row,) = csv.DictReader(file)
        shape = [[float(row[f"shape_{min(a, b)}{max(a, b)}"]) for a in "xyz"] for b in "xyz"]
        ellipsoid = Ellipsoid([float(row[axis]) for axis in "xyz"], shape)
        ball = RotationBall([float(row[f"q{a}"]) for a in "xyzw"], float(row["rotation_radius"]))

        def holds(turn, place):
            return ellipsoid.contains(place) and ball.contains(turn.as_quat())

        return holds, " ".join(json.loads(capsys.readouterr().out)["warnings"])

    return run


@pytest.mark.parametrize("rectified", [False, True])
@pytest.mark.parametrize("convention", ["sensor", "rectified", "stereo"])
def test_a_stated_convention_gives_that_frame_alone_and_no_warning(solve, convention, rectified):
    holds, warnings = solve(info_of(), "--frame-convention", convention, rectified=rectified)
    assert [c for c in ("sensor", "rectified", "stereo") if holds(*truth(c))] == [convention]
    assert not warnings


@pytest.mark.parametrize(("rectified", "convention"), [(False, "sensor"), (True, "stereo")])
def test_without_evidence_the_calibration_is_read_as_it_stands_with_a_warning(
    solve, rectified, convention
):
    holds, warnings = solve(info_of(), rectified=rectified)
    assert holds(*truth(convention))
    assert "stereo offset of 120 mm" in warnings
    assert ("R turns" in warnings) == rectified


PARALLEL = {"r": np.eye(3), "p": K @ np.column_stack([np.eye(3), (-BASELINE, 0, 0)]), "d": [0] * 5}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("info_frame", "recording", "convention"),
    [
        pytest.param("b_optical", {"tf": pair_in_tf("a_optical", "b_optical")}, "sensor", id="ZED"),
        pytest.param("right", {"tf": pair_in_tf(), "tf_topic": "/tf"}, "sensor", id="Orbbec"),
        pytest.param("infra1", {"frame": "infra2"}, "sensor", id="RealSense"),
        pytest.param("x", {"frame": "y", "tf": pair_in_tf("x", "y")}, "sensor", id="by tf"),
        pytest.param("left", {"tf": pair_in_tf(), "topic": "oak/left"}, "sensor", id="OAK"),
        pytest.param("left", {"tf": pair_in_tf(), "topic": "right"}, "stereo", id="pipeline"),
    ],
)
@pytest.mark.parametrize("rectified", [False, True])
def test_each_drivers_evidence_decides(solve, caplog, info_frame, recording, convention, rectified):
    holds, warnings = solve(info_of(info_frame, **PARALLEL), rectified=rectified, **recording)
    assert holds(*truth(convention, np.eye(3), np.array([-BASELINE, 0, 0])))
    assert not warnings + caplog.text


@pytest.mark.parametrize(
    ("info_frame", "recording"),
    [
        ("left", {"tf": pair_in_tf()}),  # OAK's left camera, or image_pipeline's right one
        ("camera_optical", {"frame": "camera"}),
        ("right", {"tf": [*pair_in_tf(), link("right", "third", (BASELINE, 0, 0))]}),
    ],
)
def test_evidence_that_fits_both_readings_decides_nothing(solve, info_frame, recording):
    holds, warnings = solve(info_of(info_frame, **PARALLEL), **recording)
    assert holds(*truth("stereo", np.eye(3), np.array([-BASELINE, 0, 0])))
    assert "frame_convention" in warnings


def test_tf_never_turns_a_mount_that_may_be_calibrated_on_rectified_images(solve):
    holds, warnings = solve(info_of(), tf=pair_in_tf())
    assert holds(*truth("rectified"))
    assert "R turns" in warnings
    assert "offset" not in warnings


def test_a_right_camera_in_the_robots_frame(solve):
    errors = "--frame", "body", "--position-error", "0", "--rotation-error", "0"
    holds, warnings = solve(info_of(**PARALLEL), *errors, tf=pair_in_tf())
    mount = Rotation.from_quat(OPTICAL)
    assert holds(mount * TURN, mount.apply(PLACE) + np.array([0, -BASELINE, 0]))
    assert not warnings


def test_rectified_images_under_a_raw_name_ask_for_pixels(solve):
    info = info_of(r=np.eye(3), p=np.diag([1.002, 1.002, 1]) @ K @ np.eye(3, 4), d=[0] * 5)
    assert "set pixels" in solve(info, "--pixels", "auto")[1]
    holds, warnings = solve(info)
    assert holds(TURN, PLACE)
    assert not warnings + solve(info, "--pixels", "raw", rectified=False)[1]


def test_so_do_detections_beside_rectified_images_only(solve):
    info = info_of(r=np.eye(3), p=K @ np.eye(3, 4))
    assert "/cam/image_rect" in solve(info, rectified=False, images=["/cam/image_rect"])[1]
    assert not solve(info, "--pixels", "raw", rectified=False, images=["/cam/image_rect"])[1]
    assert not solve(info, rectified=False, images=["/image_raw", "/depth/image_rect_raw"])[1]


def test_a_header_that_names_the_cameras_body(solve):
    info, tf = info_of("a", r=np.eye(3), p=K @ np.eye(3, 4)), pair_in_tf("a_optical")
    assert "set optical_frame to a_optical" in solve(info, tf=tf)[1]
    errors = "--frame", "a", "--position-error", "0", "--rotation-error", "0"
    holds, warnings = solve(info, *errors, "--optical-frame", "a_optical", tf=tf)
    assert holds(Rotation.from_quat(OPTICAL) * TURN, Rotation.from_quat(OPTICAL).apply(PLACE))
    assert not warnings


def test_a_calibration_of_the_binned_image_is_doubted_and_a_stated_crop_is_not():
    binned, cropped = info_of(k=np.diag([0.5, 0.5, 1]) @ K, p=0 * P), info_of(p=0 * P)
    binned.binning_x = binned.binning_y = 2
    cropped.roi.x_offset, cropped.roi.width, cropped.roi.height = 300, 300, 200
    assert "principal point" in Camera.from_camera_info(binned, rectified=False).warnings[0]
    assert not Camera.from_camera_info(cropped, rectified=False).warnings


@pytest.mark.parametrize(("scale", "words"), [(3, "another size"), (1 / 640, "between 0 and 1")])
def test_pixels_of_another_image_are_doubted(scale, words):
    info = info_of(p=0 * P)
    estimator = PoseEstimator({"box": ObjectModel("box", dict(enumerate(POINTS)))}, radius=2)
    detection = as_detection(scale * pixels_of(info, False))
    seen = estimator.observe(detection, Camera.from_camera_info(info, rectified=False))
    assert words in seen.warnings[0]


@pytest.mark.parametrize("region", [3.0, Box(4, 1), Ellipse(6, 2, 0.7)])
@pytest.mark.parametrize(("rectified", "convention"), [(True, "sensor"), (False, "stereo")])
def test_a_turned_region_and_its_depth_hold_every_true_point(region, rectified, convention):
    """Each true point is on the rim of its region, and its depth at the end of its interval."""
    rng, wide = np.random.default_rng(0), Rotation.from_rotvec([0.1, 0.3, 0.2]).as_matrix()
    info = info_of(r=wide)
    camera = Camera.from_camera_info(info, rectified=rectified, frame_convention=convention)
    in_image = rng.uniform((-0.4, -0.3, 0.9), (0.4, 0.3, 1.5), (300, 3))
    k, d = (P[:, :3].copy(), None) if rectified else (K, D)
    true = cv2.projectPoints(in_image, np.zeros(3), np.zeros(3), k, d)[0][:, 0]
    points = in_image @ wide if rectified else in_image @ wide.T - OFFSET
    assert camera.project(points) == pytest.approx(true)

    def norms(errors, shape):
        """Return each complex error in units of the region."""
        if isinstance(shape, Box):
            return np.maximum(
                abs(errors.real / shape.half_width), abs(errors.imag / shape.half_height)
            )
        if isinstance(shape, Ellipse):
            turned = errors * np.exp(-1j * shape.angle)
            return np.hypot(
                turned.real / shape.first_semi_axis, turned.imag / shape.second_semi_axis
            )
        return abs(errors) / shape

    errors = np.exp(2j * np.pi * rng.random(300))
    errors /= norms(errors, region)
    kept, pixels, regions = camera.undistort(true + np.c_[errors.real, errors.imag], region)
    ideal = points @ camera.matrix[:, :3].T + camera.matrix[:, 3]
    shares = list(map(norms, (ideal[:, :2] / ideal[:, 2:] - pixels) @ (1, 1j), regions))
    assert len(kept) == 300
    assert 0.95 < max(shares) <= 1
    measured = in_image[:, 2] + rng.choice([-0.01, 0.01], 300)
    depths, limits = camera._depths_in_frame(pixels, regions, measured, np.full(300, 0.01))
    assert 0.8 < (np.abs(depths - points[:, 2]) / limits).max() <= 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("inputs", "camera", "options"),
    [
        *(
            (f"hand_eye/{name}/corners.csv", f"hand_eye/{name}/camera.yaml", name)
            for name in ("charuco_fixed", "grid_wrist", "visp_fixed", "visp_wrist")
        ),
        ("visp/eye-to-hand", "hand_eye/visp_fixed/camera.yaml", "--tag 36h11:0.048"),
        ("visp/eye-in-hand", "hand_eye/visp_wrist/camera.yaml", "--objects chessboard.yaml"),
        ("charuco_flange", "hand_eye/charuco_fixed/camera.yaml", "--objects flange.yaml"),
    ],
)
def test_real_recordings_draw_no_warning(capsys, caplog, inputs, camera, options):
    board = "{unit: mm, chessboard: {inner_corners: [9, 6], square: 26.2}}"
    Path("chessboard.yaml").write_text(f"objects: {{board: {board}}}")
    Path("flange.yaml").write_text((ROOT / "examples/tags/flange_board.yaml").read_text())
    objects = ["--objects", shared(f"data/{camera}").with_name("objects.yaml")]
    words = [shared(f"data/{inputs}"), "--camera", shared(f"data/{camera}"), "--radius", 3]
    words += options.split() if options.startswith("--") else objects
    assert main(["pose", *map(str, words), "--json"]) == 0
    assert not json.loads(capsys.readouterr().out)["warnings"]
    assert not caplog.text


@pytest.mark.parametrize(("recording", "cameras"), [("test_7", 4), ("test_15", 2)])
def test_nor_do_the_real_fisheyes_and_stereo_pairs(recording, cameras):
    path, resolver = shared(f"data/tagslam/{recording}/cameras.yaml"), FrameResolver()
    for number in range(cameras):
        camera = read_camera(path, rectified=False, name=f"cam{number}")
        assert not resolver.resolve(camera, f"cam{number}").warnings
