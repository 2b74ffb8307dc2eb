"""Geodesic balls of rotations. Quaternions are (x, y, z, w), as in ROS and SciPy."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, Mask, finite_array

_ANGLE_ROUNDING = 1e-14
"""Rounding turns a product of two or three quaternions by far less than this many radians."""


def angle_between(first_xyzw: ArrayLike, second_xyzw: ArrayLike) -> Floats:
    """Return the angle between two rotations in radians. Small angles keep their digits."""
    first, second = (
        np.asarray(q, dtype=float) / np.hypot.reduce(np.divide(q, 2.0), -1, keepdims=True) / 2
        for q in (first_xyzw, second_xyzw)
    )
    chords = np.linalg.norm(first - second, axis=-1), np.linalg.norm(first + second, axis=-1)
    return np.asarray(4 * np.arctan2(np.minimum(*chords), np.maximum(*chords)))


@dataclass(frozen=True, eq=False)
class RotationBall:
    """The rotations within some angle of a central one.

    Attributes:
        center_xyzw: The central rotation, as a unit quaternion (x, y, z, w).
        radius: The maximum geodesic angle from it, in radians. A radius of π is every rotation.
    """

    center_xyzw: Floats
    radius: float

    def __post_init__(self) -> None:
        center = finite_array(self.center_xyzw, "center_xyzw", (4,))
        center.flags.writeable = False
        object.__setattr__(self, "center_xyzw", center)

    @classmethod
    def unbounded(cls) -> RotationBall:
        """Return the ball that holds every rotation."""
        return cls(np.array([0.0, 0.0, 0.0, 1.0]), math.pi)

    @property
    def is_bounded(self) -> bool:
        """Whether the ball leaves out any rotation."""
        return self.radius < math.pi

    def contains(self, quaternions_xyzw: ArrayLike) -> Mask:
        """Test whether rotations are inside the ball.

        Args:
            quaternions_xyzw: One quaternion (x, y, z, w), or an array with one in each row.

        Returns:
            One truth value for each quaternion.
        """
        return angle_between(self.center_xyzw, quaternions_xyzw) <= self.radius


def matrix_of(quaternion_xyzw: Floats) -> Floats:
    """Return the rotation matrix of a quaternion of any length."""
    x, y, z, w = quaternion_xyzw.tolist()
    halves = [
        [-y * y - z * z, x * y - z * w, x * z + y * w],
        [x * y + z * w, -x * x - z * z, y * z - x * w],
        [x * z - y * w, y * z + x * w, -x * x - y * y],
    ]
    return np.asarray(np.eye(3) + 2 / (x * x + y * y + z * z + w * w) * np.array(halves))


def ball_around(center_xyzw: Floats, radius: float) -> RotationBall:
    """Return a ball that also allows for rounding in the computation of its centre."""
    return RotationBall(center_xyzw, min(radius + _ANGLE_ROUNDING, math.pi))


def composed(first: RotationBall, second: RotationBall) -> RotationBall:
    """Return a ball around every product. Angles are the same from either side, so radii add."""
    (a, b, c, d), (x, y, z, w) = first.center_xyzw.tolist(), second.center_xyzw.tolist()
    x, y, z, w = (
        d * x + a * w + b * z - c * y,
        d * y + b * w + c * x - a * z,
        d * z + c * w + a * y - b * x,
        d * w - a * x - b * y - c * z,
    )
    center = np.array([x, y, z, w]) / math.sqrt(x * x + y * y + z * z + w * w)
    return ball_around(center, first.radius + second.radius)
