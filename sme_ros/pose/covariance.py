"""A pose's bounds as a covariance, for programs that take nothing else."""

import math

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, finite_array, positive_number
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.geometry.rotation import angle_between
from sme_ros.status import InputError
from sme_ros.verify.pose.positions import PositionBound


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
