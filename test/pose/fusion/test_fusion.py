"""Bounds in the rig's frame: from several cameras, with depth, and over time."""

import gc
import math
from dataclasses import replace

import numpy as np
import pytest
from support.rigs import (
    CAMERA,
    MODELS,
    MS,
    TRUTH,
    depth_from,
    holds,
    looking_from,
    reach,
    seen_from,
    shifted,
)

from sme_ros.pose import ConformalBound, InputError, PoseEstimator, Tolerance
from sme_ros.pose.fusion import (
    CameraRig,
    Capture,
    CaptureLocator,
    DepthImage,
    DepthSensor,
    MountedCamera,
    Speeds,
    Transform,
    ViewFusion,
    ViewPolicy,
)
from sme_ros.pose.fusion.views import KeptView

ESTIMATOR = PoseEstimator(MODELS, radius=2.0)
CALIBRATED = PoseEstimator(MODELS, {"box": ConformalBound(2.0, 0.99, 1000)})
POSES = {"a": looking_from(0), "b": looking_from(1.4), "c": looking_from(3.5)}
FIXED = CameraRig(
    "base_link", {name: MountedCamera(0.001, 0.001, pose) for name, pose in POSES.items()}
)
ELSEWHERE = shifted([0, 0.04, 0.04])


def capture(name, truth=TRUTH, stamp=0):
    return Capture(name, stamp, name, CAMERA, [seen_from(POSES[name], truth, noise=1.5)])


def fuse(*captures, rig=FIXED, estimator=ESTIMATOR, locator=None, **policy):
    group = list(map((locator or CaptureLocator(rig)).locate, captures))
    return ViewFusion(rig, ViewPolicy(**policy)).update(group, estimator)


def estimate(*captures, **options):
    (fused,) = fuse(*captures, **options).objects
    return fused.estimate


class Wrist:
    """One camera that /tf places, a view at a time."""

    def __init__(self, estimator=ESTIMATOR, max_objects=64, **policy):
        rig = CameraRig("base_link", {"wrist": MountedCamera(0, 0)})
        self.locator, self.estimator, self.stamp = CaptureLocator(rig), estimator, 0
        self.fusion = ViewFusion(rig, ViewPolicy(**policy), max_objects)

    def look(self, azimuth, truth=TRUTH, *, noise=1.5, instance=0):
        pose, self.stamp = looking_from(azimuth), self.stamp + 1
        self.locator.transforms.add(Transform("base_link", "optical", self.stamp, pose))
        seen = seen_from(pose, truth, noise=noise, seed=self.stamp, instance=instance)
        located = self.locator.locate(Capture("wrist", self.stamp, "optical", CAMERA, [seen]))
        self.frame = self.fusion.update([located], self.estimator)
        return self.frame.objects[0]


def test_a_second_camera_shrinks_the_bound_and_turns_the_answer_to_yes():
    box = replace(MODELS["box"], tolerance=Tolerance(0.008, point=MODELS["box"].points["grasp"]))
    estimator = PoseEstimator({"box": box}, radius=2.0)
    one, two = (estimate(*map(capture, names), estimator=estimator) for names in ("a", "ab"))
    assert holds(one.result)
    assert holds(two.result)
    assert reach(two.result) < reach(one.result) / 2
    assert (one.verdict.within, one.verdict.axis, two.verdict.within) == (False, "x", True)


def test_cameras_that_disagree_are_named_and_one_of_three_can_be_outvoted():
    captures = capture("a"), capture("b"), capture("c", ELSEWHERE)
    (fused,) = fuse(*captures).objects
    assert fused.estimate.status_name == "EMPTY"
    assert fused.views[2].conflicting
    (fused,) = fuse(*captures, max_bad_views=1).objects
    assert holds(fused.estimate.result)
    assert not any(view.bad for view in fused.views[:2])


