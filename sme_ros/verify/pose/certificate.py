"""The proof behind a PoseSet, and its check."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.status import Status
from sme_ros.verify.arithmetic import Reals
from sme_ros.verify.codec import require
from sme_ros.verify.form import require_ball, require_count, require_ellipsoid, require_floats
from sme_ros.verify.gate import Certificate
from sme_ros.verify.memo import digest
from sme_ros.verify.pose.keypoints import Keypoints
from sme_ros.verify.pose.moments import MomentCase, check_moment_cases


@dataclass(frozen=True, eq=False)
class PoseCertificate(Certificate):
    """The input, the bounds stated for it, and proofs that cover every choice of outliers."""

    keypoints: Keypoints
    max_outliers: int
    model_points_bounded: Floats
    """The model's origin, whose position is the translation, and then each requested point."""
    status: Status
    rotation: RotationBall
    positions: tuple[Ellipsoid, ...]
    cases: tuple[MomentCase, ...] = ()

    @classmethod
    def of_nothing(cls, keypoints: Keypoints, max_outliers: int, points: Floats) -> PoseCertificate:
        """One that claims nothing, and so needs no proof."""
        anywhere = (Ellipsoid.unbounded(3),) * len(points)
        return cls(
            keypoints, max_outliers, points, Status.UNBOUNDED, RotationBall.unbounded(), anywhere
        )

    @property
    def translation(self) -> Ellipsoid:
        return self.positions[0]

    @property
    def points(self) -> tuple[Ellipsoid, ...]:
        return self.positions[1:]

    def is_about(self, given: tuple[Keypoints, int, Floats]) -> bool:
        own = self.keypoints, self.max_outliers, self.model_points_bounded
        return digest(own) == digest(given)

    def verify(self, reals: type[Reals]) -> None:
        given, points = self.keypoints, self.model_points_bounded
        keypoints = Keypoints.checked(
            given.model_points, given.pixels, given.regions, given.projection, given.max_range
        )
        require_count(self.max_outliers, "max_outliers")
        require_floats(points, "the points bounded", (len(self.positions), 3))
        require(len(points) and not points[0].any(), "the first point bounded is not the origin")
        require_ball(self.rotation, "the rotation")
        for position in self.positions:
            require_ellipsoid(position, "a position", 3)

        empty = check_moment_cases(
            self.cases, keypoints, self.max_outliers, points, self.rotation, self.positions, reals
        )
        status = status_of(empty, self.rotation, self.positions)
        require(
            status is self.status,
            f"the status is {self.status.name}, but the proofs give {status.name}",
        )

    def claims(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "rotation": self.rotation,
            "translation": self.translation,
            "points": self.points,
            "keypoints_used": len(self.keypoints),
            "outliers_tolerated": self.max_outliers,
        }


def status_of(empty: bool, rotation: RotationBall, positions: Sequence[Ellipsoid]) -> Status:
    if empty:
        return Status.EMPTY
    bounded = rotation.is_bounded and all(position.is_bounded for position in positions)
    return Status.BOUNDED if bounded else Status.UNBOUNDED
