"""From a detector's pixels to a result, with OpenCV as the camera."""

import itertools
import math
import pickle
from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.shared import ROOT

from sme_ros.io.pose.objects import read_objects
from sme_ros.model.camera import Camera
from sme_ros.model.detection import BoundType, Detection, Keypoint
from sme_ros.pose.calibration import ConformalBound
from sme_ros.pose.estimator import PoseEstimator
from sme_ros.pose.evaluation import conformal_score, encloses
from sme_ros.status import InputError

MODELS = read_objects(ROOT / "config/objects.yaml")
BOX = MODELS["box"]
K = np.array([[520.0, 0, 322], [0, 505, 238], [0, 0, 1]])
D = np.array([-0.3, 0, 0.002, -0.001, 0])
CAMERA = Camera.raw(K, D)
TURN, SHIFT = np.array([0.5, -0.4, 0.3]), np.array([0.25, 0.15, 0.6])
TRUTH = np.concatenate([Rotation.from_rotvec(TURN).as_quat(), SHIFT])
ESTIMATOR = PoseEstimator(MODELS, {"box": ConformalBound(1.0, 0.9, 100)})


def seen(project=cv2.projectPoints, d=D, shift=SHIFT):
    """The box's keypoints, each 0.99 px from its projection."""
    pixels = project(BOX.positions(range(8))[None], TURN, shift, K, d)[0].reshape(-1, 2)
    return [
        Keypoint(id, u + 0.99 * math.cos(id), v + 0.99 * math.sin(id))
        for id, (u, v) in enumerate(pixels)
    ]


def estimate(keypoints, estimator=ESTIMATOR, camera=CAMERA):
    return estimator.estimate(Detection("box", 3, tuple(keypoints)), camera)


def assert_holds_the_truth(answer):
    assert answer.status_name == "BOUNDED", answer.reason
    assert encloses(answer.result, BOX, TRUTH)


def test_raw_pixels_hold_the_truth_only_if_the_lens_is_allowed_for():
    answer = pickle.loads(pickle.dumps(estimate(seen(), pickle.loads(pickle.dumps(ESTIMATOR)))))
    assert_holds_the_truth(answer)
    assert (answer.coverage, answer.point_names) == (0.9, ("grasp",))
    assert answer.result.points[0].contains(cv2.Rodrigues(TURN)[0] @ [0, 0, 0.03] + SHIFT)
    assert not encloses(estimate(seen(), camera=Camera.raw(K)).result, BOX, TRUTH)


def test_a_fisheye():
    d = np.array([-0.01, 0.04, -0.04, 0.007])
    camera = Camera.raw(K, d, distortion_model="equidistant")
    assert_holds_the_truth(estimate(seen(cv2.fisheye.projectPoints, d), camera=camera))


def test_a_right_camera_gives_the_pose_in_the_left_ones_frame():
    offset = np.array([-0.12, 0, 0])
    camera = Camera.rectified(np.column_stack([K, K @ offset]))
    assert_holds_the_truth(estimate(seen(d=np.zeros(5), shift=SHIFT + offset), camera=camera))


def test_keypoints_may_be_missing_and_in_any_order():
    answer = estimate([seen()[id] for id in (6, 0, 3, 5, 1)])
    assert_holds_the_truth(answer)
    assert answer.result.keypoints_used == 5


def test_stated_bounds_come_first_and_claim_no_coverage():
    keypoints = seen()
    keypoints[0] = replace(keypoints[0], bound_type=BoundType.DISC, bound_u=2)
    keypoints[1] = replace(keypoints[1], bound_type=BoundType.BOX, bound_u=0.6, bound_v=0.9)
    keypoints[2] = Keypoint(2, keypoints[2].u, keypoints[2].v, 1, BoundType.ELLIPSE, 1, 0.2, 2)
    keypoints[3] = replace(keypoints[3], confidence=0.25)
    answer = estimate(keypoints, replace(ESTIMATOR, radius=7))
    assert_holds_the_truth(answer)
    assert (answer.regions[0], *answer.regions[3:5]) == (2, 4, 1)
    assert math.isnan(answer.coverage)


def test_a_new_calibration_replaces_the_radius():
    plain = PoseEstimator(MODELS, radius=7)
    calibrated = plain.with_calibrations({"box": ConformalBound(2, 0.5, 9)})
    assert [estimate(seen(), e).regions[0] for e in (plain, calibrated)] == [7, 2]


def test_a_keypoint_where_the_lens_folds_is_dropped_and_named():
    answer = estimate([*seen()[:7], Keypoint(7, 700, 238)])
    assert_holds_the_truth(answer)
    assert (answer.dropped, answer.result.keypoints_used) == ((7,), 7)
    assert "ids 7" in answer.reason


OWN_DISC = {"bound_type": BoundType.DISC, "bound_u": 1.0}


@pytest.mark.parametrize("estimator", [ESTIMATOR, PoseEstimator(MODELS, radius=1)])
@pytest.mark.parametrize("bound", [{}, OWN_DISC])
@pytest.mark.parametrize(
    "row", [(0, 0, 0), (0, 0, 0.3), (-1, -1, 1), (90, 80, 0), (90, 80, -1), (math.nan, math.nan, 0)]
)
def test_a_keypoint_that_was_not_seen_is_left_out_and_counted(estimator, bound, row):
    keypoints = [replace(k, **bound) for k in (Keypoint(2, *row), *seen()[3:])]
    answer = estimate(keypoints, estimator)
    assert_holds_the_truth(answer)
    assert (answer.unseen, answer.result.keypoints_used, answer.reason) == ((2,), 5, "")
    detection = Detection("box", 0, tuple(keypoints))
    assert conformal_score(detection, BOX, CAMERA, TRUTH) == pytest.approx(0.99)


