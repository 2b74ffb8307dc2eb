"""Unbroken runs of samples, made into equations a batch at a time."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from sme_ros.verify.equations.model import SystemModel
from sme_ros.verify.equations.samples import TICKS, Link, Point, Tally
from sme_ros.verify.equations.windows import Equations, run_equations

BATCH = 512
HELD_BACK = 256
"""The newest points are left out of a batch, so that a late sample can still cut their steps."""
MAX_WINDOW_SAMPLES = 200_000


class Runs:
    """Hands `sink` the equations of each run of points that are linked by steps.

    Of the current run only the rows that a later window can reach are kept.
    """

    def __init__(self, model: SystemModel, sink: Callable[[Equations], None], tally: Tally) -> None:
        self._model, self._sink, self._tally = model, sink, tally
        self._bound = (
            (math.nan,) * model.rows if model.bound is None else model.row_bounds(model.bound)
        )
        self.waiting: list[Point] = []
        self._stamps: list[int] = []
        self._kept = np.empty((0, len(model.signals) + model.rows))
        """The signals and the bounds at `_stamps`."""
        self._start = self._length = 0
        self._has_equations = False

    def append(self, point: Point) -> None:
        self.waiting.append(point)
        if len(self.waiting) >= HELD_BACK + max(BATCH, len(self._stamps)):
            self.flush(HELD_BACK)

    def flush(self, held_back: int = 0) -> None:
        count, first = len(self.waiting) - held_back, 0
        points, self.waiting = self.waiting[:count], self.waiting[count:]
        for index, point in enumerate(points):
            point.used = True
            if point.link is not Link.STEP:
                self._extend(points[first:index])
                self.end()
                first = index
        self._extend(points[first:])

    def end(self) -> None:
        """Begin a new run with the first point that is waiting."""
        if not self._has_equations:
            self._tally.add("short_run", count=self._length)
        self._stamps, self._kept = [], self._kept[:0]
        self._length, self._has_equations = 0, False

    def _extend(self, points: list[Point]) -> None:
        if not points:
            return
        if not self._length:
            self._start = points[0].stamp
        self._length += len(points)
        model, first_new = self._model, len(self._stamps)
        stamps = self._stamps + [point.stamp for point in points]
        new = [(*point.state, *point.input, *(point.bound or self._bound)) for point in points]
        table = np.vstack([self._kept, new])
        times = np.array([(stamp - stamps[0]) / TICKS for stamp in stamps])
        reach = np.searchsorted(times, times[-1] - (model.window or 0), side="right") - 1
        oldest = max(int(reach), len(stamps) - MAX_WINDOW_SAMPLES, 0)
        self._stamps, self._kept = stamps[oldest:], table[oldest:]
        if len(table) < 2:
            return
        values, bounds = table[:, : -model.rows], table[:, -model.rows :]
        elapsed = (stamps[0] - self._start) / TICKS
        ends, rows = run_equations(model, times, values, first_new, elapsed)
        self._has_equations |= len(ends) > 0
        defined = np.isfinite(rows).all(axis=(1, 2))
        self._tally.add("undefined", count=int((~defined).sum()))
        ends, rows = ends[defined], rows[defined]
        if not len(ends):
            return
        holds, rows, bounds = model.equations.conclude(rows, bounds[ends], self._tally)
        if holds.any():
            end_times = np.array([stamps[end] / TICKS for end in ends.tolist()])
            self._sink(Equations(end_times, rows[..., :-1], rows[..., -1], bounds).select(holds))
