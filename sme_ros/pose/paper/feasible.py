"""Local searches for feasible poses: the best fit, poses at the edge of the set, and random ones.

Nothing here sets a bound. The poses show where the set is, which keypoints limit it, and how small
a bound could be at best.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

import cv2
import numpy as np

from sme_ros.arrays import Floats, Indices, Mask
from sme_ros.solvers.native import load_kernel
from sme_ros.solvers.shapes import hit_and_run
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.pose.chart import GRADING, PoseChart, positions_of, rotation_matrices
from sme_ros.verify.pose.keypoints import Keypoints
from sme_ros.verify.pose.moments import ORIGIN, PoseStatement

# These numbers change sizes and times, and never soundness.
FIT_STEPS = 25
SEARCH_STEPS, EXTRA_STEPS = {"realtime": 8, "tight": 12}, 20
"""A local search takes this many steps, and at most `EXTRA_STEPS` more until it finds a pose."""
LEAST_ROOM = 1e-9
"""A feasible pose must be inside each region by this fraction of its radius."""
THINNEST = 1e-3
"""No width of a chart is under this fraction of its others."""
HEADROOM = 2.5
"""Pseudo-moments of the rotation have heavy tails. Units this much wider save a quarter of the
kernel's iterations."""
SWEEPS, VALUES_AT_ONCE = 30, 200_000

_FIRST, _SECOND = np.append(np.triu_indices(4), [[0, 0, 0], [4, 5, 6]], axis=1)
_SQUARES = (_FIRST == _SECOND)[:10]
_PRIOR = np.eye(6)
"""With no keypoints, a turn of 90° or a move by the range counts as a misfit of one radius."""


def monomials(x: Floats) -> Floats:
    """Return the 13 monomials of degree 2 at a = (1, x₀, x₁, x₂) and b = (x₃, x₄, x₅)."""
    values = np.ones((len(x), 7))
    values[:, 1:] = x
    return np.asarray(values.take(_FIRST, axis=1) * values.take(_SECOND, axis=1))


class LocalModel:
    """Each usable cone, and then the range if it is limited, as a residual e with ‖e‖ ≤ 1.

    A pose is a row x of six numbers, as in `monomials`. Every method takes many poses at once.
    """

    def __init__(self, keypoints: Keypoints, usable: Indices, chart: PoseChart) -> None:
        statement = PoseStatement(keypoints, chart, MidRad)
        self.keypoints, self.usable, self.chart = keypoints, usable, chart
        self.one = statement.pose.one.nearest[0]
        self._rotation = statement.pose.rotation.nearest
        self.translation = self.position_of(ORIGIN)
        first, v, last = statement.cones(usable).nearest.transpose(1, 2, 0)
        rows = np.stack([(first + last) / 2, (first - last) / 2, v], axis=1)
        if keypoints.max_range is not None:
            limit = np.column_stack([self.one, self.translation.T / keypoints.max_range])
            rows = np.concatenate([rows, np.zeros((13, 1, len(usable)))], axis=1)
            rows = np.concatenate([rows, limit[:, :, None]], axis=2)
        self._layout = rows.shape[:0:-1]
        self.components = rows.shape[1] - 1
        self.rows = rows.swapaxes(1, 2).reshape(13, -1)
        """For each constraint in turn, the denominator of e and then its numerators."""

    def position_of(self, point: Floats) -> Floats:
        """Return |q|² times a model point's position, as 3 × 13."""
        return np.asarray((point - self.chart.anchor) @ self._rotation + self.chart.position)

    def misfits(self, x: Floats) -> Floats:
        """Return ‖e‖² for each pose and constraint, which is infinite behind the camera."""
        values = (monomials(x) @ self.rows).reshape(len(x), *self._layout)
        squares = np.square(values[..., 1:] / values[..., :1]).sum(axis=2)
        return np.where(values[..., 0] > 0, squares, np.inf)

    def poses(self, x: Floats) -> Floats:
        """Return rows of (qx, qy, qz, qw, tx, ty, tz)."""
        m = monomials(x)
        squares = (m @ self.one)[:, None]
        quaternions = m[:, :4] @ self.chart.quaternion.T / np.sqrt(squares)
        return np.concatenate([quaternions, m @ self.translation.T / squares], axis=1)


