"""Rigid transforms with bounded errors."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from sme_ros.arrays import Floats, finite_array
from sme_ros.geometry import RotationBall
from sme_ros.geometry.rotation import ball_around
from sme_ros.status import InputError

_LARGEST_LENGTH = 1e12
_NORM_TOLERANCE = 0.01


def as_pose(position: ArrayLike, orientation: ArrayLike) -> Floats:
    """Join a position and an orientation into the seven numbers that `View` takes.

    Args:
        position: (x, y, z) in metres.
        orientation: A unit quaternion (x, y, z, w); or roll, pitch and yaw in radians, about the
            fixed axes x, y and z, as in a URDF.

    Returns:
        (qx, qy, qz, qw, x, y, z).

    Raises:
        InputError: A value is not finite, the quaternion is not a unit, or an angle is over 2π.
    """
    values = finite_array(orientation, "an orientation", (None,))
    if len(values) == 3:
        if abs(values).max() > 2 * math.pi + 1e-3:
            raise InputError(
                f"roll, pitch and yaw are in radians; is {values.tolist()} in degrees?"
            )
        values = Rotation.from_euler("xyz", values).as_quat()
    elif len(values) != 4:
        raise InputError(
            f"an orientation is (qx, qy, qz, qw) or (roll, pitch, yaw), not {len(values)} numbers"
        )
    elif abs(math.hypot(*values) - 1) > _NORM_TOLERANCE:
        raise InputError(f"the quaternion {values.tolist()} is not of length 1")
    return np.concatenate([values, lengths(position, "a position", (3,))])


@dataclass(frozen=True, eq=False, init=False)
class FrameTransform:
    """The pose of a child frame in its parent, as on /tf: x_parent = R x_child + t.

    Attributes:
        position: The stated t, in metres in the parent frame.
        position_error: The maximum distance of the true t from `position`, in metres.
        rotation: A ball that holds the true R.
    """

    position: Floats
    position_error: float
    rotation: RotationBall

    def __init__(
        self,
        position: ArrayLike = (0, 0, 0),
        orientation: ArrayLike = (0, 0, 0, 1),
        position_error: float = 0.0,
        rotation_error: float = 0.0,
    ) -> None:
        """Check and store a transform.

        Args:
            position: The stated t, in metres.
            orientation: The stated R: a quaternion (x, y, z, w), or roll, pitch and yaw in radians.
            position_error: The maximum error of `position`, in metres.
            rotation_error: The maximum geodesic error of `orientation`, in radians.

        Raises:
            InputError: A value is invalid, or an error is negative.
        """
        pose = as_pose(position, orientation)
        angle = _error(rotation_error, "rotation_error")
        vars(self).update(
            position=pose[4:],
            position_error=_error(position_error, "position_error"),
            rotation=ball_around(pose[:4], angle),
        )


def lengths(values: ArrayLike, name: str, shape: tuple[int, ...]) -> Floats:
    """Return finite lengths in metres that are too small for their products to overflow."""
    array = finite_array(values, name, shape)
    if abs(array).max() > _LARGEST_LENGTH:
        raise InputError(f"{name} is beyond the limit of {_LARGEST_LENGTH:g}")
    return array


def _error(value: float, name: str) -> float:
    if (error := float(lengths(value, name, ()))) < 0:
        raise InputError(f"{name} must be 0 or more, not {error:g}")
    return error
