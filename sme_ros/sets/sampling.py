"""Uniform samples of a set, and the metric Q that they give."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, Mask, finite_array, one_of, whole_number
from sme_ros.sets.enclose import minimum_ellipsoid
from sme_ros.sets.locate import LocalSet
from sme_ros.solvers.shapes import frame_round, hit_and_run
from sme_ros.status import InputError, Status
from sme_ros.verify.sets.certificate import Enclosure
from sme_ros.verify.sets.semialgebraic import AffineChart, SemialgebraicSet, checked_set

_BATCH = 4096
_CHAINS = 256
_SHRINKINGS = 40


@dataclass(frozen=True, eq=False, kw_only=True)
class Samples:
    """Points of a set, up to rounding. They are estimates, and no bound rests on them.

    Attributes:
        points: One point in each row.
        trials: The number of points that were proposed.
        volume: The set's volume, from the acceptance rate. It is NaN after hit-and-run.
        volume_error: The standard error of `volume`.
    """

    points: Floats = field(repr=False)
    trials: int
    volume: float
    volume_error: float


def sample(
    region: SemialgebraicSet,
    count: int,
    *,
    method: str = "rejection",
    within: Enclosure | None = None,
    max_trials: int = 2_000_000,
    seed: int = 0,
) -> Samples:
    """Draw points uniformly from a bounded set that has volume.

    Args:
        region: The set, which must have no equalities.
        count: The number of points to draw.
        method: "rejection" draws independent points from an enclosing ellipsoid. "hit-and-run"
            runs Markov chains, and suits a set that fills little of its ellipsoid.
        within: That ellipsoid, as an enclosure of all the coordinates. By default it is computed.
        max_trials: The maximum number of points that rejection may propose.
        seed: The seed of the random numbers.

    Returns:
        The samples. There are fewer than `count` if `max_trials` ran out.

    Raises:
        InputError: An argument is invalid, or the set is empty or not proved to be bounded.
    """
    one_of(method, "method", ("rejection", "hit-and-run"))
    count, max_trials = whole_number(count, "count", 1), whole_number(max_trials, "max_trials", 1)
    random = np.random.default_rng(whole_number(seed, "seed"))
    if checked_set(region).equalities:
        raise InputError("a set with equalities has no volume to sample from")
    within = within or minimum_ellipsoid(region, region.least_order)
    if not isinstance(within, Enclosure) or within.certificate.onto.tolist() != [
        *range(region.dimension)
    ]:
        raise InputError("within must be an Enclosure of all the set's coordinates")
    if within.status is not Status.BOUNDED:
        raise InputError(f"a set that is {within.status.name} cannot be sampled: {within.reason}")

    local = LocalSet(region, AffineChart.of(within.ellipsoid))
    volume = error = math.nan
    if method == "rejection":
        points, trials = _reject(local, count, max_trials, random)
        rate, whole = len(points) / trials, within.ellipsoid.volume
        volume = rate * whole
        error = whole * math.sqrt(max(len(points), 1) * (1 - rate)) / trials
    else:
        points, trials = _hit_and_run(local, count, random)
    points = local.chart.points(points[:count])
    return Samples(points=points, trials=trials, volume=volume, volume_error=error)


def metric_from_samples(points: ArrayLike) -> Floats:
    """Return a metric for `chebyshev_ellipsoid`: the inverse covariance of the rows of `points`.

    Raises:
        InputError: The points do not span the space.
    """
    rows = finite_array(points, "points", (None, None))
    if (frame := frame_round(rows) if rows.size else None) is None:
        raise InputError(f"these {len(rows)} points do not span the space, so they give no metric")
    return np.asarray(frame.whitening.T @ frame.whitening)


def _in_ball(count: int, dimension: int, random: np.random.Generator) -> Floats:
    """Draw uniform points in the unit ball, by projecting a sphere of two more dimensions."""
    normal = random.normal(size=(count, dimension + 2))
    return np.asarray(normal[:, :dimension] / np.linalg.norm(normal, axis=1, keepdims=True))


def _reject(
    local: LocalSet, count: int, max_trials: int, random: np.random.Generator
) -> tuple[Floats, int]:
    accepted, found, trials = [], 0, 0
    while found < count and trials < max_trials:
        proposals = _in_ball(min(_BATCH, max_trials - trials), local.dimension, random)
        accepted.append(proposals[local.contains(proposals)])
        found, trials = found + len(accepted[-1]), trials + len(proposals)
    return np.concatenate(accepted), trials


def _hit_and_run(local: LocalSet, count: int, random: np.random.Generator) -> tuple[Floats, int]:
    """Run chains side by side. While they warm up, their directions adapt to the set's shape."""
    n = local.dimension
    starts, trials = _reject(local, _CHAINS, 4 * _BATCH, random)
    if not len(starts):
        starts = local.inner_points(_in_ball(8, n, random))
    if not len(starts):
        return starts, trials
    points = starts[np.arange(_CHAINS) % len(starts)]
    strides: np.ndarray = np.eye(n)

    def inside(proposals: Floats) -> Mask:
        nonlocal trials
        trials += len(proposals)
        return local.contains(proposals)

    warm_up, draws = 12, []
    for sweep in range(warm_up + math.ceil(count / _CHAINS)):
        for _ in range(2 * n + 2):
            points = hit_and_run(inside, points, strides, random, _SHRINKINGS)
        if sweep >= warm_up:
            draws.append(points)
        elif frame := frame_round(points):
            strides = (
                8 * np.linalg.inv(frame.whitening).T
            )  # This is about twice the width of the set.
    return np.concatenate(draws), trials
