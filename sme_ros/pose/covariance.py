"""A pose's bounds as a covariance, for programs that take nothing else."""

import numpy as np

from sme_ros.arrays import Floats, positive_number
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.status import InputError


def pose_covariance(rotation: RotationBall, translation: Ellipsoid, sigmas: float = 3.0) -> Floats:
    """The 6 × 6 matrix for which the ellipsoid and the ball each lie `sigmas` deviations out.

    The order is that of geometry_msgs/PoseWithCovariance: x, y and z in metres, and then rotations
    about the fixed X, Y and Z of the result's frame, in radians. It states no probability.
    """
    scale = positive_number(sigmas, "sigmas") ** -2
    if not (rotation.is_bounded and translation.is_bounded):
        raise InputError("only a pose that is bounded has a covariance")
    semi_axes, directions = translation.principal_axes()
    root = directions * semi_axes
    covariance = np.diag(np.full(6, rotation.radius**2))
    covariance[:3, :3] = root @ root.T
    return scale * covariance
