"""Long runs: pruning, the cap, the window, saved state and refused input."""

import math
import pickle
from itertools import pairwise

import numpy as np
import pytest
from support.regressions import holds, recheck, simulate, through_json

from sme_ros.status import InputError, Status
from sme_ros.sysid.identifier import Identifier


def kept_serials(identifier):
    return identifier.to_json()["measurements"][0]["serials"]


def history(run, identifier, every):
    starts = range(0, len(run.noise), every)
    return [run.feed(identifier, start, start + every).estimate() for start in starts]


@pytest.mark.slow
@pytest.mark.parametrize(("n", "noise"), [(3, 1), (3, 0), (5, 0.5)])
def test_every_pruned_constraint_is_redundant(n, noise):
    run = simulate(1200, n)
    run.noise *= noise
    run.regressors = np.tanh(run.regressors)
    identifier = Identifier(n)
    result = history(run, identifier, 200)[-1]
    kept = kept_serials(identifier)
    assert (result.constraints_kept, result.constraints_discarded) == (len(kept), 0)
    assert len(kept) <= 200
    directions = np.random.default_rng(0).normal(size=(100, n))
    corners = np.array([run.maximize(direction, kept).x for direction in directions])
    assert abs(run.targets - run.regressors[:, 0] @ corners.T).max() <= run.bound


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"max_constraints": 4}, {"max_outliers": 2}])
def test_the_bounds_never_grow(settings):
    run = simulate(600, rows=2)
    results = history(run, Identifier(3, **settings), 40)
    for earlier, later in pairwise(results):
        assert holds(later, run.truth)
        assert later.ellipsoid.volume <= earlier.ellipsoid.volume
        assert np.all((later.intervals - earlier.intervals) * [1, -1] >= 0)
    assert results[-1].ellipsoid.volume < results[0].ellipsoid.volume / 10
    assert (results[-1].samples_seen, results[-1].start_time, results[-1].end_time) == (600, 0, 599)
    recheck(results[-1])


@pytest.mark.slow
@pytest.mark.parametrize("cap", [1, 6])
def test_a_cap_is_reported_and_stays_sound(cap):
    run = simulate(900)
    result = history(run, Identifier(3, max_constraints=cap), 300)[-1]
    assert result.constraints_kept <= cap
    assert f"forced out {result.constraints_discarded} constraints" in result.reason
    assert result.tightness == math.inf
    assert holds(result, run.corners(20))
    recheck(result)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["bounded", "unexcited", "silent", "empty", "still", "window"])
def test_memory_is_flat_with_no_estimate(kind):
    run = simulate(2048 * 8)
    if kind == "unexcited":
        run.regressors[..., 0] = 0
    elif kind == "silent":
        run.regressors[:] = 0
    elif kind == "empty":
        run.noise[100] = 5
    elif kind == "still":
        run.regressors[:], run.noise[:] = run.regressors[0], 0
    identifier = run.feed(Identifier(3, window=300 if kind == "window" else None))
    assert len(pickle.dumps(identifier)) < len(pickle.dumps(Identifier(3))) + 60_000
    result = identifier.estimate()
    assert result.constraints_discarded == 0
    assert result.empty_time == 100 if kind == "empty" else holds(result, run.truth)


@pytest.mark.slow
@pytest.mark.parametrize(("window", "every"), [(50, 30), (2500, 1500)])
def test_a_window_rests_on_exactly_its_own_measurements(window, every):
    run = simulate(4 * every)
    run.noise[:10] = [[0.0999], [-0.0999]] * 5  # These pin the set down, until they expire.
    for count, result in enumerate(history(run, Identifier(3, window=window), every), 1):
        newest = slice(max(0, count * every - window), count * every)
        assert result.intervals == pytest.approx(run.box(chosen=newest), abs=3e-6)
        assert holds(result, run.corners(5, chosen=newest))
        assert (result.start_time, result.end_time) == (newest.start, newest.stop - 1)


def test_reset_forgets_everything():
    first, second = simulate(2100), simulate(50, seed=1)
    identifier = first.feed(Identifier(3))
    identifier.reset()
    result = second.feed(identifier).estimate()
    assert result.samples_seen == 50
    assert np.array_equal(result.intervals, second.identified().intervals)