def test_unseen_keypoints_are_named_where_too_few_are_left():
    answer = estimate([*seen()[:2], Keypoint(5, 0, 0, 0)])
    assert answer.status_name == "UNBOUNDED"
    assert "not seen (ids 5)" in answer.reason


def test_keypoints_with_their_own_bounds_need_no_confidence():
    answer = estimate([replace(k, confidence=0.0, **OWN_DISC) for k in seen()])
    assert_holds_the_truth(answer)
    assert answer.result.keypoints_used == 8


@pytest.mark.parametrize("forms", list(itertools.product(["pi\u00e8ce", "pie\u0300ce"], repeat=3)))
def test_names_match_in_either_unicode_form(forms):
    model, calibration, detection = forms
    estimator = PoseEstimator({model: replace(BOX, name=model)}, {model: ConformalBound(5, 0.5, 9)})
    estimator = estimator.with_calibrations({calibration: ConformalBound(2, 0.5, 9)})
    observation = estimator.observe(Detection(detection, 0, tuple(seen())), CAMERA)
    assert (observation.detection.model, observation.regions[0]) == (model, 2)


def test_an_observation_keeps_ids_points_and_pixels_in_step():
    keypoints = (Keypoint(1, 0, 0), Keypoint(7, 700, 238), seen()[5], seen()[2])
    observation = ESTIMATOR.observe(Detection("box", 0, keypoints), CAMERA)
    assert (observation.unseen, observation.dropped, observation.ids) == ((1,), (7,), (5, 2))
    assert [observation.detection.keypoints[i].id for i in observation.kept] == [5, 2]
    ideal = cv2.projectPoints(observation.model_points, TURN, SHIFT, K, None)[0].reshape(-1, 2)
    assert observation.pixels == pytest.approx(ideal, abs=1.5)


def test_a_calibration_brings_its_budget_of_outliers():
    budgeted = PoseEstimator(MODELS, {"box": ConformalBound(1.0, 0.9, 100, max_outliers=1)})
    answer = estimate([*seen()[:7], Keypoint(7, 100, 100)], budgeted)
    assert_holds_the_truth(answer)
    assert (answer.result.outliers_tolerated, answer.coverage) == (1, 0.9)
    unused = estimate([replace(k, **OWN_DISC) for k in seen()], budgeted)
    assert unused.result.outliers_tolerated == 0


def test_an_outlier_empties_the_set_unless_it_is_tolerated():
    keypoints = [Keypoint(0, 0, 0), Keypoint(7, 100, 100), *seen()[1:7]]
    empty = estimate(keypoints)
    assert (empty.status_name, empty.conflict[-1]) == ("EMPTY", 7)
    assert f"contradict each other (ids {str(empty.conflict)[1:-1]})" in empty.reason
    assert estimate([k for k in keypoints if k.id in empty.conflict]).status_name == "EMPTY"

    tolerant = estimate(keypoints, replace(ESTIMATOR, max_outliers=1))
    assert_holds_the_truth(tolerant)
    assert (tolerant.outliers, tolerant.reason) == ((7,), "proved 1 keypoint wrong (ids 7)")


@pytest.mark.parametrize("count", [0, 1, 2])
def test_too_few_keypoints_are_unbounded(count):
    assert estimate(seen()[:count]).status_name == "UNBOUNDED"


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"id": 99}, "unknown keypoint 99"),
        ({"id": 0}, "keypoint 0 is a duplicate"),
        ({"u": math.nan}, "keypoint 7: its pixel"),
        ({"v": math.inf}, "keypoint 7: its pixel"),
        ({"confidence": math.nan}, "keypoint 7: a confidence holds a NaN"),
        ({"confidence": 1e-320}, "infinity"),
        ({"bound_type": 1, "bound_u": -1}, "keypoint 7: a disc's radius"),
        ({"bound_type": 2, "bound_u": 1}, "keypoint 7: a box's half height"),
        ({"bound_type": 4}, "unknown bound_type 4"),
    ],
)
def test_a_bad_keypoint_is_refused_by_name(fields, cause):
    answer = estimate([*seen()[:7], replace(seen()[7], **fields)])
    assert (answer.status_name, answer.result) == ("INVALID", None)
    assert cause in answer.reason


def test_what_is_missing_is_named():
    assert "Did you mean 'box'" in ESTIMATOR.estimate(Detection("boxx", 0, ()), CAMERA).reason
    assert "no calibration" in estimate(seen(), PoseEstimator(MODELS)).reason


@pytest.mark.parametrize(
    "option", [{"effort": "fast"}, {"solver": "x"}, {"deadline": 0}, {"method": "x"}, {"order": 3}]
)
def test_bad_options_are_refused_at_once(option):
    with pytest.raises(InputError, match=next(iter(option))):
        PoseEstimator(MODELS, **option)


def test_the_score_is_the_worst_weighted_error():
    keypoints = [replace(k, confidence=0.1 * (1 + k.id % 5)) for k in seen()]
    detection = Detection("box", 0, tuple(keypoints))
    assert conformal_score(detection, BOX, CAMERA, TRUTH) == pytest.approx(0.5 * 0.99)
    assert conformal_score(detection, BOX, CAMERA, TRUTH, 1) == pytest.approx(0.4 * 0.99)
    assert conformal_score(detection, BOX, CAMERA, TRUTH, 8) == 0
    assert conformal_score(detection, BOX, CAMERA, TRUTH * [1, 1, 1, 1, 1, 1, -1]) == math.inf
