"""Theorems 1 and 2, against answers known in closed form or computed another way."""

from functools import partial

import numpy as np
import pytest
from scipy.optimize import linprog, minimize
from support.sets import checked, random_regression, regression_set, semi_axes

from sme_ros.sets import (
    SemialgebraicSet,
    bounding_box,
    chebyshev_ellipsoid,
    minimum_ellipsoid,
    norm_at_most,
    variables,
)
from sme_ros.status import InputError, Status

x, y = variables(2)
v = variables(3)
AXES = np.array([2.0, 1.0, 0.5])
TV = SemialgebraicSet(1 - sum(v**4))
TOYS = {
    "sphere": (SemialgebraicSet([], [9 - v @ v]), 1, 3),
    "ball": (SemialgebraicSet([9 - v @ v]), 1, 3),
    "cube": (SemialgebraicSet(9 - v**2), 1, 3 * 3**0.5),
    "shell": (SemialgebraicSet([], [1 - sum((v / AXES) ** 2)]), 1, 2),
    "tv": (TV, 2, 3**0.25),
}
TRIANGLE = np.array([[-2.0, -1.0], [-2.0, 1.0], [2.0, 1.0]])


@pytest.mark.parametrize("name", TOYS)
def test_the_toy_shapes_have_their_chebyshev_radius(name):
    region, order, radius = TOYS[name]
    result = chebyshev_ellipsoid(region, order=order)
    assert (result.status, result.reason) == (Status.BOUNDED, "")
    assert np.all((radius <= semi_axes(result)) & (semi_axes(result) < radius + 1e-6))


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_other_solvers_agree(solver):
    pytest.importorskip("cvxpy")
    assert semi_axes(minimum_ellipsoid(TV, solver=solver)) == pytest.approx(3**0.25, rel=1e-3)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_polytopes_of_half_planes_at_every_order(order):
    box = SemialgebraicSet([2 - x, 2 + x, 1 - y, 1 + y])
    assert semi_axes(minimum_ellipsoid(box, order)) == pytest.approx([8**0.5, 2**0.5], rel=1e-5)
    assert semi_axes(chebyshev_ellipsoid(box, order)) == pytest.approx(5**0.5, rel=1e-6)

    steiner = checked(minimum_ellipsoid(SemialgebraicSet([x + 2, 1 - y, y - x / 2]), order))
    assert steiner.ellipsoid.contains(TRIANGLE).all()
    assert steiner.ellipsoid.center == pytest.approx(TRIANGLE.mean(axis=0), abs=1e-4)
    assert steiner.ellipsoid.volume == pytest.approx(4 * 4 * np.pi / 27**0.5, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("inequalities", "equalities", "corners"),
    [
        ([y - x**2 + 1, 1 - y - x, 1 - y + x], [], [[1, 0], [-1, 0], [0, 1], [0, -1]]),
        ([y - (x - 3) ** 4, 1 - y], [], [[2, 1], [4, 1], [3, 0]]),
        ([x, y - x**3, 1 - y], [], [[0, 0], [0, 1], [1, 1]]),
        ([1 - y], [y - x**2], [[-1, 1], [1, 1], [0, 0]]),
        ([x * y - 2, x, y, 3 - x - y], [], [[1, 2], [2, 1]]),
    ],
)
def test_sets_with_constraints_of_odd_degree_shrink_with_the_order(
    inequalities, equalities, corners
):
    region = SemialgebraicSet(inequalities, equalities)
    orders = range(region.least_order, region.least_order + 3)
    results = [checked(minimum_ellipsoid(region, order)) for order in orders]
    assert all(r.status is Status.BOUNDED and r.ellipsoid.contains(corners).all() for r in results)
    volumes = np.array([result.ellipsoid.volume for result in results])
    assert (volumes[1:] < volumes[:-1] * (1 + 1e-5)).all()
    assert volumes[-1] < 6


