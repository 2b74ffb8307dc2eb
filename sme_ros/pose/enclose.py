"""From keypoints and their bounds, in one view or several, to verified bounds on the pose."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import one_of
from sme_ros.pose.cells import EFFORTS, search_by_cells
from sme_ros.pose.paper.grcc import Route
from sme_ros.pose.paper.moments import search_by_moments
from sme_ros.pose.paper.sampling import rotation_tightness, translation_tightness
from sme_ros.pose.reasons import reason_for
from sme_ros.solvers import Settings, check_solver, deadline_after
from sme_ros.verify.pose.certificate import (
    PoseCertificate,
    PoseProblem,
    checked_problem,
    outlier_budget,
)
from sme_ros.verify.pose.keypoints import MAX_KEYPOINTS, Keypoints, Region
from sme_ros.verify.pose.result import PoseSet, certified
from sme_ros.verify.pose.views import MultiViewInput, View

__all__ = ["EFFORTS", "MAX_KEYPOINTS", "enclose_pose", "enclose_views"]

_SHARE_FOR_CELLS = 0.95
"""Of the time before a deadline. The search also keeps back what its proofs will take to check."""
_SHARE_FOR_MOMENTS = 0.92
"""Of that. The rest, and these seconds, are kept for the gate."""
_LAST_CHECKS = 1e-3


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
        solver: "native"; or "clarabel", "scs" or "mosek", which imply moment relaxations.
        method: the default branches over cells of rotations. For comparison, and slower or
            looser: "moments" bounds the pose by the paper's moment relaxations (Theorem 1),
            "grcc" is the paper's route (Theorems 2 and 3, with a sampled metric),
            "grcc-ball" the same with balls, and "ransag" its baseline.
        order: of those methods' relaxations, in the quaternion: 2, 3 (the default) or 4.

    Raises:
        InputError: a `ValueError` that names what is wrong with the arguments.
    """
    start = time.perf_counter()
    stop = deadline_after(deadline, _SHARE_FOR_CELLS)
    keypoints = Keypoints.checked(model_points, pixels, radii, camera_matrix, max_range)
    problem = checked_problem(keypoints, max_outliers, points)
    one_of(effort, "effort", EFFORTS)
    route = Route.checked(method, order, max_outliers)
    with np.errstate(all="ignore"):
        if check_solver(solver) == "native" and method == "default":
            return _by_cells(problem, effort, start, stop)
        stop = start + (stop - start) * _SHARE_FOR_MOMENTS - _LAST_CHECKS
        return _by_moments(problem, effort, start, Settings(solver, deadline=stop), route)


def enclose_views(
    views: Sequence[View],
    effort: str = "realtime",
    max_range: float | None = None,
    *,
    max_bad_views: int = 0,
    max_outliers: int = 0,
    points: ArrayLike = (),
    deadline: float | None = None,
) -> PoseSet:
    """Bound every pose, in the views' common frame, that agrees with them all.

    Args:
        views: of one object, in one pose.
        max_range: a known limit on ‖t‖, which is measured from the common frame's origin.
        max_bad_views: the bounds hold even if any this many views are wholly wrong.
        max_outliers: and this many keypoints, among all the views. With `max_bad_views`, each is
            allowed for as one more bad view.

    The other arguments are those of `enclose_pose`.
    """
    start, stop = time.perf_counter(), deadline_after(deadline, _SHARE_FOR_CELLS)
    problem = checked_problem(
        MultiViewInput.checked(views, max_range, max_bad_views), max_outliers, points
    )
    one_of(effort, "effort", EFFORTS)
    with np.errstate(all="ignore"):
        return _by_cells(problem, effort, start, stop)


def _by_cells(problem: PoseProblem, effort: str, start: float, stop: float) -> PoseSet:
    measurements, max_outliers, points = problem
    budget = outlier_budget(measurements, max_outliers)
    found = search_by_cells(measurements, budget, points, EFFORTS[effort], stop)
    certificate = PoseCertificate.of_cells(problem, found.proof)
    tightness = (
        certificate.translation.volume / found.least_volume if found.least_volume else math.inf,
        certificate.rotation.radius / found.least_radius if found.least_radius else math.inf,
    )
    reason = reason_for(certificate, found.ending)
    return certified(certificate, problem, reason, found.feasible_poses, tightness, start)


def _by_moments(
    problem: PoseProblem, effort: str, start: float, settings: Settings, route: Route | None
) -> PoseSet:
    keypoints, budget, points = problem
    assert isinstance(keypoints, Keypoints)
    follow = route.follow if route else None
    found = search_by_moments(keypoints, budget, points, effort, settings, follow)
    certificate = PoseCertificate(
        keypoints, budget, points, found.status, found.rotation, found.positions, found.cases
    )
    tightness = (
        translation_tightness(certificate.translation, found.feasible_poses),
        rotation_tightness(certificate.rotation, found.feasible_poses),
    )
    return certified(certificate, problem, found.reason, found.feasible_poses, tightness, start)
