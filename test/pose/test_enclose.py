"""`enclose_pose` on simulated scenes, whose true pose is known."""

import itertools
from dataclasses import astuple, replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.scenes import CAMERA, holds, project, random_scene

from sme_ros.pose import Box, Ellipse, InputError, Status, enclose_pose, sample_poses

SCENES = [
    {"count": 4},
    {"count": 6, "extent": (0.1, 0.1, 0.0)},
    {"count": 9, "radius": 12.0},
    {"count": 12, "radius": 0.02},
    {"count": 40, "depth": 0.4},
    {"count": 8, "depth": 40.0, "extent": (2.0, 1.0, 3.0)},
]


def samples_of(scene, count=60):
    return sample_poses(scene.points, scene.pixels, scene.radii, scene.camera, count)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(36))
def test_the_truth_and_feasible_poses_are_inside(seed):
    scene = random_scene(seed, **SCENES[seed % len(SCENES)])
    result = scene.enclose("tight" if seed < 6 else "realtime")
    poses = np.vstack([samples_of(scene), result.feasible_poses])
    assert result.status is Status.BOUNDED
    assert len(poses) > 60
    assert all(scene.misfits(pose).max() <= 1 for pose in poses)
    assert holds(result, scene.truth)
    assert holds(result, poses)
    assert 1 <= result.translation_tightness < np.inf
    assert 1 <= result.rotation_tightness < np.inf


def test_a_known_quarter_turn():
    """Turned by 90° about z, the model's x axis points down the image."""
    points = np.array([[0.1, 0, 0], [0, 0.1, 0], [0, 0, 0.1], [0, 0, 0], [0.1, 0.1, 0]])
    pixels = [[320, 299], [260, 240], [320, 240], [320, 240], [260, 299]]
    result = enclose_pose(points, pixels, 0.1, CAMERA)
    np.testing.assert_allclose(result.rotation.center_xyzw, [0, 0, 0.5**0.5, 0.5**0.5], atol=0.01)
    np.testing.assert_allclose(result.translation.center, [0, 0, 1], atol=0.01)


@pytest.mark.parametrize("radius", [0.01, 0.2, 2.0])
def test_a_symmetric_object_with_exact_pixels(radius):
    box = np.array(list(itertools.product((-0.08, 0.08), (-0.05, 0.05), (-0.03, 0.03))))
    truth = np.array([0, 0, 0, 1, 0.1, 0, 0.8])
    result = enclose_pose(box, project(box, truth), radius, CAMERA)
    assert holds(result, truth)
    assert result.translation_tightness < 2
    assert result.rotation_tightness < 1.2


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_the_bound_follows_a_change_of_units(scale):
    scene = random_scene(1)
    metres, scaled = (
        s.enclose("tight") for s in (scene, replace(scene, points=scale * scene.points))
    )
    assert scaled.translation.volume == pytest.approx(scale**3 * metres.translation.volume, 0.02)
    np.testing.assert_allclose(
        scaled.translation.center / scale, metres.translation.center, atol=1e-3
    )
    assert scaled.rotation.radius == pytest.approx(metres.rotation.radius, 0.005)


@pytest.mark.parametrize("distance", [0.3, 1e5])
def test_the_bound_follows_a_change_of_model_frame(distance):
    """The old origin, as a point in the new frame, is bounded as tightly as before."""
    scene, turn, shift = random_scene(2), Rotation.from_rotvec([1, 2, -1]), distance * np.ones(3)
    before = scene.enclose("tight")
    after = replace(scene, points=turn.apply(scene.points) + shift).enclose("tight", points=[shift])
    assert after.status is Status.BOUNDED
    assert after.points[0].volume == pytest.approx(before.translation.volume, 0.02)
    assert after.points[0].contains(scene.truth[4:])
    assert after.rotation.radius == pytest.approx(before.rotation.radius, 0.005)
    assert after.rotation.contains((Rotation.from_quat(scene.truth[:4]) * turn.inv()).as_quat())


def test_the_order_of_keypoints_does_not_matter():
    scene = random_scene(3)
    turned = replace(
        scene, points=scene.points[::-1], pixels=scene.pixels[::-1], radii=scene.radii[::-1]
    )
    assert turned.enclose().translation.volume == pytest.approx(
        scene.enclose().translation.volume, 0.02
    )


