"""The result of bounding one object's pose."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field, replace

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid, Polytope, RotationBall
from sme_ros.status import Status
from sme_ros.verify.gate import Result
from sme_ros.verify.pose.certificate import PoseCertificate
from sme_ros.verify.pose.conclusions import PoseMode


@dataclass(frozen=True, eq=False, init=False)
class PoseSet(Result):
    """Verified bounds on a pose (R, t), where x = R x_model + t in the camera or common frame.

    What was not bounded is the whole space, and so is everything when the status is EMPTY.
    """

    status: Status
    reason: str
    rotation: RotationBall
    translation: Ellipsoid
    points: tuple[Ellipsoid, ...]
    """Where each of the requested model points lies."""
    model_points: Floats = field(repr=False)
    """Those points, in the model's frame."""
    polytope: Polytope = field(repr=False)
    """Half-spaces that hold the translation, with unit normals; none if none is proved."""
    point_polytopes: tuple[Polytope, ...] = field(repr=False)
    modes: tuple[PoseMode, ...]
    """Two or more if the set is proved to fall into separate parts, and otherwise none."""
    flip_ruled_out: bool
    """The target is flat, and no rotation in the ball has its mirror image there too."""
    keypoints_used: int
    outliers_tolerated: int
    bad_views_tolerated: int
    outliers: tuple[int, ...]
    """Rows of the input that are proved wrong, counted through all the views in turn."""
    bad_views: tuple[int, ...]
    conflict: tuple[int, ...]
    """With EMPTY, the rows that the contradiction rests on."""
    conflicting_views: tuple[int, ...]
    view_activity: Floats = field(repr=False)
    """Each view's share of the proofs. It claims nothing."""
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
        vars(light)["certificate"] = replace(self.certificate, cases=(), cells=None)
        return light
