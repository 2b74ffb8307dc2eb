"""Fit the empty arm, and find how far that fit misses data which it has not seen."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import binary_dilation, find_objects, label
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from sme_ros.arrays import Floats, Mask
from sme_ros.model.arm import JOINT_TERMS, Arm, Windows
from sme_ros.model.baseline import RANGE_SLACK, Baseline
from sme_ros.model.correlation import NEIGHBOURS, SAME_STATE
from sme_ros.status import InputError

WINDOW = 0.2
MARGIN = 2.0
"""A joint's bound over its largest residual."""
FOLDS = 8
"""Each of so many stretches of the log is predicted by a fit to the others."""
MIN_WINDOWS = 12 * FOLDS
FRICTION_CHANGE = 0.1, 0.25
"""The default maximum change of friction: for an arm that shows no gears, and for one that does."""
KNOCK_WINDOWS = 16
"""Maximum number of windows that a knock spoils. By default that is a push of 0.6 s."""
_OVERLAP = 4
"""The number of windows that hold any one sample."""
_PULL = 0.1
"""The weight of the URDF in the estimate. It has its full weight only in the uncertainty."""
_SLACK_WITHOUT_GEARS = np.array([[0.05], [0.2], [0.2]])
"""The shares of `RANGE_SLACK` for an arm without gears, whose errors depend more on its pose."""
_MAX_LAG = 40
"""Residuals that are more windows apart are taken to be independent."""
_KNOCK_SIZE, _KNOCK_SHARE = 8, 0.02
"""A knock's residual is so many times the joint's usual one, plus this share of the peak effort."""
_MIN_MOVING = 40
"""A joint that moved in fewer windows has one bound for motion and for standstill."""
MAX_WINDOWS = 2400
"""Maximum number of windows of a log that serve as evidence for the correlation bound."""
_STOPS_FOR_STICTION = 8
"""A joint that stood still in so many places has shown its stiction, and its bound covers that."""
_CHUNK = 256
"""So many windows are worked on at a time, which limits the memory."""


@dataclass(frozen=True, eq=False)
class BaselineFit:
    """A baseline, and how it fits each of its own N windows."""

    baseline: Baseline
    residuals: Floats
    """N × m: by a fit that did not see the window, unless that fit would have skipped it."""
    moving: Mask
    """N × m: whether the residual counts towards the joint's bound for motion."""
    knocked: Mask
    """N: whether the window was set aside."""

    @property
    def knocks(self) -> list[int]:
        """The first window of each knock."""
        return [run.start for [run] in find_objects(label(self.knocked)[0])]


def fit_baseline(arm: Arm, windows: Windows, window: float, margin: float = MARGIN) -> BaselineFit:
    """Fit the windows of a log of the empty arm, which are each `window` seconds long."""
    if (count := len(windows.steps)) < MIN_WINDOWS:
        raise InputError(
            f"it has {count} windows of {window:g} s, and a baseline needs {MIN_WINDOWS}."
            " Record half a minute or more"
        )
    ridge = _Ridge(arm, windows)
    if not (is_geared := arm.shows_gears(ridge.solve(slice(0))[0])):
        ridge.refit_without_gears()
    clean, moving, step = ~ridge.knocked, ridge.moving, float(np.median(windows.steps))

    def bounds(residuals: Floats, used: Mask) -> Floats:
        return np.maximum(margin * np.abs(residuals * used).max(axis=0), ridge.least)

    def fitted(left_out: slice) -> Baseline:
        used = clean.copy()
        used[left_out] = False
        parameters, covariance_root = ridge.solve(left_out)
        seen = ridge.residuals_of(parameters)
        return Baseline(
            name=arm.urdf.name,
            arm=arm,
            window=window,
            step=step,
            parameters=parameters,
            bounds=bounds(seen, moving & used[:, None]),
            still_bounds=bounds(seen, used[:, None]),
            stiction=_stiction(arm, parameters, windows, is_geared),
            ranges=_ranges(arm, windows.motion[used], is_geared),
            uncertainty=2 * covariance_root,
            residuals=ridge.residuals[:0],
            margin=margin,
            friction_change=FRICTION_CHANGE[is_geared],
        )

    unseen, covered = np.empty_like(ridge.residuals), np.empty_like(clean)
    for fold in np.array_split(np.arange(count), FOLDS):
        others = fitted(slice(max(fold[0] - _OVERLAP, 0), fold[-1] + _OVERLAP + 1))
        for chunk in chunks(fold[0], fold[-1] + 1):
            part = windows.select(chunk)
            rows, widened, _ = others.equations(part, others.bounds)
            unseen[chunk] = rows[..., -1]
            covered[chunk] = np.isfinite(widened[:, 0]) & (others.excess(part) == 0)
    # If the other stretches cover less than half of the log, that is too little to go by.
    residuals = np.where((covered | (covered.mean() < 0.5))[:, None], unseen, ridge.residuals)
    whole = fitted(slice(0))
    whole = replace(
        whole,
        bounds=np.maximum(whole.bounds, bounds(residuals, moving & clean[:, None])),
        still_bounds=np.maximum(whole.still_bounds, bounds(residuals, clean[:, None])),
        residuals=_series(residuals, windows.moving & ridge.moved & clean[:, None], ridge.least),
    )
    baseline = replace(whole, uncertainty=_open_directions(whole, windows))
    return BaselineFit(baseline, residuals, moving, ridge.knocked)


