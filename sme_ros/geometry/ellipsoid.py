"""Ellipsoids, which may be unbounded in some directions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, Mask, finite_array


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The points x with (x - center)ᵀ shape (x - center) ≤ 1.

    `shape` is positive semidefinite, and a zero eigenvalue is a direction with no bound. In a
    result, `center` and `shape` are the verified numbers; what the methods derive from them is
    subject to ordinary rounding.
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
        """The whole space."""
        return cls(np.zeros(dimension), np.zeros((dimension, dimension)))

    @property
    def dimension(self) -> int:
        return len(self.center)

    @property
    def is_bounded(self) -> bool:
        return self._factor is not None

    @property
    def mean_semi_axis(self) -> float:
        """The geometric mean of the semi-axes."""
        factor = self._factor
        return math.inf if factor is None else math.exp(-np.log(np.diag(factor)).mean())

    @property
    def volume(self) -> float:
        n = self.dimension
        return float(math.pi ** (n / 2) / math.gamma(n / 2 + 1) * self.mean_semi_axis**n)

    def principal_axes(self) -> tuple[Floats, Floats]:
        """The semi-axes, longest first, and a rotation whose columns are their directions."""
        factor = self._factor
        if factor is None:
            curvatures, directions = np.linalg.eigh(self.shape)
            with np.errstate(divide="ignore"):
                lengths = 1 / np.sqrt(np.maximum(curvatures, 0))
        else:
            directions, lengths, _ = np.linalg.svd(np.linalg.inv(factor).T)
        directions[:, -1] *= np.sign(np.linalg.det(directions))
        return lengths, directions

    def contains(self, points: ArrayLike) -> Mask:
        """Whether a point, or each row of an array of points, is inside."""
        offsets = np.asarray(points, dtype=float) - self.center
        return np.sum(offsets @ self.shape * offsets, axis=-1) <= 1

    def project(self, onto: Sequence[int]) -> Ellipsoid:
        """The shadow on the coordinates `onto`: the Schur complement of the others."""
        kept, others = list(onto), [i for i in range(self.dimension) if i not in onto]
        scale = self._scale()
        balanced = self.shape / np.outer(scale, scale)
        coupling = balanced[np.ix_(kept, others)]
        hidden = np.linalg.pinv(balanced[np.ix_(others, others)], hermitian=True)
        shadow = balanced[np.ix_(kept, kept)] - coupling @ hidden @ coupling.T
        return Ellipsoid(self.center[kept], shadow * np.outer(scale[kept], scale[kept]))

    def _scale(self) -> Floats:
        diagonal = np.diag(self.shape)
        return np.sqrt(np.where(diagonal > 0, diagonal, 1.0))

    @cached_property
    def _factor(self) -> Floats | None:
        """The Cholesky factor of `shape`, which mixed units do not disturb; None if singular."""
        try:
            factor = np.linalg.cholesky(self.shape)
        except np.linalg.LinAlgError:
            return None
        rounding = math.sqrt(self.dimension * np.finfo(float).eps)
        return factor if (np.diag(factor) > rounding * self._scale()).all() else None
