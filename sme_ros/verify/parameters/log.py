"""The user's own measurements, which every certificate is held against.

The search gets copies. It may say which to forget, since a bound from fewer is still a bound, but
it cannot add one, alter one or renumber one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from sme_ros.arrays import Indices, finite_array
from sme_ros.status import InputError
from sme_ros.verify.codec import require
from sme_ros.verify.parameters.measurements import (
    LARGEST,
    NO_TIME,
    Assumptions,
    Measurements,
    blank_table,
    in_range,
    padded,
)

_BATCH = 2048
_MAX_CONES = 16384
"""Maximum number of cones in a batch."""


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
