"""What to optimise, in terms of the second moments V = L(ω·vvᵀ) of the quantity v to be bounded.

Whatever the goal, its dual is a quadratic form B with vᵀBv ≥ 0 on the set: the bound.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.sdp import Blocks, Problem, Solution


@dataclass(frozen=True, eq=False)
class Goal:
    """Maximise ⟨linear, V⟩ + s, or log det, where ⟨unit, V⟩ = 1 and block(V) - s·corner ⪰ 0."""

    unit: Floats
    linear: Floats
    block: Floats | None = None
    """Of shape (n, n, k, k): the block's dependence on V."""
    corner: Floats | None = None
    """None when there is no unknown s. The block's log det is then the objective."""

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
        """B, from the multipliers of `problem`."""
        form = solution.equality_multipliers[0] * self.unit - self.linear
        if self.block is not None:
            form -= np.einsum("ij,ijkl->kl", solution.multipliers[-1][0], self.block)
        return np.asarray((form + form.T) / 2)


def _leading_unit(size: int) -> Floats:
    return np.diag(np.eye(1, size)[0])


def _identity_block(size: int) -> Floats:
    return np.eye(size * size).reshape(size, size, size, size)


def feasibility(size: int) -> Goal:
    """No objective. If the set is empty, the dual is a contradiction."""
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
