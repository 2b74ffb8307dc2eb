"""Geodesic balls of rotations. Quaternions are (x, y, z, w), as in ROS and SciPy."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, Mask, finite_array


def angle_between(first_xyzw: ArrayLike, second_xyzw: ArrayLike) -> Floats:
    """The angle in radians of the rotation from one to the other, accurate for small angles too."""
    first, second = (
        np.asarray(q, dtype=float) / np.hypot.reduce(np.divide(q, 2.0), -1, keepdims=True) / 2
        for q in (first_xyzw, second_xyzw)
    )
    chords = np.linalg.norm(first - second, axis=-1), np.linalg.norm(first + second, axis=-1)
    return np.asarray(4 * np.arctan2(np.minimum(*chords), np.maximum(*chords)))


@dataclass(frozen=True, eq=False)
class RotationBall:
    """The rotations within `radius` radians of the centre. A radius of π is every rotation."""

    center_xyzw: Floats
    radius: float

    def __post_init__(self) -> None:
        center = finite_array(self.center_xyzw, "center_xyzw", (4,))
        center.flags.writeable = False
        object.__setattr__(self, "center_xyzw", center)

    @classmethod
    def unbounded(cls) -> RotationBall:
        """Every rotation."""
        return cls(np.array([0.0, 0.0, 0.0, 1.0]), math.pi)

    @property
    def is_bounded(self) -> bool:
        return self.radius < math.pi

    def contains(self, quaternions_xyzw: ArrayLike) -> Mask:
        """Whether a quaternion, or each row of an array of them, is inside."""
        return angle_between(self.center_xyzw, quaternions_xyzw) <= self.radius