@dataclass(frozen=True, eq=False)
class PoseFit:
    model: LocalModel
    optima: Floats
    """The least-squares pose, and then its mirror image if that is distinct and nearly fits."""
    information: Floats
    """H, such that the set is roughly {optimum + δ : δᵀHδ ≤ 1}."""
    misfits: Floats
    """‖e‖² of each usable cone at the first optimum."""

    def outline(self) -> Floats:
        """Return twelve points x on that rough set."""
        axes = np.linalg.inv(np.linalg.cholesky(self.information))
        return self.optima[0] + np.concatenate([axes, -axes])


def fit_pose(keypoints: Keypoints, usable: Indices) -> PoseFit:
    """Fit the usable cones by Gauss-Newton, from a PnP solution and from its mirror image."""
    seen = np.unique(keypoints.owners[usable])
    points = keypoints.model_points[seen]
    anchor = points.mean(axis=0) if len(points) else ORIGIN
    # PnP weighs all points alike, so it is given only the more exact ones.
    reaches = keypoints.reaches[seen]
    exact = reaches <= 4 * np.sort(reaches)[:5].max(initial=0)
    arms = points - anchor
    quaternion, position = _first_guess(keypoints, arms[exact], keypoints.pixels[seen[exact]])
    x, y, z, w = quaternion
    turns = np.array([[x, w, z, -y], [y, -z, w, x], [z, y, -x, w], [w, -x, -y, -z]])
    distance = float(np.linalg.norm(position))
    shifts = np.column_stack([np.outer(position, _SQUARES), distance * np.eye(3)])
    model = LocalModel(keypoints, usable, PoseChart(turns, anchor, shifts))

    starts = np.zeros((2, 6))
    starts[1, :3] = _mirror_turn(arms, quaternion, position / distance)
    fits = [load_kernel().fit_pose(model.rows, model.components, x, FIT_STEPS) for x in starts]
    optima = np.array([optimum for optimum, _ in fits])
    misfits = model.misfits(optima)
    best = int(misfits[1].sum() < misfits[0].sum())
    information = fits[best][1] / max(1, len(usable) / 3) + _PRIOR
    apart = optima[1] - optima[0]
    both = apart @ information @ apart > 1 and misfits[1 - best].max(initial=0) < 3
    return PoseFit(
        model, optima[[best, 1 - best][: 1 + both]], information, misfits[best, : len(usable)]
    )


def chart_round(poses: Floats, anchor: Floats) -> PoseChart:
    """Return a chart where the poses have about unit spread, and a and b are uncorrelated."""
    _, spreads, axes = np.linalg.svd(poses[:, :4], full_matrices=False)
    scales = np.maximum(spreads, THINNEST * spreads[1]) / spreads[0]
    scales[1:] = np.minimum(HEADROOM * scales[1:], 1)
    a = poses[:, :4] @ axes.T / scales
    turns = a[:, :1] * a[:, 1:]
    turn_mean, turns = turns.mean(axis=0), turns - turns.mean(axis=0)
    positions = positions_of(anchor, poses)
    middle = positions.mean(axis=0)
    ridge = 1e-3 * len(poses) * np.eye(3)
    coupling = np.linalg.solve(turns.T @ turns + ridge, turns.T @ (positions - middle))
    _, widths, directions = np.linalg.svd(
        positions - middle - turns @ coupling, full_matrices=False
    )
    widths = np.maximum(widths, THINNEST**2 * widths[0]) / np.sqrt(len(poses))

    position = np.zeros((3, 13))
    position[:, GRADING.products(1, 1).diagonal()] = np.outer(
        middle - turn_mean @ coupling, scales**2
    )
    position[:, 1:4] = coupling.T
    position[:, 10:] = directions.T * widths
    return PoseChart(axes.T * scales, anchor, position)


