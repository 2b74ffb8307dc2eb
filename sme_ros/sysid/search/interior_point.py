"""Many linear objectives over one convex set at once, by a primal-dual interior-point method.

The set is vᵀ·form·v ≥ 0 for concave forms in v = (1, z). Every iterate is strictly inside it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.sysid.search import tuning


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