def chunks(start: int, stop: int) -> Iterator[slice]:
    return (slice(first, min(first + _CHUNK, stop)) for first in range(start, stop, _CHUNK))


def brief_runs(suspect: Mask) -> Mask:
    """The runs of suspect windows that are short enough to be knocks, with their neighbours."""
    runs = label(binary_dilation(suspect, iterations=_OVERLAP // 2))[0]
    return np.asarray((runs > 0) & (np.bincount(runs)[runs] <= KNOCK_WINDOWS + _OVERLAP))


class _Ridge:
    """Least squares, pulled towards the URDF, and repeated until the loads and the weights settle.

    Each joint is weighted by its own residuals, in motion and at standstill separately.
    """

    def __init__(self, arm: Arm, windows: Windows) -> None:
        peaks, count = np.abs(windows.efforts).max(axis=0), len(windows.steps)
        if not peaks.any():
            raise InputError("every effort is zero: this driver does not measure them")
        # Even exact efforts leave an error of integration, which a payload adds to.
        self.least = 1e-3 * peaks + 5e-4 * peaks.max()
        self.moved = windows.moving.sum(axis=0) >= _MIN_MOVING
        self.moving, self.knocked = windows.moving | ~self.moved, np.zeros(count, bool)
        self._arm, self._windows, self._prior = arm, windows, _prior_root(arm, peaks, self.moved)
        self._parameters = self._nominal = np.append(arm.nominal, np.zeros(2 * len(peaks)))
        noise = np.tile(0.1 * windows.efforts.std(axis=0) + self.least, (count, 1))
        states = np.hstack([windows.motion[:, 0], windows.velocities])
        memory, visits = np.full(len(peaks), float(_OVERLAP)), _visits(states)
        self._pull = _PULL
        for remaining in reversed(range(5)):
            parameters = self._fit(noise * np.sqrt(memory * visits[:, None]))
            if remaining:
                self._parameters, noise = parameters, self._usual_residuals()
                sticking = ~windows.moving * 2 * np.abs(arm.dry_friction(parameters))
                beyond = (
                    np.abs(self.residuals)
                    > _KNOCK_SIZE * noise + sticking + _KNOCK_SHARE * peaks.max()
                )
                self.knocked = _knocks(beyond.any(axis=1), states)
                memory = _memory(self.residuals / noise * ~self.knocked[:, None])

    def refit_without_gears(self) -> None:
        """Drop the gears' terms, give the URDF its full weight, and treat standstill like motion.

        On an arm without gears those terms only fit noise, and its largest errors are not friction.
        """
        self._prior[len(self._arm.nominal) :] = 0
        self._pull, self.moving = 1.0, np.ones_like(self.moving)
        noise = 0.1 * self._windows.efforts.std(axis=0) + self.least
        for _ in range(4):
            self._fit(noise * math.sqrt(_OVERLAP))
            noise = np.maximum(self.residuals[~self.knocked].std(axis=0), self.least / 10)

    def solve(self, left_out: slice) -> tuple[Floats, Floats]:
        """The parameters that fit the other windows, and R such that R Rᵀ is their covariance."""
        normal = self._total - self._normal_matrix(left_out)
        gram, prior = normal[:-1, :-1], np.eye(len(normal) - 1)
        root = np.linalg.inv(np.linalg.cholesky(gram + prior)).T
        offsets = np.linalg.solve(gram + self._pull * prior, normal[:-1, -1])
        return self._nominal + self._prior @ offsets, self._prior @ root

    def residuals_of(self, parameters: Floats) -> Floats:
        parts = map(self._windows.select, chunks(0, len(self.knocked)))
        fits = [self._arm.with_gears(part, parameters) @ parameters for part in parts]
        return self._windows.efforts - np.vstack(fits)

    def _fit(self, noise: Floats) -> Floats:
        """Weight the windows by this noise, update the residuals, and return the parameters."""
        self._weights = ~self.knocked[:, None] / noise
        self._total = self._normal_matrix(slice(None))
        parameters = self.solve(slice(0))[0]
        self.residuals: Floats = self.residuals_of(parameters)
        return parameters

    def _normal_matrix(self, chosen: slice) -> Floats:
        """MᵀM for the weighted M = [design | target], in coordinates where the prior is 1."""
        total = np.zeros((self._prior.shape[1] + 1,) * 2)
        for chunk in chunks(*chosen.indices(len(self.knocked))[:2]):
            windows = self._windows.select(chunk)
            regressors = self._arm.with_gears(windows, self._parameters)
            rows = np.dstack(
                [regressors @ self._prior, windows.efforts - regressors @ self._nominal]
            )
            rows = (rows * self._weights[chunk, :, None]).reshape(-1, len(total))
            total += rows.T @ rows
        return total

    def _usual_residuals(self) -> Floats:
        """N × m: a robust standard deviation of each joint's residuals, in motion or not."""
        noise = np.empty_like(self.residuals)
        for joint, (sizes, moving) in enumerate(
            zip(abs(self.residuals.T), self.moving.T, strict=True)
        ):
            usual = max(np.quantile(sizes[moving], 0.8) / 1.28, self.least[joint] / 10)
            still = math.sqrt(np.mean(sizes[~moving] ** 2)) if not moving.all() else 0
            noise[:, joint] = np.where(moving, usual, max(usual, still))
        return noise


def _knocks(suspect: Mask, states: Floats) -> Mask:
    """The windows to set aside. What is frequent, or recurs in one state, is no knock."""
    knocked = brief_runs(suspect)
    if knocked.sum() > max(len(knocked) // 10, KNOCK_WINDOWS + _OVERLAP):
        return np.zeros_like(knocked)
    places = np.flatnonzero(suspect & knocked)
    same = cdist(states[places], states[places], "chebyshev") <= SAME_STATE
    recurring = places[(same & (np.abs(places - places[:, None]) > NEIGHBOURS)).any(axis=1)]
    runs = label(knocked)[0]
    return np.asarray(knocked & ~np.isin(runs, runs[recurring]))


def _memory(residuals: Floats) -> Floats:
    """For each joint, the number of successive windows that count as one measurement."""
    lags = [(residuals[k:] * residuals[: len(residuals) - k]).sum(axis=0) for k in range(_MAX_LAG)]
    correlations = np.array(lags[1:]) / (lags[0] + 1e-300)
    positive = np.minimum.accumulate(correlations > 0.1)
    return np.asarray(np.maximum(1 + 2 * (correlations * positive).sum(axis=0), _OVERLAP))


def _visits(states: Floats) -> Floats:
    """How often the arm was in each window's state. A repeated motion repeats its errors."""
    ever = cKDTree(states).query_ball_point(states, SAME_STATE, p=np.inf, return_length=True)
    now = np.ones(len(states))
    for lag in range(1, NEIGHBOURS + 1):
        same = np.abs(states[lag:] - states[:-lag]).max(axis=1) <= SAME_STATE
        now += np.pad(same, (lag, 0)).astype(int) + np.pad(same, (0, lag))
    return np.asarray(ever / now)


def _prior_root(arm: Arm, peaks: Floats, moved: Mask) -> Floats:
    """How far the parameters may be from the URDF's. Any link may carry more than that says.

    An empty wrist bears too little load to show its load friction, so the joints share most of it.
    """
    length, m = max(arm.reach / 4, 0.05), len(peaks)
    carried = peaks.max() / (9.81 * length)
    masses = arm.nominal[: 10 * len(arm.links) : 10]
    spreads = np.where(masses > 0, 0.3 * masses + 0.1 * carried, carried)
    links = np.outer(spreads, length ** np.repeat([0, 1, 2], [1, 3, 6])).ravel()
    joints = 0.3 * peaks + 0.01 * peaks.max()
    separate = np.concatenate([links, np.repeat(joints, len(JOINT_TERMS)), joints * moved])
    load = np.hstack([np.full((m, 1), 0.1), 0.005 * np.eye(m)]) * moved[:, None]
    return np.asarray(block_diag(np.diag(separate), load))


def _series(residuals: Floats, used: Mask, least: Floats) -> Floats:
    """The residuals in motion, rounded for storage. Of a long log, the stretch with the largest."""
    unit = 2.0 ** np.floor(np.log2(least / 100))
    series = (used * (np.floor(residuals / unit) + 0.5) * unit)[used.any(axis=1)]
    if len(series) <= MAX_WINDOWS:
        return series
    energy = np.cumsum(np.square(series / (series.std(axis=0) + unit)).sum(axis=1))
    first = int(np.argmax(energy[MAX_WINDOWS:] - energy[:-MAX_WINDOWS]))
    return series[first : first + MAX_WINDOWS]


def _stiction(arm: Arm, parameters: Floats, windows: Windows, is_geared: bool) -> Floats:
    """Each joint's dry friction, unless its bound covers that, or it never moved to show any."""
    places = np.round(windows.motion[:, 0, arm.measured] / 0.02).T
    is_still = windows.stillness.T > 0.8
    stops = np.array([len(set(at[still])) for at, still in zip(places, is_still, strict=True)])
    applies = (stops < _STOPS_FOR_STICTION) & ~is_still.all(axis=1)
    dry = arm.dry_friction(parameters) if is_geared else arm.joint_terms(parameters)[:, :2].sum(1)
    return np.where(applies, np.abs(dry), 0.0)


def _ranges(arm: Arm, motion: Floats, is_geared: bool) -> Floats:
    lower, upper = motion.min(axis=0), motion.max(axis=0)
    lower[1:] = 0
    for joint in np.flatnonzero(arm.is_continuous):  # The circle, less its longest unvisited arc.
        angles = np.sort(motion[:, 0, joint])
        arcs = np.diff(angles, prepend=angles[-1] - math.tau)
        lower[0, joint] = angles[arcs.argmax()]
        upper[0, joint] = lower[0, joint] + math.tau - arcs.max()
    shares = RANGE_SLACK[:, :1] if is_geared else _SLACK_WITHOUT_GEARS
    slack = shares * (upper - lower) + RANGE_SLACK[:, 1:]
    lower[0] -= slack[0]
    return np.stack([lower, upper + slack], axis=-1)


def _open_directions(baseline: Baseline, windows: Windows) -> Floats:
    """The directions of its `uncertainty` that matter anywhere within its ranges.

    A log along one path has every joint's range, and yet says little of poses off that path.
    """
    arm, (lower, upper) = baseline.arm, baseline.ranges.transpose(2, 0, 1)
    rng, count = np.random.default_rng(0), 300
    q, v, a = rng.uniform(lower, upper, (count, *lower.shape)).swapaxes(0, 1)
    v, a = (sizes * rng.uniform(-1, 1, sizes.shape) for sizes in (v, a))
    efforts = rng.uniform(0, 2 * np.abs(windows.efforts).max(axis=0), (count, len(arm.measured)))
    anywhere = windows._replace(
        regressors=arm.regressors(q, v, a), efforts=efforts, velocities=v[:, arm.measured]
    )
    regressors = arm.with_gears(anywhere, baseline.parameters)
    effects = regressors @ baseline.uncertainty / baseline.bounds[:, None]
    _, sizes, directions = np.linalg.svd(np.vstack(list(effects)), full_matrices=False)
    return baseline.uncertainty @ directions[sizes > 0.1 * math.sqrt(count)].T
