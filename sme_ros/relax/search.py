"""The search for a proof: build the moment relaxation, solve it, and ask the verifier."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sme_ros import sdp
from sme_ros.arrays import Floats
from sme_ros.relax import goals
from sme_ros.relax.goals import Goal
from sme_ros.sdp import Blocks, Outcome, Problem, Settings, Solution
from sme_ros.verify.arithmetic import Reals
from sme_ros.verify.sos import Proof, Relaxation, proves

_MARGINS = (0.0, 1e-8, 1e-6, 1e-4)
"""Multiples of the identity held back in the Gram matrix, to absorb a solver's error. The kernel
stops inside the cone and seldom needs any; other back ends stop on its boundary."""
_FIRST_MARGIN = {"native": 0, "clarabel": 1, "mosek": 1, "scs": 2}


@dataclass(frozen=True, eq=False)
class Attempt:
    outcome: Outcome
    proof: Proof | None
    """Accepted by the verifier, unless the search was hasty; or None."""
    moments: Floats
    """The relaxation's solution. It may guide a search, and proves nothing."""


def localizing_blocks(relaxation: Relaxation) -> tuple[Blocks, ...]:
    """The moment matrix, and then the localizing matrices of each family of inequalities."""
    moment_matrix = Blocks(
        relaxation.moment_pattern(), np.arange(relaxation.size)[:, None], np.ones((1, 1, 1))
    )
    return moment_matrix, *(
        Blocks(relaxation.localizing_pattern(c), relaxation.shifts(c), c.coefficients.nearest)
        for c in relaxation.inequalities
    )


def moment_problem(relaxation: Relaxation, outer: Reals, goal: Goal) -> Problem:
    """The SDP in the moments, of which there is one for each monomial of degree 2·order."""
    return goal.problem(
        outer.nearest, localizing_blocks(relaxation), _vanishing_moments(relaxation)
    )


def find_proof(
    relaxation: Relaxation, outer: Reals, goal: Goal, settings: Settings, hasty: bool = False
) -> Attempt:
    """Optimise `goal` over the relaxation, where outer = ω·vvᵀ, and verify the dual.

    A `hasty` caller takes an optimal dual unverified, as it will verify only the best of several.
    """
    problem = moment_problem(relaxation, outer, goal)
    trace = np.bincount(relaxation.moment_pattern().diagonal(), minlength=len(problem.objective))
    for margin in _MARGINS[_FIRST_MARGIN[settings.solver] :]:
        solution = sdp.solve(
            replace(problem, objective=problem.objective + margin * trace),
            replace(settings, gap=max(settings.gap, margin)),
        )
        moments = solution.unknowns[: relaxation.size]
        if solution.outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
            break
        proof = _read_proof(relaxation, goal, solution, margin)
        if (hasty and solution.outcome is Outcome.OPTIMAL) or proves(proof, relaxation, outer):
            return Attempt(solution.outcome, proof, moments)
        if solution.outcome is Outcome.OUT_OF_TIME:
            break
    return Attempt(solution.outcome, None, moments)


def prove_empty(relaxation: Relaxation, outer: Reals, settings: Settings) -> Proof | None:
    """A verified contradiction, if the relaxation has one. `outer` is that of any v = (1, …).

    An infeasible SDP's multipliers blow up beyond checking. So drop L(1) = 1, and maximise L(1).
    If the set is empty the optimum is zero, and the dual writes -1 as a nonnegative sum.
    """
    goal = goals.feasibility(outer.shape[0])
    problem = moment_problem(relaxation, outer, goal)
    one, vanishing = (
        problem.equalities[0],
        np.vstack([0 * problem.objective, problem.equalities[1:]]),
    )
    trace = np.bincount(relaxation.moment_pattern().diagonal(), minlength=relaxation.size)
    # Always by the kernel: other back ends stop on the cone's boundary, where nothing verifies.
    settings = replace(settings, solver="native", gap=1e-4)
    # When equalities alone conflict, their cofactors dwarf the Gram matrix. Then ask for Q ⪰ I.
    for margin in (0, 1) if relaxation.equalities else (0,):
        cone = Problem(one + margin * trace, problem.blocks, vanishing, 0 * problem.right_side)
        solution = sdp.solve(cone, settings)
        if solution.outcome is Outcome.UNBOUNDED:
            break
        proof = replace(_read_proof(relaxation, goal, solution, margin), form=-goal.unit)
        if proves(proof, relaxation, outer):
            return proof
    return None


def _read_proof(relaxation: Relaxation, goal: Goal, solution: Solution, margin: float) -> Proof:
    """A solution's multipliers, as a candidate for the verifier."""
    (gram,), *multipliers = solution.multipliers[: 1 + len(relaxation.inequalities)]
    cofactors, unread = [], -solution.equality_multipliers[1:]
    for constraints in relaxation.equalities:
        count, terms = len(constraints), len(relaxation.shifts(constraints))
        cofactors.append(unread[: count * terms].reshape(count, terms))
        unread = unread[count * terms :]
    factors = tuple(map(_square_roots, multipliers))
    return Proof(goal.form(solution), gram + margin * np.eye(len(gram)), factors, tuple(cofactors))


def _vanishing_moments(relaxation: Relaxation) -> Floats:
    """The rows of L(h·monomial) = 0."""
    vanishing = [np.zeros((0, relaxation.size))]
    for constraints in relaxation.equalities:
        shifts = relaxation.shifts(constraints)
        rows = np.zeros((len(constraints), len(shifts), relaxation.size))
        rows[:, np.arange(len(shifts))[:, None], shifts] = constraints.coefficients.nearest
        vanishing.append(rows.reshape(-1, relaxation.size))
    return np.vstack(vanishing)


def _square_roots(matrices: Floats) -> Floats:
    """L with LLᵀ = X for each matrix, or with the nearest semidefinite matrix if X is not one."""
    try:
        return np.asarray(np.linalg.cholesky(matrices))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(np.nan_to_num(matrices))
        return np.asarray(vectors * np.sqrt(np.maximum(values, 0))[:, None, :])
