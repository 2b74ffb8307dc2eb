"""Evidence from a recording for the choice of a noise bound, a window and a margin.

No parameters meet a bound below the smallest one here, so the true noise is at least that large.
Nothing here shows that it is not larger: the bound remains the user's assumption.

A bound that is a margin over the smallest can be too small for the true parameters, and then gives
intervals that look fine. Such errors change with the window, and differ from least squares' own.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from sme_ros.arrays import Floats, Mask
from sme_ros.model.system import SystemModel
from sme_ros.model.windows import Equations
from sme_ros.status import InputError
from sme_ros.sysid.identifier import Identifier
from sme_ros.sysid.search import tuning
from sme_ros.sysid.search.feasibility import fit_minimax, fit_trimmed, residual_sizes
from sme_ros.verify.parameters.certificate import ParameterSet
from sme_ros.verify.parameters.measurements import LARGEST, Assumptions, Measurements

LEAST_MARGIN = 2.0
"""The smallest margin that is suggested. A margin of 1.2 often excludes the true parameters."""
MARGINS = (1.2, 2.0, 4.0)
"""The margins that are compared by default."""
_WINDOW_FACTORS = (0.5, 2, 4, 8, 16)
_WINDOWS_IN_RECORDING = 8
_MOST_OVERLAP = 10
_VAGUER = 3
"""A longer window whose interval is this much wider averages the motion away, and is ignored."""
_QUIET = 0.25
"""A half of a recording is at rest if it varies less than this share of the other half."""


@dataclass(frozen=True, eq=False)
class NoiseFit:
    """The parameters whose worst residual is least. They are a fit, with no guarantee."""

    parameters: Floats
    smallest_bound: Floats
    """For each row, the least multiple of the rows' proportions that every inlier meets."""
    times: Floats
    residuals: Floats
    """The N × m residuals at `parameters`."""
    inliers: Mask
    halves: tuple[float, float]
    """The smallest bound of each half of the recording alone, over that of the whole."""
    active_halves: tuple[bool, bool]
    """Whether the system moves in each half. One in which it rests says nothing of the noise."""
    least_squares: Floats
    """The fit of the inliers that ignores the priors and the bound, for comparison."""


@np.errstate(all="ignore")
def fit_noise(model: SystemModel, equations: Equations, max_outliers: int = 0) -> NoiseFit:
    """Find the smallest bound that parameters within the priors can meet, but for some outliers.

    The rows keep the proportions of the model's own bound. Without one, each row is in proportion
    to the smallest bound that it can meet alone. Bounds that came with the samples are ignored.
    The outliers are chosen by a local search, so another choice may allow a smaller bound.
    """
    if len(equations) < (least := 4 * len(model.parameters) + 2 * max_outliers):
        raise InputError(f"{len(equations)} equations say too little; at least {least} are needed")
    n, inequalities = len(model.parameters), model.equations.inequalities
    assumptions = Assumptions.checked(n, *model.limits, model.norm, inequalities)
    table = np.dstack([equations.regressors, equations.targets, np.ones_like(equations.targets)])
    if abs(table).max() > LARGEST:
        raise InputError(f"the numbers in an equation must be at most {LARGEST:g} in size")
    measurements = Measurements(np.arange(len(table)), equations.times, table)
    rows = (replace(measurements, table=table[:, [i]]) for i in range(model.rows))
    proportions = model.bound or [_trimmed(assumptions, row, max_outliers)[1] for row in rows]
    table[..., -1] = proportions
    parameters, scale, inliers = _trimmed(assumptions, measurements, max_outliers)
    first, second = (
        _smallest_scale(assumptions, measurements[half])[1] / scale
        for half in np.array_split(np.flatnonzero(inliers), 2)
    )
    fitted = equations.regressors @ parameters
    spreads = [np.linalg.norm(half.std(axis=0)) for half in np.array_split(fitted / proportions, 2)]
    return NoiseFit(
        parameters=parameters,
        smallest_bound=scale * np.array(proportions),
        times=equations.times,
        residuals=equations.targets - fitted,
        inliers=inliers,
        halves=(first, second),
        active_halves=(spreads[0] >= _QUIET * spreads[1], spreads[1] >= _QUIET * spreads[0]),
        least_squares=fit_trimmed(measurements[inliers], 0),
    )


