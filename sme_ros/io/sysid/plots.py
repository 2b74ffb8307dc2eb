"""Figures for identification: the bounds over time, and the residuals of a recording."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations, islice
from typing import Any

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.model.system import SystemModel
from sme_ros.status import Status
from sme_ros.sysid.arm.fit import BaselineFit
from sme_ros.sysid.arm.payload import Payload
from sme_ros.sysid.noise import NoiseFit
from sme_ros.verify.parameters.certificate import ParameterSet

_ROWS_PER_COLUMN = 6
_SHADOWS = 3


def identification_figure(
    times: Sequence[float],
    intervals: Floats,
    empty_times: Sequence[float],
    final: ParameterSet,
    truth: Floats | None,
) -> Any:
    """Each parameter's interval over time, beside shadows of the `final` ellipsoid.

    `intervals` is estimates × parameters × 2, and NaN where the set was EMPTY.
    """
    from matplotlib.figure import Figure

    n = len(final.names)
    columns = -(-n // _ROWS_PER_COLUMN)
    rows = -(-n // columns)
    figure = Figure(figsize=(7 * columns + 4, max(1.9 * rows, 4.5) + 1), layout="constrained")
    halves = figure.add_gridspec(1, 2, width_ratios=(7 * columns, 4))
    history = halves[0].subgridspec(rows, columns)
    figure.suptitle("Each parameter's guaranteed interval, and shadows of the last ellipsoid")
    for index, name in enumerate(final.names):
        axes = figure.add_subplot(history[index])
        true_value = None if truth is None else truth[index]
        _draw_interval(axes, np.array(times), intervals[:, index], true_value, empty_times)
        axes.set(ylabel=name, xlabel="time (s)" if index >= n - columns else "")
    _draw_shadows(figure, halves[1], final, truth)
    _draw_legend(figure)
    return figure


def noise_figure(model: SystemModel, fit: NoiseFit, margin: float) -> Any:
    """Each row's residuals over time and as a histogram, with the two bounds."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 2.8 * model.rows + 1.2), layout="constrained")
    figure.suptitle("Residuals at the parameters whose worst residual is least")
    shares = {"width_ratios": (4, 1)}
    grid = figure.subplots(model.rows, 2, sharey="row", gridspec_kw=shares, squeeze=False)
    for (history, spread), label, residuals, bound in zip(
        grid, model.equations.labels, fit.residuals.T, fit.smallest_bound, strict=True
    ):
        history.plot(fit.times, residuals, ".", markersize=2, rasterized=True)
        history.set(ylabel=label, xlabel="time (s)")
        if not fit.inliers.all():
            history.set_ylim(-2 * margin * bound, 2 * margin * bound)
        spread.hist(residuals, bins=np.linspace(-bound, bound, 41), orientation="horizontal")
        spread.set(xlabel="equations")
        for axes in (history, spread):
            for level in (-bound, bound):
                axes.axhline(level, color="C1", linestyle="--", label="smallest bound")
                axes.axhline(margin * level, color="C2", label="suggested bound")
    _draw_legend(figure)
    return figure


def payload_figure(
    times: Sequence[float],
    intervals: Floats,
    empty_times: Sequence[float],
    payload: Payload,
    truth: Floats | None,
) -> Any:
    """The last mass in large type, its interval over time, and two views of its centre's box.

    The arguments are those of `identification_figure`, with the last payload for the last result.
    """
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 6.5), layout="constrained")
    grid = figure.add_gridspec(3, 2, width_ratios=(7, 3), height_ratios=(1, 3, 3))
    heading = figure.add_subplot(grid[0, :])
    heading.text(0.5, 0.5, _mass_text(payload), size=36, weight="bold", ha="center", va="center")
    heading.set_axis_off()
    history, first = figure.add_subplot(grid[1:, 0]), int(np.isfinite(intervals[:, 0, 1]).argmax())
    true_mass = None if truth is None else truth[0]
    _draw_interval(history, np.array(times[first:]), intervals[first:, 0], true_mass, empty_times)
    if (best := payload.least_squares) is not None:
        history.plot(times[-1], best, "o", color="C1", label=f"least squares: {best:.3f} kg")
    history.set(title="The mass's guaranteed interval", xlabel="time (s)", ylabel="mass (kg)")
    views = [figure.add_subplot(grid[row, 1]) for row in (1, 2)]
    views[0].set_title(f"Centre of mass in {payload.frame}")
    for axes, shown in zip(views, ([0, 1], [0, 2]), strict=True):
        _draw_center(axes, payload, shown)
    _draw_legend(figure)
    return figure


def baseline_figure(fit: BaselineFit, times: Floats) -> Any:
    """Each joint's residuals over time, with its bounds."""
    from matplotlib.figure import Figure

    baseline, joints = fit.baseline, list(fit.baseline.arm.gains)
    figure = Figure(figsize=(9, 1.1 * len(joints) + 1.4), layout="constrained")
    figure.suptitle("Held-out residuals of the empty arm: mean effort over a window (N m or N)")
    column = figure.subplots(len(joints), sharex=True, squeeze=False)[:, 0]
    for row, axes in enumerate(column):
        moving, clean = fit.moving[:, row], ~fit.knocked
        for shown, color, label in (
            (moving & clean, "C0", "moving"),
            (~moving & clean, "C1", "still or turning round"),
            (fit.knocked, "C3", "knock, set aside"),
        ):
            if shown.any():
                axes.plot(times[shown], fit.residuals[shown, row], ".", c=color, ms=2, label=label)
        for sign in (-1, 1):
            axes.axhline(
                sign * baseline.still_bounds[row], color="C1", lw=1, label="bound when still"
            )
            axes.axhline(sign * baseline.bounds[row], color="C0", lw=1, label="bound")
        axes.set_ylabel(joints[row], fontsize="small")
    column[-1].set_xlabel("time (s)")
    _draw_legend(figure)
    return figure