@pytest.mark.parametrize(
    ("center", "lengths", "angle"),
    [
        ((1000, -1000), (1e-3, 1e-3), 0),
        ((1e9, 1), (1e-2, 1e-7), 0),
        ((0, 0), (1e12, 1e12), 0),
        ((0, 0), (1e-20, 1e-20), 0),
        ((5, 0), (1e6, 1e-6), 0),
        ((50, 3), (1, 1e-4), 0.7),
    ],
)
@pytest.mark.parametrize("degree", [2, 4, 6])
def test_a_set_is_found_wherever_it_is(center, lengths, angle, degree):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    u = turn @ (variables(2) - center) / lengths
    result = minimum_ellipsoid(SemialgebraicSet(1e-30 * (1 - sum(u**degree))), degree // 2)
    assert semi_axes(result) == pytest.approx(np.array(lengths) * 2 ** (0.5 - 1 / degree), 2e-4, 0)


def test_components_far_apart_are_all_enclosed():
    region = SemialgebraicSet(-((x - 1000) ** 2 + y**2 - 1) * (x**2 + y**2 - 1))
    assert semi_axes(chebyshev_ellipsoid(region)) == pytest.approx(501, rel=1e-6)


def test_a_metric_and_a_choice_of_coordinates():
    solid = SemialgebraicSet(1 - sum(((v - [1, 2, 3]) / AXES) ** 2))
    shadow = checked(minimum_ellipsoid(solid, 1, onto=[2, 0])).ellipsoid
    assert shadow.center == pytest.approx([3, 1], abs=1e-6)
    assert shadow.shape == pytest.approx(np.diag([4, 0.25]), abs=1e-6)

    metric = np.array([[3.0, 1.0], [1.0, 2.0]])
    level = np.linalg.eigvalsh(np.diag(AXES[[2, 0]]) @ metric @ np.diag(AXES[[2, 0]]))[-1]
    result = checked(chebyshev_ellipsoid(solid, 1, metric, [2, 0]))
    assert result.ellipsoid.shape == pytest.approx(metric / level, rel=1e-6)


def eldar_center(regressors, targets, bound):
    """The relaxed Chebyshev centre by Eldar, Beck and Teboulle's dual, with no relaxation built.

    For constraints xᵀQx + 2gᵀx + d ≤ 0, minimise g(α)ᵀQ(α)⁻¹g(α) - d(α) with Q(α) ⪰ I and α ≥ 0.
    """
    q = np.einsum("kri,krj->kij", regressors, regressors)
    g = -np.einsum("kri,kr->ki", regressors, targets)
    d = (targets**2).sum(axis=1) - bound**2

    def center(alpha):
        return -np.linalg.solve(np.tensordot(alpha, q, 1), alpha @ g)

    def slopes(alpha):
        return -(center(alpha) @ q @ center(alpha) + 2 * g @ center(alpha) + d)

    def excess(alpha):
        matrix = np.tensordot(alpha, q, 1) - np.eye(2)
        return np.array(
            [np.trace(matrix) - np.hypot(matrix[0, 0] - matrix[1, 1], 2 * matrix[0, 1])]
        )

    found = minimize(
        lambda alpha: alpha @ slopes(alpha),
        np.ones(len(d)),
        jac=slopes,
        method="SLSQP",
        bounds=[(0, None)] * len(d),
        constraints={"type": "ineq", "fun": excess},
        options={"ftol": 1e-14, "maxiter": 1000},
    )
    return center(found.x), np.sqrt(found.fun)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_order_one_is_eldars_relaxed_chebyshev_centre(seed):
    regressors, targets, _ = random_regression(12, 2, 2, 1.0, seed)
    center, radius = eldar_center(regressors, targets, 1.0)
    result = chebyshev_ellipsoid(regression_set(regressors, targets, 1.0), order=1)
    assert semi_axes(result) == pytest.approx(radius, rel=1e-4)
    assert result.ellipsoid.center == pytest.approx(center, abs=2e-3)


@pytest.mark.parametrize("norm", [1, np.inf])
def test_boxes_agree_with_linear_programs(norm):
    regressors, targets, _ = random_regression(30, 2, 3, 0.1, 1)
    mixes = np.array([[1, 1], [1, -1]]) if norm == 1 else np.eye(2)
    mixes = np.vstack([mixes, -mixes])
    normals, limits = (mixes @ regressors).reshape(-1, 3), (0.15 + targets @ mixes.T).ravel()
    solve = partial(linprog, A_ub=normals, b_ub=limits, bounds=(None, None), method="highs")
    lower, upper = (np.array([sign * solve(sign * e).fun for e in np.eye(3)]) for sign in (1, -1))
    box = bounding_box(regression_set(regressors, targets, 0.15, norm))
    assert box.status is Status.BOUNDED
    assert box.lower == pytest.approx(lower, abs=1e-6)
    assert box.upper == pytest.approx(upper, abs=1e-6)
    for certificate in box.certificates:
        certificate.check()


def test_residuals_that_are_polynomial_in_the_parameters():
    times, truth = np.arange(4), (2.0, 0.7)
    decay = [norm_at_most(truth[0] * truth[1] ** t - x * y**t, 0.05) for t in times]
    result = checked(minimum_ellipsoid(SemialgebraicSet([decay, 4 - y**2]), 3))
    grid = np.stack(np.meshgrid(np.linspace(1.9, 2.1, 201), np.linspace(0.6, 0.8, 201)), -1)
    misses = grid[..., :1] * grid[..., 1:] ** times - truth[0] * truth[1] ** times
    inside = grid[(abs(misses) < 0.05).all(axis=-1)]
    assert result.ellipsoid.contains(inside).all()
    assert result.ellipsoid.volume < 2 * len(inside) * 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_random_sets_lie_inside_their_bounds(seed):
    random = np.random.default_rng(seed)
    center, scale = (
        random.normal(size=2) * 10.0 ** random.integers(4),
        10.0 ** random.integers(-3, 4),
    )
    a, b = (variables(2) - center) / scale
    terms = np.array([a, b, a * a, a * b, b * b, a**3, a * b * b, b**4])
    region = SemialgebraicSet([2 - a**4 - b**4, 0.3 + random.normal(size=(3, 8)) @ terms])
    points = center + scale * random.uniform(-1.2, 1.2, (2000, 2))
    inside = points[region.contains(points)]
    for method in (minimum_ellipsoid, chebyshev_ellipsoid):
        result = checked(method(region, 3))
        assert result.status is Status.BOUNDED
        assert result.ellipsoid.contains(np.vstack([inside, center])).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: minimum_ellipsoid(TV, 1), "too low for degree 4: it must be 2"),
        (lambda: minimum_ellipsoid(TV, 2.5), "whole number"),
        (lambda: minimum_ellipsoid(TV, 10**6), "limit is 2 GiB; order 1[0-9] is the highest"),
        (lambda: minimum_ellipsoid(SemialgebraicSet(1 - variables(40) ** 4)), "no order fits"),
        (lambda: minimum_ellipsoid([1 - x**2]), "must be a SemialgebraicSet"),
        (lambda: minimum_ellipsoid(TV, onto=[0, 0]), "distinct"),
        (lambda: minimum_ellipsoid(TV, onto=[3]), "from 0 to 2"),
        (lambda: minimum_ellipsoid(TV, onto=[]), "onto"),
        (lambda: minimum_ellipsoid(TV, solver="sedumi"), "choices"),
        (lambda: chebyshev_ellipsoid(TV, metric=np.eye(2)), "shape"),
        (lambda: chebyshev_ellipsoid(TV, metric=np.diag([1, 1, 0])), "positive definite"),
        (lambda: chebyshev_ellipsoid(TV, metric=np.tri(3)), "symmetric"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
