"""How much larger a bound is than the least that holds the feasible poses found."""

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.solvers import shapes
from sme_ros.solvers.relaxation import least_angle


def translation_tightness(ellipsoid: Ellipsoid, feasible_poses: Floats) -> float:
    """The ellipsoid's volume over a lower limit on that of any ellipsoid round the poses."""
    least = shapes.least_mean_semi_axis(feasible_poses[:, 4:]) if ellipsoid.is_bounded else 0
    return (ellipsoid.mean_semi_axis / least) ** 3 if least else np.inf


def rotation_tightness(ball: RotationBall, feasible_poses: Floats) -> float:
    """The ball's radius over a lower limit on that of any ball round the poses.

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
