"""The convex set of parameters in plain floats, and its farthest points in chosen directions.

The set is vᵀ·form·v ≥ 0 for concave forms in v = (1, z). An interior-point method finds the points,
which then choose the coordinates and the cones of proofs.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sme_ros.arrays import Floats, Indices, Mask
from sme_ros.solvers import Settings
from sme_ros.solvers.shapes import least_mean_semi_axis
from sme_ros.status import CertificateError
from sme_ros.sysid.search import tuning
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.parameters.constraints import ConeSystem, MeasurementCase, Quadratics
from sme_ros.verify.parameters.measurements import Assumptions
from sme_ros.verify.parameters.steps import Lemma, ProofStep, steps_hold


@dataclass(frozen=True, eq=False)
class Cones:
    assumptions: Assumptions
    case: MeasurementCase

    @cached_property
    def system(self) -> ConeSystem:
        return ConeSystem(self.assumptions, self.case, MidRad)

    def __len__(self) -> int:
        return len(self.residuals)

    @property
    def dimension(self) -> int:
        return len(self.case.chart.live)

    @property
    def residuals(self) -> Floats:
        return self.system.residuals.nearest

    @cached_property
    def heads(self) -> Floats:
        return self.system.heads(np.arange(len(self))).nearest

    @cached_property
    def forms(self) -> Floats:
        """Each cone's concave quadratic, as a symmetric matrix in v."""
        priors = np.arange(self.system.priors)
        forms = np.asarray(np.ascontiguousarray(-self.residuals.swapaxes(1, 2)) @ self.residuals)
        forms[len(priors) :, 0, 0] += 1
        if len(priors):
            product = self.heads[priors, :, None] * self.system.partners(priors).nearest[:, None]
            forms[priors] = (product + product.swapaxes(1, 2)) / 2
        return forms

    @cached_property
    def scales(self) -> Floats:
        """The factors that bring the forms to a size of 1."""
        sizes = abs(self.forms).reshape(len(self), (self.dimension + 1) ** 2).max(axis=1)
        return np.asarray(1 / np.maximum(sizes, 1e-100))

    @cached_property
    def unit_forms(self) -> Floats:
        return self.forms * self.scales[:, None, None]

    @cached_property
    def owners(self) -> Indices:
        """The measurement of each cone; negative for a prior."""
        return (np.arange(len(self)) - self.system.priors) // self.system.cones_each

    @cached_property
    def clearances(self) -> Floats:
        """For each cone, a radius about z = 0 within which it holds. It is exact for a slab."""
        forms = self.unit_forms
        slopes = np.sqrt(np.einsum("ki,ki->k", forms[:, 0, 1:], forms[:, 0, 1:]))
        bends = np.sqrt(np.einsum("kij,kij->k", forms[:, 1:, 1:], forms[:, 1:, 1:]))
        room = np.maximum(forms[:, 0, 0], 0)
        return np.asarray(room / np.maximum(slopes + np.sqrt(slopes**2 + bends * room), 1e-300))

    def gradients(self, normals: Floats) -> Floats:
        """The rows that take v to normals·θ."""
        if not len(normals):
            return np.zeros((0, self.dimension + 1))
        return -self.case.chart.slacks(normals, np.zeros(len(normals)), MidRad).nearest

    def lemmas(self, steps: Sequence[ProofStep]) -> list[Lemma | None]:
        """Each step that the verifier accepts. The gate will not have to check those again."""
        try:
            verdicts = steps_hold(self.assumptions, self.case, steps, MidRad)
        except CertificateError:
            verdicts = [False] * len(steps)
        return [Lemma(self.case, s) if ok else None for s, ok in zip(steps, verdicts, strict=True)]

    def changed(self, **changes: Any) -> Cones:
        """The cones of a case with other measurements, or another chart."""
        return Cones(self.assumptions, replace(self.case, **changes))

    def moved(self, origin: Floats, axes: Floats) -> Cones:
        """The same cones in w, for z = origin + axes·w."""
        return self.changed(chart=self.case.chart.moved(origin, axes))

    def narrowed(self, chosen: Indices) -> tuple[Cones, Indices]:
        """Without the measurements that own none of `chosen`; and the new numbers of those."""
        owners = self.owners
        kept = np.unique(owners[chosen][owners[chosen] >= 0])
        remaining = np.flatnonzero((owners < 0) | np.isin(owners, kept))
        narrow = self.changed(measurements=self.case.measurements[kept])
        return narrow, np.searchsorted(remaining, chosen)


@dataclass(frozen=True, eq=False)
class Iterate:
    """Each array has a row for each objective."""

    points: Floats
    multipliers: Floats
    slacks: Floats
    hessians: Floats
    imbalances: Floats
    """The gradients of the Lagrangians."""

    @property
    def gaps(self) -> Floats:
        return np.asarray((self.multipliers * self.slacks).sum(axis=1))


def values_at(forms: Floats, points: Floats) -> Floats:
    """vᵀ·form·v, with a row for each point z and a column for each form."""
    return _squares(_lifted(points)) @ forms.reshape(len(forms), -1).T


def ascend(
    forms: Floats, objectives: Floats, start: Floats, first_gap: float, last_gap: float
) -> Iterator[Iterate]:
    """Follow each objective's central path from `start`, and settle where the gap is `last_gap`."""
    (count, n), size = objectives.shape, len(forms)
    bending = -2 * forms[:, 1:, 1:].reshape(size, -1)
    sloping = 2 * forms[:, 1:].transpose(2, 1, 0).reshape(n + 1, -1)
    points = np.tile(start, (count, 1))
    slacks = values_at(forms, points)
    multipliers = first_gap / size / slacks
    centring = np.full((count, 1), 0.3)
    for _ in range(tuning.NEWTON_STEPS):
        slopes = (_lifted(points) @ sloping).reshape(count, n, size)
        stiffness = multipliers / slacks
        hessians = (slopes * stiffness[:, None]) @ slopes.swapaxes(1, 2)
        hessians += (multipliers @ bending).reshape(count, n, n)
        imbalances = objectives + (slopes @ multipliers[:, :, None])[:, :, 0]
        iterate = Iterate(points, multipliers, slacks, hessians, imbalances)
        yield iterate

        pull = np.maximum(centring * iterate.gaps[:, None], last_gap) / size / slacks
        try:
            move = np.linalg.solve(hessians, objectives[:, :, None] + slopes @ pull[:, :, None])
        except np.linalg.LinAlgError:
            return
        if not np.isfinite(move).all():
            return
        rates = (move.swapaxes(1, 2) @ slopes)[:, 0]
        bends = abs(_squares(move[:, :, 0]) @ bending.T) / 2
        change = pull - multipliers - stiffness * rates
        primal = _step((np.sqrt(rates**2 + 4 * bends * slacks) - rates) / (2 * slacks), 0.9)
        dual = _step(-change / multipliers, 0.99)
        points = points + primal * move[:, :, 0]
        slacks = slacks + primal * (rates - primal * bends)
        multipliers = multipliers + dual * change
        centring = 0.05 + 0.9 * (1 - np.minimum(primal, dual)) ** 2


def _step(inverse_limits: Floats, share: float) -> Floats:
    """A full step, or `share` of the way to the nearest limit if that is less."""
    return np.asarray(share / np.maximum(inverse_limits.max(axis=1, keepdims=True), share))


def _lifted(points: Floats) -> Floats:
    return np.concatenate([np.ones((len(points), 1)), points], axis=1)


def _squares(rows: Floats) -> Floats:
    return (rows[:, :, None] * rows[:, None]).reshape(-1, rows.shape[1] ** 2)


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
