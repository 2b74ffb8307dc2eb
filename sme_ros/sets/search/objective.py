"""The two ellipsoids of the paper, each as a goal in a frame that suits it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.sets.search import tuning
from sme_ros.sets.search.locate import thickened_volume
from sme_ros.solvers.relaxation import Goal, least_radius
from sme_ros.solvers.shapes import frame_of
from sme_ros.verify.containment import Whitening
from sme_ros.verify.sets.semialgebraic import AffineChart


@dataclass(frozen=True, eq=False)
class Objective:
    """Enclose the shadow on `onto`: with the least volume, or the least radius in a metric."""

    onto: Indices
    metric: Floats | None = None

    def part(self, places: Indices, variables: Indices) -> Objective:
        """For the coordinates at these places in `onto`, in a set of these variables alone."""
        metric = None if self.metric is None else self.metric[places][:, places]
        return Objective(np.searchsorted(variables, self.onto[places]), metric)

    def shadow(self, chart: AffineChart, thin: Floats) -> tuple[Whitening, Floats]:
        """A frame for the shadow, and the directions in it, as columns, in which that is flat."""
        axes = chart.axes[self.onto]
        floor = np.diag(tuning.THINNEST * np.linalg.norm(axes, axis=1))
        frame = frame_of(chart.center[self.onto], np.hstack([axes, floor]))
        wide = frame.whitening @ (axes - axes @ thin @ thin.T)
        directions, widths, _ = np.linalg.svd(wide, full_matrices=False)
        return frame, directions[:, widths < 0.1]

    def goal_in(self, chart: AffineChart, thin: Floats) -> tuple[Whitening, Goal]:
        if self.metric is None:
            frame, flat = self.shadow(chart, thin)
            return frame, thickened_volume(tuning.PADDING * flat @ flat.T)
        return radius_goal(chart.center[self.onto], chart.axes[self.onto], self.metric)


def radius_goal(center: Floats, axes: Floats, metric: Floats) -> tuple[Whitening, Goal]:
    """Theorem 2 for a set near center + axes·(unit ball), in a frame where Q is diagonal."""
    root = np.linalg.cholesky(metric).T
    directions, lengths, _ = np.linalg.svd(root @ axes, full_matrices=False)
    lengths = np.maximum(lengths, 1e-3 * lengths[0])
    frame = Whitening(center, directions.T @ root / lengths[:, None])
    return frame, least_radius(np.diag((lengths / lengths[0]) ** 2))
