"""The three steps of the paper's summary, as one call."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sme_ros.arrays import Floats, whole_number
from sme_ros.sets.enclose import checked_coordinates, checked_order
from sme_ros.sets.hierarchy import Objective
from sme_ros.sets.pruning import needed_inequalities
from sme_ros.sets.sampling import metric_from_samples, sample
from sme_ros.sets.search import certified, search_for_ellipsoid
from sme_ros.sets.tuning import QUICK_MOMENTS
from sme_ros.solvers import Settings, check_solver
from sme_ros.status import InputError
from sme_ros.verify.sets.certificate import Enclosure
from sme_ros.verify.sets.derivation import Subsystem
from sme_ros.verify.sets.semialgebraic import SemialgebraicSet, moment_count

_TRIALS_PER_SAMPLE = 200


def sampled_ellipsoid(
    region: SemialgebraicSet,
    order: int | None = None,
    onto: Sequence[int] | None = None,
    *,
    samples: int = 2000,
    seed: int = 0,
    solver: str = "native",
) -> Enclosure:
    """Prune the constraints, estimate a metric from samples, and apply Theorem 2 with it.

    Args:
        region: The set to enclose.
        order: The order of the relaxation. The default is 2, or half the degree if that is more.
        onto: The coordinates on which the set is projected, in this order. The default is all.
        samples: The number of points from which the metric is estimated.
        seed: The seed of those points.
        solver: "native", or "clarabel", "scs" or "mosek" through cvxpy.

    Returns:
        The verified enclosure. If the set cannot be sampled, as when it has equalities, this is a
        ball, and its reason says why.

    Raises:
        InputError: An argument is invalid, or the relaxation would not fit in memory.
    """
    coordinates, order = checked_coordinates(region, onto), checked_order(region, order)
    count = whole_number(samples, "samples", len(coordinates) + 1)
    seed, settings = whole_number(seed, "seed"), Settings(solver=check_solver(solver))
    kept, chart = needed_inequalities(region)
    pruned = region.with_inequalities(region.inequalities[i] for i in kept)

    n, least = region.dimension, region.least_order
    first_order = min(order, least + (moment_count(n, least + 1) <= QUICK_MOMENTS))
    whole, rough = Objective(np.arange(n)), Settings(gap=1e-3)
    first = search_for_ellipsoid(pruned, Subsystem.of(pruned), whole, first_order, rough, chart)
    try:
        points = _draw(pruned, certified(pruned, whole.onto, *first), count, seed)
        metric, remark = metric_from_samples(points[:, coordinates]), ""
    except InputError as error:
        metric, remark = np.eye(len(coordinates)), f"the ellipsoid is a ball, since {error}"

    subsystem, objective = Subsystem.of(region, kept), Objective(coordinates, metric / metric.max())
    certificate, reason = search_for_ellipsoid(region, subsystem, objective, order, settings, chart)
    return certified(region, coordinates, certificate, reason or remark)


def _draw(region: SemialgebraicSet, within: Enclosure, count: int, seed: int) -> Floats:
    """Sample the set by rejection, or by hit-and-run if too few points are accepted."""
    trials = _TRIALS_PER_SAMPLE * count
    points = sample(region, count, within=within, max_trials=trials, seed=seed).points
    if len(points) < count:
        points = sample(region, count, method="hit-and-run", within=within, seed=seed).points
    return points
