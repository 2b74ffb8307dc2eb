"""Where single measurements are checked, and wait to be handled as a batch."""

from __future__ import annotations

import math
from typing import Any, NoReturn

import numpy as np

from sme_ros.arrays import finite_array
from sme_ros.status import InputError
from sme_ros.sysid.core.measurements import (
    LARGEST,
    NO_TIME,
    Assumptions,
    Measurements,
    blank_table,
    in_range,
    padded,
)

_BATCH = 2048
_MOST_PIECES = 16384
"""In a batch."""


class Inbox:
    def __init__(self, assumptions: Assumptions, seen: int = 0) -> None:
        self._assumptions = assumptions
        self.seen = seen
        self._times: list[float] = []
        self._table = blank_table(_BATCH, 1, assumptions.dimension)
        self.capacity = _BATCH

    @property
    def is_full(self) -> bool:
        return len(self._times) >= self.capacity

    def put(self, regressor: Any, target: Any, bound: Any, time: Any) -> None:
        """Raises an InputError, and changes nothing, unless the measurement is in order."""
        n = self._assumptions.dimension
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
                and (np.vdot(entry, entry) < LARGEST or in_range(entry))  # the first is quicker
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

    def take(self) -> Measurements:
        count, (_, rows, columns) = len(self._times), self._table.shape
        serials = np.arange(self.seen - count, self.seen)
        taken = Measurements(serials, np.array(self._times), self._table[:count].copy())
        self._table[:count] = blank_table(1, rows, columns - 2)
        self._times.clear()
        return taken

    def _widen(self, rows: int) -> None:
        if rows > (most := self._assumptions.most_rows):
            norm = self._assumptions.norm
            raise InputError(
                f"in the {norm:g}-norm a measurement has at most {most} rows, not {rows}"
            )
        faces = self._assumptions.faces(rows)
        self.capacity = min(_BATCH, _MOST_PIECES // (rows if faces is None else len(faces)))
        self._table = padded(self._table[: max(self.capacity, len(self._times) + 1)], rows)

    def _refuse(self, regressor: Any, target: Any, bound: Any, time: Any) -> NoReturn:
        rows = len(finite_array(regressor, "regressor", (None, self._assumptions.dimension)))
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
