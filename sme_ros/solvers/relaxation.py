"""The search for a proof: build a moment relaxation for a goal, solve it, and verify it.

Whatever the goal, its dual is a quadratic form B with vᵀBv ≥ 0 on the set: the bound.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from sme_ros import solvers
from sme_ros.arrays import Floats
from sme_ros.solvers import Blocks, Outcome, Problem, Settings, Solution
from sme_ros.verify.arithmetic import Reals
from sme_ros.verify.sos import Proof, Relaxation, proves


@dataclass(frozen=True, eq=False)
class Goal:
    """Maximise ⟨linear, V⟩ + s, or log det, where ⟨unit, V⟩ = 1 and block(V) - s·corner ⪰ 0."""

    unit: Floats
    linear: Floats
    block: Floats | None = None
    """How the block depends on V, as an array of shape (n, n, k, k)."""
    corner: Floats | None = None
    """The coefficient of s. If it is None there is no s, and the objective is the log det."""

    def problem(self, moments: Floats, blocks: tuple[Blocks, ...], zeros: Floats) -> Problem:
        """The SDP in unknowns y (and s, last), given V = moments·y, blocks ⪰ 0 and zeros·y = 0."""
        flat = moments.reshape(self.unit.size, -1)
        objective = self.linear.ravel() @ flat
        equalities = np.vstack([self.unit.ravel() @ flat, zeros])
        if self.block is not None:
            matrices = self.block.reshape(*self.block.shape[:2], -1) @ flat
            if self.corner is not None:
                matrices = np.concatenate([matrices, -self.corner[..., None]], axis=-1)
                objective = np.append(objective, 1.0)
                equalities = np.column_stack([equalities, np.zeros(len(equalities))])
            blocks = (*blocks, Blocks.dense(matrices[None], log_det=self.corner is None))
        return Problem(objective, blocks, equalities, np.eye(1, len(equalities))[0])

    def form(self, solution: Solution) -> Floats:
        """Return the quadratic form B from the multipliers of a solution of `problem`."""
        form = solution.equality_multipliers[0] * self.unit - self.linear
        if self.block is not None:
            form -= np.einsum("ij,ijkl->kl", solution.multipliers[-1][0], self.block)
        return np.asarray((form + form.T) / 2)


def _leading_unit(size: int) -> Floats:
    return np.diag(np.eye(1, size)[0])


def _identity_block(size: int) -> Floats:
    return np.eye(size * size).reshape(size, size, size, size)


def feasibility(size: int) -> Goal:
    """Return a goal with no objective. If the set is empty, its dual is a contradiction."""
    return Goal(_leading_unit(size), np.zeros((size, size)))


def largest_value(form: Floats) -> Goal:
    """An upper bound ν on vᵀ·form·v, for v = (1, x). B is ν·e₀e₀ᵀ - form."""
    return Goal(_leading_unit(len(form)), form)


@lru_cache(8)
def least_volume(dimension: int) -> Goal:
    """Theorem 1, from the moment side: the largest log det V, for v = (1, x)."""
    size = dimension + 1
    return Goal(_leading_unit(size), np.zeros((size, size)), _identity_block(size))


def least_radius(metric: Floats) -> Goal:
    """Theorem 2: the largest L(xᵀQx) - L(x)ᵀQ·L(x), for v = (1, x) and Q = metric ⪰ 0.

    With Q = RᵀR, the block is [[-s, L(Rx)ᵀ], [L(Rx), I]].
    """
    size = len(metric) + 1
    values, vectors = np.linalg.eigh(metric)
    root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
    linear, block = np.zeros((size, size)), np.zeros((size, size, size, size))
    linear[1:, 1:] = metric
    block[0, 1:, 0, 1:] = block[1:, 0, 0, 1:] = root
    block[1:, 1:, 0, 0] = np.eye(size - 1)
    return Goal(_leading_unit(size), linear, block, _leading_unit(size))


def least_angle(scales: Floats) -> Goal:
    """The smallest cone about an axis, for a unit vector q = (v₀, scales·v₁, …) up to rotation.

    The least λ with λI ⪰ L(qqᵀ) is cos² of the cone's half angle. To keep its digits in a narrow
    cone, write λ = 1 - σ²s with σ the largest scale, and divide the first row and column by σ.
    """
    lengths = np.concatenate([[1.0], scales])
    size, width = len(lengths), scales.max()
    unit = np.diag(lengths**2)
    block = np.multiply.outer(np.eye(size), unit) - _identity_block(size) * np.outer(
        lengths, lengths
    )
    block[0, 0, 0, 0] = 0
    divisors = np.concatenate([[width], np.ones(size - 1)])
    block /= np.outer(divisors, divisors)[..., None, None]
    return Goal(unit, np.zeros((size, size)), block, np.diag((width / divisors) ** 2))


_MARGINS = (0.0, 1e-8, 1e-6, 1e-4)
"""Multiples of the identity reserved in the Gram matrix, to absorb a solver's error. The kernel
stops inside the cone and seldom needs any; other back ends stop on its boundary."""
_FIRST_MARGIN = {"native": 0, "clarabel": 1, "mosek": 1, "scs": 2}


@dataclass(frozen=True, eq=False)
class Attempt:
    """What one solve of a relaxation gave."""

    outcome: Outcome
    proof: Proof | None
    """A proof, if one was found. It has been verified, unless verification was deferred."""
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
    relaxation: Relaxation,
    outer: Reals,
    goal: Goal,
    settings: Settings,
    defer_verification: bool = False,
) -> Attempt:
    """Optimise `goal` over the relaxation, where outer = ω·vvᵀ, and verify the dual.

    With `defer_verification`, an optimal dual is returned unchecked, for a caller that verifies
    only the best of several.
    """
    problem = moment_problem(relaxation, outer, goal)
    trace = np.bincount(relaxation.moment_pattern().diagonal(), minlength=len(problem.objective))
    for margin in _MARGINS[_FIRST_MARGIN[settings.solver] :]:
        solution = solvers.solve(
            replace(problem, objective=problem.objective + margin * trace),
            replace(settings, gap=max(settings.gap, margin)),
        )
        moments = solution.unknowns[: relaxation.size]
        if solution.outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
            break
        proof = _read_proof(relaxation, goal, solution, margin)
        if (defer_verification and solution.outcome is Outcome.OPTIMAL) or proves(
            proof, relaxation, outer
        ):
            return Attempt(solution.outcome, proof, moments)
        if solution.outcome is Outcome.OUT_OF_TIME:
            break
    return Attempt(solution.outcome, None, moments)


def prove_empty(relaxation: Relaxation, outer: Reals, settings: Settings) -> Proof | None:
    """A verified contradiction, if the relaxation has one. `outer` is that of any v = (1, …).

    An infeasible SDP's multipliers blow up beyond checking. So drop L(1) = 1, and maximise L(1).
    If the set is empty the optimum is zero, and the dual writes -1 as a nonnegative sum.
    """
    goal = feasibility(outer.shape[0])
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
        solution = solvers.solve(cone, settings)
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
