"""Whatever a solver returns, the published set holds the truth."""

from dataclasses import replace

import numpy as np
import pytest
from support.scenes import holds, random_scene

from sme_ros import solvers
from sme_ros.pose import Status

RANDOM = np.random.default_rng(0)


def on_multipliers(change):
    return lambda solution: replace(solution, multipliers=tuple(map(change, solution.multipliers)))


def on_bound(factor):
    return lambda s: replace(s, equality_multipliers=factor * s.equality_multipliers)


FAULTS = {
    "slight noise": on_multipliers(lambda x: x * (1 + 1e-9 * RANDOM.standard_normal(x.shape))),
    "noise": on_multipliers(lambda x: x * (1 + 1e-2 * RANDOM.standard_normal(x.shape))),
    "three decimals": on_multipliers(lambda x: x.round(3)),
    "zeros": on_multipliers(np.zeros_like),
    "negated": on_multipliers(np.negative),
    "nan": on_multipliers(lambda x: x * np.nan),
    "overflowing": on_multipliers(lambda x: x * 1e300),
    "truncated": on_multipliers(lambda x: x[: max(1, len(x) - 1)]),
    "optimistic": on_bound(0.7),
    "pessimistic": on_bound(1.3),
    "false contradiction": lambda s: replace(on_bound(-1)(s), outcome=solvers.Outcome.INFEASIBLE),
}


@pytest.fixture(scope="module")
def reference():
    scene = random_scene(0, count=6)
    return scene, scene.enclose("tight", method="moments")


def assert_sound(result, tight):
    assert result.status is not Status.EMPTY
    assert holds(result, tight.feasible_poses)
    assert result.translation.volume >= tight.translation.volume / tight.translation_tightness
    result.certificate.check()


@pytest.mark.parametrize("fault", FAULTS)
def test_corrupted_output(fault, reference, monkeypatch):
    scene, tight = reference
    solve = solvers.solve
    monkeypatch.setattr(solvers, "solve", lambda *arguments: FAULTS[fault](solve(*arguments)))
    result = scene.enclose(method="moments")
    assert_sound(result, tight)
    assert result.status is Status.BOUNDED or fault != "slight noise"


def test_unconverged_output_called_optimal(reference, monkeypatch):
    scene, tight = reference
    solve, statuses = solvers.solve, set()
    for limit in range(14):

        def stop_early(problem, settings, limit=limit):
            solution = solve(problem, replace(settings, iterations=limit))
            return replace(solution, outcome=solvers.Outcome.OPTIMAL)

        monkeypatch.setattr(solvers, "solve", stop_early)
        result = scene.enclose(method="moments")
        assert_sound(result, tight)
        statuses.add(result.status)
    assert statuses == {Status.BOUNDED, Status.UNBOUNDED}
