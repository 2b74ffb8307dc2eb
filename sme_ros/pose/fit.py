"""One pose and a covariance that stand for a set, for programs that take nothing else.

A flat target that is seen from afar fits with its tilt either way. The centre of a set that holds
both flips lies between them. The best fit is an estimate, and not a bound.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, finite_array, positive_number
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.geometry.rotation import angle_between
from sme_ros.model.pose_bound import PoseSet
from sme_ros.solvers.native import load_native
from sme_ros.status import InputError, Status
from sme_ros.verify.pose.cones import ConeTable
from sme_ros.verify.pose.positions import PositionBound
from sme_ros.verify.pose.views import views_of

_FLAT = 0.1
"""A target is flat if its thickness is under this fraction of its narrower side."""
_MAX_STARTS = 12


def holds_both_flips(result: PoseSet) -> bool:
    """Return whether the result bounds a flat target, and does not rule out its flip."""
    if result.flip_ruled_out or result.status is not Status.BOUNDED:
        return False
    views = views_of(result.certificate.keypoints)
    points = np.concatenate([view.keypoints.model_points for view in views])
    arms = points - points.sum(axis=0) / len(points)
    spreads = np.linalg.eigvalsh(arms.T @ arms)
    return bool(spreads[0] < _FLAT**2 * spreads[1])


def best_fit(result: PoseSet) -> Floats | None:
    """Return the least-squares (qx, qy, qz, qw, x, y, z) if the set holds both flips, or None.

    Each pixel's error counts in units of its region, and each camera may move by about its stated
    errors. Proved outliers are left out, and so are the worst others that the budget allows.
    """
    if not holds_both_flips(result):
        return None
    origin, wrong = result.translation.center, result.outliers or result.bad_views
    cones = ConeTable.of(result.certificate.keypoints, origin=origin)
    parts = result.modes or (result,)
    centers = [[*part.rotation.center_xyzw, *part.translation.center] for part in parts]
    edge = result.feasible_poses[:: len(result.feasible_poses) // _MAX_STARTS + 1]
    shift = np.append(np.zeros(4), origin)
    budget = result.outliers_tolerated + result.bad_views_tolerated - len(wrong)
    usable = ~np.isin(cones.owners, wrong) if wrong else np.ones(len(cones.points), bool)
    anchor = cones.points.sum(axis=0) / len(cones.points)
    starts = np.concatenate([centers, edge]) - shift
    [pose] = load_native("_cells").best_fit(cones, usable, anchor, budget, starts)
    return np.asarray(pose + shift)


def pose_covariance(
    rotation: RotationBall,
    translation: Ellipsoid,
    sigmas: float = 3.0,
    *,
    about: ArrayLike | None = None,
) -> Floats:
    """Restate bounds as a covariance that covers them. It states no probability.

    Args:
        rotation: The bound on the rotation.
        translation: The bound on the position, in metres.
        sigmas: The ellipsoid and the ball each lie within this many standard deviations.
        about: The pose (qx, qy, qz, qw, x, y, z) that is published with the covariance, in the
            bounds' frame. The default is their centres.

    Returns:
        A 6 × 6 matrix in the order of geometry_msgs/PoseWithCovariance: x, y and z in metres, and
        then rotations about the fixed X, Y and Z axes of the bounds' frame, in radians.

    Raises:
        InputError: The pose is not bounded, or an argument is invalid.
    """
    scale, radius = positive_number(sigmas, "sigmas") ** -2, rotation.radius
    spread = PositionBound(translation).spread if translation.dimension == 3 else None
    if spread is None or not rotation.is_bounded:
        raise InputError("only a pose that is bounded has a covariance")
    if about is not None:
        pose = finite_array(about, "about", (7,))
        if not pose[:4].any():
            raise InputError("about is (qx, qy, qz, qw, x, y, z), but its quaternion is zero")
        radius = min(radius + float(angle_between(pose[:4], rotation.center_xyzw)), math.pi)
        # Any k > 0 gives an ellipsoid around the bound, and this one gives the least volume.
        offset = translation.center - pose[4:]
        if (square := offset @ translation.shape @ offset) > 0:
            k = 1 / (1 + math.sqrt(1 + 3 / square))
            spread = (1 + k) * spread + (1 + 1 / k) * np.outer(offset, offset)
    covariance = np.diag(np.full(6, radius**2))
    covariance[:3, :3] = spread
    return scale * covariance
