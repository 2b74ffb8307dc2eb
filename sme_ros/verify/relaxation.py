"""What is to be proved: a set given by polynomial constraints, and a quadratic form on it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from sme_ros.arrays import Indices
from sme_ros.verify.arithmetic import Reals
from sme_ros.verify.monomials import Grading

Pattern = tuple[tuple[int, ...], ...]
"""Which polynomial stands at each place of a symmetric matrix; -1 for a zero."""

SCALAR: Pattern = ((0,),)


@dataclass(frozen=True, eq=False)
class Constraints:
    """Symmetric matrices of polynomials of one degree, all laid out alike."""

    grading: Grading
    degree: int
    coefficients: Reals
    """Of shape (matrices, polynomials in each, monomials)."""
    pattern: Pattern = SCALAR

    def __len__(self) -> int:
        return self.coefficients.shape[0]

    def __getitem__(self, chosen: Indices | slice) -> Constraints:
        return replace(self, coefficients=self.coefficients[chosen])

    def times(self, other: Constraints) -> Constraints:
        """Kronecker products, matrix by matrix. Where two matrices are ⪰ 0, so is their product.

        A single matrix on either side is paired with each on the other.
        """
        grading, degree = self.grading, self.degree + other.degree
        product = grading.multiply(self.coefficients, self.degree, other.coefficients, other.degree)
        entries = other.coefficients.shape[1]
        coefficients = product.reshape(
            -1, self.coefficients.shape[1] * entries, grading.size(degree)
        )
        return Constraints(
            grading, degree, coefficients, _kron(self.pattern, other.pattern, entries)
        )

    def pairwise(self, pairs: Indices, other: Constraints | None = None) -> Constraints:
        """`self[i].times(other[j])` for each row (i, j): quicker when most pairs are wanted."""
        other = other or self
        left, right = (c.coefficients[: int(pairs.max()) + 1] for c in (self, other))
        flat_left, flat_right = (side.reshape(-1, side.shape[2]) for side in (left, right))
        table = self.grading.multiply(flat_left, self.degree, flat_right, other.degree)
        chosen = table.reshape(*left.shape[:2], *right.shape[:2], -1)[pairs[:, 0], :, pairs[:, 1]]
        return Constraints(
            self.grading,
            self.degree + other.degree,
            chosen.reshape(len(pairs), left.shape[1] * right.shape[1], -1),
            _kron(self.pattern, other.pattern, right.shape[1]),
        )


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The set of x ≠ 0 where each inequality is ⪰ 0 and each equality is 0.

    Proofs about it are polynomial identities of degree 2·order. An inequality's degree is even.
    """

    grading: Grading
    order: int
    inequalities: tuple[Constraints, ...]
    equalities: tuple[Constraints, ...] = ()
    remainder_bound: float | None = None
    """With unequal weights, a monomial may be no product of two in the list m of half the degree.
    Proofs then need to know that on the set each is at most remainder_bound·‖m‖² in size."""

    @property
    def size(self) -> int:
        """The number of monomials in an identity, which is that of the moments."""
        return self.grading.size(2 * self.order)

    def moment_pattern(self) -> Indices:
        return self.grading.products(self.order, self.order)

    def shifts(self, constraints: Constraints) -> Indices:
        """At [s, t], the index of multiplier monomial s times the constraints' monomial t."""
        return self.grading.products(2 * self.order - constraints.degree, constraints.degree)

    def localizing_pattern(self, constraints: Constraints) -> Indices:
        """The layout of G ⊗ mmᵀ, where m lists the monomials that make up the degree."""
        half, odd = divmod(2 * self.order - constraints.degree, 2)
        if odd or half < 0:
            raise ValueError(f"degree {constraints.degree} does not fit order {self.order}")
        return _localizing_pattern(constraints.pattern, self.grading, half)


def outer_product(
    grading: Grading, vector: Reals, degree: int, weight: Constraints | None
) -> Reals:
    """ω·vvᵀ, of shape (k, k, monomials), for k polynomials v of one degree.

    The weight ω is one scalar, positive on the set, that makes up the relaxation's degree.
    """
    outer = grading.multiply(vector, degree, vector, degree)
    if weight is None:
        return outer
    weighted = grading.multiply(outer, 2 * degree, weight.coefficients[0], weight.degree)
    return weighted[:, :, 0]


def _interleave(outer: Indices, inner: Indices, inner_count: int) -> Indices:
    left, right = outer[:, None, :, None], inner[None, :, None, :]
    places = np.where((left < 0) | (right < 0), -1, left * inner_count + right)
    return places.reshape(len(outer) * len(inner), -1)


@lru_cache(64)
def _kron(left: Pattern, right: Pattern, right_count: int) -> Pattern:
    return tuple(map(tuple, _interleave(np.array(left), np.array(right), right_count).tolist()))


@lru_cache(64)
def _localizing_pattern(pattern: Pattern, grading: Grading, half: int) -> Indices:
    return _interleave(np.array(pattern), grading.products(half, half), grading.size(2 * half))
