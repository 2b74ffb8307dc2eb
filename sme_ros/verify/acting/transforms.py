"""Rigid transforms that are known to within a distance and an angle."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from transforms3d.euler import euler2quat
from transforms3d.quaternions import qmult

from sme_ros.arrays import Floats, finite_array
from sme_ros.geometry import RotationBall
from sme_ros.geometry.forms import as_integers
from sme_ros.status import InputError
from sme_ros.verify.arithmetic import Exact, MidRad

ANGLE_ROUNDING = 1e-14
"""Radians: several times what rounding can turn a product of two or three quaternions by."""
_LARGEST_LENGTH = 1e12
_NORM_TOLERANCE = 0.01


def as_pose(position: ArrayLike, orientation: ArrayLike) -> Floats:
    """(qx, qy, qz, qw, x, y, z), from metres and a quaternion (x, y, z, w) or three angles.

    Those are roll, pitch and yaw in radians, about the fixed axes x, y and z, as in a URDF.
    """
    values = finite_array(orientation, "an orientation", (None,))
    if len(values) == 3:
        if abs(values).max() > 2 * math.pi + 1e-3:
            raise InputError(
                f"roll, pitch and yaw are in radians; is {values.tolist()} in degrees?"
            )
        values = np.roll(euler2quat(*values, axes="sxyz"), -1)
    elif len(values) != 4:
        raise InputError(
            f"an orientation is (qx, qy, qz, qw) or (roll, pitch, yaw), not {len(values)} numbers"
        )
    elif abs(math.hypot(*values) - 1) > _NORM_TOLERANCE:
        raise InputError(f"the quaternion {values.tolist()} is not of length 1")
    return np.concatenate([values, lengths(position, "a position", (3,))])


@dataclass(frozen=True, eq=False, init=False)
class FrameTransform:
    """The pose of a child frame in its parent, as on /tf: x_parent = R x_child + t."""

    position: Floats
    position_error: float
    """The true t is within so many metres of `position`."""
    rotation: RotationBall
    """Holds the true R."""

    def __init__(
        self,
        position: ArrayLike = (0, 0, 0),
        orientation: ArrayLike = (0, 0, 0, 1),
        position_error: float = 0.0,
        rotation_error: float = 0.0,
    ) -> None:
        """See `as_pose` for the orientation. `rotation_error` is geodesic, in radians."""
        pose = as_pose(position, orientation)
        angle = _error(rotation_error, "rotation_error")
        vars(self).update(
            position=pose[4:],
            position_error=_error(position_error, "position_error"),
            rotation=_ball(pose[:4], angle),
        )


def lengths(values: ArrayLike, name: str, shape: tuple[int, ...]) -> Floats:
    """Finite metres, far from where their products overflow."""
    array = finite_array(values, name, shape)
    if abs(array).max() > _LARGEST_LENGTH:
        raise InputError(f"{name} is beyond the limit of {_LARGEST_LENGTH:g}")
    return array


def composed(first: RotationBall, second: RotationBall) -> RotationBall:
    """Holds every product. The geodesic distance is the same from either side, so radii add."""
    product = qmult(np.roll(first.center_xyzw, 1), np.roll(second.center_xyzw, 1))
    return _ball(np.roll(product, -1) / np.linalg.norm(product), first.radius + second.radius)


def inverted(ball: RotationBall) -> RotationBall:
    return RotationBall(ball.center_xyzw * [-1, -1, -1, 1], ball.radius)


def matrix_of(quaternion_xyzw: Floats) -> MidRad:
    """The rotation of q / |q|, whose entries are rational in q."""
    x, y, z, w = as_integers(quaternion_xyzw)[0]
    skew = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]], dtype=object)
    square = x * x + y * y + z * z + w * w
    return MidRad.of(Exact(square * np.eye(3, dtype=object) + 2 * (w * skew + skew @ skew), square))


def _ball(center: Floats, radius: float) -> RotationBall:
    return RotationBall(center, min(radius + ANGLE_ROUNDING, math.pi))


def _error(value: float, name: str) -> float:
    if (error := float(lengths(value, name, ()))) < 0:
        raise InputError(f"{name} must be 0 or more, not {error:g}")
    return error