def margin_needed(
    model: SystemModel, equations: Equations, fit: NoiseFit, parameters: Floats
) -> float:
    """Return the multiple of the smallest bound that these parameters meet, outliers apart."""
    residuals = (equations.targets - equations.regressors @ parameters) / fit.smallest_bound
    return float(np.sort(np.linalg.norm(residuals, model.norm, axis=1))[fit.inliers.sum() - 1])


def _trimmed(
    assumptions: Assumptions, measurements: Measurements, outliers: int
) -> tuple[Floats, float, Mask]:
    """Return `_smallest_scale` and its inliers, by fitting all but the worst a few times over."""
    parameters, inliers = fit_trimmed(measurements, outliers), np.zeros(len(measurements), bool)
    for _ in range(tuning.TRIMMING_ROUNDS):
        ranks = residual_sizes(measurements, parameters, assumptions.norm).argsort().argsort()
        if np.array_equal(inliers, inliers := ranks < len(ranks) - outliers):
            break
        parameters, scale = _smallest_scale(assumptions, measurements[inliers])
    return parameters, scale, inliers


def _smallest_scale(assumptions: Assumptions, measurements: Measurements) -> tuple[Floats, float]:
    """Return the θ within the priors that needs the least factor on the bounds, and that factor.

    A minimax fit shares its misfit out between the measurements and the priors. So Newton's method
    moves the factor until there is none, while the worst measurements join those that are fitted.
    """
    floor = tuning.ROUNDING * (abs(measurements.targets / measurements.bounds).max() or 1.0)
    parameters = np.clip(fit_trimmed(measurements, 0), *assumptions.limits.T)
    sizes = residual_sizes(measurements, parameters, assumptions.norm)
    scale, chosen = max(sizes.max(), floor), np.zeros(0, np.intp)
    for _ in range(tuning.NEWTON_STEPS):
        chosen = np.union1d(chosen, sizes.argsort()[-tuning.WORKING_SET * len(parameters) :])
        scaled = measurements[chosen]
        scaled.table[..., -1] *= scale
        fit = fit_minimax(assumptions, scaled, to_the_end=True)
        chart = fit.cones.case.chart
        parameters = (chart.shear @ chart.placement @ np.append(1, fit.point)).nearest
        sizes = np.maximum(residual_sizes(measurements, parameters, assumptions.norm), floor)
        if abs(sizes.max() - scale) <= tuning.NOISE_GAP * scale + floor:
            break
        share = max(fit.shares[fit.cones.owners >= 0].sum(), 1e-6)
        reached = sizes[chosen].max() ** 2
        scale = math.sqrt(max(scale**2 + (reached - scale**2) / share, reached / 4, floor**2))
    else:
        raise InputError("the smallest bound was not found; the equations may be badly scaled")
    movable = chart.determined | ~measurements.regressors.any(axis=(0, 1))
    parameters = np.where(movable, np.clip(parameters, *assumptions.limits.T), parameters)
    return parameters, max(residual_sizes(measurements, parameters, assumptions.norm).max(), floor)


@dataclass(frozen=True, eq=False)
class WindowTrial:
    """The smallest bound, and the intervals at several margins, for one length of window."""

    window: float | None
    fit: NoiseFit
    results: Mapping[float, ParameterSet]
    """The result for each margin, with that multiple of the smallest bound."""
    nominal_margin: float | None
    """The margin that the nominal parameters need."""


def default_windows(model: SystemModel, duration: float) -> list[float]:
    """Return windows around the model's own, as far as its steps and the recording allow."""
    if model.window is None:
        return []
    shortest = max(model.equations.orders) * model.step_range[1]
    windows = (factor * model.window for factor in _WINDOW_FACTORS)
    return [each for each in windows if shortest <= each <= duration / _WINDOWS_IN_RECORDING]


