"""The set's farthest points in some directions. They choose the coordinates and cones of proofs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sme_ros.arrays import Floats, Indices, Mask
from sme_ros.solvers import Settings
from sme_ros.solvers.shapes import least_mean_semi_axis
from sme_ros.sysid.search import tuning
from sme_ros.sysid.search.convex import Cones, ascend, values_at
from sme_ros.verify.parameters.constraints import Quadratics


@dataclass(frozen=True, eq=False)
class SupportPoints:
    cones: Cones
    """The cones of the measurements that matter, in coordinates where the set is near the ball."""
    chosen: Indices
    """The cones that matter, the most active first."""
    normals: Floats
    """The directions in θ that were asked for, less any in which the set has no bound."""
    points: Floats
    """Feasible z. The first are the farthest along the normals."""
    multipliers: Floats
    """Each point's multipliers on the chosen cones' `unit_forms`, for an objective of length 1."""
    active: int
    """How many of the chosen cones touch some point."""

    @cached_property
    def quadratics(self) -> Quadratics:
        return Quadratics.of_cones(self.chosen, self.cones.scales[self.chosen])

    @cached_property
    def balances(self) -> Floats:
        """For each normal, the sum of the forms times their multipliers."""
        multipliers = self.multipliers[: len(self.normals)]
        return np.tensordot(multipliers, self.cones.unit_forms[self.chosen], 1)

    @cached_property
    def least_radius(self) -> float:
        """No ellipsoid around the set has a smaller mean semi-axis, in z."""
        return least_mean_semi_axis(self.points)


def rounded(cones: Cones, settings: Settings) -> tuple[Cones, Indices]:
    """Move centred cones to coordinates where the set is round, and list the active ones."""
    n = cones.dimension
    axes = np.vstack([np.eye(n), -np.eye(n)])
    chosen, points, multipliers = _extremes(
        cones, _nearest(cones), axes, tuning.ROUGH_GAP, settings
    )
    origin = points.mean(axis=0)
    offsets = points - origin
    spread = np.linalg.cholesky(offsets.T @ offsets / 2 + 0.01 * np.eye(n))
    return cones.moved(origin, spread), chosen[_activity(multipliers) > 0.1]


def find_support(
    cones: Cones, met: Indices, normals: Floats, refinements: int | None, settings: Settings
) -> SupportPoints | None:
    """Find the farthest points along the normals, and along some other directions.

    Each refinement aims those others at the set's extremes. With None, they are just enough for
    the chosen cones to bound the set.
    """
    n, chosen = cones.dimension, np.union1d(met, _nearest(cones))
    normals = normals[cones.case.chart.determines(normals)]
    wanted = _unit(cones.gradients(normals)[:, 1:])
    usable = np.isfinite(wanted).all(axis=1)
    normals, wanted = normals[usable], wanted[usable]
    if refinements is None:
        refinements, others = 0, np.vstack([np.eye(n), -np.ones(n)])
    else:
        others = np.random.default_rng(0).standard_normal((min(4 * n, 24), n))
        others = np.vstack([others, -others])
    earlier = np.zeros((0, n))
    for refinement in range(refinements + 1):
        directions = np.vstack([wanted, _unit(others)])
        chosen, points, multipliers = _extremes(
            cones, chosen, directions, tuning.FINE_GAP, settings
        )
        if settings.is_late() or not np.isfinite(multipliers).all():
            return None
        if refinement < refinements:
            earlier = np.vstack([earlier, points[len(wanted) :]])
            offsets = points - points.mean(axis=0)
            others = np.linalg.solve(offsets.T @ offsets + 1e-6 * np.eye(n), offsets.T).T + 1e-9

    activity = _activity(multipliers).round(1)
    order = np.lexsort([cones.clearances[chosen], -activity])
    points = np.vstack([points, earlier])
    points /= 1 + overshoots(cones.unit_forms, points)[:, None]
    multipliers, active = multipliers[:, order], int(np.count_nonzero(activity))
    return SupportPoints(*cones.narrowed(chosen[order]), normals, points, multipliers, active)


def _extremes(
    cones: Cones, chosen: Indices, directions: Floats, gap: float, settings: Settings
) -> tuple[Indices, Floats, Floats]:
    """Maximise over the chosen cones, and choose those that the answers violate, until none do.

    Returns the cones, and for each direction the point and the multipliers. A last form, a ball
    far outside the set, keeps the search bounded meanwhile.
    """
    forms, (count, n) = cones.unit_forms, directions.shape
    far_ball = np.diag(np.append(1.0, np.full(n, -1 / (100.0 * len(forms)) ** 2)))
    points, multipliers = np.zeros((count, n)), np.zeros((count, len(forms)))
    waiting, violated = np.arange(count), chosen
    for remaining in reversed(range(tuning.WORKING_SET_ROUNDS)):
        chosen = np.union1d(chosen, violated)
        used, may_stop_early = np.concatenate([forms[chosen], far_ball[None]]), remaining > 0
        for found in ascend(used, directions[waiting], np.zeros(n), 2.0, gap / 2):
            reached, unfinished = found.gaps.max(), False
            if settings.is_late() or (reached < gap and abs(found.imbalances).max() < gap**2):
                break
            if may_stop_early and reached < tuning.ROUGH_GAP:
                may_stop_early = False
                if unfinished := _violations(forms, chosen, found.points)[0].mean() > 0.5:
                    break
        points[waiting] = found.points
        multipliers[np.ix_(waiting, chosen)] = found.multipliers[:, :-1]
        outside, violated = _violations(forms, chosen, found.points)
        waiting = waiting[outside | unfinished]
        if settings.is_late() or not len(waiting):
            break
    return chosen, points, multipliers[:, chosen]


def _violations(forms: Floats, chosen: Indices, points: Floats) -> tuple[Mask, Indices]:
    """Which points violate a form that is not chosen, and the three worst forms for each."""
    values = values_at(forms, points)
    values[:, chosen] = 0
    worst = np.argpartition(values, min(2, len(forms) - 1), axis=1)[:, :3]
    negative = np.take_along_axis(values, worst, axis=1) < 0
    return np.asarray(negative.any(axis=1)), worst[negative]


def _nearest(cones: Cones) -> Indices:
    count = tuning.WORKING_SET * cones.dimension
    nearest = np.argsort(cones.clearances, kind="stable")[:count]
    return np.union1d(nearest, np.arange(cones.system.priors))


def _activity(multipliers: Floats) -> Floats:
    shares = multipliers / multipliers.max(axis=1, keepdims=True)
    return np.asarray(np.where(shares > 0.02, np.sqrt(shares), 0).sum(axis=0))


def overshoots(forms: Floats, points: Floats) -> Floats:
    """For each point, the least s ≥ 0 with every form ≥ 0 at point / (1 + s). All are > 0 at 0."""
    values = values_at(forms, points)
    rows, columns = np.nonzero(values < 0)
    level, slope = forms[columns, 0, 0], (forms[columns, 0, 1:] * points[rows]).sum(axis=1)
    roots = (np.sqrt((level + slope) ** 2 - level * values[rows, columns]) - slope) / level
    worst = np.zeros(len(points))
    np.maximum.at(worst, rows, roots - 1)
    return worst


def _unit(rows: Floats) -> Floats:
    rows = rows / abs(rows).max(axis=1, keepdims=True)
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))
