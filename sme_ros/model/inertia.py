"""A rigid body's ten inertial parameters: their frames, their limits and their centre of mass.

They are ∫ dm, ∫ x dm and the inertia ∫ (|x|² I - x xᵀ) dm about the frame's origin. The
pseudo-inertia J = ∫ (x, 1)(x, 1)ᵀ dm holds the same numbers.
"""

from __future__ import annotations

import math
from fractions import Fraction
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, finite_array
from sme_ros.geometry import Polytope
from sme_ros.status import InputError

PARAMETERS = ("mass", "moment_x", "moment_y", "moment_z", "ixx", "ixy", "iyy", "ixz", "iyz", "izz")
"""In Pinocchio's order."""
_LOWER_TRIANGLE = np.tril_indices(3)
_BOX_SLACK = 1e-6
"""Metres by which a box is widened, which outweighs the rounding of the inequalities."""


def pseudo_inertia(parameters: Floats) -> Floats:
    inertia = np.zeros((3, 3))
    inertia[_LOWER_TRIANGLE] = inertia.T[_LOWER_TRIANGLE] = parameters[4:]
    second_moment, moment = np.trace(inertia) / 2 * np.eye(3) - inertia, parameters[1:4]
    return np.block([[second_moment, moment[:, None]], [moment, parameters[0]]])


def inertial_parameters(pseudo: Floats) -> Floats:
    inertia = np.trace(pseudo[:3, :3]) * np.eye(3) - pseudo[:3, :3]
    return np.concatenate([[pseudo[3, 3]], pseudo[3, :3], inertia[_LOWER_TRIANGLE]])


_BASIS = np.array([pseudo_inertia(unit) for unit in np.eye(10)])


def change_of_frame(new_t_old: Floats) -> Floats:
    """The 10 × 10 matrix that takes parameters to a new frame, for a homogeneous transform."""
    return np.column_stack([inertial_parameters(new_t_old @ J @ new_t_old.T) for J in _BASIS])


def checked_box(values: ArrayLike) -> Floats:
    """Rows of (least, greatest) for x, y and z, from those six numbers."""
    numbers = finite_array(np.ravel(values), "the payload's box", (None,))
    if len(numbers) != 6 or (numbers[::2] > numbers[1::2]).any():
        raise InputError("the payload's box must be x_min x_max y_min y_max z_min z_max, in order")
    return numbers.reshape(3, 2)


def physical_limits(box: Floats | None) -> Polytope:
    """Inequalities that the parameters of every body meet, or of every body inside `box`.

    If the affine functions f and g have one sign on the body, then fᵀ J g = ∫ f g dm ≥ 0.
    """
    axes, one = np.eye(4)[:3], np.eye(4)[3]
    pairs = [(axis, axis) for axis in axes]
    if box is not None:
        lower, upper = box[:, :1] - _BOX_SLACK, box[:, 1:] + _BOX_SLACK
        faces = [one, *(axes - lower * one), *(upper * one - axes)]
        pairs += list(combinations_with_replacement(faces, 2))[1:]
    return Polytope(np.array([-(_BASIS @ f) @ g for f, g in pairs]), np.zeros(len(pairs)))


def moments_about(points: Floats) -> Floats:
    """The functions moment_k - c·mass of the parameters, for each c in row k of `points`."""
    unit = np.eye(10)
    return np.array([unit[1 + k] - c * unit[0] for k, row in enumerate(points) for c in row])


def center_of_mass(intervals: Floats, functions: Floats, function_intervals: Floats) -> Floats:
    """Rows of (least, greatest) for moment / mass, from verified intervals of a set.

    For any c, moment / mass = c + (moment - c·mass) / mass. So each of `functions` that has the
    form of `moments_about` gives a bound, which is tightest where c is the bound itself.
    """
    center = np.array([[-math.inf, math.inf]] * 3)
    mass = intervals[0].tolist()
    if not 0 < mass[0] <= mass[1] < math.inf:
        return center
    unit = np.eye(10)
    rows, ranges = np.vstack([unit, functions]), np.vstack([intervals, function_intervals])
    for row, ends in zip(rows, ranges.tolist(), strict=True):
        for k in range(3):
            if (row[1:] == unit[1 + k, 1:]).all() and np.isfinite(ends).all():
                c = -Fraction(float(row[0]))
                values = [c + Fraction(end) / Fraction(m) for end in ends for m in mass]
                center[k, 0] = max(center[k, 0], math.nextafter(float(min(values)), -math.inf))
                center[k, 1] = min(center[k, 1], math.nextafter(float(max(values)), math.inf))
    return center
