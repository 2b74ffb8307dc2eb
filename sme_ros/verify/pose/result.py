"""The result of bounding one object's pose."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field, replace

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.status import Status
from sme_ros.verify.gate import Result
from sme_ros.verify.pose.certificate import PoseCertificate


@dataclass(frozen=True, eq=False, init=False)
class PoseSet(Result):
    """Verified bounds on a pose (R, t), where x_camera = R x_model + t.

    What was not bounded is the whole space, and so is everything when the status is EMPTY.
    """

    status: Status
    reason: str
    rotation: RotationBall
    translation: Ellipsoid
    points: tuple[Ellipsoid, ...]
    """Where each of the requested model points lies, in the camera frame."""
    keypoints_used: int
    outliers_tolerated: int
    feasible_poses: Floats = field(repr=False)
    """Poses found to agree with the keypoints, as rows of (qx, qy, qz, qw, tx, ty, tz)."""
    translation_tightness: float
    """The volume, over the least that any ellipsoid round `feasible_poses` can have."""
    rotation_tightness: float
    """The radius, over the least that any ball round `feasible_poses` can have."""
    solve_time: float
    """Seconds."""
    certificate: PoseCertificate = field(repr=False)

    def without_proofs(self) -> PoseSet:
        """The same bounds, light enough to send to another process. Its certificate won't check."""
        light = copy(self)
        vars(light)["certificate"] = replace(self.certificate, cases=())
        return light
