"""The two ellipsoids of the paper, each as a goal in a frame that suits it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.relax import goals
from sme_ros.relax.goals import Goal
from sme_ros.sets.core.chart import Chart
from sme_ros.sets.core.survey import thickened_volume
from sme_ros.verify.containment import Whitening

_THINNEST = 1e-6
"""The least width, beside its length, of a tilted ellipsoid that floats can state."""
_PADDING = 30.0
"""A flat set's variance across, in its frame: enough that floats state the other axes well."""


@dataclass(frozen=True, eq=False)
class Aim:
    """Enclose the shadow on `onto`: with the least volume, or the least radius in a metric."""

    onto: Indices
    metric: Floats | None = None

    def part(self, chosen: Indices) -> Aim:
        """The same aim for some of its coordinates, given as places in `onto`."""
        return Aim(
            self.onto[chosen], None if self.metric is None else self.metric[chosen][:, chosen]
        )

    def within(self, variables: Indices) -> Aim:
        """The same aim, in a set of which only these variables remain."""
        return Aim(np.searchsorted(variables, self.onto), self.metric)

    def shadow(self, chart: Chart, thin: Floats) -> tuple[Whitening, Floats]:
        """A frame for the shadow, and the directions in it, as columns, in which that is flat."""
        axes = chart.axes[self.onto]
        floor = np.diag(_THINNEST * np.linalg.norm(axes, axis=1))
        frame = Chart(chart.center[self.onto], np.hstack([axes, floor])).frame()
        wide = frame.whitening @ (axes - axes @ thin @ thin.T)
        directions, widths, _ = np.linalg.svd(wide, full_matrices=False)
        return frame, directions[:, widths < 0.1]

    def goal_in(self, chart: Chart, thin: Floats) -> tuple[Whitening, Goal]:
        if self.metric is None:
            frame, flat = self.shadow(chart, thin)
            return frame, thickened_volume(_PADDING * flat @ flat.T)
        return radius_goal(chart.center[self.onto], chart.axes[self.onto], self.metric)


def radius_goal(center: Floats, axes: Floats, metric: Floats) -> tuple[Whitening, Goal]:
    """Theorem 2 for a set near center + axes·(unit ball), in a frame where Q is diagonal."""
    root = np.linalg.cholesky(metric).T
    directions, lengths, _ = np.linalg.svd(root @ axes, full_matrices=False)
    lengths = np.maximum(lengths, 1e-3 * lengths[0])
    frame = Whitening(center, directions.T @ root / lengths[:, None])
    return frame, goals.least_radius(np.diag((lengths / lengths[0]) ** 2))
