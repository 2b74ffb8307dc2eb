"""Figures of pose bounds, of the radius that keypoints need, and of a measured rig."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

from sme_ros.geometry import Ellipsoid
from sme_ros.io import drawing
from sme_ros.io.drawing import printable
from sme_ros.io.pose.results import ModelRecord
from sme_ros.pose.hand_eye.measure import MeasuredRig

_ELLIPSOIDS_DRAWN = 24
_MODELS_NAMED = 10
_TITLES = ("Translation: largest semi-axis (mm)", "Rotation: radius (degrees)")
_Style = Mapping[str, Any]
_TRUTH: _Style = {"color": "grey", "marker": "x", "linestyle": ":"}
_EMPTY: _Style = {"color": "black", "marker": "v", "linestyle": "", "markersize": 5}
_MISSED: _Style = {"color": "red", "marker": "o", "linestyle": "", "fillstyle": "none", "zorder": 3}


def pose_figure(records: Mapping[str, ModelRecord]) -> Any:
    """Draw the bounds over time, as distributions and in space, with a colour for each model.

    EMPTY results are marked, and so are the true errors and missed truths where they are known.
    """
    from matplotlib.figure import Figure

    runs = {name: rows for name in sorted(records) if (rows := records[name].bounded).size}
    total = sum(record.counts["results"] for record in records.values())
    empty = np.array([time for record in records.values() for time in record.empty_times])
    missed = sum(int(rows["missed"].sum()) for rows in runs.values())
    figure = Figure(figsize=(15, 7.5), constrained_layout=True)
    findings = [
        f"{sum(map(len, runs.values()))} of {total} poses are bounded",
        f"{missed} of those miss the truth" if missed else "",
        f"{empty.size} are EMPTY" if empty.size else "",
    ]
    figure.suptitle("; ".join(filter(None, findings)))
    if not (runs or empty.size):
        return figure
    grid = figure.add_gridspec(2, 5)
    start = np.concatenate([empty, *(rows["time"] for rows in runs.values())]).min()
    for row, title in enumerate(_TITLES):
        history, distribution = figure.add_subplot(grid[row, :2]), figure.add_subplot(grid[row, 2])
        for index, rows in enumerate(runs.values()):
            bounds, errors = _sizes(rows)[row]
            _draw_history(history, rows["time"] - start, bounds, errors, f"C{index}")
            _draw_distribution(distribution, bounds, errors, f"C{index}")
            misses = rows["missed"] > 0
            history.plot(rows["time"][misses] - start, bounds[misses], **_MISSED)
        top = np.full(empty.size, 0.97)
        history.plot(empty - start, top, transform=history.get_xaxis_transform(), **_EMPTY)
        history.set(title=title, xlabel="time (s)", yscale="log")
        history.margins(y=0.1)
        distribution.set(xlabel=title, ylabel="share of poses", xscale="log", ylim=(0, 1))
        for axes in (history, distribution):
            axes.grid(alpha=0.3)
        for axis in (history.yaxis, distribution.xaxis):
            _label_plainly(axis)
    if runs:
        _draw_ellipsoids(figure.add_subplot(grid[:, 3:], projection="3d"), list(runs.values()))
    marks = {"EMPTY": _EMPTY} if empty.size else {}
    if any(np.isfinite(rows["rotation_error"]).any() for rows in runs.values()):
        marks["truth, and the centre's true error"] = _TRUTH
    if missed:
        marks["the truth is outside"] = _MISSED
    figure.legend(*_legend(runs, marks), loc="lower right", ncol=2, frameon=False)
    return figure


def radius_figure(runs: Mapping[str, np.ndarray], suggested: float | None) -> Any:
    """Draw each model's rows, which begin with a detection's time and its smallest radius."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 4.5), constrained_layout=True)
    figure.suptitle("The least radius at which a pose fits: a lower limit on the true errors")
    grid = figure.add_gridspec(1, 3)
    history = figure.add_subplot(grid[:2])
    distribution = figure.add_subplot(grid[2])
    start = min(rows[:, 0].min() for rows in runs.values())
    for index, rows in enumerate(runs.values()):
        history.plot(rows[:, 0] - start, rows[:, 1], ".", color=f"C{index}", rasterized=True)
        _draw_distribution(distribution, rows[:, 1], np.zeros(0), f"C{index}")
    smallest = max(rows[:, 1].max() for rows in runs.values())
    levels = {"smallest for every frame": (smallest, "-"), "suggested": (suggested, "--")}
    marks = {}
    for name, (radius, style) in levels.items():
        if radius:
            line: _Style = {"color": "black", "linestyle": style}
            marks[f"{name}: {radius:.3g} px"] = line
            history.axhline(radius, **line)
            distribution.axvline(radius, **line)
    history.set(xlabel="time (s)", ylabel="radius (px)", ylim=(0, None))
    distribution.set(xlabel="radius (px)", ylabel="share of detections", xlim=(0, None))
    for axes in (history, distribution):
        axes.grid(alpha=0.3)
    distribution.legend(*_legend(runs, marks), loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _sizes(rows: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The bounds and the true errors of the centre: for translation, then for rotation."""
    distances = np.linalg.norm(rows["true_position"] - rows["center"], axis=1)
    return [
        (1000 * rows["largest_semi_axis"], 1000 * distances),
        (np.degrees(rows["rotation_radius"]), np.degrees(rows["rotation_error"])),
    ]


def _label_plainly(axis: Any) -> None:
    """Label a logarithmic axis with a few plain numbers, however short its range."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    steps = (1,) if high > 100 * low else (1, 2, 5)
    axis.set_major_locator(
        ticker.LogLocator(subs=steps) if high > 5 * low else ticker.MaxNLocator(4)
    )
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def _draw_history(
    axes: Any, times: np.ndarray, bounds: np.ndarray, errors: np.ndarray, color: str
) -> None:
    axes.plot(times, bounds, ".", color=color, markersize=4, rasterized=True)
    axes.plot(times, errors, "x", color=color, markersize=3, alpha=0.35, rasterized=True)


def _draw_distribution(axes: Any, bounds: np.ndarray, errors: np.ndarray, color: str) -> None:
    for values, style in ((bounds, "-"), (errors[np.isfinite(errors)], ":")):
        if values.size:
            ordered = np.sort(values)
            shares = np.linspace(0, 1, len(ordered) + 1)
            axes.step([ordered[0], *ordered], shares, style, where="post", color=color)


def _draw_ellipsoids(axes: Any, runs: list[np.ndarray]) -> None:
    """Draw a few ellipsoids of each model, spread over the run, with z level and y down."""
    drawn: list[np.ndarray] = [np.zeros((3, 1))]
    for index, rows in enumerate(runs):
        # One huge ellipsoid would shrink the others to dots.
        usual = rows[rows["largest_semi_axis"] <= 3 * np.median(rows["largest_semi_axis"])]
        count = min(len(usual), max(_ELLIPSOIDS_DRAWN // len(runs), 1))
        for row in usual[np.linspace(0, len(usual) - 1, count).astype(int)]:
            surface = drawing.surface(Ellipsoid(row["center"], row["shape"]), 24).T
            axes.plot_surface(*surface[[0, 2, 1]], color=f"C{index}", alpha=0.25, linewidth=0)
            axes.plot(*row["true_position"][[0, 2, 1], None], "kx", markersize=4, zorder=100)
            drawn.append(surface.reshape(3, -1))
    axes.plot([0], [0], [0], "k^")
    axes.text(0, 0, 0, "  origin")
    points = np.hstack(drawn)[[0, 2, 1]]
    middles, spans = (points.min(axis=1) + points.max(axis=1)) / 2, np.ptp(points, axis=1)
    spans = np.maximum(spans, spans.max() / 2)
    x, z, y = np.column_stack([middles - spans / 2, middles + spans / 2])
    axes.set(xlim=x, ylim=z, zlim=y[::-1], xlabel="x (m)", ylabel="z (m)", zlabel="y (m)")
    axes.set_title(f"{len(drawn) - 1} of the translation ellipsoids, in the results' frame")
    axes.set_box_aspect(spans, zoom=0.82)
    axes.locator_params(nbins=4)
    axes.view_init(elev=25, azim=-35)


def _legend(models: Iterable[str], marks: Mapping[str, _Style]) -> tuple[list[Any], list[str]]:
    from matplotlib.lines import Line2D

    names = [name.replace("$", r"\$") for name in list(models)[:_MODELS_NAMED]]
    handles = [Line2D([], [], color=f"C{index}", marker=".") for index in range(len(names))]
    return handles + [Line2D([], [], **style) for style in marks.values()], [*names, *marks]


def rig_figure(found: MeasuredRig, title: str) -> Any:
    """Draw the misses on the left, and the coverage and the costs on the right."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 6.5), constrained_layout=True)
    figure.suptitle(title, fontsize="x-large")
    grid = figure.add_gridspec(3, 2)
    panels = [("Worst corner (px)", found.misses[:, 2], found.record.radius, "radius")]
    if found.has_arm:
        degrees, mm = (np.vstack([found.errors, found.misses[:, :2]]) * [180 / np.pi, 1000]).T
        panels.append(("Miss of the arm (mm)", mm[1:], mm[0], "position_error"))
        panels.append(("Miss of the arm (deg)", degrees[1:], degrees[0], "rotation_error"))
    column = grid[:, 0].subgridspec(len(panels), 1).subplots(sharex=True, squeeze=False)[:, 0]
    views = [*found.views, *found.left_out]
    for axes, (label, misses, limit, name) in zip(column, panels, strict=True):
        axes.bar(range(len(misses)), misses)
        axes.plot(range(len(misses), len(views)), np.full(len(found.left_out), limit / 2), "rx")
        axes.axhline(limit, color="C1", linestyle="--", label=f"{name}: {limit:.3g}")
        axes.set(ylabel=label, ylim=(0, 1.35 * max(limit, misses.max())))
        axes.legend(loc="upper right", frameon=False)
    left_out = " (x: left out)" if found.left_out else ""
    column[0].set_title(f"Each view against the fit of the others{left_out}")
    labels = [printable(view.label, 22).replace("$", "") for view in views]
    column[-1].set_xticks(range(len(views)), labels, rotation=90, fontsize="small")
    if len(found.costs()) == 1:
        _draw_coverage(figure.add_subplot(grid[:, 1]), found)
    else:
        _draw_coverage(figure.add_subplot(grid[:2, 1]), found)
        _draw_costs(figure.add_subplot(grid[2, 1]), found)
    return figure


def _draw_costs(axes: Any, found: MeasuredRig) -> None:
    costs = found.costs()
    colors = ["C1" if cost == max(costs.values()) else "C0" for cost in costs.values()]
    bars = axes.barh([*costs], 1000 * np.array([*costs.values()]), color=colors, height=0.6)
    axes.bar_label(bars, fmt="%.1f mm", padding=3)
    axes.margins(x=0.15)
    axes.set_title(f"What each part costs, for a point at {np.mean(found.record.distances):.2f} m")


def _draw_coverage(axes: Any, found: MeasuredRig) -> None:
    for view in found.views:
        outline = view.pixels[ConvexHull(view.pixels, qhull_options="QJ").vertices]
        axes.fill(*outline.T, facecolor=(0.12, 0.47, 0.71, 0.15), edgecolor="C0", linewidth=0.6)
    lens = found.rig.lens
    width, height = lens.size or 2 * np.array(lens.pinhole[2:])
    axes.set(xlim=(0, width), ylim=(height, 0), aspect="equal", xlabel="u (px)", ylabel="v (px)")
    axes.set_title("Where the board was seen; the lens is not measured in the white")
