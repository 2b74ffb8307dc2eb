"""One recording, identified with several windows and margins. Right choices must agree.

A bound that is a margin over the smallest can be too small for the true parameters, and then gives
intervals that look fine. Such errors change with the window, and differ from least squares' own.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.model.system import SystemModel
from sme_ros.model.windows import Equations
from sme_ros.sysid.identifier import Identifier
from sme_ros.sysid.noise import NoiseFit, fit_noise, margin_needed
from sme_ros.verify.parameters.certificate import ParameterSet

MARGINS = (2.0, 4.0)
_FACTORS = (0.5, 2, 4, 8, 16)
_WINDOWS_IN_RECORDING = 8
_MOST_OVERLAP = 10


@dataclass(frozen=True, eq=False)
class WindowTrial:
    window: float | None
    fit: NoiseFit
    results: Mapping[float, ParameterSet]
    """For each margin, with that multiple of the smallest bound."""
    nominal_margin: float | None
    """The one that the nominal parameters need."""


def default_windows(model: SystemModel, duration: float) -> list[float]:
    """Round the model's own, as far as its steps and the recording allow."""
    if model.window is None:
        return []
    shortest = max(model.equations.orders) * model.step_range[1]
    windows = (factor * model.window for factor in _FACTORS)
    return [each for each in windows if shortest <= each <= duration / _WINDOWS_IN_RECORDING]


def with_window(model: SystemModel, window: float) -> SystemModel:
    """No more windows overlap than in the model, so a glitch spoils no more equations."""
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


def disagreements(own: WindowTrial, trials: Sequence[WindowTrial], margin: float) -> Iterator[str]:
    """For each parameter, what contradicts its interval in the model's own window, if anything."""
    result = own.results[margin]
    normals, offsets = result.certificate.assumptions.priors
    for place, (name, (lower, upper)) in enumerate(
        zip(result.names, result.intervals, strict=True)
    ):
        apart, outside = [], []
        for trial in trials:
            low, high = trial.results[margin].intervals[place]
            if high < lower or upper < low:
                apart.append(trial)
            # Least squares is more biased in shorter windows. It says nothing of a parameter that
            # the data leave open, or for which it breaks a prior.
            fitted = trial.fit.least_squares
            if (
                (trial.window or 0) >= (own.window or 0)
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
