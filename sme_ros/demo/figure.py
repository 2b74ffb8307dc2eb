"""The demo's picture: a wrist camera circles a box until the grasp is proved in tolerance."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.demo import scene, wrist
from sme_ros.io import drawing
from sme_ros.io.pose.objects import read_objects

_AMBER, _GREEN = "#e89c00", "#1a8a3c"
_NOTE = {"textcoords": "offset points", "fontsize": 11}


def demo_figure(steps: list[wrist.WristStep]) -> Any:
    """Return a Matplotlib figure of the camera's path, and of the bound along it."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 4), constrained_layout=True)
    path, history = figure.subplots(1, 2, gridspec_kw={"width_ratios": (2, 3)})
    title = "A simulated wrist camera circles a box until the grasp is proved to be within {:g} mm"
    figure.suptitle(title.format(1000 * wrist.TOLERANCE), fontweight="bold")
    _draw_path(path, steps)
    _draw_history(history, steps)
    return figure


def _draw_path(axes: Any, steps: list[wrist.WristStep]) -> None:
    """Draw the box and the camera's positions from above."""
    corners = read_objects(scene.OBJECTS_FILE)["box"].positions(range(4))
    position = wrist.TRUTH[4:]
    outline = Rotation.from_quat(wrist.TRUTH[:4]).apply(corners) + position
    axes.fill(*outline[:, :2].T, facecolor="#e4dccf", edgecolor="#6b5d48")
    for step in steps:
        color = _GREEN if step.verdict.within else "grey"
        ray = np.array([step.camera_position, position])[:, :2]
        axes.plot(*ray.T, color=color, linewidth=0.5, alpha=0.35, zorder=0)
        axes.plot(*ray[0], "o", color=color, markersize=6)
    first = steps[0]
    if (bound := first.result.translation.project([0, 1])).is_bounded:
        axes.fill(*drawing.outline(bound).T, color=_AMBER)
    axes.annotate("first view", first.camera_position[:2], (-8, 10), **_NOTE)
    axes.annotate("the box, and its\nfirst bound", position[:2], (0, 28), ha="center", **_NOTE)
    if yes := next((step for step in steps if step.verdict.within), None):
        axes.annotate("yes", yes.camera_position[:2], (-26, -16), color=_GREEN, **_NOTE)
    axes.margins(0.1, 0.2)
    axes.set(aspect="equal")
    axes.set_axis_off()


def _draw_history(axes: Any, steps: list[wrist.WristStep]) -> None:
    """Draw the proved error of the grasp point over time, with the true error below it."""
    times, tolerance = [step.time for step in steps], 1000 * wrist.TOLERANCE
    bounds = [1000 * step.verdict.errors.max() for step in steps]
    axes.fill_between(times, 0, bounds, color=_AMBER, alpha=0.5, linewidth=0, label="proved bound")
    axes.plot(times, [1000 * step.true_error for step in steps], "k.", label="true error")
    axes.axhline(tolerance, color="k", linestyle="--", linewidth=1, label="tolerance")
    if yes := next((step for step in steps if step.verdict.within), None):
        arrow = {"arrowstyle": "->", "color": _GREEN}
        place = yes.time, tolerance
        axes.annotate("yes: grasp now", place, (20, 40), color=_GREEN, arrowprops=arrow, **_NOTE)
    axes.set(xlabel="time (s)", ylabel="error of the grasp point (mm)", ylim=(0, None))
    axes.set(xlim=(0, scene.DURATION))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
