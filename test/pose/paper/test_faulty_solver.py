"""The gate refuses a faulty solver's proofs, even if the search does not verify them first."""

from dataclasses import replace

import numpy as np
import pytest
from support.scenes import holds, random_scene

from sme_ros import solvers
from sme_ros.pose import Status

SCENE = random_scene(0, count=6)


def on_multipliers(change):
    return lambda solution: replace(solution, multipliers=tuple(map(change, solution.multipliers)))


def noisy(values):
    return values * (1 + 1e-2 * np.random.default_rng(0).standard_normal(values.shape))


FAULTS = {
    "noise": on_multipliers(noisy),
    "three decimals": on_multipliers(lambda x: x.round(3)),
    "zeros": on_multipliers(np.zeros_like),
    "negated": on_multipliers(np.negative),
    "nan": on_multipliers(lambda x: x * np.nan),
    "overflowing": on_multipliers(lambda x: x * 1e300),
    "optimistic": lambda s: replace(s, equality_multipliers=0.7 * s.equality_multipliers),
}


@pytest.fixture(autouse=True)
def _credulous_search(monkeypatch):
    monkeypatch.setattr("sme_ros.solvers.relaxation.proves", lambda *_: True)


@pytest.mark.parametrize("fault", FAULTS)
def test_corrupted_output_is_refused(fault, monkeypatch):
    solve = solvers.solve
    monkeypatch.setattr(solvers, "solve", lambda *arguments: FAULTS[fault](solve(*arguments)))
    result = SCENE.enclose(method="moments")
    assert result.status is Status.UNBOUNDED
    assert "refused" in result.reason


def test_unconverged_output_called_optimal_is_refused_or_true(monkeypatch):
    edge, solve, results = SCENE.enclose("tight").feasible_poses, solvers.solve, []
    for limit in range(14):

        def stop_early(problem, settings, limit=limit):
            solution = solve(problem, replace(settings, iterations=limit))
            return replace(solution, outcome=solvers.Outcome.OPTIMAL)

        monkeypatch.setattr(solvers, "solve", stop_early)
        results.append(SCENE.enclose(method="moments"))
    assert all(result.status is not Status.EMPTY and holds(result, edge) for result in results)
    assert any("refused" in result.reason for result in results)
    assert results[-1].status is Status.BOUNDED
