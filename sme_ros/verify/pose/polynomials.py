"""The set of poses as polynomial constraints, from the user's numbers in either arithmetic."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.verify.arithmetic import Exact, Reals
from sme_ros.verify.containment import Whitening
from sme_ros.verify.form import require_at_most, require_count, require_indices
from sme_ros.verify.pose.chart import GRADING, PoseChart
from sme_ros.verify.pose.keypoints import CONE, Keypoints
from sme_ros.verify.relaxation import Constraints, Relaxation, outer_product

ORIGIN = np.zeros(3)
ORDERS = (2, 3, 4)
_NARROW = 1e-4
_MOST_CONES, _MOST_PAIRED = 64, 16
"""Limits on the work that a certificate can ask for. The search takes at most 22, and pairs 11."""


@dataclass(frozen=True, eq=False)
class ConeSelection:
    """The constraints that a proof uses. Any choice is sound, since it can only enlarge the set."""

    cones: Indices
    pairs: Indices = field(default_factory=lambda: np.zeros((0, 2), np.intp))
    """Rows (i, j) of places in `cones`. Each adds Gᵢ ⊗ Gⱼ at order 2, or Gᵢ·det Gⱼ at order 3."""
    order: int = 2
    """2 makes a relaxation of 70 unknowns, 3 one of 258, and 4 one of 741."""

    def check_form(self, keypoints: Keypoints) -> None:
        require_count(self.order, "a relaxation's order", ORDERS[-1], ORDERS[0])
        require_indices(self.cones, "a list of cones", (None,), len(keypoints.owners))
        require_at_most(self.cones, "the cones of a proof", _MOST_CONES)
        require_indices(
            self.pairs, "a list of pairs", (None, 2), min(len(self.cones), _MOST_PAIRED)
        )


class PoseStatement:
    """The relaxations of one frame's keypoints in one chart, and the quantities to be bounded."""

    def __init__(self, keypoints: Keypoints, chart: PoseChart, reals: type[Reals]) -> None:
        self.keypoints, self.chart, self.reals = keypoints, chart, reals
        # Moving to a small set's chart cancels many digits. Round only after that.
        self._first_stage = Exact if chart.relative_width < _NARROW else reals
        self.pose = chart.pose(self._first_stage)
        self._one = reals.of(self.pose.one)
        self._singles: dict[bytes, tuple[Constraints, Constraints]] = {}

    def cones(self, chosen: Indices) -> Reals:
        """The three entries of each chosen `CONE`, as n × 3 × 13."""
        maps = self.keypoints.cones(chosen, self._first_stage)
        points = self.pose.in_camera(self.keypoints.model_points[self.keypoints.owners[chosen]])
        entries = maps[:, :, :3] @ points + maps[:, :, 3:] * self.pose.one
        return _normalized(self.reals.of(entries))

    def relaxation(self, selection: ConeSelection, reach: float | None = None) -> Relaxation:
        """Each cone G ⪰ 0 and its det G ≥ 0, the chosen products of two, and the range.

        Order 3 needs a `reach` with ‖b‖² ≤ reach·‖a‖⁴. Its remainder is the cubics in b, and
        |bᵢbⱼbₖ| ≤ ‖b‖³ ≤ √reach·‖a‖²‖b‖², where ‖a‖²‖b‖² is a part of ‖m‖².
        """
        inequalities = list(self._range)
        if len(selection.cones):
            cones, determinants = self._cones_and_determinants(selection.cones)
            inequalities += [cones, determinants]
            if len(selection.pairs):
                second = cones if selection.order == 2 else determinants
                inequalities.append(cones.pairwise(selection.pairs, second))
        remainder_bound = None if reach is None else math.nextafter(math.sqrt(abs(reach)), math.inf)
        return Relaxation(GRADING, selection.order, tuple(inequalities), (), remainder_bound)

    def point_outer(self, point: Floats, frame: Whitening, order: int = 2) -> Reals:
        """For v = |q|²·(1, the model point's position in `frame`)."""
        view = frame.view(self.pose.one, self.pose.in_camera(point[None])[0])
        return outer_product(GRADING, self.reals.of(view), 2, self._weight(order - 2))

    def rotation_outer(self, order: int = 2) -> Reals:
        """For v = a."""
        return outer_product(GRADING, self.reals.of(np.eye(4)), 1, self._weight(order - 1))

    def reach_outer(self) -> Reals:
        """For v = (‖a‖², b), at order 2."""
        view = np.eye(4, 13, 9)
        view[0] = np.bincount(GRADING.products(1, 1).diagonal(), minlength=13)
        return outer_product(GRADING, self.reals.of(view), 2, None)

    def unit_outer(self) -> Reals:
        """For v = |q|², at order 2: all that a contradiction needs."""
        return outer_product(GRADING, self._one, 2, None)

    def _weight(self, power: int) -> Constraints | None:
        """|q|² to this power; None for 1."""
        one = Constraints(GRADING, 2, self._one[None])
        return reduce(Constraints.times, [one] * power) if power else None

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
        limit = self._one * self.keypoints.max_range
        vector = self.reals.concatenate([limit, self.pose.in_camera(ORIGIN[None])[0]])
        slack = GRADING.dot(vector, 2, vector * np.array([[1.0], [-1.0], [-1.0], [-1.0]]), 2)
        return (Constraints(GRADING, 4, _normalized(slack[None, None])),)


def _normalized(constraints: Reals) -> Reals:
    """Each constraint times a positive number that brings its largest coefficient to 1."""
    largest = abs(constraints.nearest).max(axis=(1, 2), keepdims=True)
    return constraints * (1 / np.maximum(largest, 1e-300))