def test_each_views_allowance_of_outliers_is_kept_and_they_are_named_by_id():
    def with_outlier(name, id):
        (seen,) = capture(name).detections
        keypoints = [replace(k, u=k.u + 80 * (k.id == id)) for k in reversed(seen.keypoints)]
        return replace(capture(name), detections=[replace(seen, keypoints=tuple(keypoints))])

    estimator = replace(ESTIMATOR, max_outliers=1)
    (fused,) = fuse(with_outlier("a", 2), with_outlier("b", 6), estimator=estimator).objects
    assert holds(fused.estimate.result)
    assert [view.outliers for view in fused.views] == [(2,), (6,)]
    assert fused.estimate.outliers == (2, 6)


def test_a_camera_with_no_transform_is_left_out_and_reported():
    rig = replace(FIXED, cameras={**FIXED.cameras, "b": MountedCamera(0.001, 0.001)})
    frame = fuse(capture("a"), capture("b"), rig=rig)
    assert holds(frame.objects[0].estimate.result)
    assert "left out the view of b: no transform" in frame.objects[0].estimate.reason
    assert [kind for kind, _ in frame.incidents] == ["camera poses missing", "views left out"]
    assert estimate(capture("b"), rig=rig).status_name == "INVALID"


def test_an_object_that_is_twice_in_one_image_is_refused():
    twice = replace(capture("a"), detections=[*capture("a").detections] * 2)
    assert "in one image twice" in estimate(twice).reason


def test_an_objects_speed_allows_for_the_time_between_cameras():
    later = shifted([0, 0, 0.015])
    captures = capture("a"), capture("b", later, stamp=15 * MS)
    assert not holds(estimate(*captures).result, later)
    assert holds(estimate(*captures, rig=replace(FIXED, object_speeds=Speeds(1, 0))).result, later)
    with pytest.raises(InputError, match="needs max_range"):
        ViewFusion(replace(FIXED, object_speeds=Speeds(1, 1))).check(ESTIMATOR)


def test_max_range_is_from_the_camera_and_not_from_the_frames_origin():
    far_off = (*POSES["a"][:4], *np.add(POSES["a"][4:], [50, 0, 0]))
    rig = CameraRig("map", {"a": MountedCamera(0, 0, far_off)})
    result = estimate(capture("a"), rig=rig, estimator=replace(ESTIMATOR, max_range=1.0)).result
    assert holds(result, shifted([50, 0, 0]))


@pytest.mark.parametrize("names", ["abc", "c"])
def test_max_range_does_not_rest_on_the_pose_of_a_camera_that_may_be_bad(names):
    cameras = {
        name: MountedCamera(0, 0, (*pose[:4], *np.add(pose[4:], [50 * (name != "c"), 0, 0])))
        for name, pose in POSES.items()
    }
    options = {"rig": CameraRig("map", cameras), "estimator": replace(ESTIMATOR, max_range=1.0)}
    result = estimate(*map(capture, names), max_bad_views=1, **options).result
    assert result.status.name == ("UNBOUNDED" if names == "c" else "BOUNDED")
    assert result.translation.contains(shifted([50, 0, 0])[4:])


def with_depth(image):
    rig = CameraRig(
        "base_link", {"a": replace(FIXED.cameras["a"], depth=DepthSensor((0.003, 0, 0)))}
    )
    locator = CaptureLocator(rig)
    locator.add_depth("a", image)
    return fuse(capture("a"), rig=rig, locator=locator)


def test_depth_shrinks_the_bound():
    frame = with_depth(DepthImage(0, "a", depth_from(POSES["a"])))
    result = frame.objects[0].estimate.result
    assert holds(result)
    assert reach(result) < reach(estimate(capture("a")).result) / 2
    assert frame.counts["keypoints with depth"] == 8


@pytest.mark.parametrize(
    ("stamp", "frame_id", "shape", "cause"),
    [
        (MS, "a", (480, 640), "0.001 s away"),
        (0, "depth_optical", (480, 640), "not aligned"),
        (0, "a", (720, 1280), "1280 x 720, and the camera's 640 x 480"),
    ],
)
def test_a_depth_image_that_does_not_belong_is_reported_and_not_used(stamp, frame_id, shape, cause):
    frame = with_depth(DepthImage(stamp, frame_id, np.full(shape, 5.0, np.float32)))
    assert holds(frame.objects[0].estimate.result)
    assert cause in dict(frame.incidents)["depth images missing"]


