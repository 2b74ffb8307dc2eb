"""Pruning, sampling, the three-step workflow and John's conditions."""

from itertools import product

import numpy as np
import pytest
from scipy.spatial import HalfspaceIntersection
from support.sets import checked, random_regression, regression_set
from support.shared import load_cases

from sme_ros.sets import (
    SemialgebraicSet,
    chebyshev_ellipsoid,
    john_certificate,
    metric_from_samples,
    minimum_ellipsoid,
    prune,
    pruning,
    sample,
    sampled_ellipsoid,
    variables,
)
from sme_ros.status import InputError, Status

x, y = variables(2)
v = variables(3)
TRIANGLE = SemialgebraicSet([x + 2, 1 - y, y - x / 2])
RING = SemialgebraicSet([4 - x**2 - y**2, x**2 + y**2 - 1])


def test_pruning_a_polytope_keeps_exactly_its_facets():
    random = np.random.default_rng(0)
    normals, limits = random.normal(size=(300, 3)), random.uniform(1, 5, 300)
    facets = HalfspaceIntersection(np.column_stack([normals, -limits]), np.zeros(3)).dual_vertices
    planes = limits - normals @ (1000 * (v - 7))
    pruned = prune(SemialgebraicSet([planes, planes[:50]]))
    assert pruned.inequalities == tuple(planes[np.sort(facets)])


@pytest.mark.slow
def test_pruning_a_long_regression_keeps_the_set():
    regressors, targets, truth = random_regression(1000, 2, 3, 0.1, 0)
    region = regression_set(regressors, targets, 0.1)
    pruned = prune(region)
    assert len(pruned.inequalities) < 40
    points = sample(pruned, 3000).points
    assert (np.linalg.norm(regressors @ points.T - targets[..., None], axis=1) <= 0.1).all()
    assert checked(minimum_ellipsoid(region)).ellipsoid.contains(np.vstack([points, truth])).all()


def test_pruning_keeps_a_constraint_that_only_removes_a_far_component():
    """x ≤ 5 holds strictly on any tight enclosure of the set, and yet it is needed."""
    two_discs = -((x - 10) ** 2 + y**2 - 1) * (x**2 + y**2 - 1)
    loose = [900 + k - x**2 - y**2 for k in range(20)]
    assert prune(SemialgebraicSet([two_discs, loose, 5 - x])).inequalities == (two_discs, 5 - x)


@pytest.mark.slow
@pytest.mark.parametrize(
    "needed", [[x + 2, 1 - y, y - x / 2], [x, y, 1 + x - y], [4 - x**2 - y**2, x**2 + y**2 - 1]]
)
def test_pruning_drops_nothing_on_the_word_of_a_solver(needed, monkeypatch):
    region = SemialgebraicSet([needed, 9 + x + y])
    for wrong in range(len(needed)):
        kept = np.delete(np.arange(len(needed)), wrong)
        monkeypatch.setattr(pruning, "needed_inequalities", lambda _, kept=kept: (kept, None))
        assert set(prune(region).inequalities) >= set(needed)
    monkeypatch.undo()
    assert prune(region).inequalities == tuple(needed)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sysid_linear", "sysid_pendulum"])
def test_every_reference_witness_is_inside(kind):
    for case in load_cases(kind)[:6:2]:
        region = regression_set(case["regressors"], case["targets"], case["bound"])
        small = region.dimension <= 4
        ellipsoid = checked(minimum_ellipsoid(region, 3 if small else 1)).ellipsoid
        assert ellipsoid.contains(case["witnesses"]).all()
        assert ellipsoid.mean_semi_axis < case["mean_semi_axis"] * (1.01 if small else 5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["rejection", "hit-and-run"])
