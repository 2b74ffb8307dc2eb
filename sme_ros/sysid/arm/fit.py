"""Fit the empty arm, and find how far that fit misses data which it has not seen."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sme_ros.arrays import Floats, Mask
from sme_ros.model.arm import JOINT_TERMS, Arm, Windows
from sme_ros.model.baseline import Baseline
from sme_ros.model.windows import Equations
from sme_ros.status import InputError

WINDOW = 0.2
MARGIN = 2.0
"""A joint's bound over its largest residual."""
FOLDS = 8
"""Each of so many stretches of the log is predicted by a fit to the others."""
MIN_WINDOWS = 12 * FOLDS
_OVERLAP = 4
"""Windows that hold any one sample."""
_STOPS_FOR_STICTION = 8
"""A joint that stood still in so many places has shown its stiction, and its bound covers that."""
_RANGE_SLACK = np.array([[0.05, 0.02], [0.2, 0.02], [0.2, 0.1]])
"""What is added to the range of position, speed and acceleration: a share of it, and a constant."""


@dataclass(frozen=True, eq=False)
class BaselineFit:
    baseline: Baseline
    times: Floats
    windows: Windows
    residuals: Floats
    """For each window and joint."""
    held_out: Mask
    """Whether a window's residuals are those of a fit that did not see it. If that fit would have
    skipped it, they are those of the baseline itself."""


def fit_baseline(
    arm: Arm, equations: Equations, window: float, margin: float = MARGIN, box: Floats | None = None
) -> BaselineFit:
    """From the equations of `arm.model()` on a log of the empty arm."""
    if len(equations) < MIN_WINDOWS:
        raise InputError(
            f"it has {len(equations)} windows of {window:g} s, and a baseline needs {MIN_WINDOWS}."
            " Record half a minute or more"
        )
    windows = arm.windows(equations.regressors, equations.targets)
    peaks = np.abs(windows.efforts).max(axis=0)
    if not peaks.any():
        raise InputError("every effort is zero: this driver does not measure them")
    # Even exact efforts leave an error of integration, which a payload adds to.
    least = 1e-3 * peaks + 5e-4 * peaks.max()
    ridge, step = _Ridge(arm, windows, least), float(np.median(windows.steps))

    def fitted(used: Mask) -> Baseline:
        parameters, covariance_root = ridge.solve(used)
        return Baseline(
            name=arm.urdf.name,
            arm=arm,
            window=window,
            step=step,
            parameters=parameters,
            bounds=np.maximum(margin * np.abs(_residuals(windows, parameters)[used]).max(0), least),
            stiction=_stiction(arm, parameters, windows),
            ranges=_ranges(arm, windows.motion[used]),
            uncertainty=2 * covariance_root,
            box=box,
        )

    unseen, held_out = _cross_validate(fitted, windows)
    whole = fitted(np.ones(len(equations), dtype=bool))
    residuals = np.where(held_out[:, None], unseen, _residuals(windows, whole.parameters))
    whole = replace(whole, bounds=np.maximum(whole.bounds, margin * np.abs(residuals).max(axis=0)))
    baseline = replace(whole, uncertainty=_open_directions(whole))
    return BaselineFit(baseline, equations.times, windows, residuals, held_out)


def _residuals(windows: Windows, parameters: Floats) -> Floats:
    return windows.efforts - windows.regressors @ parameters


def _cross_validate(fitted: Callable[[Mask], Baseline], windows: Windows) -> tuple[Floats, Mask]:
    """Each stretch's residuals by a baseline of the others, and the windows which that covers.

    If those are fewer than half, they are too few to go by, and all count.
    """
    places, residuals, covered = np.arange(len(windows.steps)), [], []
    for fold in np.array_split(places, FOLDS):
        baseline = fitted((places < fold[0] - _OVERLAP) | (places > fold[-1] + _OVERLAP))
        unseen = Windows(*(array[fold] for array in windows))
        residuals.append(_residuals(unseen, baseline.parameters))
        covered.append(~baseline.outside(unseen)[0])
    counted = np.concatenate(covered)
    return np.vstack(residuals), counted | (counted.mean() < 0.5)


