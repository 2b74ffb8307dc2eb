"""Theorems 1 and 2 of the paper, for any semialgebraic set."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, Indices, finite_array, whole_number
from sme_ros.sdp import Settings, check_solver
from sme_ros.sets.certificate import SetCertificate
from sme_ros.sets.core.aims import Aim
from sme_ros.sets.core.limits import check_size
from sme_ros.sets.core.premises import Selection
from sme_ros.sets.enclosure import Enclosure, Task
from sme_ros.sets.pruning import needed_inequalities
from sme_ros.sets.semialgebraic import SemialgebraicSet, checked_set
from sme_ros.status import InputError, Status

_FEW_PER_VARIABLE = 4


def minimum_ellipsoid(
    region: SemialgebraicSet,
    order: int | None = None,
    onto: Sequence[int] | None = None,
    *,
    prune: bool = True,
    solver: str = "native",
) -> Enclosure:
    """Theorem 1: the ellipsoid of least volume that a relaxation of this order can prove.

    It holds the set's shadow on the coordinates `onto`, in that order, or else the set itself.
    `order` is by default 2, or half the degree if that is more. With `prune`, a long list of
    inequalities is first cut down, except at order 1.
    """
    aim = Aim(checked_coordinates(region, onto))
    return _enclose(region, [aim], order, prune, solver)[0]


def chebyshev_ellipsoid(
    region: SemialgebraicSet,
    order: int | None = None,
    metric: ArrayLike | None = None,
    onto: Sequence[int] | None = None,
    *,
    prune: bool = True,
    solver: str = "native",
) -> Enclosure:
    """Theorem 2: the ellipsoid (x - μ)ᵀ·metric·(x - μ) ≤ η with the least η, over all centres μ.

    `metric` is positive definite, on the coordinates `onto`; by default the ellipsoid is a ball.
    The other arguments are those of `minimum_ellipsoid`.
    """
    coordinates = checked_coordinates(region, onto)
    aim = Aim(coordinates, _checked_metric(metric, len(coordinates)))
    return _enclose(region, [aim], order, prune, solver)[0]


@dataclass(frozen=True, eq=False, kw_only=True)
class BoxEnclosure:
    """Verified intervals. One that was not bounded is infinite, as all are if the set is EMPTY."""

    status: Status
    reason: str
    lower: Floats
    upper: Floats
    certificates: tuple[SetCertificate, ...] = field(repr=False)
    """One for each interval, as an ellipsoid of one dimension."""


def bounding_box(
    region: SemialgebraicSet,
    order: int | None = None,
    onto: Sequence[int] | None = None,
    *,
    prune: bool = True,
    solver: str = "native",
) -> BoxEnclosure:
    """Theorem 1 on each coordinate alone. The arguments are those of `minimum_ellipsoid`."""
    aims = [Aim(coordinate) for coordinate in checked_coordinates(region, onto)[:, None]]
    sides = _enclose(region, aims, order, prune, solver)
    lower, upper = np.array([_interval(side) for side in sides]).T
    empty = [side for side in sides if side.status is Status.EMPTY]
    worst = empty[:1] or [side for side in sides if side.status is Status.UNBOUNDED]
    return BoxEnclosure(
        status=worst[0].status if worst else Status.BOUNDED,
        reason="; ".join(dict.fromkeys(side.reason for side in worst)),
        lower=np.full_like(lower, -np.inf) if empty else lower,
        upper=np.full_like(upper, np.inf) if empty else upper,
        certificates=tuple(side.certificate for side in sides),
    )


def checked_coordinates(region: SemialgebraicSet, onto: Any) -> Indices:
    dimension = checked_set(region).dimension
    given = range(dimension) if onto is None else np.array(onto, dtype=object).ravel()
    coordinates = [whole_number(index, "each index in onto") for index in given]
    if not coordinates or max(coordinates) >= dimension or len(set(coordinates)) < len(coordinates):
        raise InputError(
            f"onto must list distinct coordinates from 0 to {dimension - 1}, not {coordinates}"
        )
    return np.array(coordinates, dtype=np.intp)


def checked_order(region: SemialgebraicSet, order: Any) -> int:
    """The order to use, once it is known to suit the degree and to fit in memory."""
    chosen = max(2, region.least_order) if order is None else whole_number(order, "order", 1)
    highest = sorted(region.inequalities, key=lambda g: g.degree)[-1:]
    check_size(region.with_inequalities(highest), chosen)
    return chosen


def _enclose(
    region: SemialgebraicSet, aims: list[Aim], order: Any, prune: bool, solver: str
) -> list[Enclosure]:
    order, settings = checked_order(region, order), Settings(solver=check_solver(solver))
    many = len(region.inequalities) > _FEW_PER_VARIABLE * region.dimension
    kept, chart = needed_inequalities(region) if prune and many and order > 1 else (None, None)
    selection = Selection.of(region, kept)
    return [Task(region, aim, order, settings).run(selection, chart) for aim in aims]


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


def _interval(side: Enclosure) -> tuple[float, float]:
    """The ends of a one-dimensional ellipsoid, rounded outward."""
    if side.status is not Status.BOUNDED:
        return -np.inf, np.inf
    middle, half = side.ellipsoid.center[0], (1 + 1e-15) / np.sqrt(side.ellipsoid.shape[0, 0])
    return np.nextafter(middle - half, -np.inf), np.nextafter(middle + half, np.inf)
