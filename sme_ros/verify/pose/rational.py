"""Small NumPy arrays of fractions, in which the exact check of a proof by cells is written.

A length is irrational, so it is rounded up to a float. Every formula that takes one remains true
for a larger value.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

Rationals = Any
"""An array whose entries are Fractions or integers. A float among them would round silently."""

IDENTITY_3 = np.eye(3, dtype=int).astype(object)


def rationals(values: Any) -> Rationals:
    """Return the exact values of an array of finite floats."""
    return np.frompyfunc(Fraction, 1, 1)(np.asarray(values, dtype=float))


def above(value: Fraction) -> Fraction:
    """Round up to a float, which keeps the digits of later products few."""
    nearest = Fraction(float(value))
    return nearest if nearest >= value else Fraction(math.nextafter(float(value), math.inf))


def root(value: Fraction) -> Fraction:
    """Return the square root of a nonnegative fraction, rounded up."""
    scale = value.denominator << 64
    return above(Fraction(math.isqrt(int(value * scale**2) - 1) + 1, scale)) if value else value


def norm(values: Rationals) -> Fraction:
    """Return the Euclidean or Frobenius norm, rounded up."""
    return root(Fraction((values * values).sum()))


def cross_matrix(vector: Rationals) -> Rationals:
    x, y, z = vector
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])


def axial(matrix: Rationals) -> Rationals:
    """Return the vector whose `cross_matrix` is the matrix less its transpose."""
    return (matrix - matrix.T)[[2, 0, 1], [1, 2, 0]]


def scaled_rotation(quaternion: Rationals) -> Rationals:
    """Return |q|² times the rotation of q = (x, y, z, w)."""
    v, w = quaternion[:3], quaternion[3]
    return (w * w - v @ v) * IDENTITY_3 + 2 * (np.outer(v, v) + w * cross_matrix(v))


def rotation(quaternion: Rationals) -> Rationals:
    return scaled_rotation(quaternion) / (quaternion @ quaternion)


def has_positive_pivots(matrix: Rationals) -> bool:
    """Return whether a symmetric matrix is positive definite, by Gaussian elimination."""
    while len(matrix) and matrix[0, 0] > 0:
        matrix = matrix[1:, 1:] - np.outer(matrix[1:, 0], matrix[0, 1:]) / Fraction(matrix[0, 0])
    return not len(matrix)
