"""Models that are larger or smaller than they are said to be."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.spatial.transform import Rotation
from support.near_targets import watched
from support.scenes import CAMERA, holds, project, random_scene, view_of

from sme_ros.pose import FrameTransform, InputError, Status, Tolerance, enclose_pose, enclose_views

GRASP = np.array([0.05, -0.02, 0.12])


def stretched(poses, scale, eye=0.0):
    return np.column_stack([poses[:, :4], eye + scale * (poses[:, 4:] - eye)])


@pytest.mark.parametrize("baseline", [0.0, 0.1])
def test_one_view_is_only_stretched_along_the_line_of_sight(baseline):
    camera, eye = np.column_stack([CAMERA, [-600 * baseline, 0, 0]]), np.array([baseline, 0, 0])
    scene = random_scene(0, radius=0.5, camera=camera)
    exact, result = (scene.enclose(points=[GRASP], scale_error=error) for error in (0, 0.02))
    assert (exact.scale_error, result.scale_error) == (0, 0.02)
    assert result.rotation.radius == exact.rotation.radius
    assert np.array_equal(result.rotation.center_xyzw, exact.rotation.center_xyzw)

    for scale in (0.98, 1.02):
        poses = stretched(exact.feasible_poses, scale, eye)
        grasps = Rotation.from_quat(poses[:, :4]).apply(scale * GRASP) + poses[:, 4:]
        assert holds(result, poses)
        assert result.polytope.contains(poses[:, 4:]).all()
        assert result.points[0].contains(grasps).all()
        assert result.point_polytopes[0].contains(grasps).all()
        assert not exact.translation.contains(poses[:, 4:]).any()
    for scale in (0.965, 1.035):
        beyond = stretched(exact.feasible_poses, scale, eye)
        assert not result.polytope.contains(beyond[:, 4:]).any()
    across = null_space([exact.translation.center - eye])
    spreads = np.linalg.inv([result.translation.shape, exact.translation.shape])
    after, before = across.T @ spreads @ across
    assert (np.sqrt(after.diagonal() / before.diagonal()) < 1.25).all()
    assert result.translation_tightness < 1.4


def test_each_mode_is_stretched_too():
    [view] = watched(1, 1, (0, 0), 1.8, spread=0.03).views
    given = view.model_points, view.pixels, view.radii, view.camera_matrix
    exact, result = enclose_pose(*given), enclose_pose(*given, scale_error=0.1)
    assert len(result.modes) == 2
    for before, after in zip(exact.modes, result.modes, strict=True):
        assert after.rotation.radius == before.rotation.radius
        assert after.translation.contains(np.outer([0.9, 1.1], before.translation.center)).all()


@pytest.mark.parametrize("scale", [0.9501, 1.0499])
def test_what_follows_from_a_result_scales_with_the_model(scale):
    scene = random_scene(1, radius=0.01)
    turn, position = Rotation.from_quat(scene.truth[:4]), scene.truth[4:]
    pixels = project(scale * scene.points, scene.truth)
    result = enclose_pose(scene.points, pixels, 0.01, CAMERA, scale_error=0.05)
    grasp = turn.apply(scale * GRASP) + position
    assert result.at(FrameTransform(GRASP)).translation.contains(grasp)
    assert result.at(FrameTransform(GRASP)).polytope.contains(grasp)
    assert result.inverse().translation.contains(-turn.inv().apply(position))
    verdict = result.judge(Tolerance(1.0, point=GRASP))
    assert (abs(grasp - verdict.center) <= verdict.errors).all()


@pytest.mark.parametrize("seed", range(12))
def test_several_views_hold_a_model_at_the_edge_of_its_scale(seed):
    scale, errors = (0.9701, 1.0299)[seed % 2], [(0, 0), (0.002, 0.004)][seed // 2 % 2]
    rig = watched(seed, 1 + seed % 3, errors, 0.3, side=0.15, flat=seed % 4, scale=scale)
    bad_views = int(seed == 5)
    result = enclose_views(rig.views, points=[GRASP], scale_error=0.03, max_bad_views=bad_views)
    grasp = Rotation.from_quat(rig.truth[:4]).apply(scale * GRASP) + rig.truth[4:]
    assert result.status is Status.BOUNDED
    assert holds(result, rig.truth)
    assert result.points[0].contains(grasp)
    assert result.point_polytopes[0].contains(grasp)
    unaware = enclose_views(rig.views)
    assert unaware.status is Status.EMPTY or not holds(unaware, rig.truth) or any(errors)


def test_depths_fix_the_range_whatever_the_scale_is():
    scene = random_scene(0)
    view = view_of(replace(scene, points=1.029 * scene.points), 0, radius=1.0, depth_error=0.002)
    view = replace(view, model_points=scene.points)
    assert enclose_views([view]).status is Status.EMPTY
    result = enclose_views([view], scale_error=0.03)
    assert holds(result, scene.truth)
    assert result.translation.principal_axes()[0][0] < 0.4 * 0.03 * scene.truth[6]


def test_the_range_limits_the_true_translation():
    scene = random_scene(0, radius=0.5)
    pixels, distance = project(0.91 * scene.points, scene.truth), np.linalg.norm(scene.truth[4:])
    given = scene.points, pixels, 0.5, CAMERA
    assert holds(enclose_pose(*given, max_range=distance + 1e-4, scale_error=0.1), scene.truth)
    assert enclose_pose(*given, max_range=0.7 * distance, scale_error=0.1).status is Status.EMPTY


def test_a_result_that_claims_nothing_keeps_its_scale_error():
    result = random_scene(0).enclose(deadline=1e-9, scale_error=0.01)
    assert (result.status, result.scale_error) == (Status.UNBOUNDED, 0.01)
    result.certificate.check()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scale_error": 1}, "0.01 for 1%"),
        ({"scale_error": -0.01}, "fraction from 0"),
        ({"scale_error": np.nan}, "NaN"),
        ({"scale_error": 0.01, "method": "moments"}, "default method"),
    ],
)
def test_a_bad_scale_error_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        random_scene(0).enclose(**options)
