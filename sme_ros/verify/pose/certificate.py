"""The proof behind a PoseSet, and its check."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sme_ros.arrays import Floats, finite_array, whole_number
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.status import Status
from sme_ros.verify.arithmetic import Reals
from sme_ros.verify.codec import (
    OPTIONAL,
    require,
    require_ball,
    require_count,
    require_ellipsoid,
    require_floats,
)
from sme_ros.verify.gate import Certificate
from sme_ros.verify.memo import digest
from sme_ros.verify.pose.cell_check import check_cells
from sme_ros.verify.pose.cell_proof import CellProof
from sme_ros.verify.pose.conclusions import (
    blame_of,
    bounds_of,
    details_of,
    is_empty,
    rules_out_flip,
)
from sme_ros.verify.pose.keypoints import Keypoints, seal
from sme_ros.verify.pose.moments import MomentCase, check_moment_cases
from sme_ros.verify.pose.views import MultiViewInput

PoseProblem = tuple[Keypoints | MultiViewInput, int, Floats]
"""The measurements, how many keypoints may be wrong, and the model points to bound."""


@dataclass(frozen=True, eq=False)
class PoseCertificate(Certificate):
    """An input, the bounds stated for it, and proofs that cover every choice of outliers.

    Attributes:
        keypoints: The measurements: one image, or several views.
        max_outliers: The number of keypoints that may be wrong.
        model_points_bounded: The model's origin and then each requested point, in metres.
        status: The status that the proofs give.
        rotation: A ball that holds the rotation.
        positions: An ellipsoid around each of `model_points_bounded`, in metres.
        cases: The proof, if it is by moment relaxations.
        cells: The proof, if it is by cells of rotations.
    """

    keypoints: Keypoints | MultiViewInput
    max_outliers: int
    model_points_bounded: Floats
    status: Status
    rotation: RotationBall
    positions: tuple[Ellipsoid, ...]
    cases: tuple[MomentCase, ...] = ()
    cells: CellProof | None = field(default=None, metadata=OPTIONAL)

    @classmethod
    def of_cells(cls, problem: PoseProblem, proof: CellProof | None) -> PoseCertificate:
        """With no proof, it claims only what the problem states: a limit on the range, if any."""
        rotation, positions = bounds_of(proof, len(problem[2]), problem[0].max_range)
        status = status_of(is_empty(proof), rotation, positions)
        return cls(*problem, status, rotation, positions, (), proof)

    @property
    def translation(self) -> Ellipsoid:
        return self.positions[0]

    @property
    def points(self) -> tuple[Ellipsoid, ...]:
        return self.positions[1:]

    def is_about(self, given: PoseProblem) -> bool:
        return _are_equal((self.keypoints, self.max_outliers, self.model_points_bounded), given)

    def verify(self, reals: type[Reals]) -> None:
        measurements, points = self.keypoints.rechecked(), self.model_points_bounded
        require_count(self.max_outliers, "max_outliers")
        require_floats(points, "the points bounded", (len(self.positions), 3))
        require(len(points) and not points[0].any(), "the first point bounded is not the origin")
        require_ball(self.rotation, "the rotation")
        for position in self.positions:
            require_ellipsoid(position, "a position", 3)

        bounds = self.rotation, self.positions
        claims_something = self.rotation.is_bounded or any(p.shape.any() for p in self.positions)
        if self.cases:
            require(self.cells is None, "there are two kinds of proof")
            require(isinstance(measurements, Keypoints), "moments prove nothing of several views")
            assert isinstance(measurements, Keypoints)
            budget = self.max_outliers
            empty = check_moment_cases(self.cases, measurements, budget, points, *bounds, reals)
        else:
            self._check_cells(measurements, reals)
            empty, proved = (
                is_empty(self.cells),
                bounds_of(self.cells, len(points), measurements.max_range),
            )
            require(
                not claims_something or _are_equal(bounds, proved),
                "the bounds are not those proved",
            )
        status = status_of(empty, *bounds)
        require(
            status is self.status,
            f"the status is {self.status.name}, but the proofs give {status.name}",
        )

    def claims(self) -> dict[str, Any]:
        measurements = self.keypoints.rechecked()
        details = details_of(self.cells, len(self.positions))
        blame = blame_of(self.cells, measurements)
        wrong = blame["outliers"] or blame["bad_views"]
        budget = outlier_budget(measurements, self.max_outliers)
        return {
            "status": self.status,
            "rotation": self.rotation,
            "translation": self.translation,
            "points": self.points,
            "model_points": self.model_points_bounded[1:],
            "keypoints_used": len(measurements),
            "outliers_tolerated": self.max_outliers,
            "bad_views_tolerated": measurements.max_bad_views,
            "scale_error": 0.0,
            "flip_ruled_out": not details["modes"]
            and rules_out_flip(measurements, self.rotation, wrong, budget),
            **details,
            **blame,
        }

    def _check_cells(self, measurements: Keypoints | MultiViewInput, reals: type[Reals]) -> None:
        if self.cells is not None:
            budget = outlier_budget(measurements, self.max_outliers)
            check_cells(self.cells, measurements, budget, self.model_points_bounded, reals)


def checked_problem(
    measurements: Keypoints | MultiViewInput, max_outliers: Any, points: Any
) -> PoseProblem:
    targets = np.concatenate([np.zeros((1, 3)), finite_array(points, "points", (None, 3))])
    return measurements, whole_number(max_outliers, "max_outliers"), seal(targets, "points")


def outlier_budget(measurements: Keypoints | MultiViewInput, max_outliers: int) -> int:
    """Return how many keypoints may be wrong, or how many views if `max_bad_views` is positive."""
    return max_outliers + measurements.max_bad_views


def status_of(empty: bool, rotation: RotationBall, positions: Sequence[Ellipsoid]) -> Status:
    if empty:
        return Status.EMPTY
    bounded = rotation.is_bounded and all(position.is_bounded for position in positions)
    return Status.BOUNDED if bounded else Status.UNBOUNDED


def _are_equal(first: Any, second: Any) -> bool:
    if type(first) is type(second) is tuple and len(first) == len(second):
        return all(map(_are_equal, first, second))
    return first is second or digest(first) == digest(second)
