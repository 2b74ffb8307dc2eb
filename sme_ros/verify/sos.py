"""Sum-of-squares proofs: what is to be proved, and the check of a solver's multipliers.

Every polynomial in a relaxation is homogeneous. An ordinary one is made so by a first variable
that stands for the constant 1. Its coefficients follow the order of `Grading.exponents`.

A proof that ω·vᵀBv > 0 on a set {Gₖ ⪰ 0, hⱼ = 0} is the identity

    ω·vᵀBv  =  mᵀQm  +  Σₖ ⟨LₖLₖᵀ, Gₖ ⊗ mₖmₖᵀ⟩  +  Σⱼ pⱼhⱼ,    Q ≻ 0,

where m and mₖ list monomials. The sums are nonnegative on the set whatever Lₖ and pⱼ are, so
these are taken as given. Q is not: it is the solver's Q plus all that the identity misses by.
What remains is to show Q ≻ 0. Floating-point factorisations only propose; `Reals` decide.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.verify.arithmetic import Grouping, Reals, pad_with_zero
from sme_ros.verify.memo import remembered

_TABLES_KEPT = 256


@dataclass(frozen=True)
class Grading:
    """The weights of the variables, which fix the monomials of each degree and their order."""

    weights: tuple[int, ...]

    @classmethod
    def affine(cls, dimension: int) -> Grading:
        """Return the grading of (1, x₁, …, xₙ), whose monomials run 1, x₁, …, xₙ, x₁², x₁x₂, …."""
        return cls((1,) * (dimension + 1))

    def exponents(self, degree: int) -> Indices:
        """Return a row for each monomial, in descending lexicographic order."""
        return _exponents(self.weights, degree)

    def size(self, degree: int) -> int:
        return len(self.exponents(degree))

    def index(self, exponent: Sequence[int]) -> int:
        degree = sum(weight * power for weight, power in zip(self.weights, exponent, strict=True))
        return _positions(self.weights, degree)[_code(exponent)]

    def products(self, left_degree: int, right_degree: int) -> Indices:
        """Return a table whose entry [i, j] is the index of monomial i times monomial j."""
        return _products(self.weights, left_degree, right_degree)

    def evaluate(self, degree: int, points: Floats) -> Floats:
        """Return the monomials' values at each row of `points`."""
        return np.asarray(np.prod(points[..., None, :] ** self.exponents(degree), axis=-1))

    def multiply(self, left: Reals, left_degree: int, right: Reals, right_degree: int) -> Reals:
        """Return all products of polynomials (…, a, ·) and (…, b, ·), as (…, a, b, ·)."""
        quotients = _quotients(self.weights, left_degree, right_degree)
        terms, size = quotients.shape

        def times_each_monomial(array: Floats) -> Floats:
            table = pad_with_zero(array).take(quotients, -1).swapaxes(-2, -3)
            return table.reshape(*array.shape[:-2], terms, -1)

        product = left @ right.rearranged(times_each_monomial)
        return product.rearranged(lambda array: array.reshape(*array.shape[:-1], -1, size))

    def dot(self, left: Reals, left_degree: int, right: Reals, right_degree: int) -> Reals:
        """Return the sum of the products of polynomials (…, a, ·) and (…, a, ·), as (…, ·)."""
        terms = (left.transposed() @ right).rearranged(lambda a: a.reshape(*a.shape[:-2], -1))
        size = self.size(left_degree + right_degree)
        return terms.grouped(Grouping.by(self.products(left_degree, right_degree), size))


def _code(exponent: Sequence[int]) -> int:
    """Return a number for a monomial, such that the code of a product is the sum of the codes."""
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
    """Return a table whose entry [i, k] is the index of monomial k over monomial i, or -1."""
    products = _products(weights, left, right)
    quotients = np.full((len(products), len(_exponents(weights, left + right))), -1, np.intp)
    np.put_along_axis(quotients, products, np.arange(products.shape[1])[None], axis=1)
    return quotients


