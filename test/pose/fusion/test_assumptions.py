"""Each assumption about several views, broken as a robot would break it."""

import re
from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.rigs import (
    BOX,
    CAMERA,
    MODELS,
    MS,
    TRUTH,
    K,
    depth_from,
    holds,
    looking_from,
    matrix,
    measurement,
    pixels_of,
    pose_of,
    reach,
    seen_from,
    shifted,
)

from sme_ros.model.measured import MeasuredBoard
from sme_ros.pose import (
    Camera,
    ConformalBound,
    Detection,
    InputError,
    Keypoint,
    ObjectModel,
    PoseEstimator,
    Tolerance,
)
from sme_ros.pose.fusion import (
    CameraRig,
    Capture,
    CaptureLocator,
    DepthImage,
    DepthSensor,
    MountedCamera,
    RollingShutter,
    Speeds,
    Transform,
    ViewFusion,
    ViewPolicy,
)

ESTIMATOR = PoseEstimator(MODELS, radius=2.0)
POSE, STILL = looking_from(0), Speeds(0, 0)
FIXED, ON_TF = MountedCamera(0.001, 0.001, POSE), MountedCamera(0.001, 0.001)
READOUT = 0.03


class Robot:
    """One camera, with the steps that the node takes for each image."""

    def __init__(self, mounted=FIXED, objects=None, max_wait=None, **policy):
        rig = CameraRig("base", {"a": mounted}, object_speeds=objects)
        self.locator = CaptureLocator(rig, max_wait=max_wait)
        self.fusion = ViewFusion(rig, ViewPolicy(**policy))

    def tf(self, stamp, pose, parent="base", child="optical"):
        self.locator.transforms.add(Transform(parent, child, stamp, pose))

    def update(self, seen=None, stamp=0, estimator=ESTIMATOR, camera=CAMERA):
        capture = Capture("a", stamp, "optical", camera, [seen or seen_from(POSE)])
        return self.fusion.update([self.locator.locate(capture)], estimator)

    def see(self, *arguments, **options):
        return self.update(*arguments, **options).objects[0].estimate


def moved(pose, turn=(0, 0, 0), shift=(0, 0, 0)):
    """The pose after a move in its own frame."""
    return pose_of(matrix(pose) @ matrix((*Rotation.from_rotvec(turn).as_quat(), *shift)))


def rolling(camera_at, axis=1):
    """The box, each corner as it is when its own row is exposed. The first row is at time 0."""
    keypoints = []
    for id in range(8):
        time = 0.0
        for _ in range(8):
            pixel = pixels_of(camera_at(time))[id]
            time = READOUT * pixel[axis] / CAMERA.size[axis]
        keypoints.append(Keypoint(id, *pixel))
    return Detection("box", 0, tuple(keypoints))


@pytest.mark.parametrize(
    ("turn", "shift", "axis"),
    [((1, 0, 0), (0, 0, 0), 1), ((0, -1, 0), (0, 0, 0), 0), ((0, 0, 0), (0, 0.9, 0), 1)],
)
def test_a_rolling_shutter_misses_the_truth_until_its_readout_is_stated(turn, shift, axis):
    def camera_at(time):
        return moved(POSE, np.multiply(time, turn), np.multiply(time, shift))

    seen, speeds = rolling(camera_at, axis), Speeds(np.linalg.norm(shift), np.linalg.norm(turn))
    estimator, middle = replace(ESTIMATOR, radius=0.2), READOUT / 2
    exact = MountedCamera(0, 0, camera_at(middle))
    assert not holds(Robot(exact).see(seen, estimator=estimator).result)

    robot = Robot(MountedCamera(0, 0, speeds=speeds, readout_time=READOUT, min_range=0.7), STILL)
    robot.tf(0, POSE)
    in_base = robot.see(seen, estimator=estimator)
    assert holds(in_base.result)
    assert not in_base.warnings

    shutter = RollingShutter(speeds, min_range=0.7, readout_time=READOUT)
    in_camera = replace(estimator, shutter=shutter).estimate(seen, CAMERA).result
    for time in 0, middle, READOUT:
        truth = np.linalg.inv(matrix(camera_at(time))) @ matrix(TRUTH)
        assert holds(in_camera, np.array(pose_of(truth)))
    assert in_base.result.rotation.radius < in_camera.rotation.radius / 2


def test_a_shutter_needs_the_nearest_range_and_warns_of_an_object_that_is_nearer():
    with pytest.raises(InputError, match="needs min_range"):
        RollingShutter(Speeds(0.1, 0), readout_time=READOUT)
    shutter = RollingShutter(Speeds(0.1, 0), min_range=1.5, readout_time=READOUT)
    (warning,) = replace(ESTIMATOR, shutter=shutter).estimate(seen_from(POSE), CAMERA).warnings
    assert "nearer than min_range" in warning
    assert Robot(replace(FIXED, min_range=1.5)).see().warnings == (f"a: {warning}",)


