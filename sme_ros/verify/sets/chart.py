"""From a user's polynomials to coefficients in centred, whitened coordinates, with no loss.

The change is made in exact arithmetic and rounded afterwards. The other way round, the expansion
of (x - 1000)⁴ would bury a small set under its own rounding errors.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement as multisets

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid
from sme_ros.verify.arithmetic import Exact, MidRad, Reals
from sme_ros.verify.containment import Whitening
from sme_ros.verify.monomials import Grading
from sme_ros.verify.relaxation import Constraints, outer_product
from sme_ros.verify.sets.polynomial import Monomial, Polynomial

_ROUGH_ERROR = 1e-9


@dataclass(frozen=True, eq=False)
class AffineChart:
    """Coordinates u with x = center + axes·u. Any invertible `axes` is sound."""

    center: Floats
    axes: Floats

    @classmethod
    def of(cls, ellipsoid: Ellipsoid) -> AffineChart:
        """The chart whose unit ball is this bounded ellipsoid."""
        return cls(ellipsoid.center, np.linalg.inv(np.linalg.cholesky(ellipsoid.shape)).T)

    @property
    def grading(self) -> Grading:
        return Grading.affine(len(self.center))

    def points(self, coordinates: Floats) -> Floats:
        return np.asarray(self.center + coordinates @ self.axes.T)

    def expand(self, monomials: Sequence[Monomial], degree: int) -> Exact:
        """Row by row, monomials in x as polynomials in u."""
        n = len(self.center)
        # The last row stands for the factor 1, which makes up the degree.
        x = Exact.of(np.vstack([np.column_stack([self.center, self.axes]), np.eye(1, n + 1)]))
        images, *others = x.numerators[padded_factors(monomials, degree)]
        for done, factor in enumerate(others, 1):
            product = np.zeros((len(monomials), self.grading.size(done + 1)), dtype=object)
            for places, coefficients in zip(self.grading.products(1, done), factor.T, strict=True):
                product[:, places] += images * coefficients[:, None]
            images = product
        return Exact(images, x.denominator**degree)

    def outer(
        self, coordinates: Indices, frame: Whitening, order: int, reals: type[Reals]
    ) -> Reals:
        """vvᵀ at the degree of a relaxation, for v = (1, x[coordinates] in `frame`)."""
        one = Exact.of(np.eye(1, len(self.center) + 1))
        point = Exact.of(np.column_stack([self.center, self.axes])[coordinates])
        view = frame.view(one, point) if len(coordinates) else one
        padding = reals.of(np.eye(1, self.grading.size(2 * order - 2))[None])
        weight = Constraints(self.grading, 2 * order - 2, padding)
        return outer_product(self.grading, reals.of(view), 1, weight)


class CoefficientTable:
    """Polynomials side by side. Each is scaled by a positive number, so only signs are kept."""

    def __init__(self, polynomials: Sequence[Polynomial], degree: int, places: Indices) -> None:
        self.degree, self.places = degree, places
        """Where the polynomials stand in the list that they came from."""
        self.monomials = sorted({(), *(m for p in polynomials for m in p.monomials)})
        self.coefficients = _normalized(Exact(_numerators(polynomials, self.monomials), 1))

    @classmethod
    def by_degree(
        cls, polynomials: Sequence[Polynomial], multiple: int
    ) -> tuple[CoefficientTable, ...]:
        """A table for each degree, after rounding it up to a positive multiple of `multiple`."""
        degrees = np.array([multiple * max(1, -(-p.degree // multiple)) for p in polynomials])
        groups = {d: np.flatnonzero(degrees == d) for d in np.unique(degrees).tolist()}
        return tuple(cls([polynomials[i] for i in g.tolist()], d, g) for d, g in groups.items())

    def in_chart(self, chart: AffineChart, reals: type[Reals]) -> Constraints:
        moved = _normalized(self.coefficients @ chart.expand(self.monomials, self.degree))
        return Constraints(chart.grading, self.degree, reals.of(moved)[:, None])

    def quickly_in_chart(self, chart: AffineChart) -> MidRad:
        """The rows of `in_chart`, up to a positive factor: in floats where those keep 9 digits."""
        with np.errstate(all="ignore"):
            moved = MidRad.of(self._rounded @ chart.expand(self.monomials, self.degree))
            largest = abs(moved.nearest).max(axis=1, keepdims=True)
            if (moved.radius < _ROUGH_ERROR * largest).all():
                return MidRad.of(moved * (1 / largest))
        return MidRad.of(self.in_chart(chart, MidRad).coefficients[:, 0])

    def signs_at(self, points: Floats, reals: type[Reals]) -> Floats:
        """For each point and polynomial, as `Reals.signs`."""
        padded = reals.of(np.column_stack([points, np.ones(len(points))]))
        factors = padded_factors(self.monomials, self.degree)
        values = math.prod((padded[:, each] for each in factors[1:]), start=padded[:, factors[0]])
        return (values @ self.coefficients.transposed()).signs()

    @cached_property
    def _rounded(self) -> Reals:
        return MidRad.of(self.coefficients)


def all_monomials(dimension: int, degree: int) -> list[Monomial]:
    """In the order of `Grading.affine`."""
    return [m for d in range(degree + 1) for m in multisets(range(dimension), d)]


def padded_factors(monomials: Sequence[Monomial], degree: int) -> Indices:
    """A column of `degree` variables for each monomial, where -1 stands for the factor 1."""
    return np.array([m + (-1,) * (degree - len(m)) for m in monomials], dtype=np.intp).T


def _numerators(polynomials: Sequence[Polynomial], monomials: Sequence[Monomial]) -> np.ndarray:
    column = {monomial: i for i, monomial in enumerate(monomials)}
    rows = np.repeat(np.arange(len(polynomials)), [len(p.monomials) for p in polynomials])
    table = np.zeros((len(polynomials), len(monomials)), dtype=object)
    values = np.array([n for p in polynomials for n in p.numerators], dtype=object)
    table[rows, [column[m] for p in polynomials for m in p.monomials]] = values
    return table


def _normalized(rows: Reals) -> Exact:
    """Each row times the power of two that brings its largest entry to between ½ and 1."""
    numerators = Exact.of(rows).numerators
    bits = [largest.bit_length() for largest in abs(numerators).max(axis=1)]
    most = max(bits)
    return Exact(numerators << np.array([[most - b] for b in bits], dtype=object), 1 << most)
