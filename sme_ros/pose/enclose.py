"""From keypoints and their bounds, in one view or several, to verified bounds on the pose.

The paper's methods are in `sme_ros.pose.paper`, which is imported only when one is asked for.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, one_of, whole_number
from sme_ros.model.pose_bound import PoseSet
from sme_ros.pose.cells import EFFORTS, Witnesses
from sme_ros.pose.reasons import reason_for
from sme_ros.pose.search import PoseSearch
from sme_ros.pose.settings import METHODS
from sme_ros.solvers import Settings, check_solver, deadline_after
from sme_ros.status import CertificateError, InputError
from sme_ros.verify.gate import certify
from sme_ros.verify.pose.certificate import PoseCertificate, PoseProblem
from sme_ros.verify.pose.keypoints import MAX_KEYPOINTS, Keypoints, Region
from sme_ros.verify.pose.moments import ORDERS
from sme_ros.verify.pose.views import MultiViewInput, View, views_of

__all__ = [
    "EFFORTS",
    "MAX_KEYPOINTS",
    "check_method",
    "enclose_pose",
    "enclose_views",
    "sample_poses",
]

_SHARE_FOR_CELLS = 0.95
"""The search by cells gets this fraction of a deadline, less the time to verify its proofs."""
_SHARE_FOR_MOMENTS = 0.92
"""The moment search gets this fraction of that time. The rest is reserved for verification."""
_VERIFICATION_SECONDS = 1e-3
_DEFAULT_ORDER = 3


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
    scale_error: float = 0.0,
) -> PoseSet:
    """Bound every pose (R, t) that puts each model point in front of the camera and in its region.

    Args:
        model_points: n × 3, in metres in the model's frame. x_camera = R x_model + t.
        pixels: n × 2, the detections in an ideal pinhole image. See `Camera.undistort`.
        radii: The maximum error in pixels, for all keypoints or for each: a number, a `Box` or
            an `Ellipse`.
        camera_matrix: K (3 × 3), or P (3 × 4).
        effort: "realtime", or "tight" for bounds a few percent smaller in several times as long.
        max_range: A known limit on ‖t‖, in metres.
        max_outliers: The bounds hold even if any this many keypoints are wrong.
        points: Further model points, such as a grasp point, whose positions are bounded too.
        deadline: A timeout in seconds, after which the best verified bounds so far are returned.
        solver: "native"; or "clarabel", "scs" or "mosek", which imply moment relaxations.
        method: The default branches over cells of rotations. The others are for comparison, and
            are slower or looser: "moments" uses the paper's moment relaxations (Theorem 1),
            "grcc" is the paper's route (Theorems 2 and 3, with a sampled metric),
            "grcc-ball" is the same with balls, and "ransag" is its baseline.
        order: The order of the last three methods' relaxations: 2, 3 (the default) or 4.
        scale_error: The true model may be s times the stated one, about its origin, for any s
            within this of 1. For a print that may be 1% off, it is 0.01. `points` scale with it.

    Returns:
        Verified bounds in the camera's optical frame, or a status and a reason why there are none.

    Raises:
        InputError: An argument is invalid. This is a `ValueError` that names the cause.
    """
    start, stop = time.perf_counter(), deadline_after(deadline, _SHARE_FOR_CELLS)
    keypoints = Keypoints.checked(model_points, pixels, radii, camera_matrix, max_range)
    problem = PoseProblem.checked(keypoints, max_outliers, points, scale_error)
    one_of(effort, "effort", EFFORTS)
    order = check_method(method, order, max_outliers)
    with np.errstate(all="ignore"):
        if check_solver(solver) == "native" and method == "default":
            return _by_cells(problem, effort, start, stop)
        if problem.scale_error:
            raise InputError("scale_error needs the default method and the native solver")
        stop = start + (stop - start) * _SHARE_FOR_MOMENTS - _VERIFICATION_SECONDS
        return _by_moments(problem, effort, start, Settings(solver, deadline=stop), method, order)


def enclose_views(
    views: Sequence[View],
    effort: str = "realtime",
    max_range: float | None = None,
    *,
    max_bad_views: int = 0,
    max_outliers: int = 0,
    points: ArrayLike = (),
    deadline: float | None = None,
    scale_error: float = 0.0,
) -> PoseSet:
    """Bound every pose, in the views' common frame, that agrees with them all.

    Args:
        views: Images of one object in one pose.
        effort: "realtime", or "tight" for bounds a few percent smaller in several times as long.
        max_range: A known limit on ‖t‖ in metres, measured from the common frame's origin.
        max_bad_views: The bounds hold even if any this many views are wholly wrong.
        max_outliers: They also hold if this many keypoints are wrong, among all the views.
            With `max_bad_views`, each counts as one more bad view.
        points: Further model points, such as a grasp point, whose positions are bounded too.
        deadline: A timeout in seconds, after which the best verified bounds so far are returned.
        scale_error: The true model may be s times the stated one, about its origin, for any s
            within this of 1. For a print that may be 1% off, it is 0.01. `points` scale with it.

    Returns:
        Verified bounds in the common frame, or a status and a reason why there are none.

    Raises:
        InputError: An argument is invalid.
    """
    start, stop = time.perf_counter(), deadline_after(deadline, _SHARE_FOR_CELLS)
    measurements = MultiViewInput.checked(views, max_range, max_bad_views)
    problem = PoseProblem.checked(measurements, max_outliers, points, scale_error)
    one_of(effort, "effort", EFFORTS)
    with np.errstate(all="ignore"):
        return _by_cells(problem, effort, start, stop)


def sample_poses(
    model_points: ArrayLike,
    pixels: ArrayLike,
    radii: ArrayLike | Region | Sequence[Region],
    camera_matrix: ArrayLike,
    count: int,
    *,
    max_range: float | None = None,
    seed: int = 0,
) -> Floats:
    """Draw poses that agree with the keypoints. They spread over the set, though not uniformly.

    Args:
        model_points: n × 3, in metres in the model's frame.
        pixels: n × 2, the detections in an ideal pinhole image.
        radii: The maximum errors in pixels, as for `enclose_pose`.
        camera_matrix: K (3 × 3), or P (3 × 4).
        count: The number of poses to draw.
        max_range: A known limit on ‖t‖, in metres.
        seed: The seed of the random numbers.

    Returns:
        Rows of (qx, qy, qz, qw, tx, ty, tz) in the camera's frame; no rows if no pose is found.

    Raises:
        InputError: An argument is invalid, or there is no keypoint.
    """
    from sme_ros.pose.paper.feasible import random_poses

    keypoints = Keypoints.checked(model_points, pixels, radii, camera_matrix, max_range)
    if not len(keypoints):
        raise InputError("sampling poses needs at least one keypoint")
    return random_poses(keypoints, whole_number(count, "count"), np.random.default_rng(seed))


def check_method(method: str, order: int | None, max_outliers: int) -> int | None:
    """Return the order of a method of the paper's, or None for another; or raise an InputError."""
    if one_of(method, "method", METHODS) in ("default", "moments"):
        if order is not None:
            raise InputError("order is for the paper's methods; the default one takes an effort")
        return None
    if max_outliers:
        raise InputError(f"method {method!r} allows no outliers; the default method does")
    if order is not None and whole_number(order, "order") not in ORDERS:
        raise InputError(f"order must be from {ORDERS[0]} to {ORDERS[-1]}, not {order}")
    return int(order or _DEFAULT_ORDER)


