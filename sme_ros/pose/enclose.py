"""`enclose_pose`: from keypoints and their bounds to verified bounds on the pose."""

from __future__ import annotations

import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, finite_array, one_of, whole_number
from sme_ros.pose.moments.effort import EFFORTS
from sme_ros.pose.moments.search import search_by_moments
from sme_ros.pose.paper.grcc import Route
from sme_ros.pose.tightness import rotation_tightness, translation_tightness
from sme_ros.sdp import Settings, check_solver, deadline_after
from sme_ros.status import CertificateError
from sme_ros.verify.gate import certify
from sme_ros.verify.pose.certificate import PoseCertificate
from sme_ros.verify.pose.keypoints import MAX_KEYPOINTS, Keypoints
from sme_ros.verify.pose.polynomials import ORIGIN
from sme_ros.verify.pose.regions import Region
from sme_ros.verify.pose.result import PoseSet

__all__ = ["MAX_KEYPOINTS", "enclose_pose"]

_SHARE_FOR_SOLVING = 0.88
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
        method: "moments" bounds the pose by moment relaxations. For comparison, and slower:
            "grcc" is the paper's route (Theorems 2 and 3, with a sampled metric),
            "grcc-ball" the same with balls, and "ransag" its baseline.
        order: of those methods' relaxations, in the quaternion: 2, 3 (the default) or 4.

    Raises:
        InputError: a `ValueError` that names what is wrong with the arguments.
    """
    start = time.perf_counter()
    stop = deadline_after(deadline, _SHARE_FOR_SOLVING) - _LAST_CHECKS
    keypoints = Keypoints.checked(model_points, pixels, radii, camera_matrix, max_range)
    targets = np.vstack([ORIGIN, finite_array(points, "points", (None, 3))])
    budget = whole_number(max_outliers, "max_outliers")
    settings = Settings(check_solver(solver), deadline=stop)
    one_of(effort, "effort", EFFORTS)
    route = Route.checked(method, order, budget)
    for array in (keypoints.model_points, keypoints.pixels, keypoints.projection, targets):
        array.flags.writeable = False  # The search sees the very numbers that the gate is given.
    given = keypoints, budget, targets

    with np.errstate(all="ignore"):
        found = search_by_moments(*given, effort, settings, route.follow if route else None)
        certificate = PoseCertificate(
            *given, found.status, found.rotation, found.positions, found.cases
        )
        try:
            result = _certified(certificate, given, found.feasible_poses, found.reason)
        except CertificateError as error:
            nothing, reason = PoseCertificate.of_nothing(*given), f"a proof was refused: {error}"
            result = _certified(nothing, given, np.zeros((0, 7)), reason)
    vars(result)["solve_time"] = time.perf_counter() - start
    return result


def _certified(
    certificate: PoseCertificate, given: tuple[Keypoints, int, Floats], poses: Floats, reason: str
) -> PoseSet:
    return certify(
        PoseSet,
        certificate,
        given,
        reason=reason,
        feasible_poses=poses,
        translation_tightness=translation_tightness(certificate.translation, poses),
        rotation_tightness=rotation_tightness(certificate.rotation, poses),
    )