def test_the_identifier_keeps_its_own_copies():
    identifier, regressor = Identifier(1), np.ones((1, 1))
    identifier.add(regressor, [0], 1)
    regressor[:] = 100
    identifier.estimate().intervals[:] = 0
    assert identifier.estimate().intervals == pytest.approx(np.array([[-1, 1]]), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [{}, {"window": 120}, {"max_outliers": 1}, {"norm": 1, "lower": [-9, -math.inf, -9]}],
)
def test_a_saved_identifier_continues_as_the_original_does(settings):
    run = simulate(400, rows=2, norm=1)
    original = run.feed(Identifier(3, names=("a", "b", "c"), **settings), stop=200)
    original.estimate()
    run.feed(original, 200, 250)
    resumed = Identifier.from_json(through_json(original.to_json()))
    ours, theirs = (run.feed(each, 250).estimate() for each in (original, resumed))
    assert theirs.intervals == pytest.approx(ours.intervals, abs=1e-6)
    assert (theirs.names, theirs.samples_seen) == (ours.names, 400)
    assert theirs.start_time == ours.start_time
    recheck(theirs)


def test_a_damaged_or_newer_state_is_refused():
    identifier = simulate(50).feed(Identifier(3))
    identifier.estimate()
    state = identifier.to_json()
    for key in state:
        with pytest.raises(InputError):
            Identifier.from_json({**state, key: [[]]})
    with pytest.raises(InputError, match="version 2"):
        Identifier.from_json({**state, "version": 2})
    with pytest.raises(InputError, match="misnumbered"):
        Identifier.from_json({**state, "samples_seen": 3})
    state["certificate"]["intervals"][0][0] += 1e-3
    with pytest.raises(InputError, match="interval of parameter 0"):
        Identifier.from_json(state)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"regressor": [[1, 2, 3]]}, r"regressor must have shape \(any, 2\)"),
        ({"regressor": [[1], [2]]}, "regressor must have shape"),
        ({"regressor": [1, 2]}, "regressor must have shape"),
        ({"regressor": np.zeros((0, 2)), "target": []}, "at least one row"),
        ({"regressor": [[1, math.nan], [0, 1]]}, "regressor holds a NaN"),
        ({"regressor": "many"}, "regressor must be an array of numbers"),
        ({"target": [1]}, r"target must have shape \(2\)"),
        ({"target": [1, math.inf]}, "target holds a NaN or an infinity"),
        ({"target": [1, 1e200]}, "at most 1e\\+60"),
        ({"bound": 0}, "bound must be positive"),
        ({"bound": [1, -1]}, "bound must be positive"),
        ({"bound": [1, math.nan]}, "bound holds a NaN"),
        ({"bound": [1]}, "bound must have shape"),
        ({"bound": None}, "bound holds a NaN"),
        ({"time": math.nan}, "time holds a NaN"),
    ],
)
def test_a_bad_measurement_is_refused_and_changes_nothing(change, cause):
    identifier, good = Identifier(2), {"regressor": np.eye(2), "target": [0, 0], "bound": 1}
    before = identifier.to_json()
    with pytest.raises(InputError, match=cause):
        identifier.add(**{**good, **change})
    assert identifier.to_json() == before


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"n_parameters": 0}, "n_parameters"),
        ({"n_parameters": 1000}, "at most 40"),
        ({"names": ["a", "a"]}, "2 different strings"),
        ({"names": "ab"}, "2 different strings"),
        ({"lower": [0]}, "lower must have shape"),
        ({"lower": [0, math.nan]}, "each of lower"),
        ({"lower": [0, 1], "upper": [1, 1]}, "less than its upper"),
        ({"norm": 3}, "norm must be"),
        ({"window": 0}, "window"),
        ({"max_outliers": -1}, "max_outliers"),
        ({"max_constraints": 2.5}, "max_constraints"),
        ({"solver": "nativ"}, "Did you mean 'native'"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        Identifier(**{"n_parameters": 2, **settings})


def test_other_refusals():
    identifier = Identifier(1, norm=1)
    with pytest.raises(InputError, match="at most 10 rows"):
        identifier.add(np.ones((11, 1)), np.zeros(11), 1)
    with pytest.raises(InputError, match="unknown effort"):
        identifier.estimate("fast")
    with pytest.raises(InputError, match="deadline must be positive"):
        identifier.estimate(deadline=0)
    assert identifier.estimate().status is Status.UNBOUNDED


def test_an_estimate_is_repeated_until_data_come_or_the_caller_edits_it():
    run = simulate(60)
    stream = run.feed(Identifier(3), stop=30)
    first, intervals = stream.estimate(), stream.estimate().intervals.copy()
    assert len(stream.estimate(functions=[[1, 1, 0]]).function_intervals) == 1
    assert stream.estimate() is first
    first.intervals[:] = 0
    assert np.array_equal(stream.estimate().intervals, intervals)
    tight = stream.estimate("tight")
    assert stream.estimate().ellipsoid.mean_semi_axis <= tight.ellipsoid.mean_semi_axis
    assert run.feed(stream, 30).estimate().samples_seen == 60
    stream.reset()
    assert stream.estimate().status is Status.UNBOUNDED
