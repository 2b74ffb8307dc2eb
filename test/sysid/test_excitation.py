"""Parameters that the data do not fix, or fix to the last digit, and priors that may."""

import math
from fractions import Fraction

import numpy as np
import pytest
from support.regressions import Run, holds, recheck, simulate

from sme_ros.status import Status
from sme_ros.sysid.identifier import Identifier

NAMES = ("mass", "drag", "gain", "bias")
INF = math.inf


def bounded(result):
    return np.isfinite(result.intervals).all(axis=1).tolist()


def test_no_data():
    result = Identifier(4, names=NAMES).estimate()
    assert result.status is Status.UNBOUNDED
    assert result.reason == "the data do not excite mass, drag, gain, bias"
    assert (result.samples_seen, result.start_time, result.tightness) == (0, None, INF)
    recheck(result)


def test_a_column_of_zeros_is_named_and_the_rest_are_as_without_it():
    run = simulate(300, n=4)
    run.regressors[..., 1] = 0
    result = run.identified(names=NAMES)
    assert (result.status, result.reason) == (Status.UNBOUNDED, "the data do not excite drag")
    rest = Run(run.regressors[..., [0, 2, 3]], run.truth[[0, 2, 3]], run.noise)
    assert result.intervals[[0, 2, 3]] == pytest.approx(rest.box(), abs=1e-6)
    assert holds(result, np.insert(rest.corners(20), 1, 1e30, axis=1))
    assert result.ellipsoid.project([0, 2, 3]).is_bounded
    assert result.constraints_kept < 40
    recheck(result)


def test_exactly_dependent_columns_are_named():
    run = simulate(300, n=4)
    run.regressors = np.round(64 * run.regressors)
    run.regressors[..., 0] *= 3
    run.regressors[..., 2] = run.regressors[..., 0] / 3 * 7
    result = run.identified(names=NAMES)
    assert result.reason == "the data do not excite mass, gain"
    assert bounded(result) == [False, True, False, True]
    assert holds(result, run.truth + np.outer([0, 1e9], [7, 0, -3, 0]))
    recheck(result)


@pytest.mark.parametrize("difference", [0, 1e-13, 1e-10, 1e-7, 1e-5, 1e-3])
def test_nearly_dependent_columns_leave_the_others_their_intervals(difference):
    run = simulate(200, n=4)
    run.regressors[..., 1] = 0.1 * run.regressors[..., 0] + difference * run.regressors[..., 1]
    result = run.identified(names=NAMES)
    assert holds(result, run.truth)
    assert np.diff(result.intervals[2:]).max() < 0.02
    assert result.status is Status.BOUNDED or "mass, drag," in result.reason
    assert difference < 1e-5 or result.status is Status.BOUNDED
    recheck(result)


def test_excitation_that_comes_late():
    run = simulate(3000)
    run.regressors[:2900, :, 0] = 0
    identifier = run.feed(Identifier(3), stop=2900)
    assert bounded(identifier.estimate()) == [False, True, True]
    result = run.feed(identifier, start=2900).estimate()
    assert result.status is Status.BOUNDED
    assert result.intervals == pytest.approx(run.box(), abs=1e-6)


def test_priors_alone():
    result = Identifier(2, lower=[0, -4], upper=[2, 4]).estimate("tight")
    assert result.intervals.tolist() == [[0, 2], [-4, 4]]
    assert result.ellipsoid.mean_semi_axis == pytest.approx(math.sqrt(2 * 4), rel=0.01)
    recheck(result)


def test_priors_cut_the_set_like_any_constraint():
    run = simulate(30)
    lower, upper = run.truth + np.array([[-1e-3, -INF, -1e9], [INF, 1e-3, 1e-6]])
    result = run.identified(lower=lower, upper=upper)
    limits = list(zip(lower, upper, strict=True))
    assert result.intervals == pytest.approx(run.box(limits=limits), abs=1e-5)
    assert result.ellipsoid.volume < run.identified().ellipsoid.volume
    recheck(result)


@pytest.mark.parametrize(
    ("lower", "upper", "expected"),
    [
        ([0, 0], None, [[0, 3], [0, 3]]),
        ([0, -INF], [1, INF], [[0, 1], [0, 3]]),
        ([0, -INF], [INF, 5], [[0, INF], [-INF, 5]]),
    ],
)
def test_priors_on_parameters_that_are_measured_only_as_a_sum(lower, upper, expected):
    identifier = Identifier(2, lower=lower, upper=upper)
    identifier.add([[1, 1]], [2], 1)
    result = identifier.estimate()
    assert result.intervals == pytest.approx(np.array(expected), abs=2e-3)
    assert (result.status is Status.BOUNDED) == np.isfinite(expected).all()
    recheck(result)


@pytest.mark.parametrize("size", [1e-320, 1e-200, 1e-120, 1e-70])
def test_a_signal_that_has_all_but_died_away(size):
    run = simulate(50)
    run.regressors[..., 0] *= size
    result = run.identified()
    assert holds(result, run.truth)
    assert bounded(result)[1:] == [True, True]
    recheck(result)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(16), 85, 123, 149, 219, 221, 250])
def test_bounds_at_the_level_of_rounding_raise_nothing_and_hold_the_truth(seed):
    """In the later seeds, floating point breaks down partway through the search."""
    random = np.random.default_rng(seed)
    truth, norm = random.choice([-1.0, 0.5, 3.0], 3), (1, 2, math.inf)[seed % 3]
    lower = np.where(random.random(3) < 0.5, np.nextafter(truth, -9), -math.inf)
    upper = np.where(random.random(3) < 0.5, truth + random.choice([1e-15, 2]), math.inf)
    stream = Identifier(3, lower=lower, upper=upper, norm=norm, max_outliers=seed % 8 // 7)
    for rows in random.integers(1, 3, random.integers(1, 6)):
        regressor = random.normal(size=(rows, 3)) * 10.0 ** random.choice([0, 0, -30, 30])
        regressor[:, 2] = regressor[:, 0] if seed % 2 else regressor[:, 2]
        exact = np.vectorize(Fraction)(regressor) @ np.vectorize(Fraction)(truth)
        target = exact.astype(float)
        stream.add(regressor, target, rows * np.spacing(abs(target)))
    result = stream.estimate(functions=[[1, 0, 1]])
    assert holds(result, truth)
    assert result.function_intervals[0, 0] <= truth[0] + truth[2] <= result.function_intervals[0, 1]
    assert "failed their check" not in result.reason
