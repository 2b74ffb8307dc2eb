"""Equations from an unbroken run of samples.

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
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats, Indices, Mask
from sme_ros.verify.equations.model import SystemModel


@dataclass(frozen=True, eq=False)
class Equations:
    """N constraints on θ, each on the m residuals `targets[i] - regressors[i] @ θ`."""

    times: Floats
    """Of the sample at which each ends."""
    regressors: Floats
    targets: Floats
    bounds: Floats
    """N × m, and NaN where neither the model nor the sample gave one."""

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
    """The signals at the start and at the end of each step. Angles go the short way round."""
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
    """For each step, whether it passes a multiple of the stride, rounding in the stamps apart."""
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
    """Half of each step's length, times the rows at its start; and times the rows at its end."""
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
    """Each sum of terms[start:end] on its own: in a running total one glitch would spoil all."""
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
