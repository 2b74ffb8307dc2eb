"""What follows from a set's constraints by algebra alone, in exact arithmetic."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

from sme_ros.arrays import Floats, Indices, Mask
from sme_ros.geometry import Ellipsoid
from sme_ros.verify.arithmetic import Exact
from sme_ros.verify.codec import require, require_indices
from sme_ros.verify.sets.polynomial import Monomial, Polynomial
from sme_ros.verify.sets.semialgebraic import AffineChart, SemialgebraicSet
from sme_ros.verify.sos import is_positive_definite

_FREE_WORK = 500_000
"""This many products of terms are always allowed. Beyond that, each derivation or square may take
about as long as squaring a given polynomial, or a short chain of squarings could take any time."""


@dataclass(frozen=True)
class Square:
    """The polynomial weight·root², times those at these places in `nonnegatives`."""

    weight: Fraction
    root: Polynomial
    factors: tuple[int, ...]


@dataclass(frozen=True)
class Derivation:
    """A product of polynomials that are ≥ 0 on the set, plus squares: so it is ≥ 0 too."""

    factors: tuple[int, ...]
    """These are places in `nonnegatives`, which each derivation extends in its turn."""
    squares: tuple[Square, ...] = ()


def nonnegatives(region: SemialgebraicSet) -> list[Polynomial]:
    return [*region.inequalities, *region.equalities, *(-h for h in region.equalities)]


def derive(region: SemialgebraicSet, derivations: Sequence[Derivation]) -> list[Polynomial]:
    known = nonnegatives(region)
    given, spent = len(known), 0

    @cache
    def allowed() -> int:
        count = sum(1 + len(each.squares) for each in derivations)
        return _FREE_WORK + 4 * count * max((_work(g, g) for g in known[:given]), default=0)

    def product(places: tuple[int, ...], *more: Polynomial) -> Polynomial:
        nonlocal spent
        require(all(0 <= place < len(known) for place in places), "a factor is out of range")
        result, *factors = (*more, *(known[place] for place in places))
        for factor in factors:
            spent += _work(result, factor)
            require(spent <= _FREE_WORK or spent <= allowed(), "the products are too large")
            result *= factor
        return result

    for derivation in derivations:
        total = product(derivation.factors)
        for square in derivation.squares:
            require(square.weight >= 0 and square.root.is_well_formed(), "a square is malformed")
            total += product(square.factors, square.root * square.weight, square.root)
        known.append(total)
    return known[given:]


def _work(*pair: Polynomial) -> int:
    """Return the products of terms in multiplying two polynomials, weighted by their lengths."""
    bits = sum(max(map(int.bit_length, (p.denominator, *p.numerators))) for p in pair)
    return math.prod(len(p.monomials) for p in pair) * (1 + bits // 1024) ** 2


def extended(region: SemialgebraicSet, derivations: Sequence[Derivation]) -> SemialgebraicSet:
    """Return the same set, with the derived ones among its inequalities."""
    if not derivations:
        return region
    return region.with_inequalities([*region.inequalities, *derive(region, derivations)])


@dataclass(frozen=True, eq=False)
class Subsystem:
    """The constraints that a proof starts from. Leaving some out only enlarges the set."""

    inequalities: tuple[Derivation, ...]
    equalities: Indices

    @classmethod
    def of(cls, region: SemialgebraicSet, inequalities: Iterable[int] | None = None) -> Subsystem:
        """Select some or all of the inequalities as they stand, and every equality."""
        places = range(len(region.inequalities)) if inequalities is None else inequalities
        return cls(tuple(Derivation((int(i),)) for i in places), np.arange(len(region.equalities)))

    def __len__(self) -> int:
        return len(self.inequalities) + len(self.equalities)

    def apply(self, region: SemialgebraicSet, kept: Indices) -> tuple[SemialgebraicSet, Indices]:
        """Return the selected set without the variables that it does not need, and the others.

        Its shadow on the coordinates `kept` is unchanged.
        """
        require_indices(self.equalities, "a list of equalities", (None,), len(region.equalities))
        groups = derive(region, self.inequalities), [region.equalities[i] for i in self.equalities]
        needed = essential_variables([*groups[0], *groups[1]], region.dimension, kept.tolist())
        if len(needed) < region.dimension:
            groups = [p.sliced(needed) for p in groups[0]], [p.sliced(needed) for p in groups[1]]
        return SemialgebraicSet(*groups, dimension=len(needed)), np.array(needed, dtype=np.intp)


def essential_variables(
    polynomials: Sequence[Polynomial], dimension: int, kept: Sequence[int]
) -> list[int]:
    """Return `kept`, and as few other variables as leave the rest free to be set to zero.

    If ∂p/∂xⱼ = Σ cᵢ·∂p/∂xᵢ for every p, then sliding along eⱼ - c brings xⱼ to zero and changes no
    p. So the others are the pivots of an elimination on the coefficients of the derivatives.
    """
    others = set(range(dimension)) - set(kept)
    pivots: dict[int, dict[int, Fraction]] = {}
    for polynomial in polynomials:
        if len(pivots) == len(others):
            break
        for row in _derivative_rows(polynomial, others):
            for pivot, basis in pivots.items():
                if multiple := row.get(pivot):
                    row = {i: row.get(i, 0) - multiple * basis.get(i, 0) for i in row | basis}
            if remaining := [i for i in row if row[i]]:
                pivots[min(remaining)] = {i: row[i] / row[min(remaining)] for i in remaining}
    return sorted({*kept, *pivots})


def _derivative_rows(polynomial: Polynomial, among: set[int]) -> Iterable[dict[int, Fraction]]:
    """Return, for each monomial, its coefficient in the derivative by each variable."""
    rows: dict[Monomial, dict[int, Fraction]] = defaultdict(dict)
    for monomial, numerator in polynomial.terms():
        for variable in among.intersection(monomial):
            at = monomial.index(variable)
            lowered = monomial[:at] + monomial[at + 1 :]
            rows[lowered][variable] = Fraction(numerator * monomial.count(variable))
    return rows.values()


def hold_throughout(region: SemialgebraicSet, ellipsoid: Ellipsoid) -> Mask:
    """Return which of the inequalities are proved to hold on all of a bounded ellipsoid."""
    chart = AffineChart(ellipsoid.center, 1.001 * AffineChart.of(ellipsoid).axes)
    form = Exact.of(chart.axes.T) @ ellipsoid.shape @ chart.axes
    in_unit_ball = is_positive_definite(form - np.eye(ellipsoid.dimension))
    return np.asarray(in_unit_ball & (depths(region, chart) < 0))


def depths(region: SemialgebraicSet, chart: AffineChart) -> Floats:
    """Return how far each inequality may cut into the chart's unit ball; it is < 0 if it cannot.

    By Cauchy-Schwarz, the terms of degree d add up to at most |u|ᵈ times their Bombieri norm.
    """
    found = np.zeros(len(region.inequalities))
    for table in region.tables[0]:
        rows, powers = table.quickly_in_chart(chart), chart.grading.exponents(table.degree)[:, 1:]
        weights = [math.prod(map(math.factorial, p)) / math.factorial(sum(p)) for p in powers]
        by_degree = powers.sum(axis=1)[:, None] == np.arange(1, table.degree + 1)
        norms = np.sqrt((rows.magnitudes() ** 2 * weights) @ by_degree)
        # The allowance is far above the rounding of these sums of positive terms.
        found[table.places] = 1 - rows.ends()[0][:, 0] / (norms.sum(axis=1) * (1 + 1e-6) + 1e-100)
    return found