def test_a_stereo_offset_moves_the_camera():
    projection = np.column_stack([CAMERA, [-600 * 0.12, 0, 0]])
    scene = random_scene(4, camera=projection)
    result = scene.enclose()
    assert holds(result, scene.truth)
    assert not holds(replace(scene, camera=CAMERA).enclose(), scene.truth)


@pytest.mark.parametrize(
    ("region", "error"),
    [
        (Box(2.0, 7.0), [1.99, -6.99]),
        (Ellipse(9.0, 1.0, np.pi / 6), 8.99 * np.array([np.cos(np.pi / 6), np.sin(np.pi / 6)])),
    ],
)
def test_boxes_and_ellipses_hold_their_far_corners_and_beat_the_disc_round_them(region, error):
    scene = random_scene(5)
    signs = np.random.default_rng(0).choice([-1, 1], (9, 1))
    pixels = project(scene.points, scene.truth) + signs * np.array(error)
    result = enclose_pose(scene.points, pixels, [region] * 9, CAMERA)
    disc = enclose_pose(scene.points, pixels, np.linalg.norm(error) + 0.02, CAMERA)
    assert holds(result, scene.truth)
    assert result.translation.volume < 0.7 * disc.translation.volume
    result.certificate.check()


def test_regions_in_single_precision_are_widened_to_doubles():
    ellipse = Ellipse(*np.array([3, 2, 0.5], np.float32))
    assert [type(value) for value in astuple(ellipse)] == [float] * 3


def test_both_mirror_poses_of_a_tag_are_enclosed():
    corners = 0.02 * np.array([[1, 1, 0], [1, -1, 0], [-1, -1, 0], [-1, 1, 0]])
    tilted, mirrored = (
        np.append(Rotation.from_euler("y", angle).as_quat(), [0, 0, 1.5]) for angle in (0.7, -0.7)
    )
    pixels = project(corners, tilted)
    assert np.linalg.norm(project(corners, mirrored) - pixels, axis=1).max() < 0.5
    result = enclose_pose(corners, pixels, 0.5, CAMERA)
    assert holds(result, [tilted, mirrored])
    assert result.status is Status.BOUNDED


@pytest.mark.parametrize(("radius", "shift"), [(4, 40), (1, 400), (0.01, 1), (0.01, 300)])
def test_an_inconsistent_frame_is_proved_empty(radius, shift):
    result = random_scene(6, radius=radius).with_outliers([2], shift).enclose()
    assert result.status is Status.EMPTY
    assert not result.translation.shape.any()
    result.certificate.check()


@pytest.mark.parametrize(
    ("scene", "cause"),
    [
        (random_scene(7, count=2), "only 2 keypoints"),
        (random_scene(8, count=5, extent=(0.1, 0, 0)), "collinear"),
    ],
)
def test_a_free_rotation_still_leaves_a_translation_bound(scene, cause):
    result = scene.enclose()
    assert result.status is Status.UNBOUNDED
    assert cause in result.reason
    assert result.rotation.radius == np.pi
    assert result.translation.is_bounded
    assert holds(result, scene.truth)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scene", "cause"),
    [
        (random_scene(9, count=0), "only 0 keypoints"),
        (random_scene(9, count=1), "only 1 keypoint"),
        (random_scene(9, radius=30.0, depth=9.0), "share a point"),
    ],
)
def test_max_range_makes_an_open_range_finite(scene, cause):
    result, limited = scene.enclose(), scene.enclose(max_range=12.0)
    assert result.status is limited.status is Status.UNBOUNDED
    assert cause in result.reason
    assert not result.translation.is_bounded
    assert limited.translation.volume < 1.02 * 4 / 3 * np.pi * 12**3
    assert holds(limited, scene.truth)
    limited.certificate.check()


def test_a_range_too_short_is_empty():
    assert random_scene(10).enclose(max_range=0.3).status is Status.EMPTY


@pytest.mark.parametrize(
    ("count", "wrong", "budget"),
    [(9, [], 1), (9, [4], 1), (40, [7], 1), (10, [1, 6], 2), (7, [3], 2)],
)
def test_a_budget_of_outliers(count, wrong, budget):
    scene = random_scene(11, count).with_outliers(wrong)
    result = scene.enclose(max_outliers=budget)
    assert result.status is Status.BOUNDED
    assert result.outliers_tolerated == budget
    assert holds(result, scene.truth)
    if len(wrong) < budget:
        for omitted in range(count):
            kept = ~np.isin(np.arange(count), [*wrong, omitted])
            part = replace(
                scene, points=scene.points[kept], pixels=scene.pixels[kept], radii=scene.radii[kept]
            )
            assert holds(result, part.enclose().feasible_poses)