def test_a_late_stamp_misses_the_truth_until_it_is_stated():
    outcomes = []
    for stamp_error in 0, 0.05:
        robot = Robot(replace(ON_TF, speeds=Speeds(0, 0.5), stamp_error=stamp_error), STILL)
        robot.tf(50 * MS, moved(POSE, turn=(0, 0.025, 0)))
        estimate = robot.see(stamp=50 * MS)
        outcomes.append((holds(estimate.result), estimate.warnings))
    assert outcomes == [(False, ()), (True, ())]


def test_a_stamp_error_with_no_speed_for_the_objects_is_warned_of():
    assert "state object_speed" in Robot(replace(FIXED, stamp_error=0.01)).see().warnings[0]


@pytest.mark.parametrize(("speed", "warnings"), [(0.1, 1), (0.5, 0)])
def test_tf_shows_a_camera_that_is_faster_than_stated(speed, warnings):
    robot = Robot(replace(ON_TF, speeds=Speeds(speed, 0)))
    for t in range(-200, 20, 10):
        robot.tf((1000 + t) * MS + 1, moved(POSE, shift=(0.5 * t / 1000, 0, 0)))
    estimate = robot.see(stamp=1000 * MS)
    assert ["faster than the stated speed" in text for text in estimate.warnings] == [
        True
    ] * warnings


@pytest.mark.parametrize(("apart", "warnings"), [(0.03, 1), (0.0005, 0)])
def test_two_publishers_of_a_link_are_reported_if_they_differ_by_more_than_its_error(
    apart, warnings
):
    robot = Robot(replace(ON_TF, speeds=Speeds(0.2, 0.2)))
    for t in range(0, 200, 5):
        robot.tf(t * MS, moved(POSE, shift=(apart * (t % 10 == 0), 0, 0)))
    estimate = robot.see(stamp=100 * MS)
    assert ["two nodes publish it" in text for text in estimate.warnings] == [True] * warnings
    assert all(text in estimate.reason for text in estimate.warnings)


def test_a_transform_that_has_not_arrived_blames_the_wait_and_a_gap_in_tf_does_not():
    robot = Robot(ON_TF, max_wait=0.1)
    robot.tf(0, POSE)
    late = robot.see(stamp=300 * MS).reason
    robot.tf(900 * MS, POSE)
    gap = robot.see(stamp=300 * MS).reason
    assert ("max_wait" in late, "max_transform_gap" in late) == (True, False)
    assert ("max_wait" in gap, "max_transform_gap" in gap) == (False, True)


def test_a_cameras_own_doubts_reach_the_estimate_in_either_frame():
    camera = replace(CAMERA, warnings=("it is doubtful",))
    assert ESTIMATOR.estimate(seen_from(POSE), camera).reason == "it is doubtful"
    assert Robot().see(camera=camera).warnings == ("a: it is doubtful",)


def test_an_image_from_before_a_reset_is_skipped_however_late_it_arrives():
    robot = Robot(replace(FIXED, stamp_error=0.02), STILL, keep_views=3)
    nudged = shifted([0, 0.006, 0])
    robot.fusion.reset(500 * MS)
    for stamp in 400 * MS, 510 * MS:
        frame = robot.update(stamp=stamp)
        assert (frame.objects, frame.incidents[0].kind) == ([], "images from before a reset")
    (fused,) = robot.update(seen_from(POSE, nudged), 600 * MS).objects
    assert (len(fused.views), holds(fused.estimate.result, nudged)) == (1, True)
    robot.fusion.reset()
    assert holds(robot.see(stamp=MS).result)


@pytest.mark.parametrize(
    ("change", "views"),
    [
        ({"radius": 3.0}, 1),
        ({"calibrations": {"box": ConformalBound(3.0, 0.9, 100)}}, 1),
        ({"max_outliers": 1}, 1),
        ({"models": {"box": ObjectModel("box", dict(enumerate(1.001 * BOX)))}}, 1),
        ({"camera": Camera.raw(K, [0.01, 0, 0, 0, 0])}, 1),
        ({"camera": Camera.raw(K + np.diag([1, 1, 0]))}, 1),
        (
            {
                "camera": Camera(K.copy()),
                "deadline": 5.0,
                "models": {"box": replace(MODELS["box"])},
            },
            2,
        ),
    ],
)
def test_kept_views_do_not_outlive_the_settings_that_they_were_taken_under(change, views):
    robot, options = Robot(keep_views=3), dict(change)
    robot.update()
    camera = options.pop("camera", CAMERA)
    frame = robot.update(stamp=MS, estimator=replace(ESTIMATOR, **options), camera=camera)
    assert len(frame.objects[0].views) == views
    assert ("views forgotten" in dict(frame.incidents)) == (views == 1)


