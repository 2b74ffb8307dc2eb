"""Sets given by polynomial inequalities and equalities."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, Mask, finite_array, positive_number, whole_number
from sme_ros.status import InputError
from sme_ros.verify.arithmetic import Exact, MidRad, Reals
from sme_ros.verify.relaxation import Relaxation
from sme_ros.verify.sets.chart import AffineChart, CoefficientTable
from sme_ros.verify.sets.polynomial import Polynomial

_MOST_ROWS_IN_ONE_NORM = 12
_POINTS_AT_ONCE = 4096


@dataclass(frozen=True, init=False, repr=False)
class SemialgebraicSet:
    """The points at which each inequality is ≥ 0 and each equality is 0.

    Lists and arrays of polynomials may be nested. `dimension` is needed only if there are none.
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
        """Whether a point, or each row of an array of points, is in the set, with no rounding."""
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
        return SemialgebraicSet(inequalities, self.equalities, dimension=self.dimension)

    def relaxation(self, chart: AffineChart, order: int, reals: type[Reals]) -> Relaxation:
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
    """The inequalities that say ‖residual‖ ≤ bound, for polynomials and a norm of 1, 2 or inf."""
    values = _flattened(residual)
    rows = _polynomials(values, _dimension_of(values, "the residual"), "residual")
    positive_number(bound, "bound")
    limit = rows[0] * 0 + bound
    if norm not in (1, 2, math.inf):
        raise InputError(f"norm must be 1, 2 or math.inf, not {norm!r}")
    if norm == 2 and len(rows) > 1:
        return [limit**2 - sum(row**2 for row in rows)]
    if norm == 1:
        if len(rows) > _MOST_ROWS_IN_ONE_NORM:
            raise InputError(
                f"the 1-norm of {len(rows)} rows takes 2^{len(rows) - 1} inequalities; "
                f"the limit is {_MOST_ROWS_IN_ONE_NORM} rows"
            )
        rows = tuple(
            sum((sign * row for sign, row in zip(signs, rows[1:], strict=True)), rows[0])
            for signs in product((1, -1), repeat=len(rows) - 1)
        )
    # A slab is tighter at order 1 as one quadratic. Squaring anything else would raise the order.
    sides = ([limit**2 - r**2] if r.degree <= 1 else [limit - r, limit + r] for r in rows)
    return [inequality for side in sides for inequality in side]


def checked_set(region: Any) -> SemialgebraicSet:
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
