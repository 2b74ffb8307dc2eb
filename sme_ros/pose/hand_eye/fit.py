"""One least-squares fit of the lens, the mount and the board to all pixels and all poses.

Each view has a board pose of its own. Its pixels tie that to the lens, and its slip, which is the
flange's pose by the camera less its pose by the arm, ties it to the mount. An arm is less exact
than a camera, so without slips the fit would bend the lens to explain the arm. The spreads of the
pixels' noise and of the slips are fitted too, by restricted maximum likelihood.

Each view's own unknowns are eliminated before the shared ones are solved for. The fit without any
one view then costs one small solve, which `scipy.optimize.least_squares` does not offer.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.linalg import inv

from sme_ros.arrays import Floats
from sme_ros.model.measured import Intrinsics
from sme_ros.pose.hand_eye.alignment import Alignment
from sme_ros.pose.hand_eye.views import BoardView, as_matrices, as_vectors, project
from sme_ros.status import InputError

# How far the start may be wrong, as standard deviations. Views that say otherwise widen these.
_SCALE_PRIOR = 0.1
_PINHOLE_PRIOR = (0.02, 0.003, 0.025, 0.025)  # fx, fy less fx, cx and cy, as shares of fx
_DISTORTION_PRIOR = (0.1, 0.1, 0.002, 0.002, 0.05)  # k1, k2, p1, p2, k3
_FISHEYE_PRIOR = (0.05, 0.02, 0.005, 0.001)
# A slip's radians and metres, and a pixel's noise. Each counts as two residuals, so that a few
# views which happen to agree cannot make an arm look perfect.
_USUAL_SPREADS, _USUAL_WEIGHT = np.array([0.002, 0.001, 0.2]), 2
_MAX_STEPS = 40
_DIFFERENCE = 1e-6


class Rig(NamedTuple):
    """The unknowns that all views share. `Alignment` explains the first three."""

    mount: Floats
    anchor: Floats
    scale: float
    lens: Intrinsics

    def changed(self, change: Floats) -> Rig:
        """The rig after a change of two poses, the scale, the pinhole and the distortion."""
        poses, (scale, focal, aspect), center, distortion = np.split(change, [12, 15, 17])
        mount, anchor = [self.mount, self.anchor] @ as_matrices(poses.reshape(2, 6))
        fx, fy, *middle = self.lens.pinhole
        pinhole = fx * np.exp(focal), fy * np.exp(focal + aspect), *(middle + fx * center)
        coefficients = np.zeros(max(len(self.lens.coefficients), len(distortion)))
        coefficients[: len(self.lens.coefficients)] = self.lens.coefficients
        coefficients[: len(distortion)] += distortion
        lens = replace(self.lens, pinhole=pinhole, coefficients=tuple(coefficients))
        return Rig(mount, anchor, self.scale * np.exp(scale), lens)


@dataclass(frozen=True, eq=False)
class Fit:
    """The best rig, how uncertain it is, and how each view misses the fit of the others."""

    rig: Rig
    boards: Floats
    """Each view's board in the camera, in the units of the stated board."""
    points: Floats
    """Each view's model points. A view with fewer than the others repeats some."""
    slips: Floats
    """Each view's slip, as six numbers in the flange's frame. Zero if there is no arm."""
    misfits: Floats
    """Each point's error in pixels, along u and v."""
    deviations: tuple[Floats, Floats]
    """Two sets of changes D to `rig`, for each of which DᵀD estimates its covariance.

    The first follows from the fitted spreads and knows what the views leave open. The second is
    the jackknife's, and knows of errors that a view's pixels have in common.
    """


def fit(views: Sequence[BoardView], lens: Intrinsics, arm: Alignment | None, *, fixed: bool) -> Fit:
    """Fit by Gauss-Newton steps from `lens` and `arm`. With no arm, only the lens is fitted."""
    problem = _Problem(views, lens, arm, fixed)
    change, spreads = np.zeros(len(problem.prior)), _USUAL_SPREADS
    boards = np.array([view.board for view in views])
    for _ in range(_MAX_STEPS):
        system = problem.linearized(change, boards, spreads)
        step = -system.covariance @ system.gradient
        change, boards = change + step, boards @ as_matrices(system.board_steps(step))
        previous, spreads = spreads, problem.spreads(system, step, spreads)
        if not (np.isfinite(boards).all() and abs(change[12:15]).max() < 3):
            raise InputError("no lens fits these views: check the camera's file and the board's")
        if step @ -system.gradient < 0.01 and np.allclose(spreads, previous, rtol=0.02, atol=0):
            break

    system = problem.linearized(change, boards, spreads)
    without = system.steps_without_each()
    held_out = system.held_out(without) * spreads[problem.kinds]
    misfits = held_out[:, 6:].reshape(len(views), -1, 2)
    jackknife = (without - without.mean(axis=0)) * np.sqrt(1 - 1 / len(views))
    deviations = np.linalg.cholesky(system.covariance).T, jackknife
    rig = problem.start.changed(change)
    return Fit(rig, boards, problem.points, held_out[:, :6], misfits, deviations)


