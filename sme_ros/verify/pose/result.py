"""The result of bounding one object's pose."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid, Polytope, RotationBall
from sme_ros.status import CertificateError, Status
from sme_ros.verify.gate import Result, certify
from sme_ros.verify.pose.certificate import PoseCertificate, PoseProblem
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


def certified(
    certificate: PoseCertificate,
    problem: PoseProblem,
    reason: str,
    feasible_poses: Floats,
    tightness: tuple[float, float],
    start: float,
) -> PoseSet:
    """Through the gate. If that refuses the proofs, the result claims nothing."""
    try:
        result = certify(PoseSet, certificate, problem, reason=reason)
    except CertificateError as error:
        nothing, tightness = PoseCertificate.of_cells(problem, None), (math.inf, math.inf)
        result = certify(PoseSet, nothing, problem, reason=f"a proof was refused: {error}")
    vars(result).update(
        feasible_poses=feasible_poses,
        translation_tightness=tightness[0],
        rotation_tightness=tightness[1],
        solve_time=time.perf_counter() - start,
    )
    return result
