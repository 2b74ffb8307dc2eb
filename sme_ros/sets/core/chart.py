"""From a user's polynomials to coefficients in centred, whitened coordinates, with no loss.

The change is made in exact arithmetic and rounded afterwards. The other way round, the expansion
of (x - 1000)⁴ would bury a small set under its own rounding errors.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations_with_replacement

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid
from sme_ros.sets.polynomial import Monomial, Polynomial
from sme_ros.verify.arithmetic import Exact, MidRad, Reals
from sme_ros.verify.containment import Whitening
from sme_ros.verify.monomials import Grading
from sme_ros.verify.relaxation import Constraints, outer_product

_ROUGH_ERROR = 1e-9


@dataclass(frozen=True, eq=False)
class Chart:
    """Coordinates u with x = center + axes·u. Any invertible `axes` is sound."""

    center: Floats
    axes: Floats

    @classmethod
    def of(cls, ellipsoid: Ellipsoid) -> Chart:
        """The chart whose unit ball is this bounded ellipsoid."""
        return cls(ellipsoid.center, np.linalg.inv(np.linalg.cholesky(ellipsoid.shape)).T)

    @property
    def grading(self) -> Grading:
        return Grading.affine(len(self.center))

    def points(self, coordinates: Floats) -> Floats:
        return np.asarray(self.center + coordinates @ self.axes.T)

    def frame(self, coordinates: Indices | None = None) -> Whitening:
        """The frame in which the shadow of the chart's unit ball is a unit ball."""
        chosen = slice(None) if coordinates is None else coordinates
        return Whitening(self.center[chosen], np.linalg.inv(triangular_root(self.axes[chosen])))

    def expand(self, monomials: Sequence[Monomial], degree: int) -> Exact:
        """Row by row, monomials in x as polynomials in u."""
        n = len(self.center)
        rows = Exact.of(np.column_stack([self.center, self.axes]))
        terms = all_monomials(n, 1)
        x = [
            Polynomial.of(n, dict(zip(terms, row, strict=True)), rows.denominator)
            for row in rows.numerators
        ]

        @cache
        def expanded(monomial: Monomial) -> Polynomial:
            if not monomial:
                return Polynomial.constant(n, 1)
            return expanded(monomial[:-1]) * x[monomial[-1]]

        images = [expanded(monomial) for monomial in monomials]
        common = math.lcm(*(image.denominator for image in images))
        scales = np.array([common // image.denominator for image in images], dtype=object)
        return Exact(_numerators(images, all_monomials(n, degree)) * scales[:, None], common)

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


class Table:
    """Polynomials side by side. Each is scaled by a positive number, so only signs are kept."""

    def __init__(self, polynomials: Sequence[Polynomial], degree: int, places: Indices) -> None:
        self.degree, self.places = degree, places
        """Where the polynomials stand in the list that they came from."""
        self.monomials = sorted({(), *(m for p in polynomials for m in p.monomials)})
        self.coefficients = _normalized(Exact(_numerators(polynomials, self.monomials), 1))

    @classmethod
    def by_degree(cls, polynomials: Sequence[Polynomial], multiple: int) -> tuple[Table, ...]:
        """A table for each degree, after rounding it up to a positive multiple of `multiple`."""
        degrees = np.array([multiple * max(1, -(-p.degree // multiple)) for p in polynomials])
        groups = {d: np.flatnonzero(degrees == d) for d in np.unique(degrees).tolist()}
        return tuple(cls([polynomials[i] for i in g.tolist()], d, g) for d, g in groups.items())

    def in_chart(self, chart: Chart, reals: type[Reals]) -> Constraints:
        moved = _normalized(self.coefficients @ chart.expand(self.monomials, self.degree))
        return Constraints(chart.grading, self.degree, reals.of(moved)[:, None])

    def roughly(self, chart: Chart) -> Floats:
        """Coefficients in the chart, for a search: by way of floats where those keep 9 digits."""
        with np.errstate(all="ignore"):
            moved = self._rounded @ chart.expand(self.monomials, self.degree)
            largest = abs(moved.nearest).max(axis=1, keepdims=True)
            if (MidRad.of(moved).radius < _ROUGH_ERROR * largest).all():
                return np.asarray(moved.nearest / largest)
        return self.in_chart(chart, MidRad).coefficients.nearest[:, 0]

    def signs_at(self, points: Floats, reals: type[Reals]) -> Floats:
        """For each point and polynomial, as `Reals.signs`."""
        padded = reals.of(np.column_stack([points, np.ones(len(points))]))
        factors = np.array([m + (-1,) * (self.degree - len(m)) for m in self.monomials]).T
        values = math.prod((padded[:, each] for each in factors[1:]), start=padded[:, factors[0]])
        return (values @ self.coefficients.transposed()).signs()

    @cached_property
    def _rounded(self) -> Reals:
        return MidRad.of(self.coefficients)


def all_monomials(dimension: int, degree: int) -> list[Monomial]:
    """In the order of `Grading.affine`."""
    return [
        m for d in range(degree + 1) for m in combinations_with_replacement(range(dimension), d)
    ]


def triangular_root(matrix: Floats) -> Floats:
    """The Cholesky factor of matrix·matrixᵀ, without the loss of digits in forming that."""
    root = np.linalg.qr(matrix.T)[1].T
    return np.asarray(root * np.where(root.diagonal() < 0, -1, 1))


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
