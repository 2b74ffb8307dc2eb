"""One figure for a run of pose bounds: over time, as distributions, and in space."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from sme_ros.geometry import Ellipsoid
from sme_ros.io import drawing
from sme_ros.io.pose.results import ModelRecord

_ELLIPSOIDS_DRAWN = 24
_MODELS_NAMED = 10
_TITLES = ("Translation: largest semi-axis (mm)", "Rotation: radius (degrees)")


def pose_figure(records: Mapping[str, ModelRecord]) -> Any:
    """The bounded poses, a colour for each model, with the true errors where they are known."""
    from matplotlib.figure import Figure

    runs = {name: rows for name in sorted(records) if (rows := records[name].bounded).size}
    total = sum(record.counts["results"] for record in records.values())
    figure = Figure(figsize=(15, 7.5), layout="constrained")
    figure.suptitle(f"{sum(map(len, runs.values()))} of {total} poses are bounded")
    if not runs:
        return figure
    grid = figure.add_gridspec(2, 3, width_ratios=(2, 1, 2))
    start = min(rows["time"].min() for rows in runs.values())
    for row, title in enumerate(_TITLES):
        history, distribution = figure.add_subplot(grid[row, 0]), figure.add_subplot(grid[row, 1])
        for index, rows in enumerate(runs.values()):
            bounds, errors = _sizes(rows)[row]
            _draw_history(history, rows["time"] - start, bounds, errors, f"C{index}")
            _draw_distribution(distribution, bounds, errors, f"C{index}")
        history.set(title=title, xlabel="time (s)", yscale="log")
        distribution.set(xlabel=title, ylabel="share of poses", xscale="log", ylim=(0, 1))
        for axes in (history, distribution):
            axes.grid(alpha=0.3)
        for axis in (history.yaxis, distribution.xaxis):
            _label_plainly(axis)
    _draw_ellipsoids(figure.add_subplot(grid[:, 2], projection="3d"), list(runs.values()))
    _draw_legend(figure, runs)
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
    """A few of each model's, spread over the run. Depth is drawn level, and y points down."""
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
    axes.text(0, 0, 0, "  camera")
    points = np.hstack(drawn)[[0, 2, 1]]
    middles, spans = (points.min(axis=1) + points.max(axis=1)) / 2, np.ptp(points, axis=1)
    spans = np.maximum(spans, spans.max() / 2)
    x, z, y = np.column_stack([middles - spans / 2, middles + spans / 2])
    axes.set(xlim=x, ylim=z, zlim=y[::-1], xlabel="x (m)", ylabel="z (m)", zlabel="y (m)")
    axes.set_title(f"{len(drawn) - 1} of the translation ellipsoids, in the camera's frame")
    axes.set_box_aspect(spans, zoom=0.82)
    axes.locator_params(nbins=4)
    axes.view_init(elev=25, azim=-35)


def _draw_legend(figure: Any, runs: Mapping[str, np.ndarray]) -> None:
    from matplotlib.lines import Line2D

    names = [name.replace("$", r"\$") for name in list(runs)[:_MODELS_NAMED]]
    handles = [Line2D([], [], color=f"C{index}", marker=".") for index in range(len(names))]
    if any(np.isfinite(rows["rotation_error"]).any() for rows in runs.values()):
        names.append("truth, and the centre's true error")
        handles.append(Line2D([], [], color="grey", marker="x", linestyle=":"))
    figure.legend(handles, names, loc="lower right", ncol=2, frameon=False)
