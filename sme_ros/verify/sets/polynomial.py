"""Polynomials with exact rational coefficients, written with Python's operators."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import groupby
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from sme_ros.arrays import whole_number
from sme_ros.status import InputError

Monomial = tuple[int, ...]
"""A monomial lists the variable of each factor, in order: x₀²x₂ is (0, 0, 2)."""

MAX_DEGREE = 100

_NUMBERS = (int, float, Fraction, Decimal, np.integer, np.floating)


def variables(count: int) -> NDArray[Any]:
    """Make the coordinates of a space, as in `x, y = variables(2)`.

    Args:
        count: The dimension of the space.

    Returns:
        An array of polynomials, which combine with numbers by Python's operators.

    Raises:
        InputError: `count` is not a positive whole number.
    """
    count = whole_number(count, "the number of variables", 1)
    return np.array([Polynomial.of(count, {(i,): 1}) for i in range(count)], dtype=object)


@dataclass(frozen=True, repr=False)
class Polynomial:
    """The polynomial Σ numerators[k]·monomials[k] / denominator, in lowest terms.

    Build one from `variables`. Nothing is ever rounded: a float stands for its own exact value.

    Attributes:
        dimension: The number of variables in its space.
        monomials: The variables of each term, with the leading term first. x₀²x₂ is (0, 0, 2).
        numerators: The integer coefficient of each term.
        denominator: The positive integer that divides them all.
        degree: The degree of the leading term.
    """

    dimension: int
    monomials: tuple[tuple[int, ...], ...]
    numerators: tuple[int, ...]
    denominator: int

    @classmethod
    def of(cls, dimension: int, terms: Mapping[Monomial, int], denominator: int = 1) -> Polynomial:
        """Return the sum of `terms` over `denominator`, in `dimension` variables."""
        monomials = sorted(sorted(m for m in terms if terms[m]), key=len, reverse=True)
        common = math.gcd(denominator, *terms.values())
        numerators = tuple([terms[m] // common for m in monomials])
        return cls(dimension, tuple(monomials), numerators, denominator // common)

    @classmethod
    def constant(cls, dimension: int, value: Any) -> Polynomial:
        """Return the number `value` as a polynomial in `dimension` variables."""
        try:
            ratio: Any = (value, 1) if isinstance(value, np.integer) else value.as_integer_ratio()
        except (OverflowError, ValueError):
            raise InputError(f"a polynomial's coefficients must be finite, not {value}") from None
        top, bottom = map(int, ratio)  # A Fraction may hold NumPy's integers, which overflow.
        return cls(dimension, ((),), (top,), bottom) if top else cls(dimension, (), (), 1)

    @classmethod
    def coerced(cls, dimension: int, value: Any) -> Polynomial | None:
        """Return `value` as a polynomial in `dimension` variables, or None if it cannot be one."""
        if not isinstance(value, Polynomial):
            return cls.constant(dimension, value) if isinstance(value, _NUMBERS) else None
        if value.dimension != dimension:
            raise InputError(
                f"polynomials in {dimension} and in {value.dimension} variables cannot be mixed: "
                "take all the variables from one call of variables()"
            )
        return value

    @property
    def degree(self) -> int:
        """The degree of the leading term."""
        return len(self.monomials[0]) if self.monomials else 0

    def terms(self) -> Iterator[tuple[Monomial, int]]:
        """Return each monomial with its numerator."""
        return zip(self.monomials, self.numerators, strict=True)

    def involves(self) -> set[int]:
        """Return the variables that occur in the polynomial."""
        return {variable for monomial in self.monomials for variable in monomial}

    def is_well_formed(self) -> bool:
        """Return whether the fields are as `of` makes them, which a file's need not be."""
        return (
            self.denominator > 0
            and all(0 <= variable < self.dimension for variable in self.involves())
            and all(len(m) <= MAX_DEGREE and m == tuple(sorted(m)) for m in self.monomials)
            and self == self.of(self.dimension, dict(self.terms()), self.denominator)
        )

    def sliced(self, kept: Sequence[int]) -> Polynomial:
        """Return the polynomial in the ascending variables `kept`, with all others set to zero."""
        place = {variable: i for i, variable in enumerate(kept)}
        terms = {
            tuple(place[variable] for variable in monomial): numerator
            for monomial, numerator in self.terms()
            if all(variable in place for variable in monomial)
        }
        return self.of(len(kept), terms, self.denominator)

    def __add__(self, other: Any) -> Polynomial:
        if (addend := self.coerced(self.dimension, other)) is None:
            return NotImplemented
        common = math.lcm(self.denominator, addend.denominator)
        terms: dict[Monomial, int] = defaultdict(int)
        for part in (self, addend):
            scale = common // part.denominator
            for monomial, numerator in part.terms():
                terms[monomial] += numerator * scale
        return self.of(self.dimension, terms, common)

    def __mul__(self, other: Any) -> Polynomial:
        if (factor := self.coerced(self.dimension, other)) is None:
            return NotImplemented
        _check_degree(self.degree + factor.degree)
        terms: dict[Monomial, int] = defaultdict(int)
        for left, a in self.terms():
            for right, b in factor.terms():
                terms[tuple(sorted(left + right))] += a * b
        return self.of(self.dimension, terms, self.denominator * factor.denominator)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Polynomial:
        negated = tuple([-numerator for numerator in self.numerators])
        return Polynomial(self.dimension, self.monomials, negated, self.denominator)

    def __pos__(self) -> Polynomial:
        return self

    def __sub__(self, other: Any) -> Polynomial:
        subtrahend = self.coerced(self.dimension, other)
        return NotImplemented if subtrahend is None else self + -subtrahend

    def __rsub__(self, other: Any) -> Polynomial:
        return (-self).__add__(other)

    def __truediv__(self, other: Any) -> Polynomial:
        if (divisor := self.coerced(self.dimension, other)) is None:
            return NotImplemented
        if divisor.monomials != ((),):
            raise InputError(f"a polynomial can be divided only by a nonzero number, not {other}")
        return self * Fraction(divisor.denominator, divisor.numerators[0])

    def __rtruediv__(self, other: Any) -> Polynomial:
        dividend = self.coerced(self.dimension, other)
        return NotImplemented if dividend is None else dividend / self

    def __pow__(self, exponent: Any) -> Polynomial:
        if isinstance(exponent, np.ndarray):
            return NotImplemented
        if isinstance(exponent, float) and exponent.is_integer():
            exponent = int(exponent)
        count = whole_number(exponent, "a polynomial's exponent")
        _check_degree(count * max(self.degree, 1))
        return math.prod([self] * (count - 1), start=self) if count else self * 0 + 1

    def __ge__(self, other: Any) -> NoReturn:
        raise InputError("polynomials cannot be compared: write the inequality a >= b as a - b")

    __le__ = __gt__ = __lt__ = __ge__

    def __abs__(self) -> NoReturn:
        raise InputError("|p| is no polynomial: write |p| <= q as the inequalities q - p and q + p")

    def __repr__(self) -> str:
        """Write the polynomial to six digits, in the variables x0, x1 and so on."""
        terms = []
        for monomial, numerator in self.terms():
            powers = [(variable, len(list(run))) for variable, run in groupby(monomial)]
            factors = [f"x{i}" + (f"**{power}" if power > 1 else "") for i, power in powers]
            if abs(numerator) != self.denominator or not factors:
                factors.insert(0, f"{Decimal(abs(numerator)) / self.denominator:.6g}")
            terms.append(("- " if numerator < 0 else "+ ") + "*".join(factors))
        return " ".join(terms).removeprefix("+ ") or "0"


def _check_degree(degree: int) -> None:
    if degree > MAX_DEGREE:
        raise InputError(f"a degree of {degree} is beyond the limit of {MAX_DEGREE}")
