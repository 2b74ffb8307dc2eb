"""The pose that best fits the keypoints, for a set whose centre fits them badly.

A flat target that is seen from afar fits with its tilt either way. The centre of a set that holds
both flips lies between them. The best fit is an estimate, and not a bound.
"""

from __future__ import annotations

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.model.pose_bound import PoseSet
from sme_ros.solvers.native import load_native
from sme_ros.status import Status
from sme_ros.verify.pose.cones import ConeTable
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
    centers = [[*x.rotation.center_xyzw, *x.translation.center] for x in (result, *result.modes)]
    edge = result.feasible_poses[:: len(result.feasible_poses) // _MAX_STARTS + 1]
    shift = np.append(np.zeros(4), origin)
    budget = result.outliers_tolerated + result.bad_views_tolerated - len(wrong)
    usable = ~np.isin(cones.owners, wrong) if wrong else np.ones(len(cones.points), bool)
    anchor = cones.points.sum(axis=0) / len(cones.points)
    starts = np.concatenate([centers, edge]) - shift
    [pose] = load_native("_cells").best_fit(cones, usable, anchor, budget, starts)
    return np.asarray(pose + shift)
