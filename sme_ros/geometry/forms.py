"""Quadratic forms xᵀAx, and smaller ones derived from them. Verified results rest on this module.

A smaller form is a larger ellipsoid, so every rounding here is outward, at any conditioning.
Floats decide where their error is plainly too small to matter, and whole numbers elsewhere.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sme_ros.arrays import Floats

EPS = np.finfo(float).eps
_LEAST_NORMAL = 1e-290
"""A diagonal entry above this keeps its digits, and so does each entry that matters beside it."""


def as_integers(array: Floats) -> tuple[Any, int]:
    """Return an array of Python integers, and the denominator over which it is exactly `array`."""
    ratios = [value.as_integer_ratio() for value in array.ravel().tolist()]
    common = max((bottom for _, bottom in ratios), default=1)
    tops = [top * (common // bottom) for top, bottom in ratios]
    return np.array(tops, dtype=object).reshape(array.shape), common


def plain_determinant(matrix: Floats) -> float | None:
    """Return the determinant of a 3 × 3 form that is far from singular and definite, or None.

    This spares the commonest ellipsoids a factorisation. Rounding changes no test here.
    """
    if matrix.shape != (3, 3):
        return None
    a, b, c, b2, d, e, c2, e2, f = matrix.ravel().tolist()
    if (b, c, e) != (b2, c2, e2) or not 1e-90 < min(a, d, f) <= max(a, d, f) < 1e90:
        return None
    minors = a * d - b * b, a * f - c * c, d * f - e * e
    determinant: float = f * minors[0] - a * e * e - d * c * c + 2 * b * c * e
    is_clear = min(minors) > 0 and minors[0] > 1e-6 * a * d and determinant > 1e-6 * a * d * f
    return determinant if is_clear else None


def is_definite(matrix: Floats) -> bool:
    """Return whether xᵀAx > 0 for all x ≠ 0."""
    if plain_determinant(matrix) or _least_eigenvalue(matrix) > 0:
        return True
    minimum = _exact_minimum(matrix, len(matrix))
    return minimum is not None and minimum[2] == len(matrix)


def inverse_of_form(matrix: Floats, *, rounded_up: bool) -> Floats | None:
    """Return floats ⪰ the inverse of a 3 × 3 form, or else ⪯ it; None unless it is definite.

    Exact cofactors give each entry to half a unit in its last place, at any conditioning.
    """
    if not np.isfinite(matrix).all():
        return None
    tops, common = as_integers(matrix)
    a, b, c, _, d, e, _, _, f = (tops + tops.T).ravel().tolist()
    xx, xy, xz = d * f - e * e, c * e - b * f, b * e - c * d
    yy, yz, zz = a * f - c * c, b * c - a * e, a * d - b * b
    determinant = a * xx + b * xy + c * xz
    if min(a, zz, determinant) <= 0 or common * max(xx, yy, zz) > 10**100 * determinant:
        return None
    entries = [2 * common * entry / determinant for entry in (xx, xy, xz, xy, yy, yz, xz, yz, zz)]
    for place in (0, 4, 8):
        entries[place] *= 1 + (4 if rounded_up else -4) * EPS
    return np.array(entries).reshape(3, 3)


def minimum_over(matrix: Floats, count: int) -> Floats:
    """Return a semidefinite form in the last coordinates, at most A for any first `count`."""
    n, nothing = len(matrix), np.zeros_like(matrix[count:, count:])
    if _least_eigenvalue(matrix) > 100 * _rounding(n):
        # The shift exceeds the backward error of the factor and the rounding of its product.
        shifted = matrix / 2 + matrix.T / 2 - np.diag(_rounding(n) * matrix.diagonal())
        root = np.linalg.cholesky(shifted)[count:, count:]
        return np.asarray(root @ root.T)
    if (minimum := _exact_minimum(matrix, count)) is None:
        return nothing
    tops, bottom, _ = minimum
    if (tops.diagonal() < 0).any() or abs(tops).max(initial=0) > tops.diagonal().max(initial=0):
        return nothing
    form = (tops / bottom).astype(float)
    rounded, common = as_integers(form)
    if (rounded * bottom != tops * common).any():
        if (form.diagonal()[tops.any(axis=0).astype(bool)] < _LEAST_NORMAL).any():
            return nothing
        form -= np.diag(_rounding(n) * form.diagonal())
    return form if _exact_minimum(form, len(form)) else nothing


def diagonalized(matrix: Floats) -> tuple[Floats, Floats]:
    """Return curvatures d ≥ 0 and directions V, orthogonal to rounding, with VᵀAV ⪰ diag(d)."""
    n = len(matrix)
    tops, bottom = as_integers(matrix)
    directions, form = np.eye(n), matrix / 2 + matrix.T / 2
    try:
        for _ in range(3):  # VᵀAV is exact, so each round sees digits that the last one lost.
            directions = directions @ _eigenvectors(form)
            turn, common = as_integers(directions)
            form = (turn.T @ (tops + tops.T) @ turn / (2 * bottom * common**2)).astype(float)
            if (share := _least_eigenvalue(form)) > 1 - 1e-9:
                break
    except OverflowError:
        return np.zeros(n), directions
    return (share * form.diagonal() if share > 0 else np.zeros(n)), directions


def _eigenvectors(form: Floats) -> Floats:
    """Find them from the Cholesky factor if there is one, which mixed units do not disturb."""
    try:
        return np.asarray(np.linalg.svd(np.linalg.inv(np.linalg.cholesky(form)).T)[0])
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.eigh(form / (abs(form).max() or 1))[1])


def _rounding(n: int) -> float:
    """Bound a factorisation's backward error, for a definite matrix with a unit diagonal."""
    return float(2 * (n + 1) ** 2 * EPS)


def _least_eigenvalue(matrix: Floats) -> float:
    """Return a number s such that, if it is positive, A ⪰ s·diag(A) ≻ 0."""
    if not (matrix.size and (matrix.diagonal() > _LEAST_NORMAL).all()):
        return 0.0
    scale = np.sqrt(matrix.diagonal())
    with np.errstate(over="ignore"):
        balanced = matrix / scale / scale[:, None]
    if abs(balanced).max() > 2:
        return 0.0
    return float(np.linalg.eigvalsh(balanced + balanced.T)[0] / 2 - _rounding(len(matrix)))


def _exact_minimum(matrix: Floats, count: int) -> tuple[Any, int, int] | None:
    """Take the Schur complement of the first `count` coordinates, by Bareiss's elimination.

    Returns its numerators, its denominator and the rank eliminated; None if there is no minimum.
    """
    tops, common = as_integers(matrix)
    tops, previous, rank = tops + tops.T, 1, 0
    for _ in range(count):
        pivot, row, tops = tops[0, 0], tops[0, 1:], tops[1:, 1:]
        if pivot > 0:
            tops, previous, rank = (pivot * tops - np.outer(row, row)) // previous, pivot, rank + 1
        elif pivot < 0 or row.any():
            return None
    return tops, 2 * common * previous, rank
