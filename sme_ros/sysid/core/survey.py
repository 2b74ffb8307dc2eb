"""Points at the edge of the set. They choose the coordinates, and the pieces that proofs use."""

from __future__ import annotations

import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.relax.shapes import least_mean_semi_axis
from sme_ros.sysid.core.ascent import Iterate, ascend, values_at
from sme_ros.sysid.core.pieces import Pieces

_NEAREST_PER_PARAMETER = 12
_MOST_ROUNDS = 12
_ROUGH_GAP, _FINE_GAP = 0.03, 1e-5


@dataclass(frozen=True, eq=False)
class Survey:
    pieces: Pieces
    """Of the measurements that matter, in coordinates where the set is about the unit ball."""
    chosen: Indices
    """The pieces that matter, the most active first."""
    points: Floats
    """Feasible z. The first are where each determined parameter is least, then greatest."""
    multipliers: Floats
    """At each point, on the chosen pieces' `unit_forms`, for an objective of unit length."""
    active: int
    """How many of the chosen pieces touch some point."""

    @cached_property
    def least_radius(self) -> float:
        """No ellipsoid round the set has a smaller mean semi-axis, in z."""
        return least_mean_semi_axis(self.points)


def survey_set(pieces: Pieces, climbs: int, deadline: float) -> Survey | None:
    """Explore from the centre. Each of `climbs` moves the points on towards the far corners."""
    n = pieces.statement.dimension
    axes = np.vstack([np.eye(n), -np.eye(n)])
    chosen, rough = _extremes(pieces, _nearest(pieces), axes, _ROUGH_GAP, deadline)
    if time.perf_counter() > deadline:
        return None
    origin = rough.points.mean(axis=0)
    offsets = rough.points - origin
    spread = np.linalg.cholesky(offsets.T @ offsets / 2 + 0.01 * np.eye(n))
    pieces = pieces.moved(origin, spread)
    chosen = np.union1d(chosen[_activity(rough)[:-1] > 0.1], _nearest(pieces))

    gradients = pieces.statement.parameters.nearest[pieces.case.chart.determined, 1:]
    ends = np.stack([-gradients, gradients], axis=1).reshape(-1, n)
    others = np.random.default_rng(0).standard_normal((min(4 * n, 24), n))
    directions = np.vstack([ends, others, -others])
    earlier = np.zeros((0, n))
    for climb in range(climbs + 1):
        chosen, found = _extremes(pieces, chosen, _unit(directions), _FINE_GAP, deadline)
        if climb == climbs or time.perf_counter() > deadline:
            break
        earlier = np.vstack([earlier, found.points[len(ends) :]])
        offsets = found.points - found.points.mean(axis=0)
        outward = np.linalg.solve(offsets.T @ offsets + 1e-6 * np.eye(n), offsets.T).T
        directions = np.vstack([ends, outward + 1e-9])

    if time.perf_counter() > deadline:
        return None
    activity = _activity(found)[:-1]
    order = np.lexsort([pieces.clearances()[chosen], -activity.round(1)])
    points = np.vstack([found.points, earlier])
    points = _pulled_inside(pieces.unit_forms, points)
    narrow, renumbered = pieces.narrowed(chosen[order])
    active = int(np.count_nonzero(activity.round(1)))
    return Survey(narrow, renumbered, points, found.multipliers[:, order], active)


def _extremes(
    pieces: Pieces, chosen: Indices, directions: Floats, gap: float, deadline: float
) -> tuple[Indices, Iterate]:
    """Maximise over the chosen pieces, and choose those that the answers violate, until none do.

    A last form, a ball far outside the set, keeps the search bounded meanwhile.
    """
    forms, n = pieces.unit_forms, directions.shape[1]
    fence = np.diag(np.append(1.0, np.full(n, -1 / (100.0 * len(forms)) ** 2)))
    for remaining in reversed(range(_MOST_ROUNDS)):
        used = np.concatenate([forms[chosen], fence[None]])
        for found in ascend(used, directions, np.zeros(n), 2.0, gap / 2):
            late = time.perf_counter() > deadline
            if late or (found.gaps.max() < gap and abs(found.imbalances).max() < gap**2):
                break
        values = values_at(forms, found.points)
        values[:, chosen] = 0
        worst = np.argsort(values, axis=1)[:, :3]
        violated = worst[np.take_along_axis(values, worst, axis=1) < 0]
        if late or not remaining or not len(violated):
            break
        chosen = np.union1d(chosen, violated)
    return chosen, found


def _nearest(pieces: Pieces) -> Indices:
    count = _NEAREST_PER_PARAMETER * pieces.statement.dimension
    nearest = np.argsort(pieces.clearances(), kind="stable")[:count]
    return np.union1d(nearest, np.arange(pieces.statement.priors))


def _activity(found: Iterate) -> Floats:
    shares = found.multipliers / found.multipliers.max(axis=1, keepdims=True)
    return np.asarray(np.where(shares > 0.02, np.sqrt(shares), 0).sum(axis=0))


def _pulled_inside(forms: Floats, points: Floats) -> Floats:
    """Each point, moved towards z = 0 until concavity shows every form to be ≥ 0 there."""
    shortfalls = np.maximum(-values_at(forms, points), 0) / forms[:, 0, 0]
    return np.asarray(points / (1 + shortfalls.max(axis=1, keepdims=True)))


def _unit(rows: Floats) -> Floats:
    rows = rows / abs(rows).max(axis=1, keepdims=True)
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))
