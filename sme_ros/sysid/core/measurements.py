"""The input of identification: measurements, and what is assumed beside them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from sme_ros.arrays import Floats, Indices, Mask, finite_array
from sme_ros.status import InputError

NO_TIME = -math.inf
LARGEST = 1e60
"""No number may be larger, nor a bound smaller than its inverse, so that no square overflows."""
_MOST_ROWS = {1: 10, 2: 1000, math.inf: 1000}


@dataclass(frozen=True, eq=False)
class Assumptions:
    """lower ≤ θ ≤ upper, and the norm in which each scaled residual is at most 1."""

    lower: Floats
    upper: Floats
    norm: float

    @classmethod
    def checked(cls, n_parameters: int, lower: Any, upper: Any, norm: Any) -> Assumptions:
        if isinstance(norm, bool) or not isinstance(norm, int | float) or norm not in _MOST_ROWS:
            raise InputError(f"norm must be 1, 2 or math.inf, not {norm!r}")
        lower = _limits(lower, "lower", n_parameters, -math.inf)
        upper = _limits(upper, "upper", n_parameters, math.inf)
        if not (lower < upper).all():
            raise InputError("each lower bound must be less than its upper bound")
        return cls(lower, upper, float(norm))

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @property
    def limits(self) -> Floats:
        """A row of (lower, upper) for each parameter."""
        return np.column_stack([self.lower, self.upper])

    @property
    def most_rows(self) -> int:
        """In one measurement. The faces of a 1-norm ball double with each row."""
        return _MOST_ROWS[self.norm]

    def faces(self, rows: int) -> Floats | None:
        """F such that ‖r‖ ≤ 1 is |F·r| ≤ 1 row by row; None for the 2-norm."""
        if self.norm == 1:
            return np.array([(1, *signs) for signs in product((1, -1), repeat=rows - 1)], float)
        return None if self.norm == 2 else np.eye(rows)


@dataclass(frozen=True, eq=False)
class Measurements:
    """Each says ‖(target - regressor·θ) / bound‖ ≤ 1. Short ones are padded with rows of zeros."""

    serials: Indices
    """The place of each in the stream, in rising order."""
    times: Floats
    table: Floats
    """Of shape (measurements, rows, parameters + 2): the regressor, the target, the bound."""

    @classmethod
    def none(cls, n_parameters: int) -> Measurements:
        return cls(np.zeros(0, np.intp), np.zeros(0), blank_table(0, 1, n_parameters))

    @classmethod
    def join(cls, parts: Sequence[Measurements]) -> Measurements:
        rows = max(part.table.shape[1] for part in parts)
        serials = np.concatenate([part.serials for part in parts])
        times = np.concatenate([part.times for part in parts])
        table = np.concatenate([padded(part.table, rows) for part in parts])
        return cls(serials, times, table)[np.argsort(serials, kind="stable")]

    def checked(self, assumptions: Assumptions) -> Measurements:
        """These, as read from a file, or an InputError."""
        if not self.serials.size:
            return self.none(assumptions.dimension)
        table = finite_array(self.table, "a table", (len(self), None, assumptions.dimension + 2))
        if self.serials.ndim != 1 or self.times.shape != self.serials.shape:
            raise InputError("each measurement must have one serial number and one time")
        if not (in_range(table) and 0 < table.shape[1] <= assumptions.most_rows):
            raise InputError("a measurement is out of range")
        return self

    def __len__(self) -> int:
        return len(self.serials)

    def __getitem__(self, chosen: Indices | Mask | slice) -> Measurements:
        return Measurements(self.serials[chosen], self.times[chosen], self.table[chosen])

    @property
    def regressors(self) -> Floats:
        return self.table[..., :-2]

    @property
    def targets(self) -> Floats:
        return self.table[..., -2]

    @property
    def bounds(self) -> Floats:
        return self.table[..., -1]

    def is_first_of_its_kind(self) -> Mask:
        """False where a measurement repeats an earlier one exactly."""
        first: dict[bytes, int] = {}
        places = [first.setdefault(entry.tobytes(), i) for i, entry in enumerate(self.table)]
        return np.asarray(places == np.arange(len(self)))


def blank_table(count: int, rows: int, n_parameters: int) -> Floats:
    """Measurements that say 0 = 0."""
    table = np.zeros((count, rows, n_parameters + 2))
    table[..., -1] = 1
    return table


def padded(table: Floats, rows: int) -> Floats:
    count, present, columns = table.shape
    if present >= rows:
        return table
    return np.concatenate([table, blank_table(count, rows - present, columns - 2)], axis=1)


def in_range(table: Floats) -> bool:
    return bool(abs(table).max() <= LARGEST and table[..., -1].min() >= 1 / LARGEST)


def _limits(values: Any, name: str, count: int, absent: float) -> Floats:
    try:
        limits = np.full(count, absent) if values is None else np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    if limits.shape != (count,):
        raise InputError(f"{name} must have shape ({count},), not {limits.shape}")
    if not ((abs(limits) <= LARGEST) | (limits == absent)).all():
        raise InputError(f"each of {name} must be {absent}, or a number up to {LARGEST:g} in size")
    return limits
