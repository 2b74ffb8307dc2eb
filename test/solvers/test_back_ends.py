"""The kernel against closed forms, and the back ends against one another."""

import importlib.util
import sys
import threading
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest

from sme_ros import solvers
from sme_ros.solvers import Blocks, Outcome, Problem, Settings, external, native
from sme_ros.solvers.problem import symmetric_pattern
from sme_ros.status import InputError


@pytest.fixture(params=["native", "clarabel", "scs"])
def settings(request):
    if request.param != "native":
        pytest.importorskip("cvxpy")
    return Settings(request.param)


def with_constant(objective, *blocks):
    """The first unknown is fixed at one."""
    return Problem(np.array(objective, float), blocks, np.eye(1, len(objective)), np.ones(1))


def inequalities(*rows):
    return Blocks.dense(np.array(rows, float)[:, None, None, :])


def random_problem(seed, unknowns=9):
    """Strictly feasible and bounded, with dense, sparse and log det families of several sizes."""
    random = np.random.default_rng(seed)

    def dense(count, size, log_det=False):
        matrices = random.standard_normal((count, size, size, unknowns))
        matrices += matrices.swapaxes(1, 2)
        matrices[..., 0] = 4 * np.eye(size)
        return Blocks.dense(matrices, log_det=log_det)

    pattern = symmetric_pattern(3)
    columns = np.column_stack([np.zeros(6, np.intp), random.integers(1, unknowns, (6, 2))])
    columns[pattern[~np.eye(3, dtype=bool)], 0] = 1
    sparse = Blocks(pattern, columns, np.array([[[3.0, 1, -1]], [[2.0, -0.5, 1]]]))
    families = dense(5, 1), dense(3, 2), dense(2, 4), dense(1, 8), dense(1, 5), dense(1, 3, True)
    return with_constant(random.standard_normal(unknowns), *families, sparse)


def value(problem, solution):
    logs = (
        np.linalg.slogdet(b.at(solution.unknowns))[1].sum() for b in problem.blocks if b.log_det
    )
    return problem.objective @ solution.unknowns + sum(logs)


@pytest.mark.parametrize("size", [1, 2, 4, 8, 11])
def test_the_least_eigenvalue(size, settings):
    matrix = np.random.default_rng(size).standard_normal((size, size))
    matrix += matrix.T
    problem = with_constant([0, 1], Blocks.dense(np.stack([matrix, -np.eye(size)], axis=-1)[None]))
    solution = solvers.solve(problem, settings)
    assert solution.outcome is Outcome.OPTIMAL
    assert solution.unknowns[1] == pytest.approx(np.linalg.eigvalsh(matrix)[0], abs=1e-5)
    assert solution.equality_multipliers[0] == pytest.approx(solution.unknowns[1], abs=1e-5)


