"""Polytopes, as half-spaces."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, Mask, finite_array


@dataclass(frozen=True, eq=False)
class Polytope:
    """The points x with normals @ x ≤ offsets. With no rows it is the whole space."""

    normals: Floats
    offsets: Floats

    def __post_init__(self) -> None:
        normals = finite_array(self.normals, "normals", (None, None))
        offsets = finite_array(self.offsets, "offsets", (len(normals),))
        for name, array in (("normals", normals), ("offsets", offsets)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    @classmethod
    def unbounded(cls, dimension: int) -> Polytope:
        return cls(np.zeros((0, dimension)), np.zeros(0))

    def contains(self, points: ArrayLike) -> Mask:
        """Whether a point, or each row of an array of points, is inside."""
        return np.all(np.asarray(points, dtype=float) @ self.normals.T <= self.offsets, axis=-1)
