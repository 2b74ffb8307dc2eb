"""Cameras whose errors are large beside what one image resolves, and frames far from the origin."""

import math
import time
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.near_targets import SQUARE, carried_over, watched, with_open_cones
from support.scenes import CAMERA, holds, project, random_scene, view_of
from support.shared import load_cases

from sme_ros.pose import Status, View, enclose_views
from sme_ros.pose.cells import StageSearch
from sme_ros.verify.pose.cell_proof import CellProof


def random_rig(seed):
    random = np.random.default_rng([seed, 1])
    errors = (0.05, 0.05) if seed % 5 == 0 else 0.05 * 10 ** random.uniform(-2, 0, 2)
    distance = 0.1 * 10 ** random.uniform(0, 1.3) if seed % 7 else 0.1
    side, spread = min(0.16, distance * random.uniform(0.08, 0.5)), random.choice([0.05, 0.4])
    return watched(seed, 1 + seed % 4, errors, distance, side=side, flat=seed % 3, spread=spread)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_no_view_alone_gives_a_much_smaller_bound(seed):
    rig, options = random_rig(seed), {"max_outliers": int(seed % 12 == 9)}
    result = enclose_views(rig.views, **options)
    assert result.status is Status.BOUNDED
    assert holds(result, rig.truth)
    assert result.polytope.contains(rig.truth[4:])
    for view in rig.views:
        alone = carried_over(view, **options)
        assert result.translation.mean_semi_axis <= 1.1 * alone.translation.mean_semi_axis
        assert result.rotation.radius <= 1.1 * alone.rotation.radius


@pytest.mark.parametrize(("count", "budget"), [(1, 0), (2, 0), (3, 1)])
def test_a_cameras_error_makes_no_flip(count, budget):
    rig = watched(3, count, (0.004, 0.0087), 0.15, side=0.048, spread=0.05)
    result = enclose_views(rig.views, max_bad_views=budget)
    assert holds(result, rig.truth)
    assert result.flip_ruled_out
    assert result.rotation.radius < math.radians(3)
    assert result.translation.half_widths.max() < 0.013


@pytest.mark.slow
@pytest.mark.parametrize("errors", [(0.02, 0.002), (0.001, 0.05), (0.001, 0.0), (1e-9, 1e-9)])
def test_the_gate_accepts_the_cuts_of_depths_and_of_very_exact_pixels(errors):
    for seed in range(6):
        scene, radius = random_scene(seed, count=6), (0.01, 3.0)[seed % 2]
        turns = np.random.default_rng(seed).standard_normal((2, 3))
        depth_errors = (None, 1e-4), (0.005, 1e-4), (None, None)
        views = [
            view_of(scene, seed + i, turns[i], errors, radius, depth_errors[seed % 3][i])
            for i in range(2)
        ]
        result = enclose_views(views, deadline=1.0)
        assert "refused" not in result.reason
        assert holds(result, scene.truth)


@pytest.mark.parametrize("budget", [0, 1])
def test_views_fix_the_range_though_their_widened_cones_do_not(budget):
    rig = with_open_cones()
    result = enclose_views(rig.views, max_bad_views=budget)
    assert len(result.certificate.seeds) == 1 + budget
    assert result.status is Status.BOUNDED
    assert holds(result, rig.truth)
    assert result.rotation.radius < (0.4 if budget else 0.2)


def test_one_view_stands_in_if_all_together_miss_the_deadline(monkeypatch):
    """The clock advances only as the search for all the views begins."""
    now, start = [0.0], StageSearch.__init__

    def slow_start(search, measurements, *arguments):
        now[0] += len(measurements) > 4
        start(search, measurements, *arguments)

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(StageSearch, "__init__", slow_start)
    monkeypatch.setattr("sme_ros.pose.search._SHORT_DEADLINE", 1.0)
    rig = watched(1, 3, (0.02, 0.03), 0.4)
    result = enclose_views(rig.views, deadline=0.9)
    assert (result.status, result.certificate.cells) == (Status.BOUNDED, None)
    assert holds(result, rig.truth)
    assert sorted(result.view_activity) == [0, 0, 1]


def test_views_alone_stand_in_if_the_gate_refuses_their_joint_proof(monkeypatch):
    def with_wrong_anchor(anchor, stages):
        return CellProof(anchor + 0.01 * (len(stages) > 1), stages)

    monkeypatch.setattr("sme_ros.pose.cells.CellProof", with_wrong_anchor)
    rig = watched(1, 3, (0.002, 0.003), 0.4)
    result = enclose_views(rig.views)
    assert result.reason.startswith("a proof was refused")
    assert holds(result, rig.truth)
    assert result.rotation.radius <= 1.1 * min(carried_over(x).rotation.radius for x in rig.views)