def test_a_result_says_how_old_its_views_are():
    robot = Robot(keep_views=3)
    assert robot.see().reason == ""
    (fused,) = robot.update(stamp=90_000 * MS).objects
    assert (fused.age, fused.estimate.warnings) == (90, ())
    assert "90.0 s old" in fused.estimate.reason


def test_a_nudge_that_is_too_small_to_prove_cannot_be_seen_until_a_speed_is_stated():
    nudged, outcomes = shifted([0, 0.0045, 0]), []
    for objects in None, Speeds(0.006, 0):
        robot = Robot(MountedCamera(0, 0, POSE), objects, keep_views=3)
        robot.update()
        estimate = robot.see(seen_from(POSE, nudged), 1000 * MS)
        outcomes.append((holds(estimate.result, nudged), estimate.status_name, estimate.warnings))
    assert outcomes == [(False, "BOUNDED", ()), (True, "BOUNDED", ())]


@pytest.mark.parametrize(
    ("travel", "objects", "warnings"), [(0.003, None, 1), (0, None, 0), (0.003, STILL, 0)]
)
def test_views_that_are_kept_in_the_frame_of_a_moving_base_are_warned_of(travel, objects, warnings):
    robot = Robot(ON_TF, objects, keep_views=3)
    robot.tf(None, POSE)
    for step in 0, 1:
        robot.tf(step * 100 * MS, (0, 0, 0, 1, step * travel, 0, 0), "odom", "base")
        estimate = robot.see(seen_from(POSE, shifted([-step * travel, 0, 0])), step * 100 * MS)
    assert ["'base' moves in 'odom'" in text for text in estimate.warnings] == [True] * warnings


def test_a_knocked_camera_cannot_be_seen_from_one_view():
    estimate = Robot().see(seen_from(moved(POSE, turn=(0, 0.02, 0))))
    assert (estimate.status_name, holds(estimate.result), estimate.reason) == ("BOUNDED", False, "")


@pytest.mark.parametrize(("own", "stated"), [(0.02, 0), (0, 0.02), (0.02, 0.001)])
def test_an_object_of_another_size_misses_the_truth_until_its_scale_error_is_stated(own, stated):
    seen, box = seen_from(POSE), ObjectModel("box", dict(enumerate(BOX / 1.02)))
    in_camera = np.array(pose_of(np.linalg.inv(matrix(POSE)) @ matrix(TRUTH)))
    unstated = PoseEstimator({"box": box}, radius=0.3)
    allowed = replace(unstated, models={"box": replace(box, scale_error=own)}, scale_error=stated)
    for estimator, is_inside in (unstated, False), (allowed, True):
        assert holds(estimator.estimate(seen, CAMERA).result, in_camera) == is_inside
        assert holds(Robot().see(seen, estimator=estimator).result) == is_inside


def with_depth(image, stamp=0, objects=None, sensor=(), **stated):
    depth = replace(DepthSensor((0.003, 0, 0)), **dict(sensor))
    robot = Robot(replace(FIXED, depth=depth, **stated), objects)
    robot.locator.add_depth("a", DepthImage(stamp, "optical", image))
    return robot.update()


def test_a_tip_that_no_pixel_shows_misses_the_truth_until_its_protrusion_is_stated():
    table_behind = depth_from(POSE) + np.float32(0.01)
    (unstated,), (stated,) = (
        with_depth(table_behind, sensor={"protrusion": metres}).objects for metres in (0, 0.01)
    )
    assert (unstated.estimate.status_name, holds(unstated.estimate.result)) == ("BOUNDED", False)
    assert holds(stated.estimate.result)


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (1000 * depth_from(POSE), r"\(900 m\) contradicts the keypoints \(0.9\d* m\).*scale"),
        (np.nan_to_num(5000 * depth_from(POSE)).astype(np.uint16), r"\(4.5 m\).*scale"),
        (np.nan_to_num(np.roll(depth_from(POSE), 20, axis=1), nan=1.2), "aligned"),
    ],
    ids=["floats in mm", "counts of 0.2 mm", "not aligned"],
)
def test_depth_that_contradicts_the_keypoints_is_blamed(image, cause):
    frame = with_depth(image)
    assert frame.objects[0].estimate.status_name == "EMPTY"
    assert re.search(cause, frame.objects[0].estimate.reason)
    assert "depth images contradicted" in dict(frame.incidents)