def _by_cells(problem: PoseProblem, effort: str, start: float, stop: float) -> PoseSet:
    search = PoseSearch(problem, EFFORTS[effort], stop)
    certificate = search.run()
    reason = reason_for(certificate, search.ending)
    result = _certified(certificate, problem, reason, search.witnesses, start)
    if result.certificate is not certificate and (rest := search.run_again_by_singles()).singles:
        return _certified(rest, problem, result.reason, search.witnesses, start)
    return result


def _by_moments(
    problem: PoseProblem,
    effort: str,
    start: float,
    settings: Settings,
    method: str,
    order: int | None,
) -> PoseSet:
    from sme_ros.pose.paper import grcc, moments

    keypoints, budget, points, _ = problem
    assert isinstance(keypoints, Keypoints)
    follow = grcc.Route(method, order).follow if order else None
    found = moments.search_by_moments(keypoints, budget, points, effort, settings, follow)
    certificate = PoseCertificate(
        keypoints, budget, points, found.status, found.rotation, found.positions, found.cases
    )
    poses, [view] = found.feasible_poses, views_of(keypoints)
    witnesses = replace(Witnesses.carried(poses, view, 0.0, certificate.translation), poses=poses)
    return _certified(certificate, problem, found.reason, witnesses, start)


def _certified(
    certificate: PoseCertificate,
    problem: PoseProblem,
    reason: str,
    witnesses: Witnesses,
    start: float,
) -> PoseSet:
    """Take a certificate through the gate. If that refuses it, the result claims nothing."""
    try:
        result = certify(PoseSet, certificate, problem, reason=reason)
    except CertificateError as error:
        nothing = PoseCertificate.of_cells(problem, None)
        result = certify(PoseSet, nothing, problem, reason=f"a proof was refused: {error}")
    tightness = witnesses.tightness(result.translation, result.rotation)
    vars(result).update(
        feasible_poses=witnesses.poses,
        translation_tightness=tightness[0],
        rotation_tightness=tightness[1],
        solve_time=time.perf_counter() - start,
    )
    return result
