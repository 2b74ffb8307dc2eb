"""A mistake in any function outside verify/ gives a larger set or none, and never a wrong one."""

from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.mistakes import functions_of, modules_of, planted
from support.scenes import holds, random_scene

from sme_ros import sets
from sme_ros.geometry import Ellipsoid
from sme_ros.pose import PoseSet, Status
from sme_ros.pose.paper import moments as outliers
from sme_ros.sets import BoxEnclosure, Enclosure, SemialgebraicSet, variables
from sme_ros.sets import enclose as methods
from sme_ros.solvers import shapes

x, y = variables(2)
CORNERS = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
KITE = SemialgebraicSet([y - x**2 + 1, 1 - y - x, 1 - y + x, [k - x for k in range(2, 9)]])
SCENE = random_scene(0, count=6)


@cache
def edge():
    """Poses at the edge of the scene's set, which an independent projection confirms."""
    poses = SCENE.enclose(method="moments").feasible_poses
    assert len(poses) > 10
    assert all(SCENE.misfits(pose).max() <= 1 for pose in poses)
    return poses


def pose(scene=SCENE, **options):
    result = scene.enclose(**{"method": "moments", **options})
    return result, holds(result, edge())


def enclosure(call, region, points, **options):
    result = call(region, **options)
    if call is sets.bounding_box:
        return result, ((result.lower <= points) & (points <= result.upper)).all()
    return result, result.ellipsoid.contains(points).all()


POSE_CALLS = [
    pose,
    lambda: pose(SCENE.with_outliers([3]), max_outliers=1),
    lambda: pose(method="grcc", order=2),
    lambda: pose(method="ransag", order=2),
]
SET_CALLS = [
    lambda: enclosure(sets.minimum_ellipsoid, KITE, CORNERS),
    lambda: enclosure(sets.bounding_box, SemialgebraicSet([1 - x**2 - y**2]), CORNERS, order=1),
    lambda: enclosure(sets.chebyshev_ellipsoid, SemialgebraicSet(1 - x**2), [[1, 9], [-1, 0]]),
    lambda: enclosure(sets.sampled_ellipsoid, KITE, CORNERS, samples=20),
    lambda: enclosure(sets.minimum_ellipsoid, SemialgebraicSet(1 - x**2), [[1, 9]], solver="scs"),
]
NO_BOUND = {"sme_ros.sets.john", "sme_ros.solvers.shapes"}
PUBLIC_CALLS = {"checked_coordinates", "certified", *sets.__all__}
"""They hold the user's input or the finished result, so there is no gate after them."""
MODULES = modules_of(
    "sme_ros.sets", "sme_ros.relax", "sme_ros.solvers", "sme_ros.pose.moments", "sme_ros.pose.paper"
)


@pytest.mark.parametrize("module", sorted({*MODULES} - NO_BOUND))
@pytest.mark.filterwarnings("ignore")
def test_a_mistake_in_a_module(module, monkeypatch):
    monkeypatch.setattr("sme_ros.pose.paper.grcc._TRIALS", 100)
    edge()
    random, published = np.random.default_rng(list(module.encode())), 0
    if module == "sme_ros.solvers.external":
        pytest.importorskip("cvxpy")
    calls = POSE_CALLS if ".pose." in module else [*SET_CALLS, pose]
    if ".paper." in module:
        calls = calls[2:]
    for owner, key in functions_of(module):
        for call in calls * (key not in PUBLIC_CALLS):
            result, inside = None, True
            with planted(owner, key, random) as reached, suppress(Exception):
                result, inside = call()  # A mistake that raises an error publishes nothing.
            assert inside, key
            assert result is None or result.status is not Status.EMPTY, key
            if reached:
                published += result is not None
                break
    assert published


def test_a_shape_shrunk_after_the_search_verified_it(monkeypatch):
    def shrunk(is_verified, shape, grow=shapes.inflated_until):
        grown = grow(is_verified, shape)
        return replace(grown, shape=4 * grown.shape) if isinstance(grown, Ellipsoid) else grown

    monkeypatch.setattr(shapes, "inflated_until", shrunk)
    monkeypatch.setattr("sme_ros.sets.search.inflated_until", shrunk)
    for result in (pose()[0], sets.minimum_ellipsoid(KITE), sets.bounding_box(KITE)):
        assert result.status is Status.UNBOUNDED
        assert "refused" in result.reason


def test_cases_that_leave_an_outlier_uncovered(monkeypatch):
    monkeypatch.setattr(outliers, "uncovered_outliers", lambda cases, _: None if cases else set())
    assert "do not cover" in pose(max_outliers=1)[0].reason


def test_a_true_proof_about_another_set(monkeypatch):
    search, smaller = methods.search_for_ellipsoid, SemialgebraicSet([0.5 - x**2 - y**2])
    monkeypatch.setattr(methods, "search_for_ellipsoid", lambda _, *rest: search(smaller, *rest))
    assert "another input" in sets.minimum_ellipsoid(SemialgebraicSet([1 - x**2 - y**2])).reason


@pytest.mark.parametrize("kind", [PoseSet, Enclosure, BoxEnclosure])
def test_a_result_cannot_be_made_by_hand(kind):
    with pytest.raises(TypeError, match="checked certificate"):
        kind(status=Status.BOUNDED)
