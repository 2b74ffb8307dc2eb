"""The set of poses as polynomial constraints, built from the user's numbers in either arithmetic."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.pose.chart import GRADING, Chart
from sme_ros.pose.keypoints import CONE, Keypoints
from sme_ros.sets.proof.arithmetic import Reals
from sme_ros.sets.proof.containment import Frame
from sme_ros.sets.proof.statement import Constraints, Relaxation, outer_product

ORIGIN = np.zeros(3)


@dataclass(frozen=True, eq=False)
class Selection:
    """The constraints that a proof uses. Any choice is sound, since it can only enlarge the set."""

    cones: Indices
    pairs: Indices = field(default_factory=lambda: np.zeros((0, 2), np.intp))
    """Rows of two positions in `cones`, whose Kronecker product is a constraint too."""
    side: int = 0
    """±1 keeps only the half of the set where a₀·a₁ has that sign; 0 keeps all of it."""


class Statement:
    """The relaxations of one frame's keypoints in one chart, and the quantities to be bounded."""

    def __init__(self, keypoints: Keypoints, chart: Chart, reals: type[Reals]) -> None:
        self.keypoints, self.chart, self.reals = keypoints, chart, reals
        self.pose = chart.pose(reals)
        self._singles: dict[bytes, tuple[Constraints, Constraints]] = {}

    def cones(self, chosen: Indices) -> Reals:
        """The three entries of each chosen `CONE`, as n × 3 × 13."""
        maps = self.keypoints.cones(chosen, self.reals)
        points = self.pose.in_camera(self.keypoints.model_points[self.keypoints.owners[chosen]])
        return _normalized(maps[:, :, :3] @ points + maps[:, :, 3:] * self.pose.one)

    def relaxation(self, selection: Selection, order: int = 2) -> Relaxation:
        """Each cone G ⪰ 0 and its det G ≥ 0, the chosen products Gᵢ ⊗ Gⱼ ⪰ 0, and the range."""
        inequalities = list(self._range)
        if len(selection.cones):
            cones, determinants = self._cones_and_determinants(selection.cones)
            inequalities += [cones, determinants]
            if len(selection.pairs):
                inequalities.append(cones.pairwise(selection.pairs))
            if selection.side:
                half = selection.side * np.eye(1, 13, 1)[None]
                side = Constraints(GRADING, 2, self.reals.of(half))
                inequalities += [side, side.times(cones)]
        return Relaxation(GRADING, order, tuple(inequalities))

    def point_outer(self, point: Floats, frame: Frame) -> Reals:
        """vvᵀ, for v = |q|²·(1, the model point's position in `frame`)."""
        view = frame.view(self.pose.one, self.pose.in_camera(point[None])[0])
        return outer_product(GRADING, view, 2, None)

    def rotation_outer(self) -> Reals:
        """|q|²·aaᵀ."""
        weight = Constraints(GRADING, 2, self.pose.one[None])
        return outer_product(GRADING, self.reals.of(np.eye(4)), 1, weight)

    def unit_outer(self) -> Reals:
        """|q|⁴, as 1 × 1: all that a contradiction needs."""
        return outer_product(GRADING, self.pose.one, 2, None)

    def _cones_and_determinants(self, chosen: Indices) -> tuple[Constraints, Constraints]:
        key = chosen.tobytes()
        if key not in self._singles:
            entries = self.cones(chosen)
            # (z + u, v)·(z - u, -v)
            flipped = entries[:, :0:-1] * np.array([[1.0], [-1.0]])
            determinants = GRADING.dot(entries[:, :2], 2, flipped, 2)
            self._singles[key] = (
                Constraints(GRADING, 2, entries, CONE),
                Constraints(GRADING, 4, determinants[:, None]),
            )
        return self._singles[key]

    @cached_property
    def _range(self) -> tuple[Constraints, ...]:
        """|q|⁴·(max_range² - ‖t‖²) ≥ 0."""
        if self.keypoints.max_range is None:
            return ()
        limit = self.pose.one * self.keypoints.max_range
        vector = self.reals.concatenate([limit, self.pose.in_camera(ORIGIN[None])[0]])
        slack = GRADING.dot(vector, 2, vector * np.array([[1.0], [-1.0], [-1.0], [-1.0]]), 2)
        return (Constraints(GRADING, 4, _normalized(slack[None, None])),)


def _normalized(constraints: Reals) -> Reals:
    """Each constraint times a positive number that brings its largest coefficient to 1."""
    largest = abs(constraints.nearest).max(axis=(1, 2), keepdims=True)
    return constraints * (1 / np.maximum(largest, 1e-300))
