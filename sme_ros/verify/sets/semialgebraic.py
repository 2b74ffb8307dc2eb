"""Sets given by polynomial constraints, and their coefficients in centred coordinates.

The change is made in exact arithmetic and rounded afterwards. The other way round, the expansion
of (x - 1000)⁴ would bury a small set under its own rounding errors.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement as multisets
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, Indices, Mask, finite_array, positive_number, whole_number
from sme_ros.geometry import Ellipsoid
from sme_ros.status import InputError
from sme_ros.verify.arithmetic import Exact, MidRad, Reals, require_room
from sme_ros.verify.containment import Whitening
from sme_ros.verify.sets.polynomial import Monomial, Polynomial
from sme_ros.verify.sos import Constraints, Grading, Relaxation, outer_product

MEMORY_LIMIT = 2 * 2**30
"""This many bytes allow about 5,500 moments, where one iteration takes several seconds."""
MAX_DIMENSION = 128
"""No relaxation in more variables fits in that memory."""

_MAX_ROWS_IN_ONE_NORM = 12
_POINTS_AT_ONCE = 4096
_ROUGH_ERROR = 1e-9


@dataclass(frozen=True, eq=False)
class AffineChart:
    """Coordinates u with x = center + axes·u. Any invertible `axes` is sound."""

    center: Floats
    axes: Floats

    @classmethod
    def of(cls, ellipsoid: Ellipsoid) -> AffineChart:
        """Return the chart whose unit ball is this bounded ellipsoid."""
        return cls(ellipsoid.center, np.linalg.inv(np.linalg.cholesky(ellipsoid.shape)).T)

    @property
    def grading(self) -> Grading:
        """The monomials in (1, u)."""
        return Grading.affine(len(self.center))

    def points(self, coordinates: Floats) -> Floats:
        """Return x for each row u of `coordinates`."""
        return np.asarray(self.center + coordinates @ self.axes.T)

    def expand(self, monomials: Sequence[Monomial], degree: int) -> Exact:
        """Return a row for each monomial in x, which holds it as a polynomial in u."""
        n = len(self.center)
        # The last row stands for the factor 1, which makes up the degree.
        x = Exact.of(np.vstack([np.column_stack([self.center, self.axes]), np.eye(1, n + 1)]))
        require_room(len(monomials) * self.grading.size(degree), degree * x.bits)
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
        """Return vvᵀ at the degree of a relaxation, for v = (1, x[coordinates] in `frame`)."""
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
        """Return a table for each degree, rounded up to a positive multiple of `multiple`."""
        degrees = np.array([multiple * max(1, -(-p.degree // multiple)) for p in polynomials])
        groups = {d: np.flatnonzero(degrees == d) for d in np.unique(degrees).tolist()}
        return tuple(cls([polynomials[i] for i in g.tolist()], d, g) for d, g in groups.items())

    def in_chart(self, chart: AffineChart, reals: type[Reals]) -> Constraints:
        """Return the polynomials in the chart's coordinates, each scaled by a positive number."""
        moved = _normalized(self.coefficients @ chart.expand(self.monomials, self.degree))
        return Constraints(chart.grading, self.degree, reals.of(moved)[:, None])

    def quickly_in_chart(self, chart: AffineChart) -> MidRad:
        """Return the rows of `in_chart` up to a positive factor, in floats if 9 digits remain."""
        with np.errstate(all="ignore"):
            moved = MidRad.of(self._rounded @ chart.expand(self.monomials, self.degree))
            largest = abs(moved.nearest).max(axis=1, keepdims=True)
            if (moved.radius < _ROUGH_ERROR * largest).all():
                return MidRad.of(moved * (1 / largest))
        return MidRad.of(self.in_chart(chart, MidRad).coefficients[:, 0])

    def signs_at(self, points: Floats, reals: type[Reals]) -> Floats:
        """Return the sign of each polynomial at each point, as `Reals.signs` does."""
        padded = reals.of(np.column_stack([points, np.ones(len(points))]))
        factors = padded_factors(self.monomials, self.degree)
        values = math.prod((padded[:, each] for each in factors[1:]), start=padded[:, factors[0]])
        return (values @ self.coefficients.transposed()).signs()

    @cached_property
    def _rounded(self) -> Reals:
        return MidRad.of(self.coefficients)


def all_monomials(dimension: int, degree: int) -> list[Monomial]:
    """Return the monomials up to this degree, in the order of `Grading.affine`."""
    return [m for d in range(degree + 1) for m in multisets(range(dimension), d)]


def padded_factors(monomials: Sequence[Monomial], degree: int) -> Indices:
    """Return a column of `degree` variables for each monomial, where -1 stands for the factor 1."""
    return np.array([m + (-1,) * (degree - len(m)) for m in monomials], dtype=np.intp).T


