"""The input of identification: what is assumed, and the measurements that certificates must cite.

The search gets copies of the measurements. It may say which to forget, since a bound from fewer is
still a bound, but it cannot add one, alter one or renumber one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any, NoReturn

import numpy as np

from sme_ros.arrays import Floats, Indices, Mask, finite_array
from sme_ros.geometry import Polytope
from sme_ros.status import InputError
from sme_ros.verify.codec import OPTIONAL, require, require_floats, require_indices
from sme_ros.verify.memo import digest

MAX_PARAMETERS = 40
MAX_OUTLIERS = 1000
NO_TIME = -math.inf
LARGEST = 1e60
"""No number may be larger, nor a bound smaller than its inverse, so that no square overflows."""
_MAX_ROWS = {1: 10, 2: 1000, math.inf: 1000}
_MAX_INEQUALITIES = 200
_BATCH, _MAX_CONES = 2048, 16384
"""Maximum numbers of measurements, and of their cones, in a batch."""
_MAX_NUMBERS = 2**25
"""Maximum count of numbers in the padded measurements of one certificate or state."""


@dataclass(frozen=True, eq=False)
class Assumptions:
    """The priors on θ, and the norm in which each scaled residual is at most 1."""

    lower: Floats
    upper: Floats
    norm: float
    inequalities: Polytope | None = field(default=None, metadata=OPTIONAL)

    @classmethod
    def checked(cls, n: int, lower: Any, upper: Any, norm: Any, inequalities: Any) -> Assumptions:
        if isinstance(norm, bool) or not isinstance(norm, int | float) or norm not in _MAX_ROWS:
            raise InputError(f"norm must be 1, 2 or math.inf, not {norm!r}")
        lower, upper = _limits(lower, "lower", n, -math.inf), _limits(upper, "upper", n, math.inf)
        if not (lower < upper).all():
            raise InputError("each lower bound must be less than its upper bound")
        return cls(lower, upper, float(norm), _inequalities(inequalities, n))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Assumptions) and (self is other or digest(self) == digest(other))

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @property
    def limits(self) -> Floats:
        """A row of (lower, upper) for each parameter."""
        return np.column_stack([self.lower, self.upper])

    @cached_property
    def priors(self) -> tuple[Floats, Floats]:
        """Normals and offsets: the finite `limits` in their order, then the `inequalities`."""
        normals, offsets = end_normals(np.eye(self.dimension)), end_offsets(self.limits)
        if self.inequalities is not None:
            normals = np.vstack([normals, self.inequalities.normals])
            offsets = np.append(offsets, self.inequalities.offsets)
        normals, offsets = normals[offsets < math.inf], offsets[offsets < math.inf]
        normals.flags.writeable = offsets.flags.writeable = False
        return normals, offsets

    @property
    def max_rows(self) -> int:
        """Maximum number of rows in a measurement. Each row doubles the faces of a 1-norm ball."""
        return _MAX_ROWS[self.norm]

    def faces(self, rows: int) -> Floats | None:
        """F such that ‖r‖ ≤ 1 is |F·r| ≤ 1 row by row; None for the 2-norm."""
        if self.norm == 1:
            return np.array([(1, *signs) for signs in product((1, -1), repeat=rows - 1)], float)
        return None if self.norm == 2 else np.eye(rows)


@dataclass(frozen=True, eq=False)
class Measurements:
    """Each says ‖(target - regressor·θ) / bound‖ ≤ 1. Short ones are padded with rows of zeros."""

    serials: Indices
    """The place of each measurement in the stream, in rising order."""
    times: Floats
    table: Floats
    """Measurements × rows × (parameters + 2): the regressor, the target and the bound."""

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

    @classmethod
    def merge(cls, parts: Sequence[Measurements]) -> Measurements:
        """Join parts that may overlap. A serial number must mean the same in all."""
        widest = max(math.prod(part.table.shape[1:]) for part in parts)
        require(sum(map(len, parts)) * widest <= _MAX_NUMBERS, "the measurements are too many")
        joined = cls.join(parts)
        firsts = joined[np.diff(joined.serials, prepend=-1) > 0]
        require(firsts.includes(joined), "two different measurements have one serial number")
        return firsts

    def checked(self, assumptions: Assumptions) -> Measurements:
        """Return the measurements if they are well formed, and raise a CertificateError if not."""
        shape = (len(self), None, assumptions.dimension + 2)
        require_indices(self.serials, "the serial numbers", shape[:1], math.inf, repeats=True)
        require((np.diff(self.serials) > 0).all(), "the serial numbers do not rise")
        require_floats(self.times, "the times", shape[:1], infinite=True)
        require_floats(self.table, "a table of measurements", shape)
        if not len(self):
            return self.none(assumptions.dimension)
        fits = 0 < self.table.shape[1] <= assumptions.max_rows and in_range(self.table)
        require(fits, "a measurement is out of range")
        return self

    def includes(self, other: Measurements) -> bool:
        """Whether each of the others is here, number for number, under its serial number."""
        if not (len(self) and len(other)):
            return not len(other)
        own = self[np.minimum(np.searchsorted(self.serials, other.serials), len(self) - 1)]
        rows = max(own.table.shape[1], other.table.shape[1])
        return (
            np.array_equal(own.serials, other.serials)
            and np.array_equal(own.times, other.times)
            and np.array_equal(padded(own.table, rows), padded(other.table, rows))
        )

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


def end_normals(functions: Floats) -> Floats:
    """The intervals of functions·θ as half-spaces normal·θ ≤ offset: each lower end, then upper."""
    return np.stack([0 - functions, functions], axis=1).reshape(-1, functions.shape[1])


def end_offsets(intervals: Floats) -> Floats:
    return np.ravel(intervals.reshape(-1, 2) * [-1, 1])


def checked_rows(values: Any, name: str, n: int) -> Floats:
    """The coefficients of linear functions of θ, a row for each. Raises an InputError."""
    rows = finite_array(values, name, (None, n))
    if abs(rows).max(initial=0) > LARGEST:
        raise InputError(f"the numbers in {name} must be at most {LARGEST:g} in size")
    rows.flags.writeable = False
    return rows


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
    limits.flags.writeable = False
    return limits


def _inequalities(given: Any, n: int) -> Polytope | None:
    if given is None:
        return None
    if not isinstance(given, Polytope):
        raise InputError(f"inequalities must be a Polytope, not a {type(given).__name__}")
    if not len(given.offsets):
        return None
    normals = checked_rows(given.normals, "the normals of inequalities", n)
    if len(normals) > _MAX_INEQUALITIES:
        raise InputError(f"at most {_MAX_INEQUALITIES} inequalities fit, not {len(normals)}")
    if abs(normals).max(axis=1).min() < 1 / LARGEST or abs(given.offsets).max() > LARGEST:
        raise InputError(f"an inequality has no normal, or an offset beyond {LARGEST:g}")
    return Polytope(normals, given.offsets)


class MeasurementLog:
    """Numbers the measurements as they come. With a `window`, only so many of the newest count."""

    def __init__(self, assumptions: Assumptions, max_outliers: int, window: int | None) -> None:
        self.assumptions, self.max_outliers, self.window = assumptions, max_outliers, window
        self.seen, self.capacity = 0, _BATCH
        self._held = Measurements.none(assumptions.dimension)
        self._times: list[float] = []
        self._table = blank_table(_BATCH, 1, assumptions.dimension)

    def restore(self, parts: Sequence[Measurements], seen: int) -> None:
        """Continue after `seen` measurements, of which these were saved."""
        checked = [part.checked(self.assumptions) for part in parts]
        self._held, self.seen = Measurements.merge([self._held, *checked]), seen
        require(seen > self._held.serials.max(initial=-1), "its measurements are misnumbered")
        self._expire()

    @property
    def is_full(self) -> bool:
        return len(self._times) >= self.capacity

    def append(self, regressor: Any, target: Any, bound: Any, time: Any) -> None:
        """Add a measurement. A malformed one raises an InputError and changes nothing."""
        n = self.assumptions.dimension
        try:
            regressor, target = np.asarray(regressor, float), np.asarray(target, float)
            rows = len(regressor)
            entry = np.empty((rows, n + 2))
            entry[:, :n], entry[:, n], entry[:, n + 1] = regressor, target, bound
            stamp = NO_TIME if time is None else float(time)
            fits = (
                regressor.shape == (rows, n)
                and target.shape == (rows,)
                and (isinstance(bound, float) or np.shape(bound) in ((), (rows,)))
                and min(entry[:, -1].tolist()) >= 1 / LARGEST
                and (time is None or math.isfinite(stamp))
                and (np.vdot(entry, entry) < LARGEST or in_range(entry))  # The first is quicker.
            )
        except (TypeError, ValueError, OverflowError):
            fits = False
        if not fits:
            self._refuse(regressor, target, bound, time)
        if rows > self._table.shape[1]:
            self._widen(rows)
        self._table[len(self._times), :rows] = entry
        self._times.append(stamp)
        self.seen += 1

    def take_batch(self) -> Measurements:
        """Return the measurements since the last batch. Proofs may cite them from now on."""
        count, (_, rows, columns) = len(self._times), self._table.shape
        serials = np.arange(self.seen - count, self.seen)
        batch = Measurements(serials, np.array(self._times), self._table[:count].copy())
        if count:
            self._table[:count] = blank_table(1, rows, columns - 2)
            self._times.clear()
            self._held = Measurements.join([self._held, batch])
            self._expire()
        return batch

    def copy_of(self, serials: Indices | None = None) -> Measurements:
        """Copy all the measurements that are held, or those with these serial numbers."""
        held = self._held
        return held[np.isin(held.serials, held.serials if serials is None else serials)]

    def forget_all_but(self, serials: Indices) -> None:
        self._held = self.copy_of(serials)

    def holds(self, measurements: Measurements) -> bool:
        return self._held.includes(measurements)

    def _expire(self) -> None:
        if self.window:
            self._held = self._held[self._held.serials >= max(self.seen - self.window, 0)]

    def _widen(self, rows: int) -> None:
        if rows > (most := self.assumptions.max_rows):
            norm = self.assumptions.norm
            raise InputError(
                f"in the {norm:g}-norm a measurement has at most {most} rows, not {rows}"
            )
        faces = self.assumptions.faces(rows)
        self.capacity = min(_BATCH, _MAX_CONES // (rows if faces is None else len(faces)))
        self._table = padded(self._table[: max(self.capacity, len(self._times) + 1)], rows)

    def _refuse(self, regressor: Any, target: Any, bound: Any, time: Any) -> NoReturn:
        rows = len(finite_array(regressor, "regressor", (None, self.assumptions.dimension)))
        if not rows:
            raise InputError("regressor must have at least one row")
        finite_array(target, "target", (rows,))
        per_row = isinstance(bound, list | tuple) or np.ndim(bound) > 0
        bounds = finite_array(bound, "bound", (rows,) if per_row else ())
        if not (bounds > 0).all():
            raise InputError(f"bound must be positive, not {bounds.min():g}")
        if time is not None:
            finite_array(time, "time", ())
        raise InputError(
            f"a measurement's numbers must be at most {LARGEST:g} in size, "
            f"and its bound at least {1 / LARGEST:g}"
        )