def test_depth_with_a_stamp_of_its_own_is_used_if_the_speeds_bound_the_motion():
    nearer = depth_from(POSE, shifted([0.0078, 0, 0.0044]))  # after 10 ms at 0.9 m/s
    wide = cv2.dilate(np.nan_to_num(nearer), np.ones((31, 31), np.uint8))
    assert not holds(with_depth(wide).objects[0].estimate.result)
    frame = with_depth(depth_from(POSE), 10 * MS, STILL)
    assert (frame.counts["keypoints with depth"], frame.incidents) == (8, [])
    for objects, advice in (None, "state the speeds"), (Speeds(0.9, 0), "state min_range"):
        assert (
            advice in dict(with_depth(nearer, 10 * MS, objects).incidents)["depth images missing"]
        )
    frame = with_depth(wide, 10 * MS, Speeds(0.9, 0), min_range=0.7)
    assert frame.counts["keypoints with depth"] == 8
    assert holds(frame.objects[0].estimate.result)


@pytest.mark.parametrize(("offset", "is_ready"), [(-3 * MS, True), (-16 * MS, False)])
def test_a_capture_waits_for_a_depth_image_that_will_be_nearer(offset, is_ready):
    robot = Robot(replace(FIXED, depth=DepthSensor((0.003, 0, 0))))
    for stamp in offset - 16 * MS, offset:
        robot.locator.add_depth("a", DepthImage(stamp, "", np.zeros((480, 640))))
    assert robot.locator.is_ready(Capture("a", 0, "optical", CAMERA, [])) == is_ready


PUBLISHED = replace(Camera.raw([612, 0, 329, 0, 612, 240, 0, 0, 1]), size=CAMERA.size)
MEASURED = replace(FIXED, measured=measurement(PUBLISHED))
NO_RADIUS = PoseEstimator(MODELS)


def test_a_measured_camera_brings_its_own_lens_and_radius():
    assert not holds(Robot().see(camera=PUBLISHED).result)
    for live in PUBLISHED, "no CameraInfo has come":
        estimate = Robot(MEASURED).see(estimator=NO_RADIUS, camera=live)
        assert (holds(estimate.result), estimate.regions[0], estimate.reason) == (True, 1.5, "")
    assert reach(Robot(MEASURED).see(camera=PUBLISHED).result) > reach(estimate.result)


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        ({"camera": replace(PUBLISHED, size=(1280, 720))}, "INVALID", "measure it again"),
        ({"camera": Camera.raw(K + np.diag([40, 40, 0]))}, "BOUNDED", "not the one"),
        ({"estimator": replace(ESTIMATOR, radius=0.5)}, "BOUNDED", "under the 1.5 px"),
        ({"seen": seen_from(POSE, shifted([-0.7, 0, -0.4]))}, "BOUNDED", "0.50 to 1.20 m"),
    ],
)
def test_a_measurement_that_does_not_apply_is_refused_or_warned_of(options, status, cause):
    estimate = Robot(MEASURED).see(**{"estimator": NO_RADIUS, "camera": PUBLISHED} | options)
    assert (estimate.status_name, cause in estimate.reason) == (status, True)
    assert len(estimate.warnings) == (status == "BOUNDED")


def test_the_measured_board_takes_the_size_that_was_found_for_it():
    stated = ObjectModel("box", dict(enumerate(BOX / 1.1)))
    board = MeasuredBoard("box", stated.size, scale=1.1, scale_error=0.002)
    robot = Robot(replace(MEASURED, measured=replace(MEASURED.measured, board=board)))
    estimate = robot.see(estimator=PoseEstimator({"box": stated}), camera=PUBLISHED)
    assert holds(estimate.result)
    assert "1.100 times the size" in estimate.warnings[0]


def test_a_named_point_of_the_measured_board_is_where_its_verdict_has_it():
    grasp = np.array([0.0, 0.0, 0.3])
    tolerance = Tolerance(0.1, point=grasp, point_name="grasp")
    stated = ObjectModel("box", dict(enumerate(BOX / 1.1)), {"grasp": grasp}, tolerance=tolerance)
    board = MeasuredBoard("box", stated.size, scale=1.1, scale_error=0.002)
    robot = Robot(replace(MEASURED, measured=replace(MEASURED.measured, board=board)))
    estimate = robot.see(estimator=PoseEstimator({"box": stated}), camera=PUBLISHED)
    [bound] = estimate.result.points
    assert bound.contains((matrix(TRUTH) @ [*grasp, 1])[:3])
    assert estimate.verdict.center == pytest.approx(bound.center)
