"""The demo's picture: a row for each of its three scenes."""

from itertools import combinations
from typing import Any

import numpy as np

from sme_ros.demo import scene, wrist
from sme_ros.demo.outcome import DemoOutcome, ParameterResult
from sme_ros.demo.scene import PENDULUM_TRUTH
from sme_ros.io import drawing

_BOUND = {"color": "#f0a800", "alpha": 0.55, "linewidth": 0, "label": "guaranteed bound"}


def demo_figure(outcome: DemoOutcome, steps: list[wrist.WristStep]) -> Any:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 10.5), constrained_layout=True)
    rows = figure.add_gridspec(3, 1)
    _draw_poses(figure.add_subfigure(rows[0]), outcome)
    _draw_parameters(figure.add_subfigure(rows[1]), outcome)
    _draw_wrist(figure.add_subfigure(rows[2]), steps)
    return figure


def _draw_poses(row: Any, outcome: DemoOutcome) -> None:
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


def _draw_parameters(row: Any, outcome: DemoOutcome) -> None:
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


def _draw_wrist(row: Any, steps: list[wrist.WristStep]) -> None:
    row.suptitle("Several views: a simulated wrist camera circles a still box", fontweight="bold")
    grid = row.add_gridspec(1, 2, width_ratios=(2, 3))
    above, history = row.add_subplot(grid[0, 0]), _history(row, grid, 0)
    truth = wrist.TRUTH[4:6]
    for step in steps[:: len(steps) // 5]:
        if (shadow := step.result.translation.project([0, 1])).is_bounded:
            above.fill(*1000 * (drawing.outline(shadow) - truth).T, **_BOUND | {"alpha": 0.3})
    above.plot(0, 0, "k.")
    above.set(aspect="equal", xlabel="x (mm): the position's bounds from above", ylabel="y (mm)")
    times = [step.time for step in steps]
    history.fill_between(times, 0, [1000 * step.verdict.errors.max() for step in steps], **_BOUND)
    errors = [1000 * step.true_error for step in steps]
    history.plot(times, errors, "k.", markersize=3, label="true error of the centre")
    history.axhline(
        1000 * wrist.TOLERANCE, color="k", linestyle="--", linewidth=1, label="tolerance"
    )
    yeses = [step.time for step in steps if step.verdict.within]
    history.plot(yeses, [1300 * wrist.TOLERANCE] * len(yeses), "gv", label="yes: it may grasp")
    history.set(ylabel="grasp point (mm)", ylim=(0, None))
    history.legend(loc="upper right", frameon=False)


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
