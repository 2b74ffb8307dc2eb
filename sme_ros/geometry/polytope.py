"""Polytopes, as half-spaces."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, Mask, finite_array
from sme_ros.geometry.forms import EPS, as_integers


@dataclass(frozen=True, eq=False)
class Polytope:
    """The points x with normals @ x ≤ offsets. With no rows it is the whole space.

    Attributes:
        normals: The outward normal of each face, as a row.
        offsets: The offset of each face. With unit normals, it has the units of x.
    """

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
        """Return the whole space of this `dimension`."""
        return cls(np.zeros((0, dimension)), np.zeros(0))

    def contains(self, points: ArrayLike) -> Mask:
        """Test whether points are inside, with no rounding error.

        Args:
            points: One point, or an array with one in each row.

        Returns:
            One truth value for each point.
        """
        given = np.asarray(points, dtype=float)
        rows = given.reshape(-1, given.shape[-1])
        rows, planes = np.insert(rows, 0, -1, 1), np.vstack([self.offsets, self.normals.T])
        with np.errstate(all="ignore"):
            excess = rows @ planes
            sure = abs(excess) > len(planes) * EPS * (abs(rows) @ abs(planes)) + 1e-300
        inside = (sure & (excess < 0)).all(axis=1)
        if (unsure := ~sure.all(axis=1) & np.isfinite(rows).all(axis=1)).any():
            exact = as_integers(rows[unsure])[0] @ as_integers(planes)[0]
            inside[unsure] = (exact <= 0).all(axis=1)
        return inside.reshape(given.shape[:-1])[()]
