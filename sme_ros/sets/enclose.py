"""Theorems 1 and 2 of the paper, for any semialgebraic set."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, Indices, finite_array, whole_number
from sme_ros.sets.hierarchy import Objective
from sme_ros.sets.pruning import needed_inequalities
from sme_ros.sets.search import certified, search_for_ellipsoid
from sme_ros.sets.tuning import FEW_PER_VARIABLE
from sme_ros.solvers import Settings, check_solver
from sme_ros.status import CertificateError, InputError, Status
from sme_ros.verify.gate import certify
from sme_ros.verify.sets.certificate import BoxCertificate, BoxEnclosure, Enclosure, SetCertificate
from sme_ros.verify.sets.derivation import Subsystem
from sme_ros.verify.sets.semialgebraic import SemialgebraicSet, check_size, checked_set


def minimum_ellipsoid(
    region: SemialgebraicSet,
    order: int | None = None,
    onto: Sequence[int] | None = None,
    *,
    prune: bool = True,
    solver: str = "native",
) -> Enclosure:
    """Return the ellipsoid of least volume that a relaxation of this order can prove (Theorem 1).

    Args:
        region: The set to enclose.
        order: The order of the relaxation. The default is 2, or half the degree if that is more.
        onto: The coordinates on which the set is projected, in this order. The default is all.
        prune: Whether to drop redundant inequalities from a long list first, except at order 1.
        solver: "native", or "clarabel", "scs" or "mosek" through cvxpy.

    Returns:
        The verified enclosure, in the units of the set's own coordinates.

    Raises:
        InputError: An argument is invalid, or the relaxation would not fit in memory.
    """
    coordinates = checked_coordinates(region, onto)
    [found] = _search(region, [Objective(coordinates)], order, prune, solver)
    return certified(region, coordinates, *found)


def chebyshev_ellipsoid(
    region: SemialgebraicSet,
    order: int | None = None,
    metric: ArrayLike | None = None,
    onto: Sequence[int] | None = None,
    *,
    prune: bool = True,
    solver: str = "native",
) -> Enclosure:
    """Return the ellipsoid (x - μ)ᵀ·metric·(x - μ) ≤ η with the least η over all μ (Theorem 2).

    Args:
        region: The set to enclose.
        order: The order of the relaxation. The default is 2, or half the degree if that is more.
        metric: A positive definite matrix on the coordinates `onto`. The default gives a ball.
        onto: The coordinates on which the set is projected, in this order. The default is all.
        prune: Whether to drop redundant inequalities from a long list first, except at order 1.
        solver: "native", or "clarabel", "scs" or "mosek" through cvxpy.

    Returns:
        The verified enclosure, in the units of the set's own coordinates.

    Raises:
        InputError: An argument is invalid, or the relaxation would not fit in memory.
    """
    coordinates = checked_coordinates(region, onto)
    objective = Objective(coordinates, _checked_metric(metric, len(coordinates)))
    [found] = _search(region, [objective], order, prune, solver)
    return certified(region, coordinates, *found)


def bounding_box(
    region: SemialgebraicSet,
    order: int | None = None,
    onto: Sequence[int] | None = None,
    *,
    prune: bool = True,
    solver: str = "native",
) -> BoxEnclosure:
    """Return a verified interval for each coordinate, by applying Theorem 1 to it alone.

    `region`, `order`, `onto`, `prune`, `solver` and the errors are those of `minimum_ellipsoid`.
    """
    coordinates = checked_coordinates(region, onto)
    found = _search(
        region, [Objective(each) for each in coordinates[:, None]], order, prune, solver
    )
    empty = [reason for side, reason in found if side.status is Status.EMPTY]
    reasons = empty[:1] or [reason for side, reason in found if side.status is Status.UNBOUNDED]
    box, given = BoxCertificate(tuple(side for side, _ in found)), (region, coordinates)
    try:
        return certify(BoxEnclosure, box, given, reason="; ".join(dict.fromkeys(reasons)))
    except CertificateError as error:
        nothing = partial(SetCertificate.with_no_bound, region, subsystem=Subsystem.of(region))
        box = BoxCertificate(tuple(map(nothing, coordinates[:, None])))
        return certify(BoxEnclosure, box, given, reason=f"a proof was refused: {error}")


def checked_coordinates(region: SemialgebraicSet, onto: Any) -> Indices:
    """Return `onto` as a read-only array of distinct coordinates, or raise an InputError."""
    dimension = checked_set(region).dimension
    given = range(dimension) if onto is None else np.array(onto, dtype=object).ravel()
    coordinates = [whole_number(index, "each index in onto") for index in given]
    if not coordinates or max(coordinates) >= dimension or len(set(coordinates)) < len(coordinates):
        raise InputError(
            f"onto must list distinct coordinates from 0 to {dimension - 1}, not {coordinates}"
        )
    array = np.array(coordinates, dtype=np.intp)
    array.flags.writeable = False  # The search sees the very array that the gate is given.
    return array


def checked_order(region: SemialgebraicSet, order: Any) -> int:
    """Return the order to use, or raise an InputError if it is too low or needs too much memory."""
    chosen = max(2, region.least_order) if order is None else whole_number(order, "order", 1)
    highest = sorted(region.inequalities, key=lambda g: g.degree)[-1:]
    check_size(region.with_inequalities(highest), chosen)
    return chosen


def _search(
    region: SemialgebraicSet, objectives: list[Objective], order: Any, prune: bool, solver: str
) -> list[tuple[SetCertificate, str]]:
    order, settings = checked_order(region, order), Settings(solver=check_solver(solver))
    many = len(region.inequalities) > FEW_PER_VARIABLE * region.dimension
    kept, chart = needed_inequalities(region) if prune and many and order > 1 else (None, None)
    subsystem = Subsystem.of(region, kept)
    return [search_for_ellipsoid(region, subsystem, o, order, settings, chart) for o in objectives]


def _checked_metric(metric: Any, size: int) -> Floats:
    matrix = np.eye(size) if metric is None else finite_array(metric, "metric", (size, size))
    scale = np.sqrt(abs(matrix.diagonal()))
    if (abs(matrix - matrix.T) > 1e-6 * np.outer(scale, scale)).any():
        raise InputError("metric must be symmetric")
    matrix = matrix / 2 + matrix.T / 2
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise InputError("metric must be positive definite") from None
    return np.asarray(matrix / matrix.max())