def test_more_outliers_than_the_budget_are_proved_empty():
    result = random_scene(12).with_outliers([0, 5]).enclose(max_outliers=1)
    assert result.status is Status.EMPTY
    result.certificate.check()


def test_a_budget_that_leaves_no_keypoints():
    result = random_scene(12, count=4).enclose(max_outliers=7)
    assert result.status is Status.UNBOUNDED
    assert "can be trusted" in result.reason


@pytest.mark.slow
@pytest.mark.parametrize("deadline", [1e-9, 0.003, 0.006, 0.012, 0.05])
def test_any_deadline_gives_a_sound_result(deadline):
    scene = random_scene(13)
    result = scene.enclose("tight", deadline=deadline)
    assert holds(result, scene.enclose().feasible_poses)
    assert result.status is Status.BOUNDED or "deadline" in result.reason
    result.certificate.check()


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_other_solvers_give_the_same_bounds(solver):
    pytest.importorskip("cvxpy")
    scene = random_scene(14, count=5)
    ours, theirs = scene.enclose(method="moments"), scene.enclose(solver=solver)
    assert theirs.translation.volume == pytest.approx(ours.translation.volume, 0.03)
    assert theirs.rotation.radius == pytest.approx(ours.rotation.radius, 0.03)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"pixels": np.full((9, 2), np.nan)}, "pixels holds a NaN"),
        ({"pixels": np.zeros((8, 2))}, r"pixels must have shape \(9, 2\)"),
        ({"pixels": np.full((9, 2), 1e200)}, "beyond the limit"),
        ({"radii": np.arange(9.0)}, r"radii\[0\] is 0"),
        ({"radii": [Box(1, 1)] * 3}, "9 keypoints, but 3 radii"),
        ({"camera_matrix": np.zeros((3, 3))}, "uncalibrated"),
        ({"camera_matrix": CAMERA.T}, "transposed"),
        ({"model_points": np.zeros((10_001, 3))}, "limit of 10000"),
        ({"effort": "tigth"}, "Did you mean 'tight'"),
        ({"solver": "sedumi"}, "unknown solver"),
        ({"max_range": -1}, "max_range must be positive"),
        ({"max_outliers": 0.5}, "whole number"),
        ({"deadline": 0}, "deadline must be positive"),
    ],
)
def test_bad_input_is_named(change, cause):
    scene = random_scene(15)
    good = {
        "model_points": scene.points,
        "pixels": scene.pixels,
        "radii": 3,
        "camera_matrix": CAMERA,
    }
    with pytest.raises(InputError, match=cause):
        enclose_pose(**(good | change))


@pytest.mark.slow
@pytest.mark.parametrize("effort", ["realtime", "tight"])
@pytest.mark.parametrize(
    "change",
    [
        {"points": np.zeros((9, 3))},
        {"pixels": np.zeros((9, 2))},
        {"pixels": np.random.default_rng(0).uniform(-1e9, 1e9, (9, 2))},
        {"radii": np.full(9, 1e-300)},
        {"radii": np.full(9, 1e300)},
    ],
)
def test_absurd_keypoints_get_an_answer_that_checks(change, effort):
    result = replace(random_scene(16), **change).enclose(effort)
    assert result.status is not Status.BOUNDED
    assert result.reason
    result.certificate.check()


@pytest.mark.parametrize("seed", range(12))
def test_a_set_of_one_pose(seed):
    """Every keypoint is on the edge of its disc, so only rounding decides what is feasible."""
    random = np.random.default_rng(seed)
    box = np.array(list(itertools.product((-0.08, 0.08), (-0.05, 0.05), (-0.03, 0.03))))
    truth = np.array([0, 0, 0, 1, 0, 0, 0.8])
    errors = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])[random.integers(4, size=8)]
    result = enclose_pose(box, project(box, truth) + errors, 1 + 1e-12, CAMERA)
    assert result.status is Status.BOUNDED
    assert holds(result, truth)
