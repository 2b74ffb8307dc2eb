"""`enclose_views` on simulated rigs, whose true poses are known."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.scenes import CAMERA, holds, project, random_scene, view_of

from sme_ros.pose import InputError, PoseCertificate, Status, View, enclose_views

SCENE = random_scene(0)
TURNS = [(0, 0, 0), (0, 1.0, 0), (0.9, 0, 0), (-0.5, -0.6, 0.3)]


def rig(count=2, scene=SCENE, **options):
    return [view_of(scene, seed, turn, **options) for seed, turn in enumerate(TURNS[:count])]


def longest(result):
    return result.translation.principal_axes()[0][0]


def shifted(view, by=(60.0, -40.0), rows=slice(None)):
    pixels = np.array(view.pixels)
    pixels[rows] += by
    return replace(view, pixels=pixels)


def test_one_view_at_the_origin_is_enclose_pose():
    alone = SCENE.enclose()
    result = enclose_views([View(SCENE.points, SCENE.pixels, SCENE.radii, CAMERA)])
    assert result.translation.volume == pytest.approx(alone.translation.volume, 0.03)
    assert holds(result, alone.feasible_poses)


@pytest.mark.parametrize("length", [1.0, 1.005])
def test_a_camera_pose_carries_the_camera_frame_to_the_common_one(length):
    """The camera looks along the common x axis, from 2 km up the y axis."""
    turn = Rotation.from_euler("y", 90, degrees=True)
    pose = [*length * turn.as_quat(), 0, 2000, 0]
    result = enclose_views([View(SCENE.points, SCENE.pixels, SCENE.radii, CAMERA, pose)])
    x, y, z = SCENE.truth[4:]
    assert result.translation.contains([z, 2000 + y, -x])
    assert result.rotation.contains((turn * Rotation.from_quat(SCENE.truth[:4])).as_quat())
    assert result.translation.volume == pytest.approx(SCENE.enclose().translation.volume, 0.03)


def test_a_second_view_or_a_depth_fixes_the_range():
    one, two, deep = (enclose_views(views) for views in (rig(1), rig(2), rig(1, depth_error=0.005)))
    assert all(holds(result, SCENE.truth) for result in (one, two, deep))
    assert max(longest(two), longest(deep)) < longest(one) / 3
    assert two.view_activity.sum() == pytest.approx(1)
    assert two.view_activity.min() > 0.1


def test_a_depth_of_nan_is_no_depth():
    [view] = rig(1, depth_error=0.005)
    some = np.where(np.arange(9) < 1, view.depths, np.nan)
    one, none = (enclose_views([replace(view, depths=d)]) for d in (some, np.full(9, np.nan)))
    assert holds(one, SCENE.truth)
    assert longest(one) < longest(none) / 2
    assert none.translation.volume == pytest.approx(enclose_views(rig(1)).translation.volume)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_cameras_at_the_edge_of_their_errors(seed):
    errors = [(0.004, 0.01), (0.0, 0.02), (0.01, 0.0)][seed % 3]
    camera = np.column_stack([CAMERA, [-60.0 * (seed % 2), 0, 0]])
    scene = random_scene(seed, camera=camera)
    views = [view_of(scene, 10 * seed + i, turn, errors, 0.3) for i, turn in enumerate(TURNS)]
    result = enclose_views(views)
    assert result.status is Status.BOUNDED
    assert holds(result, scene.truth)
    exact = [replace(view, position_error=0, rotation_error=0) for view in views]
    assert enclose_views(exact).status is Status.EMPTY


def test_a_camera_pays_for_its_error_once():
    """Moving the one camera moves the whole set, and cannot turn the object."""
    [view] = rig(1, radius=1.0)
    exact, loose = enclose_views([view]), enclose_views([replace(view, position_error=0.02)])
    assert loose.rotation.radius < 1.05 * exact.rotation.radius
    assert longest(loose) < 1.15 * (longest(exact) + 0.02)
    for move in 0.0199 * np.vstack([np.eye(3), -np.eye(3)]):
        assert holds(loose, exact.feasible_poses + np.append(np.zeros(4), move))


def test_a_camera_turned_within_its_error_carries_the_set_with_it():
    [view] = rig(1, radius=1.0)
    exact, loose = enclose_views([view]), enclose_views([replace(view, rotation_error=0.02)])
    poses = exact.feasible_poses
    for turn in Rotation.from_rotvec(0.019999 * np.vstack([np.eye(3), -np.eye(3)])):
        turned = (turn * Rotation.from_quat(poses[:, :4])).as_quat()
        assert holds(loose, np.hstack([turned, turn.apply(poses[:, 4:])]))
    assert loose.rotation.radius < 1.1 * (exact.rotation.radius + 0.02)


def test_feasible_poses_fit_every_view():
    views = rig(3)
    poses = enclose_views(views).feasible_poses
    assert len(poses) > 20
    for view in views:
        back = Rotation.from_quat(view.camera_pose[:4]).inv()
        for pose in poses:
            world = Rotation.from_quat(pose[:4]).apply(SCENE.points) + pose[4:]
            seen = project(world - view.camera_pose[4:], np.append(back.as_quat(), [0, 0, 0]))
            assert np.linalg.norm(seen - view.pixels, axis=1).max() <= 3


@pytest.mark.parametrize("errors", [(0.0, 0.0), (0.001, 0.002)])
def test_a_bad_view_is_named(errors):
    views = rig(4, errors=errors)
    clean = enclose_views(views[:2] + views[3:])
    views[2] = shifted(views[2])
    empty, result = enclose_views(views), enclose_views(views, max_bad_views=1)
    assert empty.status is Status.EMPTY
    assert 2 in empty.conflicting_views
    assert len(empty.conflicting_views) == 2
    assert "disagree" in empty.reason
    assert (result.bad_views, result.bad_views_tolerated) == ((2,), 1)
    assert holds(result, SCENE.truth)
    assert result.translation.volume == pytest.approx(clean.translation.volume, 0.05)


def test_with_no_view_proved_bad_any_may_be():
    views = rig(3)
    result = enclose_views(views, max_bad_views=1)
    assert result.bad_views == ()
    for omitted in range(3):
        assert holds(result, enclose_views(views[:omitted] + views[omitted + 1 :]).feasible_poses)


@pytest.mark.parametrize("errors", [(0.0, 0.0), (0.001, 0.002)])
def test_outliers_are_counted_through_the_views(errors):
    views = rig(2, errors=errors)
    views[1] = shifted(views[1], rows=4)
    result = enclose_views(views, max_outliers=2, points=[[0, 0, 0.2]])
    assert result.outliers == (9 + 4,)
    assert holds(result, SCENE.truth)
    grasp = Rotation.from_quat(SCENE.truth[:4]).apply([0, 0, 0.2]) + SCENE.truth[4:]
    assert result.points[0].contains(grasp)
    assert result.point_polytopes[0].contains(grasp)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("views", "options", "cause"),
    [
        ([], {}, "do not fix the range"),
        (rig(2), {"max_bad_views": 2}, "none can be trusted"),
        (rig(2, scene=random_scene(1, count=2)), {}, "do not fix the rotation"),
        (rig(1, errors=(0.0, 3.2)), {}, "do not fix the rotation"),
        (rig(2), {"deadline": 1e-9}, "deadline"),
    ],
)
def test_views_that_bound_nothing_say_why(views, options, cause):
    result = enclose_views(views, **options)
    assert result.status is Status.UNBOUNDED
    assert cause in result.reason
    result.certificate.check()


@pytest.mark.slow
def test_a_saved_certificate_of_views_checks():
    result = enclose_views(rig(2, errors=(0.002, 0.004), depth_error=0.03), max_range=2.0)
    saved = PoseCertificate.from_json(json.loads(json.dumps(result.certificate.to_json())))
    saved.check()
    assert np.array_equal(saved.translation.shape, result.translation.shape)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"camera_pose": [0.3, 0.2, 1.0, 0, 0, 0, 1]}, "unit quaternion"),
        ({"camera_pose": np.eye(4)}, "camera_pose must have shape"),
        ({"position_error": -1}, "position_error must not be negative"),
        ({"rotation_error": np.nan}, "rotation_error holds a NaN"),
        ({"depths": np.ones(9)}, "given together"),
        ({"depths": np.ones(8), "depth_errors": 0.1}, "9 keypoints"),
        ({"depths": np.zeros(9), "depth_errors": 0.1}, "depths must be positive, or NaN"),
        ({"depths": np.ones(9), "depth_errors": -0.1}, "depth_errors must be positive"),
        ({"depths": np.ones(9), "depth_errors": "big"}, "must be numbers"),
    ],
)
def test_a_bad_view_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        replace(rig(1)[0], **change)


def test_bad_options_are_refused():
    with pytest.raises(InputError, match="list of View"):
        enclose_views(rig(1)[0])
    with pytest.raises(InputError, match="max_bad_views must be a whole number"):
        enclose_views(rig(1), max_bad_views=-1)


def test_a_flip_that_only_widened_cones_allow_costs_nothing():
    corners = 0.04 * np.array([[1, 1, 0], [1, -1, 0], [-1, -1, 0], [-1, 1, 0]])
    pixels = project(corners, np.append(Rotation.from_rotvec([0.6, 0.3, 0]).as_quat(), [0, 0, 0.5]))
    exact = enclose_views([View(corners, pixels, 1.0, CAMERA)])
    loose = enclose_views(
        [View(corners, pixels, 1.0, CAMERA, position_error=0.002, rotation_error=0.005)]
    )
    assert loose.translation_tightness < 1.25
    assert loose.rotation.radius < 1.1 * (exact.rotation.radius + 0.005)


def test_cameras_that_see_keypoints_twice_over():
    """Tags that share corners give planes that are nearly or quite parallel."""
    for seed in range(20):
        scene = random_scene(seed, count=8, depth=0.4, extent=(0.1, 0.1, 0.0))
        scene = replace(scene, points=np.vstack([scene.points, scene.points + 1e-9 * (seed % 2)]))
        result = enclose_views(rig(2, scene, radius=8.0))
        assert result.status is Status.BOUNDED
        assert holds(result, scene.truth)