Pattern = tuple[tuple[int, ...], ...]
"""A pattern says which polynomial stands at each place of a symmetric matrix; -1 is a zero."""

SCALAR: Pattern = ((0,),)


@dataclass(frozen=True, eq=False)
class Constraints:
    """Symmetric matrices of polynomials of one degree, all laid out alike."""

    grading: Grading
    degree: int
    coefficients: Reals
    """These have the shape (matrices, polynomials in each, monomials)."""
    pattern: Pattern = SCALAR

    def __len__(self) -> int:
        return self.coefficients.shape[0]

    def __getitem__(self, chosen: Indices | slice) -> Constraints:
        return replace(self, coefficients=self.coefficients[chosen])

    def times(self, other: Constraints) -> Constraints:
        """Return the Kronecker product of each pair of matrices, which is ⪰ 0 where both are.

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
        """Return `self[i].times(other[j])` for each row (i, j), by way of a table of all pairs."""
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
        """Return the index of multiplier monomial s times constraint monomial t, at [s, t]."""
        return self.grading.products(2 * self.order - constraints.degree, constraints.degree)

    def localizing_pattern(self, constraints: Constraints) -> Indices:
        """Return the layout of G ⊗ mmᵀ, where m lists the monomials that make up the degree."""
        half, odd = divmod(2 * self.order - constraints.degree, 2)
        if odd or half < 0:
            raise ValueError(f"degree {constraints.degree} does not fit order {self.order}")
        return _localizing_pattern(constraints.pattern, self.grading, half)


def outer_product(
    grading: Grading, vector: Reals, degree: int, weight: Constraints | None
) -> Reals:
    """Return ω·vvᵀ, of shape (k, k, monomials), for k polynomials v of one degree.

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


@dataclass(frozen=True, eq=False)
class Proof:
    """The numbers of the identity above. None of them is trusted."""

    form: Floats
    """The matrix B of the claim."""
    gram: Floats
    """The solver's approximation to Q."""
    factors: tuple[Floats, ...]
    """The factors Lₖ for each family of inequalities, as (matrices, size, rank)."""
    cofactors: tuple[Floats, ...]
    """The coefficients of pⱼ for each family of equalities, as (equalities, monomials)."""

    @property
    def is_contradiction(self) -> bool:
        """Whether vᵀBv > 0 is plainly impossible, so that the proof shows the set to be empty."""
        return bool(np.array_equal(self.form, np.diag(np.minimum(self.form.diagonal(), 0))))


@remembered
def proves(proof: Proof, relaxation: Relaxation, outer: Reals) -> bool:
    """Return whether ⟨proof.form, outer(x)⟩ > 0 on the whole set, where outer = ω·vvᵀ."""
    if not _is_well_formed(proof, relaxation, outer):
        return False
    reals = type(outer)
    with np.errstate(all="ignore"):
        rest = proof.form.reshape(1, -1) @ outer.reshape(proof.form.size, -1)
        for constraints, factor in zip(relaxation.inequalities, proof.factors, strict=True):
            multipliers = (reals.of(factor) @ factor.swapaxes(1, 2)).reshape(len(factor), -1)
            rows = constraints.coefficients.shape[1] * len(relaxation.shifts(constraints))
            places = Grouping.by(relaxation.localizing_pattern(constraints), rows)
            rest -= _combination(relaxation, constraints, multipliers.grouped(places))
        for constraints, cofactor in zip(relaxation.equalities, proof.cofactors, strict=True):
            rest -= _combination(relaxation, constraints, reals.of(cofactor))
        gram = _gram_matrix(rest.reshape(-1), reals.of(proof.gram), relaxation)
        return gram is not None and is_positive_definite(gram)


