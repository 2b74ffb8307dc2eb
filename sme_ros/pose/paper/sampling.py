"""Random feasible poses, and the limit that they set on how small a bound can be."""

from __future__ import annotations

import math

import numpy as np

from sme_ros.arrays import Floats, Mask
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.pose.paper.feasible import LocalModel, find_extremes, fit_pose
from sme_ros.pose.paper.tuning import LEAST_ROOM, SEARCH_STEPS
from sme_ros.solvers import shapes
from sme_ros.solvers.relaxation import least_angle
from sme_ros.solvers.shapes import hit_and_run
from sme_ros.verify.pose.keypoints import Keypoints

_SWEEPS = 30
_VALUES_AT_ONCE = 200_000


def random_poses(keypoints: Keypoints, count: int, random: np.random.Generator) -> Floats:
    """Return feasible poses, each the end of its own random walk from the edge of the set."""
    with np.errstate(all="ignore"):
        fit = fit_pose(keypoints, np.arange(len(keypoints.owners)))
        edge = find_extremes(fit, SEARCH_STEPS["tight"], math.inf).points
        if not len(edge) or not count:
            return np.zeros((0, 7))
        guides = edge if len(edge) >= 8 else np.vstack([edge, fit.outline()])
        strides = (guides - guides.mean(axis=0)) / math.sqrt(len(guides))
        starts = edge[random.integers(len(edge), size=count)]
        batches = np.array_split(starts, math.ceil(count * len(keypoints) / _VALUES_AT_ONCE))
        return fit.model.poses(np.vstack([_walk(fit.model, x, strides, random) for x in batches]))


def _walk(model: LocalModel, x: Floats, strides: Floats, random: np.random.Generator) -> Floats:
    def inside(trials: Floats) -> Mask:
        return np.asarray(model.misfits(trials).max(axis=1, initial=0) < 1 - LEAST_ROOM)

    for _ in range(_SWEEPS):
        x = hit_and_run(inside, x, 2 * strides, random)
    return x


def translation_tightness(ellipsoid: Ellipsoid, feasible_poses: Floats) -> float:
    """Return the volume over a lower limit on that of any ellipsoid around the poses."""
    least = shapes.least_mean_semi_axis(feasible_poses[:, 4:]) if ellipsoid.is_bounded else 0
    return (ellipsoid.mean_semi_axis / least) ** 3 if least else np.inf


def rotation_tightness(ball: RotationBall, feasible_poses: Floats) -> float:
    """Return the radius over a lower limit on that of any ball around the poses.

    For weights wᵢ that add up to one, any centre c has min (c·qᵢ)² ≤ λmax(Σ wᵢ·qᵢqᵢᵀ).
    """
    if not ball.is_bounded or len(feasible_poses) < 4:
        return np.inf
    quaternions = feasible_poses[:, :4]
    _, spreads, axes = np.linalg.svd(quaternions, full_matrices=False)
    scales = np.full(3, spreads[1] / spreads[0])
    if not scales[0] > 0:
        return np.inf
    vectors = quaternions @ axes.T / np.append(1, scales)
    _, weights = shapes.hull_of_points(least_angle(scales), vectors, 2e-3)
    spreads = np.linalg.svd(np.sqrt(weights)[:, None] * quaternions, compute_uv=False)
    return float(ball.radius / (2 * np.arctan2(np.linalg.norm(spreads[1:]), spreads[0])))
