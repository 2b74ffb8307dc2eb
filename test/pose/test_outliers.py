"""Budgets of outliers, and what the result says of the keypoints."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from support.scenes import holds, random_scene

from sme_ros.pose import Status
from sme_ros.pose.cells import EFFORTS


def only(scene, kept):
    kept = list(kept)
    return replace(
        scene, points=scene.points[kept], pixels=scene.pixels[kept], radii=scene.radii[kept]
    )


def scattered(scene, count):
    pixels = scene.pixels.copy()
    pixels[:count] = np.random.default_rng(0).uniform([0, 0], [640, 480], (count, 2))
    return replace(scene, pixels=pixels)


@pytest.mark.parametrize(("count", "wrong"), [(9, 1), (10, 2), (20, 6), (300, 14), (100, 30)])
def test_gross_outliers_are_named_and_cost_no_size(count, wrong):
    scene = scattered(random_scene(1, count, radius=2.0), wrong)
    result, clean = scene.enclose(max_outliers=wrong), only(scene, range(wrong, count)).enclose()
    assert result.outliers == tuple(range(wrong))
    assert holds(result, clean.feasible_poses)
    assert result.translation.volume < 1.05 * clean.translation.volume


@pytest.mark.parametrize(("count", "budget"), [(8, 1), (8, 2)])
def test_every_choice_of_a_small_budget_is_inside(count, budget):
    scene = random_scene(2, count)
    result = scene.enclose(max_outliers=budget)
    assert result.outliers == ()
    assert result.translation_tightness < 1.15
    for kept in itertools.combinations(range(count), count - budget):
        assert holds(result, only(scene, kept).enclose().feasible_poses)


def test_a_large_budget_holds_the_worst_choices():
    """Each step drops the keypoint that most holds back the furthest pose."""
    scene = scattered(random_scene(3, 80), 2)
    result = scene.enclose(max_outliers=8)
    assert result.status is Status.BOUNDED
    assert all(np.count_nonzero(scene.misfits(pose) > 1) <= 8 for pose in result.feasible_poses)
    part = only(scene, range(2, 80))
    for _ in range(7):
        poses = part.enclose().feasible_poses
        assert holds(result, poses)
        tightest = part.misfits(poses[poses[:, 6].argmax()]).argmax()
        part = only(part, np.delete(np.arange(len(part.points)), tightest))


@pytest.mark.parametrize(("count", "wrong"), [(9, 2), (60, 41)])
def test_empty_names_a_few_keypoints_that_contradict_each_other(count, wrong):
    scene = random_scene(4, count).with_outliers([wrong])
    result = scene.enclose()
    assert result.status is Status.EMPTY
    assert wrong in result.conflict
    assert len(result.conflict) <= 5
    assert only(scene, result.conflict).enclose(method="moments").status is Status.EMPTY


def test_a_budget_beyond_the_limit_on_work_says_so(monkeypatch):
    monkeypatch.setitem(EFFORTS, "realtime", replace(EFFORTS["realtime"], most_work=10**6))
    result = scattered(random_scene(5, 1200), 360).enclose(max_outliers=360)
    assert result.status is Status.UNBOUNDED
    assert "360 outliers is too large" in result.reason