def _first_guess(keypoints: Keypoints, arms: Floats, pixels: Floats) -> tuple[Floats, Floats]:
    """Guess a quaternion and the anchor's position, which is always in front of the camera."""
    inverse = np.linalg.inv(keypoints.projection[:, :3])
    eye = -inverse @ keypoints.projection[:, 3]
    rays = pixels @ inverse[:2, :2].T + inverse[:2, 2]
    size = float(abs(arms).max(initial=0)) or 1.0
    if len(arms) >= 3:
        try:
            found, turn, shift = cv2.solvePnP(
                arms / size, rays, np.eye(3), None, flags=cv2.SOLVEPNP_SQPNP
            )
        except cv2.error:  # collinear points, or coincident pixels
            found = False
        if (
            found
            and shift[2, 0] > 0
            and np.linalg.norm(shift) * size < 2 * (keypoints.max_range or np.inf)
        ):
            angle = np.linalg.norm(turn)
            quaternion = np.append(turn[:, 0] * np.sinc(angle / (2 * np.pi)) / 2, np.cos(angle / 2))
            return quaternion, eye + size * shift[:, 0]
    middle = rays.mean(axis=0) if len(rays) else np.zeros(2)
    depth = size / np.clip(abs(rays - middle).max(initial=0), 1e-4, 0.4)
    depth = min(depth, (keypoints.max_range or np.inf) / 2)
    return np.array([0.0, 0.0, 0.0, 1.0]), eye + depth * np.append(middle, 1.0)


def _mirror_turn(arms: Floats, quaternion: Floats, sight: Floats) -> Floats:
    """Return the chart's x for a flat object with its tilt reversed."""
    normal = rotation_matrices(quaternion) @ np.linalg.eigh(arms.T @ arms)[1][:, 0]
    cosine = normal @ sight
    (a, b, c), (d, e, f) = normal, sight
    axis = np.array([b * f - c * e, c * d - a * f, a * e - b * d])
    return np.asarray(axis / np.copysign(max(abs(cosine), 0.2), cosine))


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
    """Return objectives that push the translation twelve ways, and the rotation six ways."""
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
        EXTRA_STEPS,
        LEAST_ROOM,
        deadline - time.perf_counter(),
    )
    shares = multipliers[: len(model.usable)] / multipliers.sum(axis=0)
    activity = np.sqrt(shares, where=shares > 0, out=np.zeros_like(shares)).sum(axis=1)
    return Extremes(ends.T[np.isfinite(ends[0])], activity)


def _slopes(fit: PoseFit, rows: Floats) -> Floats:
    """Return the gradient of each (row·m) / |q|² at the first optimum."""
    m = monomials(fit.optima[0] + _STENCIL)
    slopes = (m[1:7] - m[7:]) / 2  # exact, since m is quadratic
    squared_length = m[0] @ fit.model.one
    ratios = slopes - np.outer(slopes @ fit.model.one, m[0] / squared_length)
    return np.asarray(rows @ ratios.T / squared_length)


def random_poses(keypoints: Keypoints, count: int, random: np.random.Generator) -> Floats:
    """Return feasible poses, each the end of its own random walk from the edge of the set."""
    with np.errstate(all="ignore"):
        fit = fit_pose(keypoints, np.arange(len(keypoints.owners)))
        edge = find_extremes(fit, SEARCH_STEPS["tight"], math.inf).points
        if not len(edge) or not count:
            return np.zeros((0, 7))
        guides = edge if len(edge) >= 8 else np.vstack([edge, fit.outline()])
        strides = (guides - guides.mean(axis=0)) / math.sqrt(len(guides))
        starts = edge[random.integers(len(edge), size=count)]
        batches = np.array_split(starts, math.ceil(count * len(keypoints) / VALUES_AT_ONCE))
        return fit.model.poses(np.vstack([_walk(fit.model, x, strides, random) for x in batches]))


def _walk(model: LocalModel, x: Floats, strides: Floats, random: np.random.Generator) -> Floats:
    def inside(trials: Floats) -> Mask:
        return np.asarray(model.misfits(trials).max(axis=1, initial=0) < 1 - LEAST_ROOM)

    for _ in range(SWEEPS):
        x = hit_and_run(inside, x, 2 * strides, random)
    return x
