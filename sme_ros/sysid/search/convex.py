"""The convex set of parameters in plain floats, and an interior-point method over it.

The set is vᵀ·form·v ≥ 0 for concave forms in v = (1, z). Every iterate is strictly inside it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.status import CertificateError
from sme_ros.sysid.search import tuning
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.parameters.constraints import ConeSystem, MeasurementCase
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