def _numerators(polynomials: Sequence[Polynomial], monomials: Sequence[Monomial]) -> np.ndarray:
    column = {monomial: i for i, monomial in enumerate(monomials)}
    rows = np.repeat(np.arange(len(polynomials)), [len(p.monomials) for p in polynomials])
    table = np.zeros((len(polynomials), len(monomials)), dtype=object)
    values = np.array([n for p in polynomials for n in p.numerators], dtype=object)
    table[rows, [column[m] for p in polynomials for m in p.monomials]] = values
    return table


def _normalized(rows: Reals) -> Exact:
    """Scale each row by the power of two that brings its largest entry to between ½ and 1."""
    numerators = Exact.of(rows).numerators
    bits = [largest.bit_length() for largest in abs(numerators).max(axis=1)]
    most = max(bits)
    require_room(numerators.size, most)
    return Exact(numerators << np.array([[most - b] for b in bits], dtype=object), 1 << most)


@dataclass(frozen=True, init=False, repr=False)
class SemialgebraicSet:
    """The points at which each inequality is ≥ 0 and each equality is 0.

    Args:
        inequalities: A polynomial, or lists and arrays of them, which may be nested.
        equalities: Polynomials in the same variables, in the same forms.
        dimension: The number of variables. It is needed only if there are no polynomials.

    Attributes:
        inequalities: The inequalities, as one flat tuple.
        equalities: The equalities, as one flat tuple.
        dimension: The number of variables.
        least_order: The lowest order of relaxation that takes in every constraint.
        tables: The constraints' coefficients, grouped by degree, for the solver.

    Raises:
        InputError: A constraint is no polynomial, or two are in different variables.
    """

    inequalities: tuple[Polynomial, ...]
    equalities: tuple[Polynomial, ...]
    dimension: int

    def __init__(
        self, inequalities: Any = (), equalities: Any = (), *, dimension: int | None = None
    ) -> None:
        given = {"inequalities": _flattened(inequalities), "equalities": _flattened(equalities)}
        if dimension is None:
            dimension = _dimension_of([*given["inequalities"], *given["equalities"]], "the set")
        object.__setattr__(self, "dimension", whole_number(dimension, "dimension"))
        for name, values in given.items():
            object.__setattr__(self, name, _polynomials(values, self.dimension, name))

    def __repr__(self) -> str:
        counts = f"{len(self.inequalities)} inequalities and {len(self.equalities)} equalities"
        return f"<SemialgebraicSet of {counts} in {self.dimension} variables>"

    def contains(self, points: ArrayLike) -> Mask:
        """Test whether points are in the set, with no rounding.

        Args:
            points: One point, or an array with a point in each row.

        Returns:
            A truth value for the point, or an array with one for each row.

        Raises:
            InputError: The points are not finite, or have another dimension.
        """
        single = np.ndim(points) == 1
        rows = finite_array([points] if single else points, "points", (None, self.dimension))
        batches = np.array_split(rows, len(rows) // _POINTS_AT_ONCE + 1)
        inside = np.concatenate([self._contains(batch) for batch in batches])
        return inside[0] if single else inside

    @cached_property
    def least_order(self) -> int:
        """The lowest order of relaxation that takes in every constraint: half the degree."""
        return max([1, *((p.degree + 1) // 2 for p in (*self.inequalities, *self.equalities))])

    @cached_property
    def tables(self) -> tuple[tuple[CoefficientTable, ...], tuple[CoefficientTable, ...]]:
        """The inequalities, of even degree, and the equalities."""
        return CoefficientTable.by_degree(self.inequalities, 2), CoefficientTable.by_degree(
            self.equalities, 1
        )

    def with_inequalities(self, inequalities: Iterable[Polynomial]) -> SemialgebraicSet:
        """Return the set with these `inequalities` in place of its own."""
        return SemialgebraicSet(inequalities, self.equalities, dimension=self.dimension)

    def relaxation(self, chart: AffineChart, order: int, reals: type[Reals]) -> Relaxation:
        """Return the relaxation of this `order`, in the coordinates of `chart` and in `reals`."""
        inequalities, equalities = (
            tuple(table.in_chart(chart, reals) for table in tables) for tables in self.tables
        )
        return Relaxation(chart.grading, order, inequalities, equalities)

    def _contains(self, points: Floats) -> Mask:
        inside = np.ones(len(points), dtype=bool)
        for tables, allowed in zip(self.tables, ((0, 1), (0,)), strict=True):
            for table in tables:
                with np.errstate(all="ignore"):
                    signs = table.signs_at(points, MidRad)
                inside &= np.isin(signs, allowed).all(axis=1)
                if (unsure := inside & (signs == 0).any(axis=1)).any():
                    signs = table.signs_at(points[unsure], Exact)
                    inside[unsure] = np.isin(signs, allowed).all(axis=1)
        return inside


def norm_at_most(residual: Any, bound: float, *, norm: float = 2) -> list[Polynomial]:
    """State ‖residual‖ ≤ bound as polynomial inequalities.

    Args:
        residual: A polynomial, or a list or an array of them.
        bound: A positive number, in the residual's units.
        norm: 1, 2 or `math.inf`.

    Returns:
        Polynomials that are all ≥ 0 exactly where the bound holds, for a `SemialgebraicSet`.

    Raises:
        InputError: An argument is invalid, or a 1-norm has more than 12 rows.
    """
    values = _flattened(residual)
    rows = _polynomials(values, _dimension_of(values, "the residual"), "residual")
    positive_number(bound, "bound")
    limit = rows[0] * 0 + bound
    if norm not in (1, 2, math.inf):
        raise InputError(f"norm must be 1, 2 or math.inf, not {norm!r}")
    if norm == 2 and len(rows) > 1:
        return [limit**2 - sum(row**2 for row in rows)]
    if norm == 1:
        if len(rows) > _MAX_ROWS_IN_ONE_NORM:
            raise InputError(
                f"the 1-norm of {len(rows)} rows takes 2^{len(rows) - 1} inequalities; "
                f"the limit is {_MAX_ROWS_IN_ONE_NORM} rows"
            )
        rows = tuple(
            sum((sign * row for sign, row in zip(signs, rows[1:], strict=True)), rows[0])
            for signs in product((1, -1), repeat=len(rows) - 1)
        )
    # A slab is tighter at order 1 as one quadratic. Squaring anything else would raise the order.
    sides = ([limit**2 - r**2] if r.degree <= 1 else [limit - r, limit + r] for r in rows)
    return [inequality for side in sides for inequality in side]


def checked_set(region: Any) -> SemialgebraicSet:
    """Return `region`, or raise an InputError if it is no set."""
    if not isinstance(region, SemialgebraicSet):
        raise InputError(f"region must be a SemialgebraicSet, not a {type(region).__name__}")
    return region


def _flattened(values: Any) -> list[Any]:
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if isinstance(values, Polynomial | str) or not isinstance(values, Iterable):
        return [values]
    return [item for value in values for item in _flattened(value)]


def _dimension_of(values: list[Any], name: str) -> int:
    for value in values:
        if isinstance(value, Polynomial):
            return value.dimension
    raise InputError(f"{name} holds no polynomial: build its terms from variables()")


def _polynomials(values: list[Any], dimension: int, name: str) -> tuple[Polynomial, ...]:
    polynomials = []
    for index, value in enumerate(values):
        if isinstance(value, bool | np.bool_):
            raise InputError(f"{name}[{index}] is {value}: write a == b, or a >= b, as a - b")
        if (polynomial := Polynomial.coerced(dimension, value)) is None:
            raise InputError(f"{name}[{index}] must be a polynomial, not {value!r}")
        polynomials.append(polynomial)
    return tuple(polynomials)


def moment_count(dimension: int, order: int) -> int:
    """Return the number of unknowns in a relaxation."""
    return math.comb(dimension + 2 * order, dimension)


def memory_needed(region: SemialgebraicSet, order: int) -> int:
    """Return the bytes for the Newton system, its equalities, the blocks and the tables."""
    n = region.dimension
    moments = moment_count(n, order)
    rows = sum(math.comb(n + 2 * order - max(h.degree, 1), n) for h in region.equalities)
    sides = [math.comb(n + order - max((g.degree + 1) // 2, 1), n) for g in region.inequalities]
    entries = math.comb(n + order, n) ** 2 + sum(side**2 for side in sides)
    tables = moments * (8 * (n + 1) ** 2 + 2 * len(sides))
    return 8 * (8 * moments**2 + rows * (4 * moments + 2 * rows) + 24 * entries + tables)


def check_size(region: SemialgebraicSet, order: int) -> None:
    """Raise an InputError if the order is below half the degree, or needs too much memory."""
    if order < region.least_order:
        degree = max([2, *(p.degree for p in (*region.inequalities, *region.equalities))])
        raise InputError(
            f"order {order} is too low for degree {degree}: it must be {region.least_order} or more"
        )
    if (needed := memory_needed(region, order)) <= MEMORY_LIMIT:
        return
    fits = region.least_order - 1
    while memory_needed(region, fits + 1) <= MEMORY_LIMIT:
        fits += 1
    advice = (
        f"order {fits} is the highest that fits" if fits >= region.least_order else "no order fits"
    )
    moments = min(moment_count(region.dimension, order), 10**18)
    raise InputError(
        f"order {order} in {region.dimension} variables is too large: its {moments:,} moments need "
        f"about {min(needed, 10**38) / 2**30:.3g} GiB of memory, and the limit is "
        f"{MEMORY_LIMIT / 2**30:g} GiB; {advice}"
    )
