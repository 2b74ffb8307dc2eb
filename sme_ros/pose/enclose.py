"""`enclose_pose`: from keypoints and their bounds to verified bounds on the pose."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, finite_array, one_of, positive_number, whole_number
from sme_ros.pose.degeneracy import explain
from sme_ros.pose.moments import conclusion, outliers
from sme_ros.pose.moments.effort import EFFORTS, Effort
from sme_ros.pose.paper.grcc import Route
from sme_ros.sdp import Settings, check_solver
from sme_ros.status import Status
from sme_ros.verify.pose.certificate import PoseCertificate, status_of
from sme_ros.verify.pose.keypoints import MAX_KEYPOINTS, Keypoints
from sme_ros.verify.pose.polynomials import ORIGIN
from sme_ros.verify.pose.regions import Region
from sme_ros.verify.pose.result import PoseSet

__all__ = ["MAX_KEYPOINTS", "enclose_pose"]

_SHARE_FOR_SOLVING = 0.93
_LAST_CHECKS = 1e-3
"""The rest of the time before a deadline, and these seconds, are kept for verifying."""


def enclose_pose(
    model_points: ArrayLike,
    pixels: ArrayLike,
    radii: ArrayLike | Region | Sequence[Region],
    camera_matrix: ArrayLike,
    effort: str = "realtime",
    max_range: float | None = None,
    *,
    max_outliers: int = 0,
    points: ArrayLike = (),
    deadline: float | None = None,
    solver: str = "native",
    method: str = "default",
    order: int | None = None,
) -> PoseSet:
    """Bound every pose (R, t) that puts each model point in front of the camera and in its region.

    Args:
        model_points: n × 3, in metres in the model's frame. x_camera = R x_model + t.
        pixels: n × 2, the detections in an ideal pinhole image. See `Camera.undistort`.
        radii: in pixels: one for all keypoints or one for each; a number, a `Box` or an `Ellipse`.
        camera_matrix: K (3 × 3), or P (3 × 4).
        effort: "realtime" or "tight".
        max_range: a known limit on ‖t‖, in metres.
        max_outliers: the bounds hold even if any this many keypoints are wrong.
        points: further model points, such as a grasp point, whose positions are bounded too.
        deadline: seconds, after which the best verified bounds so far are returned.
        solver: "native", "clarabel", "scs" or "mosek".
        method: for comparison, and slower: "grcc" is the paper's route (Theorems 2 and 3, with a
            sampled metric), "grcc-ball" the same with balls, and "ransag" its baseline.
        order: of those methods' relaxations, in the quaternion: 2, 3 (the default) or 4.

    Raises:
        InputError: a `ValueError` that names what is wrong with the arguments.
    """
    start = time.perf_counter()
    keypoints = Keypoints.checked(model_points, pixels, radii, camera_matrix, max_range)
    targets = np.vstack([ORIGIN, finite_array(points, "points", (None, 3))])
    budget = whole_number(max_outliers, "max_outliers")
    seconds = math.inf if deadline is None else positive_number(deadline, "deadline")
    stop = start + _SHARE_FOR_SOLVING * seconds - _LAST_CHECKS
    settings = Settings(check_solver(solver), deadline=stop)
    plan = EFFORTS[one_of(effort, "effort", EFFORTS)]
    route = Route.checked(method, order, budget)

    with np.errstate(all="ignore"):
        certificate, feasible, reason = _prove(keypoints, budget, targets, plan, settings, route)
        translation, *others = certificate.positions
        return PoseSet(
            status=certificate.status,
            reason=reason,
            rotation=certificate.rotation,
            translation=translation,
            points=tuple(others),
            keypoints_used=len(keypoints),
            outliers_tolerated=budget,
            feasible_poses=feasible,
            translation_tightness=conclusion.translation_tightness(translation, feasible),
            rotation_tightness=conclusion.rotation_tightness(certificate.rotation, feasible),
            certificate=certificate,
            solve_time=time.perf_counter() - start,
        )


def _prove(
    keypoints: Keypoints,
    budget: int,
    targets: Floats,
    effort: Effort,
    settings: Settings,
    route: Route | None,
) -> tuple[PoseCertificate, Floats, str]:
    """The certificate, the feasible poses met on the way, and the reason for the status."""
    remark = ""
    try:
        findings = outliers.cover(keypoints, budget, targets, effort, settings)
        if route and findings:
            findings[0], remark = route.follow(findings[0], keypoints, targets, settings)
        trouble = f"the choices of {budget} outliers are too many to go through" * (not findings)
    except np.linalg.LinAlgError:
        findings, trouble = None, "the keypoints are too ill-conditioned to prove anything"
    findings = findings or []
    late = time.perf_counter() >= settings.deadline

    live = [finding for finding in findings if not finding.case.contradiction]
    rotation = conclusion.rotation_bound(live)
    positions = tuple(conclusion.position_bound(live, index) for index in range(len(targets)))
    status = status_of(bool(findings) and not live, rotation, positions)
    if status is Status.EMPTY:
        spared = f"all but {budget} of the keypoints" if budget else "every keypoint"
        reason = f"no pose keeps {spared} within bounds"
    elif status is Status.BOUNDED:
        reason = remark
    elif late:
        reason = "the deadline passed before every bound was proved"
    else:
        moves = not all(position.is_bounded for position in positions)
        reason = trouble or explain(keypoints, budget, not rotation.is_bounded, moves)
    cases = tuple(finding.case for finding in findings)
    feasible = np.vstack([np.zeros((0, 7)), *(finding.feasible_poses for finding in live)])
    return (
        PoseCertificate(keypoints, budget, targets, status, rotation, positions, cases),
        feasible,
        reason,
    )
