"""The smallest consistent bound, against direct solutions and the real pendulums' known figures."""

import math

import numpy as np
import pytest
from support.systems import equations_of, extreme_points, real_samples, shipped

from sme_ros.model.system import SystemModel
from sme_ros.model.windows import Equations
from sme_ros.status import InputError
from sme_ros.sysid.noise import disagreements, fit_noise, try_window


def problem(n, rows, *, count=300, units=1.0, **fields):
    """A model of this size, and random equations for it with noise in a cube."""
    names = [f"p{i}" for i in range(n)]
    dynamics = [f"x = {' + '.join(names)}"] * rows
    model = SystemModel(states=["x"], parameters=names, dynamics=dynamics, period=1, **fields)
    rng = np.random.default_rng(n)
    regressors = rng.normal(size=(count, rows, n))
    targets = regressors @ np.ones(n) + rng.uniform(-0.1, 0.1, (count, rows))
    return model, Equations(
        np.arange(count), regressors * units, targets, targets * np.nan, regressors[..., :0]
    )


@pytest.mark.parametrize("norm", [1, 2, math.inf])
@pytest.mark.parametrize(("n", "priors"), [(3, {}), (3, {"p0": (1.05, 2)}), (16, {})])
def test_the_smallest_bound_equals_a_conic_solvers(norm, n, priors):
    cp = pytest.importorskip("cvxpy")
    model, equations = problem(n, 2, norm=norm, bound=[1, 2], priors=priors)
    theta = cp.Variable(n)
    rows = [
        (equations.targets[:, i] - equations.regressors[:, i] @ theta) / (i + 1) for i in (0, 1)
    ]
    worst = cp.max(cp.norm(cp.vstack(rows), "inf" if norm == math.inf else norm, axis=0))
    least = cp.Problem(cp.Minimize(worst), [theta[0] >= 1.05] if priors else []).solve("CLARABEL")
    fit = fit_noise(model, equations)
    assert fit.smallest_bound == pytest.approx([least, 2 * least], rel=1e-5)
    assert max(fit.halves) <= 1 + 1e-5


def test_units_change_nothing():
    plain, scaled = (fit_noise(*problem(3, 2, units=units)) for units in (1, [1e6, 1, 1e-3]))
    assert scaled.smallest_bound == pytest.approx(plain.smallest_bound, rel=1e-5)
    assert scaled.parameters == pytest.approx([1e-6, 1, 1e3], rel=0.02)


def test_without_a_bound_each_row_gets_its_own_scale():
    model, equations = problem(2, 2, norm=math.inf)
    equations.regressors[:, 1] *= 1e-4
    equations.targets[:, 1] *= 1e-4
    assert fit_noise(model, equations).smallest_bound == pytest.approx([0.1, 1e-5], rel=0.02)


def test_unexcited_parameters_and_exact_data():
    model, equations = problem(4, 1)
    equations.regressors[..., 0] = 0
    equations.regressors[..., 1] = equations.regressors[..., 2]
    equations.targets[:] = equations.regressors @ np.ones(4)
    assert 0 < fit_noise(model, equations).smallest_bound[0] < 1e-10


def test_too_few_equations():
    with pytest.raises(InputError, match="at least 12"):
        fit_noise(*problem(3, 1, count=5))


@pytest.mark.parametrize(
    ("name", "smallest", "extents", "digit"),
    [
        ("dfki_pendulum", "0.683", [[19.09, 22.00], [-0.20, 0.13], [4.36, 5.90]], 0.01),
        ("multiarm_pendulum", "0.00176", [[61.5, 67.3]], 0.1),
    ],
)
@pytest.mark.slow
def test_the_real_pendulums_give_their_reference_figures(name, smallest, extents, digit):
    model = shipped(name)
    equations, tally = equations_of(model, real_samples(name))
    assert not tally.counts
    [bound] = fit_noise(model, equations).smallest_bound
    assert f"{bound:.3g}" == smallest
    assert 1.2 * bound <= model.bound[0] <= 1.21 * bound
    points = extreme_points(equations, 1.2 * float(smallest))
    for index, extent in enumerate(extents):
        assert points[index, :, index] == pytest.approx(extent, abs=digit / 2)


@pytest.mark.parametrize("size", [1, 1e30])
def test_outliers_within_the_budget_change_nothing(size):
    model, equations = problem(3, 2, bound=[1, 1])
    wrong = [0, 1, 150, 299]
    clean = fit_noise(model, equations.select(np.delete(np.arange(300), wrong)))
    equations.targets[wrong[:3]] += size
    equations.regressors[299] += 10 * size
    fit = fit_noise(model, equations, max_outliers=4)
    assert np.flatnonzero(~fit.inliers).tolist() == wrong
    assert fit.smallest_bound == pytest.approx(clean.smallest_bound, rel=1e-5)
    assert fit.least_squares == pytest.approx(clean.least_squares)


def test_priors_that_exclude_exact_data():
    model, equations = problem(1, 1, priors={"p0": (2, 3)})
    equations.targets[:] = equations.regressors @ np.ones(1)
    fit = fit_noise(model, equations)
    assert fit.parameters == pytest.approx([2])
    assert fit.smallest_bound == pytest.approx([abs(equations.regressors).max()], rel=1e-5)


def test_least_squares_beyond_a_prior_is_no_disagreement():
    model, equations = problem(2, 1, priors={"p0": (1.01, 2)})
    trial = try_window(model, equations, [1.2], 0, None)
    assert trial.fit.least_squares[0] < trial.results[1.2].intervals[0, 0]
    assert not list(disagreements(trial, [trial], 1.2))
