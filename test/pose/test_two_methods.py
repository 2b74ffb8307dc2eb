"""Cells and moments share no proof. Each one's feasible poses lie in the other's bounds."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.scenes import holds, random_scene

from sme_ros.pose import Box, Ellipse, Status

GRASP = [0.05, -0.1, 0.2]
SCENES = {
    "four points": lambda seed: random_scene(seed, count=4),
    "flat": lambda seed: random_scene(seed, count=6, extent=(0.1, 0.1, 0.0)),
    "wide": lambda seed: random_scene(seed, radius=12.0),
    "sub-pixel": lambda seed: random_scene(seed, count=12, radius=0.02),
    "many": lambda seed: random_scene(seed, count=60, depth=0.4),
    "boxes and ellipses": lambda seed: replace(
        random_scene(seed, count=6), radii=[Box(6, 9), Ellipse(12, 6, 0.5)] * 3
    ),
}


def assert_they_agree(scene, *arguments, **options):
    cells, moments = (
        scene.enclose(*arguments, points=[GRASP], method=method, **options)
        for method in ("default", "moments")
    )
    assert not cells.certificate.cases
    assert moments.certificate.cases
    for result, poses in ((cells, moments.feasible_poses), (moments, cells.feasible_poses)):
        assert result.status is Status.BOUNDED
        assert len(poses) >= 8
        assert holds(result, poses)
        grasps = Rotation.from_quat(poses[:, :4]).apply(GRASP) + poses[:, 4:]
        assert result.points[0].contains(grasps).all()
        assert result.polytope.contains(poses[:, 4:]).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", SCENES)
@pytest.mark.parametrize("seed", range(3))
def test_on_random_scenes(kind, seed):
    assert_they_agree(SCENES[kind](seed))


def test_at_the_tight_effort():
    assert_they_agree(random_scene(3, count=5), "tight")


def test_with_a_range_that_cuts_the_set():
    scene = random_scene(4)
    assert_they_agree(scene, max_range=np.linalg.norm(scene.truth[4:]) + 1e-3)


@pytest.mark.parametrize("wrong", [[], [2]])
def test_with_a_budget_of_outliers(wrong):
    assert_they_agree(random_scene(5, count=8).with_outliers(wrong), max_outliers=1)