class _Ridge:
    """Least squares, pulled towards the URDF. Each joint is weighted by its own residuals."""

    def __init__(self, arm: Arm, windows: Windows, least_noise: Floats) -> None:
        self._nominal, self._spread = arm.nominal, _prior_spread(arm, windows.efforts)
        self._regressors = windows.regressors * self._spread
        self._targets = _residuals(windows, self._nominal)
        self._noise = 0.1 * windows.efforts.std(axis=0) + least_noise
        for _ in range(3):
            parameters = self.solve(np.ones(len(self._targets), dtype=bool))[0]
            self._noise = np.maximum(_residuals(windows, parameters).std(axis=0), least_noise / 10)

    def solve(self, used: Mask) -> tuple[Floats, Floats]:
        """The parameters that fit these windows, and R such that R Rᵀ is their covariance."""
        weights, count = 1 / (self._noise * math.sqrt(_OVERLAP)), len(self._nominal)
        design = (self._regressors[used] * weights[:, None]).reshape(-1, count)
        root = np.linalg.inv(np.linalg.cholesky(design.T @ design + np.eye(count))).T
        offsets = root @ (root.T @ (design.T @ (self._targets[used] * weights).ravel()))
        return self._nominal + self._spread * offsets, self._spread[:, None] * root


def _prior_spread(arm: Arm, efforts: Floats) -> Floats:
    """How far each parameter may be from the URDF's. Any link may carry more than that says."""
    peaks, length = np.abs(efforts).max(axis=0), max(arm.reach / 4, 0.05)
    carried = peaks.max() / (9.81 * length)
    masses = arm.nominal[: 10 * len(arm.links) : 10]
    spreads = np.where(masses > 0, 0.3 * masses + 0.1 * carried, carried)
    links = np.outer(spreads, length ** np.repeat([0, 1, 2], [1, 3, 6]))
    joints = np.repeat(0.3 * peaks + 0.01 * peaks.max(), len(JOINT_TERMS))
    return np.append(links, joints)


def _stiction(arm: Arm, parameters: Floats, windows: Windows) -> Floats:
    """Each joint's dry friction, unless its bound covers that, or it never moved to show any."""
    joint_terms = parameters[10 * len(arm.links) :].reshape(-1, len(JOINT_TERMS))
    places = np.round(windows.motion[:, 0, arm.measured] / 0.02).T
    is_still = windows.stillness.T > 0.8
    stops = np.array([len(set(at[still])) for at, still in zip(places, is_still, strict=True)])
    applies = (stops < _STOPS_FOR_STICTION) & ~is_still.all(axis=1)
    return np.where(applies, np.abs(joint_terms[:, :2].sum(axis=1)), 0.0)


def _ranges(arm: Arm, motion: Floats) -> Floats:
    lower, upper = motion.min(axis=0), motion.max(axis=0)
    lower[1:] = 0
    for joint in np.flatnonzero(arm.is_continuous):  # The circle, less its longest unvisited arc.
        angles = np.sort(motion[:, 0, joint])
        arcs = np.diff(angles, prepend=angles[-1] - math.tau)
        lower[0, joint] = angles[arcs.argmax()]
        upper[0, joint] = lower[0, joint] + math.tau - arcs.max()
    slack = _RANGE_SLACK[:, :1] * (upper - lower) + _RANGE_SLACK[:, 1:]
    lower[0] -= slack[0]
    return np.stack([lower, upper + slack], axis=-1)


def _open_directions(baseline: Baseline) -> Floats:
    """The directions of its `uncertainty` that matter anywhere within its ranges.

    A log along one path has every joint's range, and yet says little of poses off that path.
    """
    rng, count, (lower, upper) = np.random.default_rng(0), 300, baseline.ranges.transpose(2, 0, 1)
    q, v, a = rng.uniform(lower, upper, (count, *lower.shape)).swapaxes(0, 1)
    v, a = (sizes * rng.uniform(-1, 1, sizes.shape) for sizes in (v, a))
    effects = baseline.arm.regressors(q, v, a) @ baseline.uncertainty / baseline.bounds[:, None]
    _, sizes, directions = np.linalg.svd(np.vstack(list(effects)), full_matrices=False)
    return baseline.uncertainty @ directions[sizes > 0.1 * math.sqrt(count)].T