def test_a_contradiction_names_the_view_that_it_starts_from():
    first, second = with_open_cones().views
    middle = second.pixels.mean(axis=0)
    second = replace(second, pixels=middle + 0.7 * (second.pixels - middle))
    result = enclose_views([first, second])
    assert (result.status, result.conflicting_views) == (Status.EMPTY, (0, 1))
    assert result.certificate.seeds


def test_one_view_keeps_its_outliers_conflicts_depths_and_modes():
    rig = watched(2, 1, (0.003, 0.005), 0.5, flat=False)
    [view] = rig.views
    spoiled = replace(view, pixels=view.pixels + np.outer(np.arange(7) == 4, [40, -30]))
    assert enclose_views([spoiled], max_outliers=1).outliers == (4,)
    empty = enclose_views([spoiled])
    assert (empty.status, empty.conflicting_views) == (Status.EMPTY, (0,))
    assert 4 in empty.conflict

    depths = np.where(np.arange(7) == 0, 0.9, np.nan)
    assert enclose_views([replace(view, depths=depths, depth_errors=0.01)]).status is Status.EMPTY

    far = watched(1, 1, (0.003, 0.005), 1.8, spread=0.03)
    modes = enclose_views(far.views).modes
    assert sorted(holds(mode, far.truth) for mode in modes) == [False, True]


def test_the_feasible_poses_of_one_view_are_explained_by_a_camera_within_its_errors():
    pixels = project(0.08 * SQUARE, np.array([0.3, 0.1, 0, 0.95, 0.05, 0, 0.4]))
    exact, moved, turned = (
        enclose_views([View(0.08 * SQUARE, pixels, 1.0, CAMERA, [0, 0, 0, 1, 0, 0, 0], *errors)])
        for errors in ((0, 0), (0.01, 0), (0, 0.03))
    )
    own = exact.feasible_poses
    distances = np.linalg.norm(moved.feasible_poses[:, None] - own, axis=2).min(axis=1)
    assert 0.009 < distances.max() <= 0.01
    # A turn of the camera leaves the camera's position in the object's frame as it was.
    poses = turned.feasible_poses
    cameras = -Rotation.from_quat(poses[:, :4]).inv().apply(poses[:, 4:])
    known = -Rotation.from_quat(own[:, :4]).inv().apply(own[:, 4:])
    assert np.linalg.norm(cameras[:, None] - known, axis=2).min(axis=1).max() < 1e-9
    assert max(moved.translation_tightness, turned.translation_tightness) < 1.4


@pytest.mark.parametrize("limit", [None, "far", "near"])
@pytest.mark.parametrize("errors", [(0, 0), (0.003, 0.005)])
@pytest.mark.parametrize("count", [1, 2])
def test_map_coordinates_give_the_same_bound_shifted(count, errors, limit):
    rig, offset = watched(1, count, errors, 0.2), np.array([1e7, -6e6, 120.0])
    on_map, here = rig.moved(offset), enclose_views(rig.views)
    limits = {None: None, "far": 2e7, "near": np.linalg.norm(on_map.truth[4:]) + 1e-4}
    there = enclose_views(on_map.views, max_range=limits[limit])
    assert there.status is Status.BOUNDED
    assert holds(there, on_map.truth)
    assert there.polytope.contains(on_map.truth[4:])
    size = here.translation.mean_semi_axis
    assert there.translation.mean_semi_axis < 1.01 * size
    if limit != "near":
        assert there.translation.mean_semi_axis == pytest.approx(size, rel=0.01)
        assert there.rotation.radius == pytest.approx(here.rotation.radius, rel=0.01)
        assert there.translation.center - offset == pytest.approx(
            here.translation.center, abs=0.05 * size
        )
        assert holds(there, here.feasible_poses + np.append(np.zeros(4), offset))


def test_a_nearly_empty_set_from_a_real_wrist_camera_stays_small():
    [case] = (case for case in load_cases("views_real") if case["name"] == "wrist_grid_0")
    result = enclose_views([View(**view) for view in case["views"]])
    assert holds(result, case["witnesses"])
    assert result.translation.volume < 3 * case["translation_volume"]
