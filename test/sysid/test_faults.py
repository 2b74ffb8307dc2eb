"""Data that break their bound: proofs of emptiness, and a budget of outliers."""

import math
import pickle
from itertools import combinations

import numpy as np
import pytest
from support.regressions import holds, recheck, simulate, through_json

from sme_ros.status import Status
from sme_ros.sysid.identifier import Identifier


@pytest.mark.slow
@pytest.mark.parametrize("every", [37, 5000])
@pytest.mark.parametrize("seed", range(3))
def test_a_small_change_of_plant_is_timed_to_the_sample(seed, every):
    run = simulate(500, seed=seed)
    run.noise[300:] += run.regressors[300:] @ [0.01, 0, 0]
    identifier = Identifier(3)
    for start in range(0, 500, every):
        result = run.feed(identifier, start, start + every).estimate()
    assert result.status is Status.EMPTY
    last = int(result.empty_time)
    assert run.maximize(np.zeros(3), slice(last)).success
    assert not run.maximize(np.zeros(3), slice(last + 1)).success
    assert np.isinf(result.intervals).all()
    assert not result.ellipsoid.shape.any()
    recheck(result)


@pytest.mark.parametrize("size", [1, 1e6, 1e40])
@pytest.mark.parametrize("norm", [1, 2, math.inf])
def test_a_glitch_of_any_size(norm, size):
    run = simulate(200, rows=2, norm=norm)
    run.noise[150, 1] = size
    result = run.identified(norm=norm)
    assert (result.status, result.empty_time) == (Status.EMPTY, 150)
    recheck(result)


@pytest.mark.parametrize(
    ("lower", "regressors", "targets"),
    [
        (None, [[0, 0]], [1.001]),
        (None, [[1, 1], [2, 2]], [0, 3.001]),
        ([0, -math.inf], [[1, 0]], [-1.001]),
        ([0, 0], [[1, 1]], [-1.001]),
    ],
)
def test_emptiness_before_the_set_is_bounded(lower, regressors, targets):
    identifier = Identifier(2, lower=lower)
    for regressor, target in zip(regressors, targets, strict=True):
        identifier.add([regressor], [target], 1)
    result = identifier.estimate()
    assert (result.status, result.empty_time) == (Status.EMPTY, None)
    recheck(result)


def test_slabs_that_only_touch_are_not_empty():
    identifier = Identifier(1)
    identifier.add([[1]], [0], 1)
    identifier.add([[1]], [2], 1)
    assert holds(identifier.estimate(), np.ones(1))


def test_empty_lasts_through_more_data_and_a_save():
    run = simulate(300)
    run.noise[50] = 1
    identifier = run.feed(Identifier(3), stop=100)
    assert identifier.estimate().status is Status.EMPTY
    resumed = run.feed(Identifier.from_json(through_json(identifier.to_json())), 100)
    for result in (resumed.estimate(deadline=1e-9), resumed.estimate()):
        assert (result.status, result.empty_time, result.samples_seen) == (Status.EMPTY, 50, 300)


@pytest.mark.parametrize(("budget", "count"), [(1, 16), (2, 12)])
def test_the_bounds_hold_whichever_measurements_are_wrong(budget, count):
    run = simulate(count, n=2)
    run.noise[3] = 0.15
    result = run.identified(max_outliers=budget)
    assert (result.status, result.outliers_tolerated) == (Status.BOUNDED, budget)
    for wrong in combinations(range(count), budget):
        rest = np.delete(np.arange(count), wrong)
        if run.maximize(np.zeros(2), rest).success:
            assert holds(result, run.corners(chosen=rest))
    recheck(result)


@pytest.mark.slow
@pytest.mark.parametrize("window", [None, 4000])
def test_glitches_within_the_budget_and_one_beyond_it(window):
    run = simulate(3500)
    run.noise[[5, 1000, 1001, 3400]] = [[3], [-1e6], [1], [2]]
    identifier = run.feed(Identifier(3, max_outliers=3, window=window), stop=3400)
    result = identifier.estimate()
    assert holds(result, run.truth)
    assert np.diff(result.intervals).max() < 3e-3
    recheck(result)
    result = run.feed(identifier, 3400).estimate()
    assert (result.status, result.empty_time) == (Status.EMPTY, 3400)
    recheck(result)


def test_a_periodic_input_starves_no_group():
    run = simulate(120)
    run.regressors[:, 0] = np.tile(np.eye(3), (40, 1))
    result = run.identified(max_outliers=2)
    assert result.status is Status.BOUNDED
    assert holds(result, run.truth)


@pytest.mark.slow
def test_a_large_budget():
    run = simulate(1200, n=4)
    run.noise[::500] = 1
    result = run.identified(max_outliers=29)
    assert result.status is Status.BOUNDED
    assert holds(result, run.truth)


def test_too_few_measurements_for_the_budget():
    result = simulate(4).identified(max_outliers=4)
    assert result.status is Status.UNBOUNDED
    assert "to spare the outliers" in result.reason
    assert np.isinf(result.intervals).all()


@pytest.mark.slow
@pytest.mark.parametrize(("budget", "when"), [(1, "last"), (3, "first"), (3, "last"), (10, "any")])
def test_gross_outliers_that_use_up_the_budget_cost_no_width(budget, when):
    run, random = simulate(240, seed=budget), np.random.default_rng(budget)
    places = {"first": np.arange(budget), "last": 239 - np.arange(budget)}
    wrong = places.get(when, random.choice(240, budget, replace=False))
    clean = run.box(chosen=np.delete(np.arange(240), wrong))
    run.noise[wrong[::2]] += random.choice([-1, 1e3, 1e40], (len(wrong[::2]), 1))
    run.noise[wrong[1::2]] -= 1
    identifier = Identifier(3, max_outliers=budget)
    if when == "last":
        run.feed(identifier, stop=230).estimate()
    result = run.feed(identifier, 230 * (when == "last")).estimate()
    assert holds(result, run.truth)
    assert np.all(np.diff(result.intervals) < 1.05 * np.diff(clean))


def test_memory_is_flat_with_a_budget():
    run, identifier, sizes = simulate(2048 * 6), Identifier(3, max_outliers=2), []
    run.noise[3000] = 5
    for start in (0, 2048 * 3):
        run.feed(identifier, start, start + 2048 * 3).estimate()
        sizes.append(len(pickle.dumps(identifier)))
    assert sizes[1] < 1.2 * sizes[0]