def is_positive_definite(matrix: Reals) -> bool:
    """Return whether xᵀAx > 0 for all x ≠ 0.

    With A scaled and symmetrised, and L the Cholesky factor of A less half its least eigenvalue,
    A = LLᵀ + E. That is positive definite if E is diagonally dominant.
    """
    diagonal = matrix.nearest.diagonal()
    if not (np.isfinite(matrix.nearest).all() and (diagonal > 1e-300).all()):
        return False
    scale = np.ldexp(1.0, -np.frexp(diagonal)[1] // 2)  # powers of two: their products are exact
    symmetric = matrix + matrix.transposed()
    # Balancing suits mixed units, but it magnifies the rounding errors in a row of near zeros.
    return _exceeds_its_factor(symmetric * np.outer(scale, scale)) or _exceeds_its_factor(symmetric)


def _exceeds_its_factor(scaled: Reals) -> bool:
    try:
        least = np.linalg.eigvalsh(scaled.nearest)[0]
        factor = np.linalg.cholesky(scaled.nearest - least / 2 * np.eye(scaled.shape[0]))
    except np.linalg.LinAlgError:
        return False
    return bool(np.isfinite(factor).all()) and (
        (scaled - scaled.of(factor) @ factor.T).is_diagonally_dominant()
    )


@remembered
def is_invertible(matrix: Floats, reals: type[Reals]) -> bool:
    """Return whether the matrix is invertible, as it is if some matrix times it is dominant."""
    try:
        inverse = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return False
    finite = np.isfinite(matrix).all() and np.isfinite(inverse).all()
    return bool(finite) and (reals.of(inverse) @ matrix).is_diagonally_dominant()


def _combination(relaxation: Relaxation, constraints: Constraints, weights: Reals) -> Reals:
    """Return Σ weights[k, e, s] · (polynomial e of constraint k) · (multiplier monomial s)."""
    shifts = relaxation.shifts(constraints)
    polynomials = constraints.coefficients.reshape(-1, shifts.shape[1])
    terms = weights.reshape(-1, len(shifts)).transposed() @ polynomials
    return terms.reshape(-1).grouped(Grouping.by(shifts, relaxation.size))


def _gram_matrix(polynomial: Reals, guess: Reals, relaxation: Relaxation) -> Reals | None:
    """Return a matrix Q near `guess` with mᵀQm ≤ polynomial on the set.

    What the guess misses by in a monomial goes to one place of Q that holds that monomial.
    The remainder has no such place, and its largest possible effect is taken off the diagonal.
    """
    pattern = relaxation.moment_pattern()
    grouping = Grouping.by(pattern, relaxation.size)
    first_places = grouping.places[grouping.starts]
    miss = polynomial - guess.reshape(-1).grouped(grouping)

    def scatter(values: Floats) -> Floats:
        matrix = np.zeros(pattern.size + 1, values.dtype)
        matrix[first_places] = values
        return matrix[:-1].reshape(pattern.shape)

    gram = guess + miss.rearranged(scatter)
    remainder = miss[first_places == pattern.size]
    if not remainder.shape[0]:
        return gram
    largest = remainder.magnitudes().max()
    if relaxation.remainder_bound is None or not np.isfinite(largest):
        return None
    return (
        gram
        - guess.of(remainder.shape[0] * np.eye(len(pattern))) * largest * relaxation.remainder_bound
    )


def _is_well_formed(proof: Proof, relaxation: Relaxation, outer: Reals) -> bool:
    factors = [(len(c), len(relaxation.localizing_pattern(c))) for c in relaxation.inequalities]
    cofactors = [(len(c), len(relaxation.shifts(c))) for c in relaxation.equalities]
    arrays = (proof.form, proof.gram, *proof.factors, *proof.cofactors)
    return (
        (*proof.form.shape, relaxation.size) == outer.shape
        and np.array_equal(proof.form, proof.form.T)
        and proof.gram.shape == relaxation.moment_pattern().shape
        and [factor.shape[:-1] for factor in proof.factors] == factors
        and [cofactor.shape for cofactor in proof.cofactors] == cofactors
        and all(factor.shape[-1] <= factor.shape[-2] for factor in proof.factors)
        and all(array.dtype == float and np.isfinite(array).all() for array in arrays)
    )
