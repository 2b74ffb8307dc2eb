"""Bounds carried into other frames, against SciPy's rotations and against exact arithmetic."""

import math
import pickle
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial.transform import Rotation
from support.scenes import random_scene

from sme_ros.geometry import Ellipsoid, Polytope, RotationBall
from sme_ros.pose import (
    FrameTransform,
    InputError,
    PoseBound,
    Status,
    Tolerance,
    as_pose,
    pose_covariance,
    sample_poses,
)
from sme_ros.verify.pose.positions import AXES, PositionBound

GRASP = np.array([0.05, -0.02, 0.12])
exact = np.vectorize(Fraction, otypes=[object])


def units(random, count):
    vectors = random.standard_normal((count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def turns(random, center_xyzw, angle, count):
    """Rotations at the very edge of a ball."""
    return Rotation.from_rotvec(angle * units(random, count)) * Rotation.from_quat(center_xyzw)


def random_ellipsoid(random, center, semi_axes):
    root = Rotation.random(random_state=random).as_matrix() * semi_axes
    shape = np.linalg.inv(root).T @ np.linalg.inv(root)
    return Ellipsoid(center, (shape + shape.T) / 2), root


def assert_holds(bound, rotations, translations):
    assert bound.status is Status.BOUNDED
    assert bound.rotation.contains(rotations.as_quat()).all()
    assert bound.translation.contains(translations).all()
    assert bound.polytope.contains(translations).all()


@pytest.fixture(scope="module", params=[0, 1])
def solved(request):
    """A result, and poses that fit its keypoints."""
    scene = random_scene(request.param, radius=2.0)
    result = scene.enclose(points=[GRASP])
    poses = sample_poses(scene.points, scene.pixels, scene.radii, scene.camera, 300)
    poses = np.vstack([scene.truth, result.feasible_poses, poses])
    return result, Rotation.from_quat(poses[:, :4]), poses[:, 4:]


def true_transforms(transform, count):
    random = np.random.default_rng(0)
    ball = transform.rotation
    shifts = transform.position + transform.position_error * units(random, count)
    return turns(random, ball.center_xyzw, ball.radius - 1e-14, count), shifts


@pytest.mark.parametrize("errors", [(0, 0), (0.003, 0.005), (0.05, 0.4)])
def test_in_another_frame_and_on_a_grasp(solved, errors):
    result, rotations, translations = solved
    transform = FrameTransform([0.4, -0.1, 0.2], [0.3, -1.2, 2.0], *errors)
    turned, shifts = true_transforms(transform, len(translations))

    moved = PoseBound(result).in_frame(transform)
    assert_holds(moved, turned * rotations, turned.apply(translations) + shifts)
    grasps = turned.apply(rotations.apply(GRASP) + translations) + shifts
    assert moved.points[0].contains(grasps).all()
    assert moved.point_polytopes[0].contains(grasps).all()

    attached = PoseBound(result).at(transform)
    assert_holds(attached, rotations * turned, rotations.apply(shifts) + translations)


def test_the_camera_in_the_objects_frame(solved):
    result, rotations, translations = solved
    inverse, cameras = PoseBound(result).inverse(), -rotations.inv().apply(translations)
    assert_holds(inverse, rotations.inv(), cameras)
    assert inverse.translation.principal_axes()[0][0] < 2.2 * np.ptp(cameras, axis=0).max() / 2


def test_a_point_among_far_landmarks_keeps_the_cameras_position_tight():
    scene, far = random_scene(2, radius=1.0), np.array([30.0, -20, 5])
    camera = far - Rotation.from_quat(scene.truth[:4]).inv().apply(scene.truth[4:])
    shifted = type(scene)(scene.points + far, scene.pixels, scene.radii, None, scene.camera)
    near = PoseBound(scene.enclose()).inverse().translation
    anchored = PoseBound(shifted.enclose(points=[far])).inverse().translation
    assert anchored.contains(camera)
    assert anchored.mean_semi_axis < 1.2 * near.mean_semi_axis


def test_an_exact_transform_costs_nothing(solved):
    result = solved[0]
    moved = PoseBound(result).in_frame(FrameTransform([4e5, 5e6, 30], [0.3, -1.2, 2.0]))
    assert moved.translation.volume == pytest.approx(result.translation.volume, rel=1e-4)
    assert moved.rotation.radius == pytest.approx(result.rotation.radius, abs=1e-13)


@pytest.mark.parametrize("angle", [0.0, 0.01, 0.3, 1.5, 1.6, math.pi])
@pytest.mark.parametrize("seed", range(3))
def test_a_turned_sum_holds_its_edge_and_little_more(seed, angle):
    random, count = np.random.default_rng(seed), 20_000
    base, base_root = random_ellipsoid(random, random.normal(size=3), [0.002, 0.004, 0.001])
    arm, arm_root = random_ellipsoid(random, units(random, 1)[0], [0.01, 0.02, 0.1])
    turn = RotationBall(Rotation.random(random_state=random).as_quat(), angle)
    bound = PositionBound(base).plus_turned(PositionBound(arm), turn)

    angles = angle * np.minimum(random.uniform(0, 2, (count, 1)), 1)
    arms = arm.center + units(random, count) @ arm_root.T
    points = turns(random, turn.center_xyzw, angles, count).apply(arms)
    points += base.center + units(random, count) @ base_root.T
    assert bound.ellipsoid.contains(points).all()
    assert bound.polytope.contains(points).all()
    if angle <= 0.3:
        widths = bound.polytope.offsets[:3] + bound.polytope.offsets[3:6]
        assert (widths < 1.25 * np.ptp(points, axis=0)).all()


def exact_rotation(quaternion):
    """By q v q*, in fractions."""
    *vector, w = quaternion = exact(quaternion)
    columns = []
    for v in exact(np.eye(3)):
        dot, cross = np.dot(vector, v), np.cross(np.array(vector), v)
        turned = (w * w - np.dot(vector, vector)) * v + 2 * dot * np.array(vector) + 2 * w * cross
        columns.append(turned / (quaternion @ quaternion))
    return np.array(columns).T


@pytest.mark.parametrize("seed", range(20))
def test_rounding_loses_no_point_of_the_boundary(seed):
    """With no error in the transform, there is no other slack to hide a rounding in."""
    random = np.random.default_rng(seed)
    semi_axes = 2.0 ** random.integers(-25, -5) * 2.0 ** random.integers(0, 15, 3)
    arm = Ellipsoid(random.normal(size=3), np.diag(semi_axes**-2))
    shift, quaternion = random.normal(size=3) * 10.0 ** (seed % 7), random.normal(size=4)
    bound = PositionBound.ball(shift).plus_turned(PositionBound(arm), RotationBall(quaternion, 0))
    assert bound.is_bounded
    for direction in [*exact(AXES), *exact_rotation(random.normal(size=4))]:
        on_edge = exact(arm.center) + exact(semi_axes) * direction
        point = exact(shift) + exact_rotation(quaternion) @ on_edge
        offset = point - exact(bound.ellipsoid.center)
        assert offset @ exact(bound.ellipsoid.shape) @ offset <= 1
        assert (exact(bound.polytope.normals) @ point <= exact(bound.polytope.offsets)).all()


@pytest.mark.parametrize("seed", range(5))
def test_the_reach_of_a_polytope_is_that_of_a_linear_program(seed):
    random = np.random.default_rng(seed)
    normals, center = np.vstack([AXES, units(random, 40)]), random.normal(size=3)
    offsets = normals @ center + random.uniform(0.005, 0.01, len(normals))
    bound = PositionBound(Ellipsoid(center, np.eye(3)), Polytope(normals, offsets))
    directions = np.vstack([AXES, units(random, 6)])
    solved = (
        linprog(-d, normals, offsets, bounds=(None, None), method="highs") for d in directions
    )
    largest = [-solution.fun for solution in solved]
    assert bound.support(directions) == pytest.approx(largest, abs=1e-9)


def test_a_reach_is_never_short_in_exact_arithmetic():
    random = np.random.default_rng(0)
    for _ in range(20):
        center, halves = random.normal(size=3) * 1000, random.uniform(1e-4, 1e-3, 3)
        offsets = np.concatenate([center + halves, halves - center])
        bound = PositionBound(Ellipsoid(center, np.eye(3)), Polytope(AXES, offsets))
        directions = units(random, 5)
        corners = np.where(directions > 0, offsets[:3], -offsets[3:])
        true = (exact(directions) * (exact(corners) - exact(center))).sum(axis=1)
        assert (exact(bound.reach(directions)) >= true).all()


def test_an_open_polytope_helps_where_it_can():
    corner = Polytope(np.eye(3), [0.1, 0.2, 0.3])
    reach = PositionBound(Ellipsoid(np.zeros(3), np.eye(3)), corner).reach(AXES)
    assert reach == pytest.approx([0.1, 0.2, 0.3, 1, 1, 1])


@pytest.mark.parametrize("axes", ["frame", "object"])
@pytest.mark.parametrize("point", [np.zeros(3), GRASP, GRASP + 0.01])
def test_a_verdict_bounds_the_error_of_the_published_centre(solved, point, axes):
    result, rotations, translations = solved
    verdict = PoseBound(result).judge(Tolerance(1.0, 1.0, point, axes))
    own = Rotation.from_quat(result.rotation.center_xyzw).as_matrix()
    offsets = rotations.apply(point) + translations - verdict.center
    worst = abs(offsets @ (own if axes == "object" else np.eye(3))).max(axis=0)
    assert (worst <= verdict.errors).all()
    assert verdict.errors.max() < 1.5 * worst.max()
    assert (verdict.within, verdict.axis, str(verdict)) == (True, "", "within tolerance")


def test_a_verdict_uses_the_polytope_where_it_is_tighter(solved):
    result = solved[0]
    errors = PoseBound(result).judge(Tolerance(1.0)).errors
    assert (errors <= result.translation.half_widths * (1 + 1e-9)).all()
    assert (errors < 0.99 * result.translation.half_widths).any()


def test_a_verdict_names_the_axis_that_falls_short(solved):
    bound = PoseBound(solved[0])
    errors = bound.judge(Tolerance(1.0, point=GRASP)).errors
    assert bound.judge(Tolerance(errors, bound.rotation.radius, GRASP)).within

    verdict = bound.judge(Tolerance(errors * [2, 0.5, 0.9], point=GRASP))
    verdict = pickle.loads(pickle.dumps(verdict))
    assert (verdict.within, verdict.axis, verdict.direction.tolist()) == (False, "y", [0, 1, 0])
    assert verdict.shortfall == pytest.approx(errors * [0, 0.5, 0.1])
    assert verdict.center.tolist() == solved[0].points[0].center.tolist()
    assert f"in y falls short by {500 * errors[1]:.4g} mm" in str(verdict)

    verdict = bound.judge(Tolerance(1.0, bound.rotation.radius / 4))
    assert (verdict.within, verdict.axis, verdict.direction.any()) == (False, "angle", False)
    assert verdict.angle_shortfall == pytest.approx(0.75 * bound.rotation.radius)


@pytest.mark.parametrize("status", [Status.EMPTY, Status.UNBOUNDED])
def test_what_has_no_bound_stays_so_and_meets_no_tolerance(status):
    scene = random_scene(0).with_outliers([0]) if status is Status.EMPTY else random_scene(0, 1)
    bound, transform = PoseBound(scene.enclose()), FrameTransform([1, 2, 3], [0.1, 0.2, 0.3])
    for each in (bound, bound.in_frame(transform), bound.at(transform), bound.inverse()):
        assert (each.status, each.rotation.is_bounded) == (status, False)
        assert not each.translation.is_bounded
        for tolerance in (Tolerance(1e6), Tolerance(angle=3), Tolerance([np.inf, 1, np.inf])):
            assert not (verdict := each.judge(tolerance)).within
            assert "has no bound" in str(verdict)


def test_only_a_verified_result_is_taken(solved):
    with pytest.raises(InputError, match="made from a PoseSet"):
        PoseBound(SimpleNamespace(**vars(solved[0])))


def test_roll_pitch_and_yaw_are_those_of_a_urdf():
    angles = [0.3, -1.2, 2.0]
    pose = as_pose([1, 2, 3], angles)
    about_x, about_y, about_z = (Rotation.from_rotvec(v).as_matrix() for v in np.diag(angles))
    assert Rotation.from_quat(pose[:4]).as_matrix() == pytest.approx(about_z @ about_y @ about_x)
    assert as_pose(pose[4:], pose[:4]).tolist() == [*pose[:4], 1, 2, 3]


@pytest.mark.parametrize(
    ("kind", "arguments", "cause"),
    [
        (FrameTransform, {"orientation": [0, 0, 90]}, "degrees"),
        (FrameTransform, {"orientation": [0, 0, 0, 0]}, "length 1"),
        (FrameTransform, {"orientation": [0, 1]}, "not 2 numbers"),
        (FrameTransform, {"position": [0, math.nan, 0]}, "NaN"),
        (FrameTransform, {"position_error": -1}, "position_error"),
        (FrameTransform, {"position_error": 1e300}, "limit"),
        (Tolerance, {}, "must limit"),
        (Tolerance, {"position": [1, 2]}, "one distance or three"),
        (Tolerance, {"position": [1, math.nan, 1]}, "positive"),
        (Tolerance, {"angle": 5}, "degrees"),
        (Tolerance, {"angle": 1, "axes": "world"}, "unknown axes"),
    ],
)
def test_bad_input_is_refused(kind, arguments, cause):
    with pytest.raises(InputError, match=cause):
        kind(**arguments)


def test_a_result_forwards_to_its_bound(solved):
    result, transform = solved[0], FrameTransform([0.4, -0.1, 0.2], [0.3, -1.2, 2.0], 0.003, 0.005)
    bound = PoseBound(result)
    for name, arguments in (("in_frame", [transform]), ("at", [transform]), ("inverse", [])):
        ours, theirs = (getattr(each, name)(*arguments).translation for each in (result, bound))
        assert np.array_equal(ours.shape, theirs.shape)
    assert np.array_equal(result.judge(Tolerance(1.0)).errors, bound.judge(Tolerance(1.0)).errors)


@pytest.mark.parametrize("distance", [0.0, 0.002, 0.2, 5.0])
def test_a_covariance_about_another_pose_still_covers_the_bounds(distance):
    random = np.random.default_rng(0)
    ellipsoid, root = random_ellipsoid(random, np.ones(3), [0.01, 0.02, 0.3])
    ball = RotationBall([0.5, 0.5, 0.5, 0.5], 0.6)
    turn, position = turns(random, ball.center_xyzw, 0.4, 1)[0], 1 + distance * units(random, 1)[0]
    covariance = pose_covariance(ball, ellipsoid, about=[*turn.as_quat(), *position])
    offsets = ellipsoid.center + units(random, 5000) @ root.T - position
    squares = (offsets @ np.linalg.inv(covariance[:3, :3]) * offsets).sum(axis=1)
    assert 0.85 * 9 < squares.max() <= 9 + 1e-9
    assert covariance[3:, 3:] == pytest.approx(np.eye(3) / 9)


def test_the_covariance_puts_the_bounds_three_deviations_out():
    ellipsoid, root = random_ellipsoid(np.random.default_rng(0), np.ones(3), [0.01, 0.02, 0.3])
    ball = RotationBall([0.5, 0.5, 0.5, 0.5], 0.06)
    covariance = pose_covariance(ball, ellipsoid)
    assert covariance[:3, :3] == pytest.approx(root @ root.T / 9)
    assert covariance[3:] == pytest.approx(0.02**2 * np.eye(6)[3:])
    assert np.array_equal(covariance, covariance.T)
    assert pose_covariance(ball, ellipsoid, sigmas=1) == pytest.approx(9 * covariance)
    with pytest.raises(InputError, match="bounded"):
        pose_covariance(RotationBall.unbounded(), ellipsoid)
