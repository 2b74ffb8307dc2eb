"""The paper's route to pose bounds, and RANSAG."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.scenes import CAMERA, holds, random_scene
from support.shared import load_cases

from sme_ros.pose import enclose_pose
from sme_ros.pose.paper.grcc import chebyshev_ball, hemisphere_angle, ransag_poses
from sme_ros.solvers import Settings
from sme_ros.status import InputError, Status
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.pose.certificate import PoseCertificate
from sme_ros.verify.pose.keypoints import Keypoints
from sme_ros.verify.pose.moments import ConeSelection, PoseStatement

STEREO = np.column_stack([CAMERA, [-60.0, 0, 0]])
SCENE = replace(random_scene(3, count=6, radius=1.0, camera=STEREO), radii=np.full(6, 4.0))
KEYPOINTS = Keypoints.checked(SCENE.points, SCENE.pixels, SCENE.radii, STEREO, None)


def checked(result):
    PoseCertificate.from_json(json.loads(json.dumps(result.certificate.to_json()))).check()
    return result


@pytest.fixture(scope="module")
def samples():
    return ransag_poses(KEYPOINTS, 1000)


def test_ransag_draws_feasible_poses(samples):
    assert len(samples) > 30
    assert max(SCENE.misfits(pose).max() for pose in samples) <= 1


@pytest.mark.slow
def test_the_methods_are_sound_and_ranked_as_in_the_paper(samples):
    ransag, ball, ellipsoid = results = [
        checked(SCENE.enclose(method=method, order=2, points=[[0.1, 0, 0]]))
        for method in ("ransag", "grcc-ball", "grcc")
    ]
    grasps = Rotation.from_quat(samples[:, :4]).apply([0.1, 0, 0]) + samples[:, 4:]
    for result in results:
        assert (result.status, result.reason) == (Status.BOUNDED, "")
        assert holds(result, [SCENE.truth, *samples, *result.feasible_poses])
        assert result.points[0].contains(grasps).all()
    assert ellipsoid.translation.volume < ball.translation.volume < ransag.translation.volume
    assert np.ptp(ball.translation.principal_axes()[0]) < 1e-9


def test_theorem_three_gives_the_ball_that_the_moment_route_finds_another_way():
    tight = SCENE.enclose("tight", method="moments")
    chart = tight.certificate.cases[0].chart
    relaxation = PoseStatement(KEYPOINTS, chart, MidRad).relaxation(
        ConeSelection(np.arange(6), order=3)
    )
    ball = chebyshev_ball(relaxation, chart, hemisphere_angle(chart, tight.rotation), Settings())
    assert ball.radius == pytest.approx(tight.rotation.radius, rel=2e-3)


def test_a_wide_set_is_not_given_to_theorem_three():
    scene = replace(SCENE, radii=np.full(6, 45.0))
    result = checked(scene.enclose(method="grcc", order=2, max_range=1.5))
    assert result.rotation.radius > np.pi / 2
    assert "spread so widely" in result.reason
    assert holds(result, scene.truth)


def test_an_inconsistent_frame_is_still_empty():
    assert checked(SCENE.with_outliers([0]).enclose(method="grcc")).status is Status.EMPTY


@pytest.mark.slow
def test_the_papers_own_case_at_the_default_order():
    (case,) = load_cases("pose_lmo_detected")
    inputs = (case[key] for key in ("model_points", "pixels", "radii", "camera_matrix"))
    result = checked(enclose_pose(*inputs, method="grcc"))
    assert (result.status, result.reason) == (Status.BOUNDED, "")
    assert holds(result, case["witnesses"])
    assert result.rotation.radius < 1.005 * case["rotation_radius"]
    assert result.translation.volume < 1.3 * case["translation_volume"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "gcrc"}, "Did you mean 'grcc'"),
        ({"order": 3}, "takes an effort"),
        ({"method": "grcc", "order": 1}, "from 2 to 4"),
        ({"method": "grcc", "max_outliers": 1}, "no outliers"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        SCENE.enclose(**options)