def derivatives(function: Callable[[Floats], Floats], count: int) -> Floats:
    """The derivatives at zero by each of `count` arguments, along a new last axis."""
    value = function(np.zeros(count))
    steps = _DIFFERENCE * np.eye(count)
    return np.stack([(function(step) - value) / _DIFFERENCE for step in steps], axis=-1)


class _Problem:
    """A view's residuals are its slip's six numbers, and then u and v for each of its points."""

    def __init__(
        self, views: Sequence[BoardView], lens: Intrinsics, arm: Alignment | None, fixed: bool
    ) -> None:
        most = max(len(view.pixels) for view in views)
        self.points = np.array([np.resize(view.points, (most, 3)) for view in views])
        self._pixels = np.array([np.resize(view.pixels, (most, 2)) for view in views])
        self._flanges = np.array([view.flange for view in views]) if arm else None
        self._fixed = fixed
        self.kinds = np.repeat([0, 1, 2], [3, 3, 2 * most])
        self._used = np.array([np.arange(6 + 2 * most) < 6 + view.pixels.size for view in views])
        self._used[:, :6] = arm is not None
        if arm:
            self.start = Rig(arm.mount, arm.anchor, arm.scale, lens)
            arm_prior = np.append(np.ones(12), _SCALE_PRIOR)
        else:
            self.start = Rig(np.eye(4), np.eye(4), 1.0, lens)
            arm_prior = np.full(13, 1e-9)  # This holds them where they are.
        distortion = _FISHEYE_PRIOR if lens.distortion_model == "equidistant" else _DISTORTION_PRIOR
        self.prior = np.concatenate([arm_prior, _PINHOLE_PRIOR, distortion])

    def linearized(self, change: Floats, boards: Floats, spreads: Floats) -> _System:
        changed, weights = self.start.changed, self._used / spreads[self.kinds]
        rig = changed(change)
        shared = derivatives(lambda d: self._residuals(changed(change + d), boards), len(change))
        own = derivatives(lambda d: self._residuals(rig, boards @ as_matrices(d)), 6)
        columns = np.dstack([own, shared, self._residuals(rig, boards)]) * weights[..., None]
        return _System(columns, change, np.maximum(self.prior, abs(change)) ** -2.0)

    def spreads(self, system: _System, step: Floats, previous: Floats) -> Floats:
        """Each kind's sum of squares, over the degrees of freedom that the fit leaves it."""
        squares = np.bincount(self.kinds, (system.residuals(step) ** 2).sum(axis=0)) * previous**2
        freedom = np.bincount(self.kinds, (self._used - system.leverage()).sum(axis=0))
        return np.sqrt((squares + _USUAL_WEIGHT * _USUAL_SPREADS**2) / (freedom + _USUAL_WEIGHT))

    def _residuals(self, rig: Rig, boards: Floats) -> Floats:
        misfits = project(rig.lens, boards, self.points) - self._pixels
        slips: Floats = np.zeros((len(boards), 6))
        if self._flanges is not None:
            metric = boards.copy()
            metric[:, :3, 3] *= rig.scale
            links = rig.anchor @ inv(rig.mount @ metric)
            slips = as_vectors(inv(self._flanges) @ (inv(links) if self._fixed else links))
        return np.hstack([slips, misfits.reshape(len(boards), -1)])


class _System:
    """The normal equations of the shared unknowns, with each view's own six eliminated.

    A view's columns are the derivatives by its own unknowns, those by the shared ones, and the
    residuals, all over their spreads. The prior pulls `change` towards zero with `precision`.
    """

    def __init__(self, columns: Floats, change: Floats, precision: Floats) -> None:
        own, rest = columns[..., :6], columns[..., 6:]
        inverse = np.linalg.pinv(own)
        self._absorbed = inverse @ rest
        self._reduced = rest - own @ self._absorbed
        self._own_leverage = np.einsum("nij,nji->ni", own, inverse)
        # Each view's normal matrix, with its gradient as a last column.
        self._parts = self._reduced[..., :-1].swapaxes(1, 2) @ self._reduced
        prior = np.c_[np.diag(precision), precision * change]
        self._total = self._parts.sum(axis=0) + prior
        self.covariance, self.gradient = inv(self._total[:, :-1]), self._total[:, -1]

    def board_steps(self, step: Floats) -> Floats:
        return np.asarray(-self._absorbed @ np.append(step, 1))

    def residuals(self, step: Floats) -> Floats:
        return np.asarray(self._reduced @ np.append(step, 1))

    def leverage(self) -> Floats:
        """The share of each residual's variance that the fit absorbs."""
        shared = self._reduced[..., :-1]
        return np.asarray(self._own_leverage + (shared @ self.covariance * shared).sum(axis=2))

    def steps_without_each(self) -> Floats:
        """For each view, the step to the fit of all the others."""
        others = self._total - self._parts
        return -np.linalg.solve(others[..., :-1], others[..., -1:])[..., 0]

    def held_out(self, steps: Floats) -> Floats:
        """Each view's residuals after its own step, scaled up by what its board's pose absorbs."""
        residuals = np.einsum("nij,nj->ni", self._reduced, np.c_[steps, np.ones(len(steps))])
        return np.asarray(residuals / np.sqrt(np.maximum(1 - self._own_leverage, 1e-3)))