def test_the_views_that_matter_are_kept_in_flat_memory():
    wrist = Wrist(keep_views=3)
    first = wrist.look(1.5, noise=0)
    for _ in range(12):
        last = wrist.look(0, noise=0)
        assert holds(last.estimate.result)
    assert reach(last.estimate.result) < reach(first.estimate.result) / 2
    assert (len(last.views), last.views[0].stamp) == (4, 1)
    gc.collect()
    assert sum(isinstance(each, KeptView) for each in gc.get_objects()) <= 4


@pytest.mark.parametrize("max_bad_views", [0, 1])
def test_a_still_camera_proves_that_the_object_has_moved_and_starts_again(max_bad_views):
    wrist = Wrist(keep_views=4, max_bad_views=max_bad_views, keyframe_shift=0.1)
    for azimuth in (0, 0.5, 1, 1.5):
        assert wrist.look(azimuth).restarts == 0
    for _ in range(max_bad_views + 1):
        moved = wrist.look(1.5, ELSEWHERE)
    assert (moved.restarts, len(moved.views)) == (1, 1)
    assert "it has moved" in moved.estimate.reason
    assert wrist.frame.incidents[0].kind == "objects moved"
    assert holds(wrist.look(1.5, ELSEWHERE).estimate.result, ELSEWHERE)


def test_a_view_that_fits_no_pose_leaves_the_kept_views():
    wrist = Wrist(keep_views=4)
    wrist.look(0)
    assert wrist.look(1, noise=30).estimate.status_name == "EMPTY"
    after = wrist.look(2)
    assert (after.restarts, [view.stamp for view in after.views]) == (0, [1, 3])


def test_the_object_unseen_longest_is_forgotten():
    wrist = Wrist(max_objects=2, keep_views=2)
    counts = [len(wrist.look(0, instance=each).views) for each in (0, 1, 0, 2, 0, 1)]
    assert counts == [1, 1, 2, 1, 3, 1]
    assert "forgot box 2" in dict(wrist.frame.incidents)["objects forgotten"]


def test_coverage_is_that_of_the_cameras_together():
    assert estimate(capture("a"), estimator=CALIBRATED).coverage == pytest.approx(0.99)
    three = list(map(capture, "abc"))
    assert estimate(*three, estimator=CALIBRATED).coverage == pytest.approx(0.97)
    assert estimate(*three, estimator=CALIBRATED, max_bad_views=1).coverage == pytest.approx(0.985)
    assert math.isnan(estimate(*three).coverage)


@pytest.mark.parametrize(
    ("policy", "counted"),
    [
        ({}, [1, 2, 3, 4, 5, 6]),
        ({"window": 3}, [1, 2, 3, 3, 3, 3]),
        ({"keyframe_shift": 0.25}, [1, 2, 2, 3, 3, 4]),
    ],
)
def test_coverage_counts_the_views_that_were_dropped_and_those_before_a_move(policy, counted):
    wrist = Wrist(CALIBRATED, keep_views=1, **policy)
    answers = [wrist.look(0.2 * step, TRUTH if step < 4 else ELSEWHERE) for step in range(6)]
    assert answers[-1].restarts == 1
    assert [each.estimate.coverage for each in answers] == pytest.approx(
        1 - np.array(counted) / 100
    )
    wrist.fusion.reset()
    assert wrist.look(0).estimate.coverage == pytest.approx(0.99)


def test_a_view_that_has_left_the_window_is_not_used():
    wrist = Wrist(keep_views=4, window=2)
    answers = [wrist.look(azimuth) for azimuth in (1.5, 0, 0)]
    assert [view.stamp for view in answers[-1].views] == [2, 3]
