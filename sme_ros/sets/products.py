"""Derived inequalities that let a relaxation see that a set is bounded.

A sum of squares grows in every direction, so a proof needs constraints that fall in every
direction at the highest degree. Those of odd degree do not, but their products do.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import combinations, product

import numpy as np

from sme_ros.arrays import Indices
from sme_ros.sets import tuning
from sme_ros.verify.sets.derivation import Derivation, Square, nonnegatives
from sme_ros.verify.sets.polynomial import Monomial, Polynomial
from sme_ros.verify.sets.semialgebraic import AffineChart, CoefficientTable, SemialgebraicSet

_REACH = 100.0
"""A box, in the chart, that keeps the linear programs bounded."""


class OddProducts:
    """Pairs among a set's constraints of odd degree, and the half-planes behind the others.

    Behind y ≥ x² - 1, for example, is y ≥ -1.
    """

    def __init__(self, region: SemialgebraicSet) -> None:
        known, given = nonnegatives(region), dict(enumerate(region.inequalities))
        planes = {place: g for place, g in given.items() if g.degree == 1}
        self._planes = dict(planes)
        self._curved = {place: g for place, g in given.items() if g.degree > 1 and g.degree % 2}
        self._found: list[Derivation] = []
        for place, polynomial in enumerate(known):
            for squares, rest in completed_squares(polynomial, planes):
                if rest.degree == 1:
                    self._planes[len(known) + len(self._found)] = rest
                    self._found.append(Derivation((place,), squares))

    def exist(self) -> bool:
        return len(self._planes) + len(self._curved) > 1

    def derivations(self, chart: AffineChart, order: int) -> tuple[Derivation, ...]:
        """The half-planes found, and the products that fit the order.

        Of many half-planes, only those that limit the set along one axis of the chart are paired.
        """
        places = np.array(list(self._planes), dtype=np.intp)
        groups = [places.tolist()]
        if len(places) > tuning.ALL_PAIRS_UP_TO:
            groups = [places[g].tolist() for g in _supports(list(self._planes.values()), chart)]
        curved, factors = list(self._curved)[: tuning.ALL_PAIRS_UP_TO], self._planes | self._curved
        pairs = {*combinations(curved, 2)}
        for group in groups:
            pairs.update(combinations(group, 2), product(curved, group))
        fitting = (p for p in sorted(pairs) if sum(factors[i].degree for i in p) <= 2 * order)
        return *self._found, *map(Derivation, fitting)


def completed_squares(
    polynomial: Polynomial, planes: Mapping[int, Polynomial]
) -> Iterator[tuple[tuple[Square, ...], Polynomial]]:
    """Cancel the leading term again and again, by adding a square or a half-plane times a square.

    Yields what has been added so far, and the sum.
    """
    one = Polynomial.constant(polynomial.dimension, 1)
    squares: list[Square] = []
    while polynomial.degree > 1:
        odd = polynomial.degree % 2
        bases = [((place,), plane) for place, plane in planes.items()] if odd else [((), one)]
        for factors, base in bases:
            if completed := _complete(polynomial, base):
                weight, root, polynomial = completed
                squares.append(Square(weight, root, factors))
                yield tuple(squares), polynomial
                break
        else:
            return


def _complete(
    polynomial: Polynomial, base: Polynomial
) -> tuple[Fraction, Polynomial, Polynomial] | None:
    """w > 0, r and polynomial + w·base·r², where that cancels as many leading terms as it can."""
    square = _quotient(polynomial.monomials[0], base.monomials[0])
    leading = Fraction(polynomial.numerators[0], polynomial.denominator)
    weight = -leading / Fraction(base.numerators[0], base.denominator)
    if square is None or square[::2] != square[1::2] or weight < 0:
        return None
    root = Polynomial.of(base.dimension, {square[::2]: 1})
    divisor = base.monomials[0] + square[::2]
    while True:
        rest = polynomial + weight * base * root**2
        quotients = ((_quotient(monomial, divisor), top) for monomial, top in rest.terms())
        term = next(({q: top} for q, top in quotients if q is not None), None)
        if term is None:
            return weight, root, rest
        root += Polynomial.of(base.dimension, term, rest.denominator) / (2 * leading)


def _quotient(monomial: Monomial, divisor: Monomial) -> Monomial | None:
    rest = tuple(sorted((Counter(monomial) - Counter(divisor)).elements()))
    return rest if len(rest) + len(divisor) == len(monomial) else None


def _supports(planes: Sequence[Polynomial], chart: AffineChart) -> Iterator[Indices]:
    """For each axis of the chart, the half-planes that limit the set at its two ends."""
    from scipy.optimize import linprog

    rows = CoefficientTable(planes, 1, np.arange(len(planes))).quickly_in_chart(chart).nearest
    n = len(chart.center)
    # One more unknown loosens every plane with a penalty, so that an empty set has supports too.
    normals = -np.column_stack([rows[:, 1:], np.ones(len(rows))])
    bounds = [(-_REACH, _REACH)] * n + [(0.0, np.inf)]
    for axis in np.eye(n):
        costs = [*axis, 1e4], [*-axis, 1e4]
        ends = [linprog(c, normals, rows[:, 0], bounds=bounds, method="highs") for c in costs]
        yield np.flatnonzero(sum(abs(end.ineqlin.marginals) > 1e-12 for end in ends if end.success))
