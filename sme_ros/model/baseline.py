"""The empty arm as it was measured, and the equations that it leaves for a payload.

For each joint and window, with Y the arm's regressor and θ the payload's parameters,

    |mean of (effort - Y·baseline - Y·payload_map·θ)| ≤ bound.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, Mask
from sme_ros.model.arm import Arm, Windows
from sme_ros.model.dynamics import Dynamics
from sme_ros.model.inertia import checked_box, physical_limits
from sme_ros.model.samples import Tally
from sme_ros.model.system import SystemModel

MOTION = ("position", "speed", "acceleration")
RANGE_SLACK = np.array([[0.25, 0.02], [0.4, 0.02], [1.0, 0.1]])
"""What is added to the range of each of `MOTION` that was seen: a share of it, and a constant."""
_TRUSTED_RANGE, _EDGE_FACTOR = 1.15, 3
"""Beyond this multiple of the speeds and accelerations seen, bounds grow by up to this factor."""
_GEARED_GAIN_ERROR = 0.05
"""An arm that shows gears reports motor currents, so by default its gains may be this far off."""


@dataclass(frozen=True, eq=False)
class GainErrors:
    """The true gains are the arm's times 1 + measured·u + d, where ‖u‖₂ ≤ 1 and |d| ≤ stated."""

    measured: Floats
    """m × k: what a known mass left uncertain. It has no columns if none was weighed."""
    stated: float

    def effect(self, parts: Floats) -> Floats:
        """The maximum error of sums whose terms, along the last axis, scale with each gain."""
        measured = np.linalg.norm(parts @ self.measured, axis=-1)
        return np.asarray(measured + self.stated * np.abs(parts).sum(axis=-1))


class Conditions(NamedTuple):
    """What is known of each joint in a window, beside its equation. It is `Equations.extras`."""

    moving: Mask
    state: Floats
    """The position and the velocity."""
    friction: Floats
    """The baseline's dry friction, and its viscous friction."""
    unknown: Floats
    """The effort of each direction of the baseline's `uncertainty`."""

    @classmethod
    def of(cls, extras: Floats) -> Conditions:
        return cls(extras[..., 0] > 0, extras[..., 1:3], extras[..., 3:5], extras[..., 5:])


