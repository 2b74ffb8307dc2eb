"""The demo's picture: the pose bounds in the upper row, and the parameter bounds in the lower."""

from itertools import combinations
from typing import Any

import numpy as np

from sme_ros.cli.demo import scene
from sme_ros.cli.demo.outcome import Outcome, ParameterResult
from sme_ros.io import drawing
from sme_ros.sysid.simulation import PENDULUM_TRUTH

_BOUND = {"color": "#f0a800", "alpha": 0.55, "linewidth": 0, "label": "guaranteed bound"}


def demo_figure(outcome: Outcome) -> Any:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 7), layout="constrained")
    rows = figure.add_gridspec(2, 1)
    _draw_poses(figure.add_subfigure(rows[0]), outcome)
    _draw_parameters(figure.add_subfigure(rows[1]), outcome)
    return figure


def _draw_poses(row: Any, outcome: Outcome) -> None:
    row.suptitle("pose_node: a simulated box comes towards the camera", fontweight="bold")
    grid = row.add_gridspec(2, 2, width_ratios=(2, 3))
    image = row.add_subplot(grid[:, 0])
    image.imshow(outcome.overlay[..., ::-1])
    key = "discs: keypoints    cones: rotation    amber: position"
    image.set(xticks=[], yticks=[], xlabel=key)
    poses = [pose for pose in outcome.poses if pose.status == "BOUNDED"]
    times = [pose.time for pose in poses]
    sizes = {
        "position (mm)": [pose.millimetres for pose in poses],
        "rotation (deg)": [pose.degrees for pose in poses],
    }
    for index, (label, pairs) in enumerate(sizes.items()):
        axes, (bounds, errors) = _history(row, grid, index), np.reshape(pairs, (-1, 2)).T
        axes.fill_between(times, 0, bounds, **_BOUND)
        axes.plot(times, errors, "k.", markersize=3, label="true error of the centre")
        axes.set(ylabel=label, ylim=(0, None))
    row.axes[1].legend(loc="upper right", frameon=False)


def _draw_parameters(row: Any, outcome: Outcome) -> None:
    row.suptitle("sysid_node: a simulated pendulum, driven at random", fontweight="bold")
    grid = row.add_gridspec(3, 2, width_ratios=(2, 3))
    results, last = outcome.parameters, outcome.parameters[-1]
    if last.status != "BOUNDED":
        return
    _draw_ellipsoid(row.add_subplot(grid[:, 0], projection="3d"), last, outcome.names)
    times = [result.time for result in results]
    for index, (name, truth) in enumerate(zip(outcome.names, PENDULUM_TRUTH, strict=True)):
        reach = 6 * (last.upper[index] - last.lower[index])
        view = truth - reach, truth + reach
        ends = np.clip([(result.lower[index], result.upper[index]) for result in results], *view)
        axes = _history(row, grid, index)
        axes.fill_between(times, *ends.T, step="post", **_BOUND)
        axes.axhline(truth, color="k", linewidth=1, label="truth")
        axes.set(ylabel=name, ylim=view)
    row.axes[-1].legend(loc="upper right", frameon=False, ncol=2, borderaxespad=0)


def _history(row: Any, grid: Any, index: int) -> Any:
    """One of a column of plots over time."""
    axes = row.add_subplot(grid[index, 1])
    axes.set(xlabel="time (s)", xlim=(0, scene.DURATION))
    axes.spines[["top", "right"]].set_visible(False)
    if index < grid.nrows - 1:
        axes.set(xlabel="", xticklabels=[])
    return axes


def _draw_ellipsoid(axes: Any, result: ParameterResult, names: list[str]) -> None:
    """The last ellipsoid, with its shadows and the truth's on the walls."""
    surface = drawing.surface(result.ellipsoid, 40)
    center = result.ellipsoid.center
    reach = 1.4 * np.abs(surface - center).max(axis=(0, 1))
    walls = center + reach * (-1, 1, -1)
    axes.computed_zorder = False
    for pair in map(list, combinations(range(3), 2)):
        outline, truth = drawing.outline(result.ellipsoid.project(pair)), walls.copy()
        points = np.tile(walls, (len(outline), 1))
        points[:, pair], truth[pair] = outline, np.take(PENDULUM_TRUTH, pair)
        axes.plot(*points.T, color=_BOUND["color"], linewidth=1, zorder=1)
        axes.plot(*truth[:, None], ".", color="grey", markersize=4, zorder=1)
    axes.plot_surface(*surface.T, color=_BOUND["color"], alpha=0.4, linewidth=0, zorder=2)
    axes.plot(*np.reshape(PENDULUM_TRUTH, (3, 1)), "k.", zorder=3)
    for axis, name, middle, half in zip("xyz", names, center, reach, strict=True):
        axes.set(**{f"{axis}label": name, f"{axis}lim": (middle - half, middle + half)})
    axes.locator_params(nbins=3)
    axes.tick_params(labelsize=8, pad=0)
