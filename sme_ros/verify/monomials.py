"""Monomials of one weighted degree, and the tables that multiply them.

Every polynomial in a relaxation is homogeneous. An ordinary one is made so by a first variable
that stands for the constant 1. Its coefficients follow the order of `Grading.exponents`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.verify.arithmetic import Grouping, Reals, pad_with_zero

_TABLES_KEPT = 256


@dataclass(frozen=True)
class Grading:
    """The weight of each variable."""

    weights: tuple[int, ...]

    @classmethod
    def affine(cls, dimension: int) -> Grading:
        """For (1, x₁, …, xₙ). Monomials run 1, x₁, …, xₙ, x₁², x₁x₂, … at every degree."""
        return cls((1,) * (dimension + 1))

    def exponents(self, degree: int) -> Indices:
        """A row for each monomial, in descending lexicographic order."""
        return _exponents(self.weights, degree)

    def size(self, degree: int) -> int:
        return len(self.exponents(degree))

    def index(self, exponent: Sequence[int]) -> int:
        degree = sum(weight * power for weight, power in zip(self.weights, exponent, strict=True))
        return _positions(self.weights, degree)[_code(exponent)]

    def products(self, left_degree: int, right_degree: int) -> Indices:
        """At [i, j], the index of the product of monomials i and j."""
        return _products(self.weights, left_degree, right_degree)

    def evaluate(self, degree: int, points: Floats) -> Floats:
        """The monomials' values at each row of `points`."""
        return np.asarray(np.prod(points[..., None, :] ** self.exponents(degree), axis=-1))

    def multiply(self, left: Reals, left_degree: int, right: Reals, right_degree: int) -> Reals:
        """From polynomials (…, a, ·) and (…, b, ·), all their products, as (…, a, b, ·)."""
        quotients = _quotients(self.weights, left_degree, right_degree)
        terms, size = quotients.shape

        def times_each_monomial(array: Floats) -> Floats:
            table = pad_with_zero(array).take(quotients, -1).swapaxes(-2, -3)
            return table.reshape(*array.shape[:-2], terms, -1)

        product = left @ right.rearranged(times_each_monomial)
        return product.rearranged(lambda array: array.reshape(*array.shape[:-1], -1, size))

    def dot(self, left: Reals, left_degree: int, right: Reals, right_degree: int) -> Reals:
        """From polynomials (…, a, ·) and (…, a, ·), the sum of their a products, as (…, ·)."""
        terms = (left.transposed() @ right).rearranged(lambda a: a.reshape(*a.shape[:-2], -1))
        size = self.size(left_degree + right_degree)
        return terms.grouped(Grouping.by(self.products(left_degree, right_degree), size))


def _code(exponent: Sequence[int]) -> int:
    """A number for a monomial, such that the code of a product is the sum of the codes."""
    return sum(int(power) << 16 * place for place, power in enumerate(exponent))


def _enumerate(weights: tuple[int, ...], degree: int) -> Iterator[tuple[int, ...]]:
    if degree == 0:
        yield (0,) * len(weights)
    elif weights:
        for power in range(degree // weights[0], -1, -1):
            for rest in _enumerate(weights[1:], degree - power * weights[0]):
                yield (power, *rest)


@lru_cache(_TABLES_KEPT)
def _exponents(weights: tuple[int, ...], degree: int) -> Indices:
    return np.array(list(_enumerate(weights, degree)), dtype=np.intp).reshape(-1, len(weights))


@lru_cache(_TABLES_KEPT)
def _positions(weights: tuple[int, ...], degree: int) -> dict[int, int]:
    return {_code(row): i for i, row in enumerate(_exponents(weights, degree).tolist())}


@lru_cache(_TABLES_KEPT)
def _products(weights: tuple[int, ...], left: int, right: int) -> Indices:
    position, codes = _positions(weights, left + right), _positions(weights, right)
    return np.array([[position[a + b] for b in codes] for a in _positions(weights, left)], np.intp)


@lru_cache(_TABLES_KEPT)
def _quotients(weights: tuple[int, ...], left: int, right: int) -> Indices:
    """At [i, k], the index of monomial k divided by monomial i; -1 if it does not divide."""
    products = _products(weights, left, right)
    quotients = np.full((len(products), len(_exponents(weights, left + right))), -1, np.intp)
    np.put_along_axis(quotients, products, np.arange(products.shape[1])[None], axis=1)
    return quotients