@dataclass(frozen=True, eq=False, kw_only=True)
class Baseline:
    """Bounds are on a window's mean effort, in N m or N, for each of the m measured joints."""

    name: str
    arm: Arm
    window: float
    step: float
    """The usual time between the samples that it was fitted to."""
    parameters: Floats
    """The arm's parameters, and then those of `Arm.with_gears`."""
    bounds: Floats
    """The bounds while a joint moves throughout a window."""
    still_bounds: Floats
    """The bounds while it stops or turns round."""
    stiction: Floats
    """The dry friction that may pull either way while it stands, if `still_bounds` lack that."""
    ranges: Floats
    """3 × n × 2: the least and the greatest of each of `MOTION`, for every joint."""
    uncertainty: Floats
    """Parameters × k: the directions that the fit left open, at the size that they may have."""
    residuals: Floats
    """N × m: the held-out residuals in their order, and zero where a joint did not move."""
    margin: float
    """The factor from the largest residual that was seen to a bound."""
    friction_change: float
    """Maximum change of a joint's friction since the baseline, as a fraction of that friction."""
    gain_errors: GainErrors | None = None
    """With None, the correlation bound is not used."""
    box: Floats | None = None
    """A box that holds the payload, in the arm's `frame`."""

    def model(self, box: ArrayLike | None = None) -> SystemModel:
        """The model whose parameters are the payload's. `box` replaces the baseline's own."""
        return self.arm.model(
            PayloadDynamics(self, self.box if box is None else checked_box(box)),
            name=self.name,
            priors={"mass": (0, math.inf)},
            bound=self.bounds.tolist(),
            **timing(self.window, self.step),
        )

    @cached_property
    def noise(self) -> Floats:
        """Each joint's usual residual while it moves, and never far below its bound."""
        moving = np.maximum(np.count_nonzero(self.residuals, axis=0), 1)
        rms = np.sqrt(np.square(self.residuals).sum(axis=0) / moving)
        return np.asarray(np.maximum(rms, self.bounds / (8 * self.margin)))

    @cached_property
    def gain_allowance(self) -> Floats:
        """The relative error of each gain that the bounds on a window allow for."""
        if self.gain_errors:
            return self.gain_errors.effect(np.eye(len(self.bounds)))
        return np.full(
            len(self.bounds), _GEARED_GAIN_ERROR if self.arm.shows_gears(self.parameters) else 0
        )

    def equations(self, windows: Windows, bounds: Floats) -> tuple[Floats, Floats, str]:
        """Each window's rows [regressor | `Conditions` | target], and their widened bounds.

        The bounds are infinite where the baseline does not cover a window. The text says why it
        does not cover the last of those.
        """
        arm = self.arm
        regressors = arm.with_gears(windows, self.parameters)
        targets = windows.efforts - regressors @ self.parameters
        friction, unknown = arm.friction(regressors, self.parameters), regressors @ self.uncertainty
        state = [windows.motion[:, 0, arm.measured], windows.velocities]
        columns = [windows.regressors @ arm.payload_map, windows.moving, *state, friction, unknown]
        doubt = np.linalg.norm(unknown, axis=-1)
        sparseness = np.sqrt(np.maximum(windows.steps / self.step, 1))[:, None]
        bounds = self._widened(bounds * sparseness, windows, friction.sum(axis=-1), targets, doubt)
        outside, why = self._outside(
            windows.motion, doubt > np.minimum(self.still_bounds / 2, 2 * self.bounds)
        )
        return np.dstack([*columns, targets]), np.where(outside[:, None], math.inf, bounds), why

    def excess(self, windows: Windows) -> Floats:
        """For each window, 0 at speeds and accelerations like those seen, and 1 at their limits."""
        if not self.parameters[len(self.arm.nominal) :].any():  # Its ranges have little slack.
            return np.zeros(len(windows.steps))
        shares = windows.motion[:, 1:] / self.ranges[1:, :, 1]
        trusted = _TRUSTED_RANGE / (1 + RANGE_SLACK[1:, :1])
        return np.asarray(np.maximum((shares - trusted) / (1 - trusted), 0).max(axis=(1, 2)))

    def efforts(self, instant: Windows, bounds: Floats) -> tuple[Floats, Floats, Floats]:
        """(A, b, e) such that the efforts of one window's motion are within e of A θ + b."""
        own = len(self.arm.nominal)
        empty = instant._replace(efforts=instant.regressors @ self.parameters[:own])
        empty = empty._replace(
            efforts=self.arm.with_gears(empty, self.parameters) @ self.parameters
        )
        [rows], [bounds], _ = self.equations(empty, bounds[None])
        return rows[:, :10], empty.efforts[0] - rows[:, -1], bounds

    def _widened(
        self, bounds: Floats, windows: Windows, friction: Floats, targets: Floats, doubt: Floats
    ) -> Floats:
        """Allow for a change of friction, for sticking, for the gains and for the fit's doubt."""
        moving = np.maximum(bounds, bounds / self.margin + self.friction_change * np.abs(friction))
        still = np.maximum(bounds + self.stiction * windows.stillness, self.still_bounds)
        if self.arm.shows_gears(self.parameters):
            still += np.abs(self.parameters[-len(self.bounds) :] * targets)
        moving += 2 * np.maximum(doubt - self.bounds / 2, 0)
        widened = np.where(windows.moving, moving, np.maximum(moving, still))
        widened = np.maximum(
            widened, moving * (1 + (_EDGE_FACTOR - 1) * self.excess(windows)[:, None])
        )
        return widened + self.gain_allowance * np.abs(targets)

    def _outside(self, motion: Floats, unknown: Mask) -> tuple[Mask, str]:
        lower, upper = self.ranges[..., 0], self.ranges[..., 1]
        motion, wraps = motion.copy(), self.arm.is_continuous
        motion[:, 0, wraps] = ((motion[:, 0] - lower[0]) % math.tau + lower[0])[:, wraps]
        beyond = ~((lower <= motion) & (motion <= upper))
        outside = np.asarray(beyond.any(axis=(1, 2)) | unknown.any(axis=1))
        if not outside.any():
            return outside, ""
        last = np.flatnonzero(outside)[-1]
        if not beyond[last].any():
            joint = list(self.arm.gains)[unknown[last].argmax()]
            return outside, f"the baseline has no motion like this one to tell {joint}'s effort"
        kind, place = np.argwhere(beyond[last])[0]
        return outside, (
            f"the {MOTION[kind]} of {self.arm.joints[place]} is {motion[last, kind, place]:.3g},"
            f" and the baseline's is {lower[kind, place]:.3g} to {upper[kind, place]:.3g}"
        )

    def numbers(self) -> list[Any]:
        """Plain data that differ if the equations do."""
        arrays = [self.parameters, self.still_bounds, self.stiction, self.ranges, self.uncertainty]
        errors = self.gain_errors and [self.gain_errors.measured.tolist(), self.gain_errors.stated]
        return [
            *(x.tolist() for x in arrays),
            self.residuals.tolist(),
            self.margin,
            self.friction_change,
            errors,
        ]


