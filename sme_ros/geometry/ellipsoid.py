"""Ellipsoids, which may be unbounded in some directions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, Mask, finite_array
from sme_ros.geometry import forms


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The points x with (x - center)ᵀ shape (x - center) ≤ 1.

    In a result, `center` and `shape` are the verified numbers. `project`, `half_widths` and
    `principal_axes` round outward, so they are bounds too; `volume` and `mean_semi_axis` are not.

    Attributes:
        center: The centre. For a position it is in metres.
        shape: A positive semidefinite matrix, in the inverse square of those units. A zero
            eigenvalue is a direction with no bound.
    """

    center: Floats
    shape: Floats

    def __post_init__(self) -> None:
        center = finite_array(self.center, "center", (None,))
        shape = finite_array(self.shape, "shape", (len(center), len(center)))
        for name, array in (("center", center), ("shape", shape)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    @classmethod
    def unbounded(cls, dimension: int) -> Ellipsoid:
        """Return the whole space of this `dimension`."""
        return cls(np.zeros(dimension), np.zeros((dimension, dimension)))

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return len(self.center)

    @property
    def is_bounded(self) -> bool:
        """Whether the ellipsoid is finite in every direction."""
        return self.mean_semi_axis < math.inf

    @property
    def mean_semi_axis(self) -> float:
        """The geometric mean of the semi-axes, which is infinite if any direction has no bound."""
        return self._mean_semi_axis

    @property
    def volume(self) -> float:
        """The volume, which is infinite if any direction has no bound."""
        n = self.dimension
        return float(math.pi ** (n / 2) / math.gamma(n / 2 + 1) * self.mean_semi_axis**n)

    @property
    def half_widths(self) -> Floats:
        """An upper limit on the distance from the centre along each coordinate, or infinity."""
        return _lengths(np.array([self.project([i]).shape[0, 0] for i in range(self.dimension)]))

    def principal_axes(self) -> tuple[Floats, Floats]:
        """Find the axes of an ellipsoid that holds this one, and is larger only by rounding.

        Returns:
            The semi-axes, longest first, and a rotation whose columns are their directions.
            A semi-axis with no proved bound is infinite.
        """
        stated = self._stated()
        curvatures, directions = np.zeros(self.dimension), np.eye(self.dimension)
        if stated:
            block = np.ix_(stated, stated)
            curvatures[stated], directions[block] = forms.diagonalized(self.shape[block])
        order = np.argsort(curvatures, kind="stable")
        directions = directions[:, order]
        directions[:, -1] *= np.sign(np.linalg.det(directions))
        return _lengths(curvatures[order]), directions

    def contains(self, points: ArrayLike) -> Mask:
        """Test whether points are inside, with no rounding error.

        Args:
            points: One point, or an array with one in each row.

        Returns:
            One truth value for each point.
        """
        given, center = np.broadcast_arrays(np.asarray(points, dtype=float), self.center)
        rows = given.reshape(-1, self.dimension)
        with np.errstate(all="ignore"):
            offsets = rows - self.center
            excess = np.sum(offsets @ self.shape * offsets, axis=1) - 1
            size = np.sum(abs(offsets) @ abs(self.shape) * abs(offsets), axis=1) + 8
            sure = abs(excess) > (self.dimension + 3) ** 2 * forms.EPS * size
        inside = sure & (excess < 0)
        if (unsure := ~sure & np.isfinite(rows).all(axis=1)).any():
            tops, common = forms.as_integers(np.vstack([self.center, rows[unsure]]))
            shape, bottom = forms.as_integers(self.shape)
            exact = tops[1:] - tops[0]
            inside[unsure] = np.sum(exact @ shape * exact, axis=1) <= bottom * common**2
        return inside.reshape(center.shape[:-1])[()]

    def project(self, onto: Sequence[int]) -> Ellipsoid:
        """Project the ellipsoid onto some of its coordinates.

        Args:
            onto: The indices of the coordinates to keep.

        Returns:
            An ellipsoid around the projection, larger only by rounding. It is the whole space
            where the projection is too thin and too tilted for floats to state.
        """
        kept = np.arange(self.dimension)[list(onto)].tolist()
        stated, shape = self._stated(), np.zeros((len(kept), len(kept)))
        hidden = [i for i in stated if i not in kept]
        places = [place for place, i in enumerate(kept) if i in stated and kept.index(i) == place]
        order = hidden + [kept[place] for place in places]
        if places:
            shadow = forms.minimum_over(self.shape[np.ix_(order, order)], len(hidden))
            shape[np.ix_(places, places)] = shadow
        return Ellipsoid(self.center[kept], shape)

    def _stated(self) -> list[int]:
        """Return the coordinates that the shape constrains."""
        return np.flatnonzero(self.shape.any(axis=0) | self.shape.any(axis=1)).tolist()

    @cached_property
    def _mean_semi_axis(self) -> float:
        """It is infinite if `shape` is singular, or too nearly so for floats."""
        if determinant := forms.plain_determinant(self.shape):
            return float(determinant ** (-1 / 6))
        try:
            pivots = np.linalg.cholesky(self.shape).diagonal()
        except np.linalg.LinAlgError:
            return math.inf
        rounding = math.sqrt(self.dimension * forms.EPS) * np.sqrt(self.shape.diagonal())
        is_clear = (pivots > rounding).all() and forms.is_definite(self.shape)
        return math.exp(-np.log(pivots).sum() / max(self.dimension, 1)) if is_clear else math.inf


def _lengths(curvatures: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray((1 + 4 * forms.EPS) / np.sqrt(curvatures))
