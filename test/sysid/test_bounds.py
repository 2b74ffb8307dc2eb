"""Soundness and tightness, against witnesses, linear programs and sets known in closed form."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from support.regressions import Run, holds, recheck, simulate
from support.shared import load_cases

from sme_ros import solvers
from sme_ros.status import Status
from sme_ros.sysid.identifier import Identifier

LIMITS = {
    "realtime": {3: 1.1, 4: 1.1, 9: 1.5, 16: 2.2},
    "tight": {3: 1.01, 4: 1.01, 9: 1.15, 16: 2},
}


@pytest.mark.slow
@pytest.mark.parametrize("effort", LIMITS)
@pytest.mark.parametrize("kind", ["sysid_linear", "sysid_pendulum"])
def test_the_reference_cases(kind, effort):
    for case in load_cases(kind):
        n = len(case["truth"])
        identifier = Identifier(n)
        for regressor, target in zip(case["regressors"], case["targets"], strict=True):
            identifier.add(regressor, target, case["bound"])
        result = identifier.estimate(effort)
        ratio = result.ellipsoid.mean_semi_axis / case["mean_semi_axis"]
        assert holds(result, np.array([case["truth"], *case["witnesses"]])), case["name"]
        assert ratio <= LIMITS[effort][n], case["name"]
        assert result.constraints_discarded == 0
        assert kind == "sysid_linear" or result.constraints_kept <= 40


@pytest.mark.parametrize("n", [1, 2, 3, 5])
@pytest.mark.parametrize(
    ("norm", "radius"), [(1, lambda n: 1), (2, lambda n: 1), (math.inf, math.sqrt)]
)
def test_the_unit_ball_of_each_norm(n, norm, radius):
    center, bounds = np.arange(n) - 1.5, np.linspace(1, 3, n)
    identifier = Identifier(n, norm=norm)
    identifier.add(np.eye(n), center, bounds)
    result = identifier.estimate("tight")
    semi_axes = np.sort(result.ellipsoid.principal_axes()[0])
    assert semi_axes == pytest.approx(radius(n) * bounds, rel=0.02)
    assert result.intervals == pytest.approx(center[:, None] + np.outer(bounds, [-1, 1]), abs=1e-3)
    corners = np.array([c for c in product((-1, 0, 1), repeat=n) if any(c)], float)
    assert holds(result, center + bounds * corners / np.linalg.norm(corners, norm, axis=1)[:, None])
    recheck(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "rows", "count"), [(1, 1, 50), (2, 2, 10), (3, 1, 3000), (6, 2, 150)]
)
def test_intervals_match_linear_programs_and_beat_the_shadow(n, rows, count):
    run = simulate(count, n, rows, math.inf, seed=n)
    result, box = run.identified(norm=math.inf), run.box()
    assert holds(result, run.corners(20))
    assert np.diff(result.intervals) == pytest.approx(np.diff(box), rel=2e-3)
    shadow = 2 * np.sqrt(np.linalg.inv(result.ellipsoid.shape).diagonal())
    assert np.all(np.diff(result.intervals).ravel() <= shadow)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(9))
def test_points_on_the_edge_of_a_random_set_are_inside(seed):
    norm, rng = (1, 2, math.inf)[seed % 3], np.random.default_rng(seed)
    run = simulate(60, n=2 + seed // 2, rows=3, norm=norm, seed=seed)
    result = run.identified(("realtime", "tight")[seed % 2], norm=norm)
    inside, step = np.tile(run.truth, (300, 1)), rng.normal(size=(300, len(run.truth)))
    for halving in range(40):
        trial = inside + step / 2**halving
        residuals = run.targets - np.einsum("kmn,pn->pkm", run.regressors, trial)
        feasible = np.linalg.norm(residuals, norm, axis=2).max(axis=1) <= run.bound
        inside[feasible] = trial[feasible]
    assert result.status is Status.BOUNDED
    assert holds(result, inside)
    assert 1 <= result.tightness < 1.3
    recheck(result)


def test_tightness_is_an_upper_limit_on_what_more_effort_gains():
    run = simulate(100, n=4, rows=2)
    quick, tight = run.identified(), run.identified("tight")
    assert 1 <= quick.ellipsoid.mean_semi_axis / tight.ellipsoid.mean_semi_axis <= quick.tightness


@pytest.mark.parametrize("units", [[1e-6, 1, 1e3, 1e-2], [1e-20, 1e20, 1, 1e-9]])
def test_the_units_of_the_parameters_change_nothing(units):
    run, units = simulate(200, n=4, rows=2), np.array(units)
    plain = run.identified()
    scaled = Run(run.regressors / units, run.truth * units, run.noise).identified()
    assert scaled.intervals / units[:, None] == pytest.approx(plain.intervals, abs=1e-6)
    expected = plain.ellipsoid.mean_semi_axis * units.prod() ** 0.25
    assert scaled.ellipsoid.mean_semi_axis == pytest.approx(expected, rel=0.01)
    recheck(scaled)


def test_a_set_far_from_the_origin():
    run = simulate(200)
    far = replace(run, truth=run.truth + 1e7)
    result = far.identified()
    assert holds(result, run.corners() + 1e7)
    expected = run.identified().ellipsoid.mean_semi_axis
    assert result.ellipsoid.mean_semi_axis == pytest.approx(expected, rel=0.02)
    recheck(result)


def test_noise_that_always_meets_its_bound_leaves_one_point():
    run = simulate(100)
    run.noise = np.sign(run.noise) * run.bound
    result = run.identified()
    assert result.status is Status.BOUNDED
    assert holds(result, run.truth)
    assert np.diff(result.intervals).max() < 1e-5
    recheck(result)


def test_measurements_of_different_heights():
    identifier = Identifier(2)
    identifier.add([[1, 0]], [0.5], 1)
    identifier.add([[1, 0], [0, 1], [0, 0]], [0, 0, 0.6], 1)
    identifier.add([[0, 1]], [-1], 1)
    expected = np.array([[-0.5, 0.8], [-0.8, 0]])
    assert identifier.estimate().intervals == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_other_solvers_agree(solver):
    pytest.importorskip("cvxpy")
    run = simulate(40, rows=2)
    result = run.identified(solver=solver)
    expected = run.identified().ellipsoid.mean_semi_axis
    assert result.ellipsoid.mean_semi_axis == pytest.approx(expected, rel=0.06)
    recheck(result)


@pytest.mark.slow
@pytest.mark.parametrize("error", [1e-5, 1e-2, 1.0, math.nan])
def test_a_faulty_solver_never_gives_a_wrong_bound(monkeypatch, error):
    rng, solve = np.random.default_rng(0), solvers.solve

    def faulty(problem, settings):
        solution = solve(problem, settings)
        levels = solution.equality_multipliers * (1 - error * rng.uniform())
        return replace(solution, equality_multipliers=levels)

    run = simulate(100)
    monkeypatch.setattr(solvers, "solve", faulty)
    result = run.identified()
    assert holds(result, run.corners(30))
    assert error < 1 or result.status is Status.UNBOUNDED
    recheck(result)


def test_a_deadline_gives_what_was_proved_and_leaves_the_rest_for_later():
    run = simulate(300, n=6, rows=2)
    identifier = run.feed(Identifier(6))
    hurried = identifier.estimate(deadline=1e-9)
    assert (hurried.status, hurried.reason) == (Status.UNBOUNDED, "time ran out")
    for deadline in (0.002, 0.01, 0.03):
        result = identifier.estimate("tight", deadline=deadline)
        assert holds(result, run.truth)
        recheck(result)
    final = identifier.estimate()
    assert (final.status, final.reason, final.constraints_discarded) == (Status.BOUNDED, "", 0)


def test_a_solver_that_stops_short_of_the_deadline_is_not_taken_as_finished(monkeypatch):
    run, solve = simulate(100, n=4, rows=2), solvers.solve
    identifier = run.feed(Identifier(4))
    with monkeypatch.context() as patch:
        patch.setattr(
            solvers,
            "solve",
            lambda problem, settings: solve(problem, replace(settings, deadline=0)),
        )
        assert identifier.estimate("tight", deadline=1000).reason == "time ran out"
    assert identifier.estimate("tight").tightness < 1.02