class PlainBaseline(Baseline):
    """A baseline from an arm file of version 1: it has no gears, and one bound for each joint."""

    def _widened(self, bounds: Floats, windows: Windows, *_: Floats) -> Floats:
        return bounds + self.stiction * windows.stillness

    def numbers(self) -> list[Any]:
        own = len(self.arm.nominal)
        arrays = self.parameters[:own], self.stiction, self.ranges, self.uncertainty[:own]
        return [x.tolist() for x in arrays]


def timing(window: float, step: float) -> dict[str, Any]:
    """The settings of a model, for samples that are usually `step` apart."""
    longest = min(max(3 * step, window / 8), window / 2)
    return {"window": window, "stride": window / 4, "max_step": longest}


class PayloadDynamics(Dynamics):
    """Integrates the whole arm's rows, and then takes the baseline from each window."""

    def __init__(self, baseline: Baseline, box: Floats | None) -> None:
        self.baseline, self.box, arm = baseline, box, baseline.arm
        self.labels, self.orders = arm.labels, arm.orders
        self.inequalities = physical_limits(box)
        self.extra_columns = 5 + baseline.uncertainty.shape[1]
        stated = None if box is None else box.tolist()
        self.identity = [arm.identity, baseline.step, stated, *baseline.numbers()]

    def evaluate(self, signals: Mapping[str, Floats], parameters: Sequence[str]) -> Floats:
        return self.baseline.arm.evaluate(signals, parameters)

    def conclude(self, rows: Floats, bounds: Floats, tally: Tally) -> tuple[Mask, Floats, Floats]:
        rows = self.baseline.arm.means(rows)
        windows = self.baseline.arm.windows(rows[..., :-1], rows[..., -1])
        rows, bounds, why = self.baseline.equations(windows, bounds)
        outside = np.isinf(bounds[:, 0])
        tally.add("out_of_range", why and f"out of the baseline's range: {why}", int(outside.sum()))
        return ~outside, rows, bounds

    def right_sides(
        self, signals: Mapping[str, float], parameters: Sequence[str], bounds: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The efforts that the motion takes, in N m or N. An acceleration that is NaN is zero."""
        arm, second = self.baseline.arm, "v{}'" if self.baseline.arm.has_velocities else "q{}''"
        values = {**signals, "dt": self.baseline.step} | {f"effort{i}": 0.0 for i in arm.measured}
        for name in map(second.format, range(len(arm.joints))):
            values[name] = np.nan_to_num(values[name])
        rows = arm.evaluate({name: np.array([x]) for name, x in values.items()}, parameters)
        return self.baseline.efforts(arm.windows(rows[..., :-1], rows[..., -1]), bounds)