def with_window(model: SystemModel, window: float) -> SystemModel:
    """Change the window. No more windows overlap than before, so a glitch spoils no more."""
    assert model.window is not None
    stride = model.stride or np.mean(model.step_range)
    return replace(model, window=window, stride=window / min(model.window / stride, _MOST_OVERLAP))


def try_window(
    model: SystemModel,
    equations: Equations,
    margins: Sequence[float],
    max_outliers: int,
    nominal: Floats | None,
) -> WindowTrial:
    """Find the smallest bound of these equations, and identify with each margin over it."""
    fit, (lower, upper) = fit_noise(model, equations, max_outliers), model.limits
    identifier = Identifier(
        len(lower),
        names=model.parameters,
        lower=lower,
        upper=upper,
        inequalities=model.equations.inequalities,
        norm=model.norm,
        max_outliers=max_outliers,
    )
    results = {}
    for margin in margins:
        identifier.reset()
        bound = margin * fit.smallest_bound
        for regressor, target in zip(equations.regressors, equations.targets, strict=True):
            identifier.add(regressor, target, bound)
        results[margin] = identifier.estimate()
    needed = None if nominal is None else margin_needed(model, equations, fit, nominal)
    return WindowTrial(model.window, fit, results, needed)


def safe_margin(own: WindowTrial, trials: Sequence[WindowTrial]) -> float:
    """Return the least margin from `LEAST_MARGIN` up with no objection, or else the largest."""
    margins = sorted(margin for margin in own.results if margin >= LEAST_MARGIN)
    return next((m for m in margins if not any(objections(own, trials, m))), margins[-1])


def objections(own: WindowTrial, trials: Sequence[WindowTrial], margin: float) -> Iterator[str]:
    """Yield each piece of evidence that this margin is too small in the model's own window."""
    halves = compress(own.fit.halves, own.fit.active_halves)
    if margin * min(halves) < 1:
        yield (
            f"a margin of {margin:g} over one half would not have covered the whole."
            " Look for a glitch or a change in the residuals, record longer, or raise --margin"
        )
    if (own.nominal_margin or 0) > margin:
        yield (
            "the suggested bound excludes the nominal parameters."
            f" They need a margin of {own.nominal_margin:.3g}"
        )
    if found := list(disagreements(own, trials, margin)):
        agreed = [m for m in own.results if m > margin and not any(disagreements(own, trials, m))]
        remedy = f"They agree at a margin of {agreed[0]:g}" if agreed else "Try a larger margin"
        if own.window:
            remedy += "; longer windows suffer less from sensor noise"
        yield from found
        yield f"these fits disagree, so a margin of {margin:g} may exclude the truth. {remedy}"


def disagreements(own: WindowTrial, trials: Sequence[WindowTrial], margin: float) -> Iterator[str]:
    """Yield, for each parameter, what contradicts its interval in the model's own window."""
    result = own.results[margin]
    normals, offsets = result.certificate.assumptions.priors
    for place, (name, (lower, upper)) in enumerate(
        zip(result.names, result.intervals, strict=True)
    ):
        apart, outside = [], []
        for trial in trials:
            low, high = trial.results[margin].intervals[place]
            is_longer = (trial.window or 0) >= (own.window or 0)
            if is_longer and high - low > _VAGUER * (upper - lower):
                continue
            if high < lower or upper < low:
                apart.append(trial)
            # Least squares is more biased in shorter windows. It says nothing of a parameter that
            # the data leave open, or for which it breaks a prior.
            fitted = trial.fit.least_squares
            if (
                is_longer
                and np.isfinite(upper - lower)
                and not normals[normals @ fitted > offsets, place].any()
                and not lower <= fitted[place] <= upper
            ):
                outside.append(trial)
        causes = [f"has no value in common with that{_where(apart)}"] if apart else []
        causes += [f"excludes the least-squares fit{_where(outside)}"] if outside else []
        if causes:
            yield f"the interval of {name}, [{lower:.4g}, {upper:.4g}], {', and '.join(causes)}"


def _where(trials: Sequence[WindowTrial]) -> str:
    windows = ", ".join(f"{trial.window:g}" for trial in trials if trial.window)
    return f" of windows of {windows} s" if windows else ""