def _draw_center(axes: Any, payload: Payload, shown: list[int]) -> None:
    """Two coordinates of the centre's box, in millimetres, with the frame's origin."""
    ends = 1e3 * payload.center_of_mass[shown]
    if not np.isfinite(ends).all():
        axes.text(0.5, 0.5, "not bounded", ha="center")
        axes.set(xticks=[], yticks=[])
        return
    axes.fill(ends[0, [0, 1, 1, 0]], ends[1, [0, 0, 1, 1]], color="C0", alpha=0.35)
    axes.plot(0, 0, "k+", markersize=12, label=f"origin of {payload.frame}")
    names = [
        f"{'xyz'[k]}: {math.floor(lower)} to {math.ceil(upper)} mm"
        for k, (lower, upper) in zip(shown, ends, strict=True)
    ]
    middle = (np.minimum(ends[:, 0], 0) + np.maximum(ends[:, 1], 0)) / 2
    x, y = middle[:, None] + 1.3 * np.abs(ends - middle[:, None]).max() * np.array([-1, 1])
    axes.set(xlabel=names[0], ylabel=names[1], xlim=x, ylim=y, aspect="equal")
    axes.grid(alpha=0.3)


def _mass_text(payload: Payload) -> str:
    """The interval is rounded outwards."""
    if payload.evidence.status is Status.EMPTY:
        return "No one payload fits the log"
    if not np.isfinite(payload.mass).all():
        return "The mass is not bounded"
    lower, upper = np.floor(100 * payload.mass[0]), np.ceil(100 * payload.mass[1])
    return f"{lower / 100:.2f} to {upper / 100:.2f} kg"


def _draw_interval(
    axes: Any, times: Floats, ends: Floats, truth: float | None, empty_times: Sequence[float]
) -> None:
    """The view fits the narrower estimates, so early and infinite ones run off its edges."""
    if np.isfinite(ends).all(axis=1).any():
        epochs = np.split(ends, np.flatnonzero(np.isnan(ends[:, 0])))
        shown = np.concatenate([_narrower(epoch) for epoch in epochs]).ravel()
    else:
        shown = ends[np.isfinite(ends)]
        axes.text(0.5, 0.5, "unbounded", transform=axes.transAxes, ha="center")
        axes.set_yticks(np.unique(shown))
    if truth is not None:
        shown = np.append(shown, truth)
        axes.axhline(truth, color="k", linestyle=":", label="truth")
    low, high = (shown.min(), shown.max()) if shown.size else (0.0, 0.0)
    pad = 0.15 * (high - low) or abs(high) or 1.0
    lower, upper = np.clip(ends, low - 2 * pad, high + 2 * pad).T
    axes.fill_between(times, lower, upper, step="post", color="C0", alpha=0.35, label="interval")
    axes.plot([times[-1]] * 2, [lower[-1], upper[-1]], color="C0", linewidth=3)
    for time in empty_times:
        axes.axvline(time, color="C3", label="proved EMPTY")
    axes.set_ylim(low - pad, high + pad)
    axes.grid(alpha=0.3)


def _narrower(ends: Floats) -> Floats:
    ends = ends[np.isfinite(ends).all(axis=1)]
    widths = ends[:, 1] - ends[:, 0]
    return ends[widths <= 3 * np.median(widths)] if len(ends) else ends


def _draw_shadows(figure: Any, place: Any, result: ParameterSet, truth: Floats | None) -> None:
    """The ellipsoid's shadows on the first pairs of parameters where it is bounded."""
    candidates = ((pair, result.ellipsoid.project(pair)) for pair in _bounded_pairs(result))
    shadows = list(islice(((p, s) for p, s in candidates if s.is_bounded), _SHADOWS))
    grid = place.subgridspec(len(shadows) or 1, 1)
    angles = np.linspace(0, 2 * np.pi, 200)
    for index, ((i, j), shadow) in enumerate(shadows):
        axes = figure.add_subplot(grid[index])
        lengths, directions = shadow.principal_axes()
        outline = directions * lengths @ [np.cos(angles), np.sin(angles)] + shadow.center[:, None]
        axes.fill(*outline, color="C1", alpha=0.4, label="ellipsoid")
        x, y = result.intervals[i], result.intervals[j]
        axes.plot(x[[0, 1, 1, 0, 0]], y[[0, 0, 1, 1, 0]], color="C0")
        if truth is not None:
            axes.plot(truth[i], truth[j], "kx")
        axes.set(xlabel=result.names[i], ylabel=result.names[j])
        axes.locator_params(nbins=4)


def _bounded_pairs(result: ParameterSet) -> list[tuple[int, int]]:
    bounded = np.flatnonzero(np.isfinite(result.intervals).all(axis=1))
    return list(combinations(bounded.tolist(), 2))


def _draw_legend(figure: Any) -> None:
    handles = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.supxlabel(" ", fontsize="xx-large")  # Reserves the legend's room.
    figure.legend(handles.values(), handles, loc="lower center", ncol=len(handles), frameon=False)