def test_log_det_under_a_trace_constraint(settings):
    """The largest log det V with ⟨C, V⟩ = 3 is at V = C⁻¹, where the multiplier is C."""
    weights = np.array([[2.0, 1, 0], [1, 3, -1], [0, -1, 5]])
    pattern = symmetric_pattern(3)
    block = Blocks(pattern, np.arange(6)[:, None], np.ones((1, 1, 1)), log_det=True)
    trace = np.bincount(pattern.ravel(), weights.ravel())
    solution = solvers.solve(Problem(np.zeros(6), (block,), trace[None], np.array([3.0])), settings)
    np.testing.assert_allclose(solution.unknowns[pattern], np.linalg.inv(weights), atol=1e-3)
    np.testing.assert_allclose(solution.multipliers[0][0], weights, atol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_the_back_ends_agree(seed, settings):
    problem = random_problem(seed)
    ours, theirs = solvers.solve(problem, Settings()), solvers.solve(problem, settings)
    assert ours.outcome is Outcome.OPTIMAL
    assert value(problem, theirs) == pytest.approx(value(problem, ours), abs=1e-5)
    np.testing.assert_allclose(theirs.equality_multipliers, ours.equality_multipliers, atol=1e-3)
    assert all(np.linalg.eigvalsh(b.at(theirs.unknowns)).min() > -1e-5 for b in problem.blocks)


def test_the_portable_build_agrees_with_the_chosen_one():
    problem = random_problem(0)
    portable = native.solve(problem, Settings(), import_module("sme_ros._kernel"))
    np.testing.assert_allclose(
        portable.unknowns, solvers.solve(problem, Settings()).unknowns, atol=1e-5
    )


def test_infeasible(settings):
    problem = with_constant([0, 1], inequalities([-2, 1], [1, -1]))
    assert solvers.solve(problem, settings).outcome is Outcome.INFEASIBLE


def test_unbounded(settings):
    problem = with_constant([0, 1, 0], inequalities([1, 1, 0], [1, 0, 1], [1, 0, -1]))
    assert solvers.solve(problem, settings).outcome is Outcome.UNBOUNDED


def test_an_unbounded_log_det():
    problem = with_constant(
        [0, 0], replace(inequalities([1, 1]), log_det=True), inequalities([0, 1])
    )
    assert solvers.solve(problem, Settings()).outcome is Outcome.UNBOUNDED


def test_repeated_equalities():
    problem = random_problem(1)
    twice = replace(problem, equalities=np.eye(9)[[0, 0]], right_side=np.ones(2))
    assert value(twice, solvers.solve(twice, Settings())) == pytest.approx(
        value(problem, solvers.solve(problem, Settings()))
    )


def test_a_deadline_that_has_passed():
    solution = solvers.solve(random_problem(0), Settings(deadline=0.0))
    assert (solution.outcome, solution.iterations) == (Outcome.OUT_OF_TIME, 0)


def test_a_nan_is_never_optimal():
    problem = with_constant([0, 1], inequalities([np.nan, -1]))
    assert solvers.solve(problem, Settings()).outcome is Outcome.STALLED


@pytest.mark.parametrize("change", [{"columns": np.array([[0, 2]])}, {"pattern": np.array([[1]])}])
def test_an_index_out_of_range_is_refused(change):
    with pytest.raises(ValueError, match="does not exist"):
        solvers.solve(with_constant([0, 1], replace(inequalities([1, -1]), **change)), Settings())


def test_the_kernel_releases_the_gil():
    """With switching all but off, this thread runs again only if the kernel lets it."""
    problem, inside, seen = random_problem(0, unknowns=20), [], []
    kernel = native.load_kernel()

    class Watched:
        def solve(self, *arguments):
            inside.append(True)
            result = kernel.solve(*arguments)
            inside.clear()
            return result

    def work():
        for _ in range(500):
            if not seen:
                native.solve(problem, Settings(), Watched())

    interval, worker = sys.getswitchinterval(), threading.Thread(target=work)
    sys.setswitchinterval(100)
    try:
        worker.start()
        while worker.is_alive() and not seen:
            seen.extend(inside)
            worker.join(1e-4)
        worker.join()
    finally:
        sys.setswitchinterval(interval)
    assert seen


def test_mosek_agrees_or_says_what_is_missing():
    pytest.importorskip("cvxpy")
    problem, refusal = random_problem(0), None
    try:
        theirs = solvers.solve(problem, Settings("mosek"))
    except InputError as error:
        refusal = str(error)
    if refusal is None:
        assert value(problem, theirs) == pytest.approx(
            value(problem, solvers.solve(problem, Settings()))
        )
    else:
        assert (
            "no valid licence" if importlib.util.find_spec("mosek") else "not installed"
        ) in refusal


def test_a_missing_cvxpy_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    external.check_available.cache_clear()
    with pytest.raises(InputError, match="needs cvxpy"):
        solvers.check_solver("clarabel")


def test_a_stalled_solve_keeps_its_last_iterate(monkeypatch):
    pytest.importorskip("cvxpy", "1.8")
    options = external._options
    monkeypatch.setattr(
        external, "_options", lambda settings: options(settings) | {"min_terminate_step_length": 1}
    )
    solution = solvers.solve(
        with_constant([0, 1], inequalities([1, -1], [1, 1])), Settings("clarabel")
    )
    assert solution.outcome is Outcome.STALLED
    assert (solution.multipliers[0] > 0).all()
