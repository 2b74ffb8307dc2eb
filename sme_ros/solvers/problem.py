"""The one problem form that every back end solves, and its dual.

    maximize    cᵀy + log det D(y)         minimize    bᵀν - log det X_D - size(D)
    subject to  Fₖ(y) ⪰ 0,  A y = b        subject to  c + Σ Fₖ*(Xₖ) + D*(X_D) = Aᵀν,  Xₖ ⪰ 0

The maps Fₖ and D are linear. A constant term is an unknown that an equality fixes.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from enum import Enum
from functools import cache

import numpy as np

from sme_ros.arrays import Floats, Indices, positive_number


@dataclass(frozen=True, eq=False)
class Blocks:
    """A family of symmetric blocks with one structure, each linear in the unknowns y.

    A block has few distinct values, its rows. With S = len(columns), row e·S + s of block k is
    Σₜ coefficients[k, e, t] · y[columns[s, t]]: in a localizing matrix, the moment of polynomial e
    times monomial s. `pattern` gives the row at each place of a block, or -1 for a zero.
    """

    pattern: Indices
    columns: Indices
    coefficients: Floats
    log_det: bool = False
    """Whether these blocks are D, in the objective, and not constraints."""

    @classmethod
    def dense(cls, matrices: Floats, *, log_det: bool = False) -> Blocks:
        """The blocks Σᵢ matrices[k, :, :, i] · yᵢ."""
        size, terms = matrices.shape[-2:]
        coefficients = matrices[:, np.arange(size)[:, None] <= np.arange(size)]
        return cls(symmetric_pattern(size), np.arange(terms)[None], coefficients, log_det)

    def at(self, unknowns: Floats) -> Floats:
        """The value of each block."""
        rows = (self.coefficients @ unknowns[self.columns].T).reshape(len(self.coefficients), -1)
        return np.where(self.pattern >= 0, rows[:, self.pattern], 0.0)


@cache
def symmetric_pattern(size: int) -> Indices:
    """The pattern with no repeats but symmetry, numbered along the rows of the upper triangle."""
    index = np.arange(size)
    row, column = np.minimum.outer(index, index), np.maximum.outer(index, index)
    return np.asarray(row * (2 * size - row - 1) // 2 + column)


@dataclass(frozen=True, eq=False)
class Problem:
    """The c, Fₖ and D, A and b of the form above."""

    objective: Floats
    blocks: tuple[Blocks, ...]
    equalities: Floats
    right_side: Floats


@dataclass(frozen=True)
class Settings:
    """Which back end to use, and when it stops."""

    solver: str = "native"
    gap: float = 1e-8
    """The duality gap at which to stop. It is absolute, so scale the problem first."""
    deadline: float = math.inf
    """When to stop, on the clock of `time.perf_counter`."""
    iterations: int = 120

    def is_late(self, seconds_needed: float = 0.0) -> bool:
        return time.perf_counter() + seconds_needed >= self.deadline


def deadline_after(seconds: float | None, share: float = 1.0) -> float:
    """Return the time at which this fraction of a timeout of `seconds` will have passed."""
    limit = math.inf if seconds is None else positive_number(seconds, "deadline")
    return time.perf_counter() + share * limit


class Outcome(Enum):
    """Why a back end stopped. None of these proves anything: only the verifier does."""

    OPTIMAL = 0
    INFEASIBLE = 1
    """With this outcome, the multipliers are a ray of the dual."""
    UNBOUNDED = 2
    OUT_OF_TIME = 3
    STALLED = 4


@dataclass(frozen=True, eq=False)
class Solution:
    """What a back end returns."""

    outcome: Outcome
    unknowns: Floats
    multipliers: tuple[Floats, ...]
    """The multiplier X of each family, with the shape (count, size, size)."""
    equality_multipliers: Floats
    iterations: int
    seconds: float
    """The time that the back end's own solver took."""
