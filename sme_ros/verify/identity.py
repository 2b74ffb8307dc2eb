"""The check that turns a solver's approximate multipliers into a theorem.

A proof that ω·vᵀBv > 0 on a set {Gₖ ⪰ 0, hⱼ = 0} is the identity

    ω·vᵀBv  =  mᵀQm  +  Σₖ ⟨LₖLₖᵀ, Gₖ ⊗ mₖmₖᵀ⟩  +  Σⱼ pⱼhⱼ,    Q ≻ 0,

where m and mₖ list monomials. The sums are nonnegative on the set whatever Lₖ and pⱼ are, so
these are taken as given. Q is not: it is the solver's Q plus all that the identity misses by.
What remains is to show Q ≻ 0. Floating-point factorisations only propose; `Reals` decide.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.verify.arithmetic import Grouping, Reals
from sme_ros.verify.memo import remembered
from sme_ros.verify.relaxation import Constraints, Relaxation


@dataclass(frozen=True, eq=False)
class Proof:
    """The numbers of the identity above. None of them is trusted."""

    form: Floats
    """B."""
    gram: Floats
    """Q, approximately."""
    factors: tuple[Floats, ...]
    """Lₖ for each family of inequalities, as (matrices, size, rank)."""
    cofactors: tuple[Floats, ...]
    """The coefficients of pⱼ for each family of equalities, as (equalities, monomials)."""

    @property
    def is_contradiction(self) -> bool:
        """Whether vᵀBv > 0 is plainly impossible, so that the proof shows the set to be empty."""
        return bool(np.array_equal(self.form, np.diag(np.minimum(self.form.diagonal(), 0))))


@remembered
def proves(proof: Proof, relaxation: Relaxation, outer: Reals) -> bool:
    """Whether ⟨proof.form, outer(x)⟩ > 0 at every point x of the set, where outer = ω·vvᵀ."""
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
    """Whether xᵀAx > 0 for all x ≠ 0.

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
    """Whether a change of coordinates loses no point: some matrix times it is dominant."""
    try:
        inverse = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return False
    finite = np.isfinite(matrix).all() and np.isfinite(inverse).all()
    return bool(finite) and (reals.of(inverse) @ matrix).is_diagonally_dominant()


def _combination(relaxation: Relaxation, constraints: Constraints, weights: Reals) -> Reals:
    """Σ weights[k, e, s] · (polynomial e of constraint k) · (multiplier monomial s)."""
    shifts = relaxation.shifts(constraints)
    polynomials = constraints.coefficients.reshape(-1, shifts.shape[1])
    terms = weights.reshape(-1, len(shifts)).transposed() @ polynomials
    return terms.reshape(-1).grouped(Grouping.by(shifts, relaxation.size))


def _gram_matrix(polynomial: Reals, guess: Reals, relaxation: Relaxation) -> Reals | None:
    """A matrix Q near `guess` with mᵀQm ≤ polynomial on the set.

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