@pytest.mark.parametrize(
    ("region", "mean", "covariance"),
    [
        (TRIANGLE, [-2 / 3, 1 / 3], [[8 / 9, 2 / 9], [2 / 9, 2 / 9]]),
        (RING, [0, 0], [[1.25, 0], [0, 1.25]]),
    ],
)
def test_samples_are_uniform(method, region, mean, covariance):
    points = sample(region, 8000, method=method).points
    assert points.shape == (8000, 2)
    assert region.contains(points).all()
    assert points.mean(axis=0) == pytest.approx(mean, abs=0.05)
    assert np.linalg.inv(metric_from_samples(points)) == pytest.approx(
        np.array(covariance), abs=0.05
    )


def test_the_acceptance_rate_gives_the_volume():
    samples = sample(RING, 20_000)
    assert abs(samples.volume - 3 * np.pi) < 4 * samples.volume_error < 0.2


def test_hit_and_run_serves_where_rejection_finds_nothing():
    speck = SemialgebraicSet([1e-8 - (x - 0.3) ** 2 - y**2])
    loose = minimum_ellipsoid(SemialgebraicSet([1 - x**2 - y**2]))
    assert len(sample(speck, 10, within=loose, max_trials=10_000).points) == 0
    points = sample(speck, 2000, method="hit-and-run", within=loose).points
    assert points.std(axis=0) == pytest.approx(0.5e-4, rel=0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sample(SemialgebraicSet([], [1 - v @ v]), 5), "equalities"),
        (lambda: sample(SemialgebraicSet([x]), 5), "UNBOUNDED"),
        (lambda: sample(RING, 5, within=minimum_ellipsoid(RING, onto=[0])), "all the set's"),
        (lambda: sample(RING, 5, method="gibbs"), "choices"),
        (lambda: metric_from_samples([[0, 0], [1, 1], [2, 2]]), "do not span"),
    ],
)
def test_what_cannot_be_sampled_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_workflow_comes_close_to_the_least_volume():
    sliver = SemialgebraicSet([x + 2, 0.01 - y, y - x / 200, [k - x for k in range(3, 20)]])
    result = checked(sampled_ellipsoid(sliver))
    assert result.constraints_kept == 3
    assert 1 <= result.ellipsoid.volume / (0.04 * 4 * np.pi / 27**0.5) < 1.1
    assert "is a ball" in sampled_ellipsoid(SemialgebraicSet([], [1 - v @ v])).reason
    assert sampled_ellipsoid(SemialgebraicSet([-1 - v @ v])).status is Status.EMPTY


def assert_john(result, certificate):
    offsets = certificate.points - result.ellipsoid.center
    assert (certificate.certified, certificate.reason) == (True, "certified")
    assert (certificate.weights >= 0).all()
    assert certificate.weights @ offsets == pytest.approx(0, abs=1e-3)
    moment = offsets.T * certificate.weights @ offsets
    assert moment @ result.ellipsoid.shape == pytest.approx(np.eye(len(moment)), abs=1e-3)


def test_the_tv_screen_touches_its_ball_at_eight_points():
    result = minimum_ellipsoid(SemialgebraicSet(1 - sum(v**4)), 2)
    certificate = john_certificate(result)
    assert_john(result, certificate)
    assert certificate.extracted
    assert sorted(map(tuple, certificate.points.round(4))) == [
        *product([-0.7598, 0.7598], repeat=3)
    ]


@pytest.mark.parametrize(
    ("region", "onto"), [(TRIANGLE, None), (RING, None), (SemialgebraicSet(1 - v**2), [2, 0])]
)
def test_least_ellipsoids_are_certified(region, onto):
    result = minimum_ellipsoid(region, onto=onto)
    assert_john(result, john_certificate(result))


def test_other_ellipsoids_are_not_certified():
    kite = SemialgebraicSet([y - x**2 + 1, 1 - y - x, 1 - y + x])
    for result, why in [
        (minimum_ellipsoid(kite, 2), "no contact point"),
        (chebyshev_ellipsoid(TRIANGLE), "no weights"),
        (minimum_ellipsoid(SemialgebraicSet([x])), "UNBOUNDED"),
    ]:
        certificate = john_certificate(result)
        assert not certificate.certified
        assert why in certificate.reason
