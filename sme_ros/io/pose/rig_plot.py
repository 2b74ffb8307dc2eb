"""The picture of a measured rig: each view's miss, the image's coverage, and what costs most."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

from sme_ros.io.drawing import printable
from sme_ros.pose.hand_eye.measure import MeasuredRig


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
