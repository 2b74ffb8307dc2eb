"""The set's farthest points in some directions. They choose the coordinates and cones of proofs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.relax.shapes import least_mean_semi_axis
from sme_ros.sdp import Settings
from sme_ros.sysid.search import tuning
from sme_ros.sysid.search.cones import Cones
from sme_ros.sysid.search.interior_point import Iterate, ascend, values_at
from sme_ros.verify.parameters.constraints import Quadratics


@dataclass(frozen=True, eq=False)
class SupportPoints:
    cones: Cones
    """Of the measurements that matter, in coordinates where the set is about the unit ball."""
    chosen: Indices
    """The cones that matter, the most active first."""
    normals: Floats
    """The directions in θ that were asked for, less any in which the set has no bound."""
    points: Floats
    """Feasible z. The first are the farthest along the normals."""
    multipliers: Floats
    """At each point, on the chosen cones' `unit_forms`, for an objective of unit length."""
    active: int
    """How many of the chosen cones touch some point."""

    @cached_property
    def quadratics(self) -> Quadratics:
        return Quadratics.of_cones(self.chosen, self.cones.scales[self.chosen])

    @cached_property
    def least_radius(self) -> float:
        """No ellipsoid round the set has a smaller mean semi-axis, in z."""
        return least_mean_semi_axis(self.points)


def rounded(cones: Cones, settings: Settings) -> tuple[Cones, Indices]:
    """From coordinates about a centre to ones where the set is round; and the cones that it met."""
    n = cones.dimension
    axes = np.vstack([np.eye(n), -np.eye(n)])
    chosen, rough = _extremes(cones, _nearest(cones), axes, tuning.ROUGH_GAP, settings)
    origin = rough.points.mean(axis=0)
    offsets = rough.points - origin
    spread = np.linalg.cholesky(offsets.T @ offsets / 2 + 0.01 * np.eye(n))
    return cones.moved(origin, spread), chosen[_activity(rough)[:-1] > 0.1]


def find_support(
    cones: Cones, met: Indices, normals: Floats, climbs: int | None, settings: Settings
) -> SupportPoints | None:
    """Along the normals, and other directions that each of `climbs` turns to the far corners.

    With None, the others are just enough for the chosen cones to bound the set.
    """
    n, chosen = cones.dimension, np.union1d(met, _nearest(cones))
    normals = normals[cones.case.chart.determines(normals)]
    wanted = _unit(cones.gradients(normals)[:, 1:])
    usable = np.isfinite(wanted).all(axis=1)
    normals, wanted = normals[usable], wanted[usable]
    if climbs is None:
        climbs, others = 0, np.vstack([np.eye(n), -np.ones(n)])
    else:
        others = np.random.default_rng(0).standard_normal((min(4 * n, 24), n))
        others = np.vstack([others, -others])
    earlier = np.zeros((0, n))
    for climb in range(climbs + 1):
        directions = np.vstack([wanted, _unit(others)])
        chosen, found = _extremes(cones, chosen, directions, tuning.FINE_GAP, settings)
        if settings.is_late() or not np.isfinite(found.multipliers).all():
            return None
        if climb < climbs:
            earlier = np.vstack([earlier, found.points[len(wanted) :]])
            offsets = found.points - found.points.mean(axis=0)
            others = np.linalg.solve(offsets.T @ offsets + 1e-6 * np.eye(n), offsets.T).T + 1e-9

    activity = _activity(found)[:-1].round(1)
    order = np.lexsort([cones.clearances()[chosen], -activity])
    points = _pulled_inside(cones.unit_forms, np.vstack([found.points, earlier]))
    multipliers, active = found.multipliers[:, order], int(np.count_nonzero(activity))
    return SupportPoints(*cones.narrowed(chosen[order]), normals, points, multipliers, active)


def _extremes(
    cones: Cones, chosen: Indices, directions: Floats, gap: float, settings: Settings
) -> tuple[Indices, Iterate]:
    """Maximise over the chosen cones, and choose those that the answers violate, until none do.

    A last form, a ball far outside the set, keeps the search bounded meanwhile.
    """
    forms, n = cones.unit_forms, directions.shape[1]
    fence = np.diag(np.append(1.0, np.full(n, -1 / (100.0 * len(forms)) ** 2)))
    for remaining in reversed(range(tuning.WORKING_SET_ROUNDS)):
        used = np.concatenate([forms[chosen], fence[None]])
        for found in ascend(used, directions, np.zeros(n), 2.0, gap / 2):
            late = settings.is_late()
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


def _nearest(cones: Cones) -> Indices:
    count = tuning.WORKING_SET * cones.dimension
    nearest = np.argsort(cones.clearances(), kind="stable")[:count]
    return np.union1d(nearest, np.arange(cones.system.priors))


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
