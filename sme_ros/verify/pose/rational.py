"""Lengths and rigid motions in exact arithmetic, for the check of a proof by cells.

Arrays are `Exact`, and single numbers are Fractions. A length is irrational, so it is rounded up to
a float. Every formula that takes one remains true for a larger value.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from sme_ros.verify.arithmetic import Exact, Reals
from sme_ros.verify.pose.chart import QUADRATICS

CORNER = Exact.of(np.diag([0, 0, 0, 1]))
"""This 4 × 4 matrix has a one in its last entry."""
_ENTRIES = np.eye(16)[:, [0, 1, 2, 4, 5, 6, 8, 9, 10, 15]]
_FROM_PRODUCTS = Exact.of(_ENTRIES @ QUADRATICS)
"""This takes the entries of qqᵀ to those of |q|²·[[R, 0], [0, 1]]."""


def above(value: Fraction) -> Fraction:
    """Round up to a float, which keeps the digits of later products few."""
    nearest = Fraction(float(value))
    return nearest if nearest >= value else Fraction(math.nextafter(float(value), math.inf))


def root(value: Fraction) -> Fraction:
    """Return the square root of a nonnegative fraction, rounded up."""
    scale = value.denominator << 64
    return above(Fraction(math.isqrt(int(value * scale**2) - 1) + 1, scale)) if value else value


def inner(first: Reals, second: Reals) -> Fraction:
    """Return the sum of the products of two arrays' entries."""
    product = Exact.of(first * second)
    return Fraction(product.numerators.sum(), product.denominator)


def norm(values: Reals) -> Fraction:
    """Return the Euclidean or Frobenius norm, rounded up."""
    return root(inner(values, values))


def translation(offset: Reals) -> Reals:
    """Return the 4 × 4 matrix that adds `offset` to a point."""
    last_column = Exact.concatenate([offset, [1]])[:, None]
    return Exact.concatenate([np.eye(4, 3), last_column], axis=1)


def scaled_rotation(quaternion: Any) -> Reals:
    """Return |q|²·[[R, 0], [0, 1]], for the rotation R of q = (x, y, z, w)."""
    q = Exact.of(quaternion)
    return (_FROM_PRODUCTS @ (q[:, None] * q).reshape(16)).reshape(4, 4)


def rotation(quaternion: Any) -> Reals:
    scaled = scaled_rotation(quaternion)
    return scaled * (1 / inner(scaled, CORNER))


def quadratic_form(row: Reals) -> Reals:
    """Return a matrix S with qᵀSq = ⟨row, `scaled_rotation`(q)⟩."""
    return (row.reshape(16) @ _FROM_PRODUCTS).reshape(4, 4)


def has_positive_pivots(form: Reals) -> bool:
    """Return whether a quadratic form is positive definite, by Gaussian elimination."""
    matrix = Exact.of(form + form.transposed()).numerators
    while len(matrix) and matrix[0, 0] > 0:
        matrix = matrix[0, 0] * matrix[1:, 1:] - np.outer(matrix[1:, 0], matrix[0, 1:])
    return not len(matrix)
