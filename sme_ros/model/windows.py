"""Equations from an unbroken run of samples, made a batch of windows at a time.

With r(t) the residual of a row, left side minus right, an equation bounds

    discrete time    r at one step;
    first order      ∫ r dt over a window;
    second order     ∫ k r dt, where k is a triangle over the window.

The integrals are trapezoid sums, in which x' is each step's slope and x'' the change of slope at
each sample. Those telescope exactly, so that ∫ x' dt = x(end) - x(start), and, over two equal
halves, ∫ k x'' dt = x(end) - 2 x(middle) + x(start). Nothing is left of the short differences.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats, Indices, Mask
from sme_ros.model.samples import TICKS, Link, Point, Tally
from sme_ros.model.system import SystemModel


@dataclass(frozen=True, eq=False)
class Equations:
    """N constraints on θ, each on the m residuals `targets[i] - regressors[i] @ θ`."""

    times: Floats
    """The time of the sample at which each equation ends."""
    regressors: Floats
    targets: Floats
    bounds: Floats
    """N × m, and NaN where neither the model nor the sample gave one."""
    extras: Floats
    """N × m × `Dynamics.extra_columns`: what else the dynamics say of each row."""

    def __len__(self) -> int:
        return len(self.times)

    def select(self, keep: Mask | Indices) -> Equations:
        return Equations(*(array[keep] for array in vars(self).values()))

    @classmethod
    def join(cls, batches: Sequence[Equations]) -> Equations:
        columns = zip(*(vars(batch).values() for batch in batches), strict=True)
        return cls(*(np.concatenate(column) for column in columns))


def run_equations(
    model: SystemModel, times: Floats, values: Floats, first_new: int, elapsed: float
) -> tuple[Indices, Floats]:
    """The samples from `first_new` on at which an equation ends, and its [regressor | target].

    `times` count from the first sample, which came `elapsed` after the start of the run, where
    strides start. `values` has a column for each of the model's signals.
    """
    ends = np.arange(max(first_new, 1), len(times))
    with np.errstate(all="ignore"):
        if model.window is None:
            return ends, _transitions(model, times, values)[ends - 1]
        if model.stride is not None:
            ends = ends[_on_stride(times + elapsed, model.stride)[ends - 1]]
        return _windows(model, model.window, times, values, ends)


def _step_ends(model: SystemModel, values: Floats) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The signals at the start and at the end of each step. Angles take the shorter arc."""
    before = dict(zip(model.signals, values[:-1].T, strict=True))
    after = dict(zip(model.signals, values[1:].T, strict=True))
    for name in model.angles:
        after[name] = after[name] - math.tau * np.round((after[name] - before[name]) / math.tau)
    held = {name: before[name] for name in model.held_inputs}
    return before, after | held


def _transitions(model: SystemModel, times: Floats, values: Floats) -> Floats:
    before, after = _step_ends(model, values)
    signals = before | {f"next({name})": after[name] for name in model.states}
    return model.equations.evaluate(signals | {"dt": np.diff(times)}, model.parameters)


def _on_stride(times: Floats, stride: float) -> Mask:
    """Whether each step passes a multiple of the stride, with a tolerance for rounded stamps."""
    return np.diff(np.floor(times / stride + 1e-3)) > 0


def _windows(
    model: SystemModel, window: float, times: Floats, values: Floats, ends: Indices
) -> tuple[Indices, Floats]:
    second_order = np.array(model.equations.orders) == 2
    starts = _nearest(times, times[ends] - window)
    middles = _nearest(times, times[ends] - window / 2)
    complete = (times[ends] - window >= -times[1] / 2) & (starts < ends)
    if second_order.any():
        complete &= (starts < middles) & (middles < ends)
    starts, middles, ends = starts[complete], middles[complete], ends[complete]
    if not len(ends):
        return ends, np.empty((0, model.rows, len(model.parameters) + 1))
    left, right = _half_trapezoids(model, times, values)
    rows = _sums(left + right, starts, ends)
    if second_order.any():
        masses = left[:, second_order]
        masses[1:] += right[:-1, second_order]
        rows[:, second_order] = _triangle_sums(masses, times, starts, middles, ends)
    return ends, rows


def _nearest(times: Floats, wanted: Floats) -> Indices:
    return np.searchsorted((times[:-1] + times[1:]) / 2, wanted)


def _half_trapezoids(model: SystemModel, times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The rows at each step's start, and those at its end, times half of its length."""
    steps = np.diff(times)
    before, after = _step_ends(model, values)
    for name in model.states:
        slope = (after[name] - before[name]) / steps
        curvature = np.pad(2 * np.diff(slope) / (steps[:-1] + steps[1:]), 1)
        before[f"{name}'"] = after[f"{name}'"] = slope
        before[f"{name}''"], after[f"{name}''"] = curvature[:-1], curvature[1:]
    before["dt"] = after["dt"] = steps
    half = steps[:, None, None] / 2
    evaluate = model.equations.evaluate
    return half * evaluate(before, model.parameters), half * evaluate(after, model.parameters)


def _sums(terms: Floats, starts: Indices, ends: Indices) -> Floats:
    """Sum each terms[start:end] on its own, since one glitch would spoil a running total."""
    padded = np.concatenate([terms, terms[:1]])
    return np.add.reduceat(padded, np.column_stack([starts, ends]).ravel())[::2]


def _triangle_sums(
    masses: Floats, times: Floats, starts: Indices, middles: Indices, ends: Indices
) -> Floats:
    """Σ k(t) mass(t), with k zero at both ends and the halves' harmonic mean at the middle.

    That height makes the weights of the three positions in ∫ k x'' dt add up to 4 in magnitude,
    however unequal the halves are.
    """
    t = times[:, None, None]
    moments = masses * t[:-1]
    first, second = t[middles] - t[starts], t[ends] - t[middles]
    rise = _sums(moments, starts + 1, middles + 1) - t[starts] * _sums(
        masses, starts + 1, middles + 1
    )
    fall = t[ends] * _sums(masses, middles, ends) - _sums(moments, middles, ends)
    return 2 * first * second / (first + second) * (rise / first + fall / second - masses[middles])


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
            extra = model.equations.extra_columns
            regressors, extras = np.split(rows[..., :-1], [rows.shape[-1] - 1 - extra], axis=-1)
            equations = Equations(end_times, regressors, rows[..., -1], bounds, extras)
            self._sink(equations.select(holds))
