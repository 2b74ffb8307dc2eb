"""Feasible poses at the edge of the set, by a batch of small interior-point searches.

They show where the set is, which keypoints hold it in, and how small a bound could be at best.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid
from sme_ros.pose.local import JETS, Fit, monomials

_GOLDEN = (1 + 5**0.5) / 2
_ICOSAHEDRON = np.array(
    [np.roll([0, a, b * _GOLDEN], k) for k in range(3) for a in (1, -1) for b in (1, -1)]
) / np.hypot(1, _GOLDEN)
_NEVER_SINGULAR = 1 + 1e-10 * np.eye(6)
LEAST_ROOM = 1e-9
_EXTRA_STEPS = 20
"""Allowed beyond those asked for, while most searches have found no feasible pose."""


@dataclass(frozen=True, eq=False)
class Extremes:
    points: Floats
    """The best feasible x of each search that found one."""
    activity: Floats
    """For each usable cone, its share of the searches' multipliers."""

    def most_active(self, count: int) -> Indices:
        return np.argsort(-self.activity, kind="stable")[:count]


def spread_of_objectives(fit: Fit) -> Floats:
    """Objectives that push the translation twelve ways, and the rotation along its three axes."""
    covariance = np.linalg.inv(fit.information)
    slope = _slopes(fit, fit.model.translation)
    values, vectors = np.linalg.eigh(slope @ covariance @ slope.T)
    whitening = vectors.T / np.sqrt(np.maximum(values, 1e-14 * values[-1]))[:, None]
    turns = np.linalg.eigh(covariance[:3, :3])[1].T @ np.eye(3, 13, 1)
    return np.concatenate([_ICOSAHEDRON @ whitening @ fit.model.translation, turns, -turns])


def objectives_round(ellipsoid: Ellipsoid, position: Floats) -> Floats:
    """Objectives that push a position, given as 3 × 13, thirty ways across an ellipsoid."""
    first, second = np.nonzero(np.triu(_ICOSAHEDRON @ _ICOSAHEDRON.T > 0, 1))
    edges = _ICOSAHEDRON[first] + _ICOSAHEDRON[second]
    return np.asarray(edges @ np.linalg.cholesky(ellipsoid.shape).T @ position)


def find_extremes(fit: Fit, objectives: Floats, steps: int, deadline: float) -> Extremes:
    """From each optimum of the fit, maximise each (objective·m) / |q|² subject to ‖e‖² ≤ 1.

    The method is primal-dual with Gauss-Newton curvature, and needs no feasible start.
    """
    model = fit.model
    # Many keypoints leave a set far smaller than the fit suggests, so the barrier falls further.
    steps += round(1.5 * math.log2(max(len(model.usable) / 25, 1)))
    slopes = _slopes(fit, objectives)
    reach = np.sqrt(np.sum(slopes * np.linalg.solve(fit.information, slopes.T).T, axis=1))
    objectives = np.tile(objectives / reach[:, None], (len(fit.optima), 1))
    x = np.repeat(fit.optima, len(reach), axis=0)
    ratio_jets = np.stack([JETS @ objectives.T, JETS @ np.tile(model.one, (len(x), 1)).T])
    ratio_jets = ratio_jets.transpose(3, 1, 0, 2).reshape(len(x), 13, 14)

    slack = np.maximum(1 - model.misfits(x), 0.2)
    multipliers = 1 / (slack * slack.shape[1])
    best, best_value = x.copy(), np.full(len(x), -np.inf)
    for step in range(steps + _EXTRA_STEPS):
        m = monomials(x)
        errors, error_slopes, depths = model.linearize(m)
        room = 1 - np.square(errors).sum(axis=1)
        top, bottom = (m[:, None] @ ratio_jets).reshape(-1, 2, 7).swapaxes(0, 1)
        value = top[:, 0] / bottom[:, 0]
        better = (np.minimum(room - LEAST_ROOM, depths).min(axis=1) > 0) & (value > best_value)
        best[better], best_value[better] = x[better], value[better]
        if (
            step >= steps and np.isfinite(best_value).mean() >= 0.5
        ) or time.perf_counter() > deadline:
            break
        ascent = (top[:, 1:] - value[:, None] * bottom[:, 1:]) / bottom[:, :1]
        move, slack, multipliers = _newton_step(
            ascent, errors, error_slopes, room, slack, multipliers, fit.information
        )
        x += move
    shares = multipliers / multipliers.sum(axis=1, keepdims=True)
    activity = np.sqrt(np.nan_to_num(shares[:, : len(model.usable)])).sum(axis=0)
    return Extremes(best[best_value > -np.inf], activity)


def _newton_step(
    ascent: Floats,
    errors: Floats,
    error_slopes: Floats,
    room: Floats,
    slack: Floats,
    multipliers: Floats,
    information: Floats,
) -> tuple[Floats, Floats, Floats]:
    """A damped step towards room = slack, slack·multiplier = μ and a stationary Lagrangian."""
    count = len(room)
    normals = np.einsum("kicn,kcn->kin", error_slopes, 2 * errors)  # the gradients of -room
    weighted = (error_slopes * (2 * multipliers)[:, None, None]).reshape(count, 6, -1)
    stiffness = multipliers / slack
    hessian = weighted @ error_slopes.reshape(count, 6, -1).swapaxes(1, 2)
    hessian += (normals * stiffness[:, None]) @ normals.swapaxes(1, 2) + 0.05 * information
    hessian *= _NEVER_SINGULAR
    # The barrier weight is held while a search is outside the set, so that it can settle inside.
    centring = np.where(room.min(axis=1, keepdims=True) > 0, 0.2, 0.6)
    weight = np.maximum(
        centring * (slack * multipliers).mean(axis=1, keepdims=True), 1e-5 / room.shape[1]
    )
    pull = weight / slack + multipliers - stiffness * room
    move = np.linalg.solve(hessian, ascent[:, :, None] - normals @ pull[:, :, None])
    closing = (move.swapaxes(1, 2) @ normals)[:, 0]
    slack_move = room - slack - closing
    multiplier_move = pull + stiffness * closing - multipliers
    length = 0.95 / np.maximum((-slack_move / slack).max(axis=1, keepdims=True), 0.95)
    length = np.minimum(length, 0.5 / abs(move).max(axis=1))
    multipliers = np.maximum(multipliers + multiplier_move * np.sqrt(length), 0.1 * multipliers)
    return length * move[:, :, 0], slack + length * slack_move, multipliers


def _slopes(fit: Fit, rows: Floats) -> Floats:
    """The gradient of each (row·m) / |q|² at the first optimum."""
    jets = np.tensordot(monomials(fit.optima[:1])[0], JETS, 1)
    top, bottom = rows @ jets.T, jets @ fit.model.one
    return np.asarray((top[:, 1:] - np.outer(top[:, 0], bottom[1:] / bottom[0])) / bottom[0])
