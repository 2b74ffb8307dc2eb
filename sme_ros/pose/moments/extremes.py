"""Feasible poses at the edge of the set, by small interior-point searches.

They show where the set is, which keypoints hold it in, and how small a bound could be at best.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.pose.moments import tuning
from sme_ros.pose.moments.local import PoseFit, monomials
from sme_ros.solvers.native import load_kernel

_GOLDEN = (1 + 5**0.5) / 2
_ICOSAHEDRON = np.array(
    [np.roll([0, a, b * _GOLDEN], k) for k in range(3) for a in (1, -1) for b in (1, -1)]
) / np.hypot(1, _GOLDEN)
_STENCIL = np.vstack([np.zeros(6), np.eye(6), -np.eye(6)])


@dataclass(frozen=True, eq=False)
class Extremes:
    points: Floats
    """The best feasible x of each search that found one."""
    activity: Floats
    """For each usable cone, its share of the searches' multipliers."""

    def most_active(self, count: int) -> Indices:
        return np.argsort(-self.activity, kind="stable")[:count]


def _spread_of_objectives(fit: PoseFit) -> Floats:
    """Objectives that push the translation twelve ways, and the rotation along its three axes."""
    covariance = np.linalg.inv(fit.information)
    slope = _slopes(fit, fit.model.translation)
    values, vectors = np.linalg.eigh(slope @ covariance @ slope.T)
    whitening = vectors.T / np.sqrt(np.maximum(values, 1e-14 * values[-1]))[:, None]
    turns = np.linalg.eigh(covariance[:3, :3])[1].T @ np.eye(3, 13, 1)
    return np.concatenate([_ICOSAHEDRON @ whitening @ fit.model.translation, turns, -turns])


def find_extremes(fit: PoseFit, steps: int, deadline: float) -> Extremes:
    """From each optimum of the fit, maximise each (objective·m) / |q|² subject to ‖e‖² ≤ 1."""
    model, objectives = fit.model, _spread_of_objectives(fit)
    # Many keypoints leave a set far smaller than the fit suggests, so the barrier falls further.
    steps += round(1.5 * math.log2(max(len(model.usable) / 25, 1)))
    slopes = _slopes(fit, objectives)
    reach = np.sqrt(np.sum(slopes * np.linalg.solve(fit.information, slopes.T).T, axis=1))
    objectives = np.tile(objectives / reach[:, None], (len(fit.optima), 1))
    ends, multipliers = load_kernel().climb_poses(
        model.rows,
        model.components,
        objectives.T,
        np.repeat(fit.optima, len(reach), axis=0).T,
        model.one,
        fit.information,
        steps,
        tuning.EXTRA_STEPS,
        tuning.LEAST_ROOM,
        deadline - time.perf_counter(),
    )
    shares = multipliers[: len(model.usable)] / multipliers.sum(axis=0)
    activity = np.sqrt(shares, where=shares > 0, out=np.zeros_like(shares)).sum(axis=1)
    return Extremes(ends.T[np.isfinite(ends[0])], activity)


def _slopes(fit: PoseFit, rows: Floats) -> Floats:
    """The gradient of each (row·m) / |q|² at the first optimum."""
    m = monomials(fit.optima[0] + _STENCIL)
    slopes = (m[1:7] - m[7:]) / 2  # exact, since m is quadratic
    squared_length = m[0] @ fit.model.one
    ratios = slopes - np.outer(slopes @ fit.model.one, m[0] / squared_length)
    return np.asarray(rows @ ratios.T / squared_length)
