"""The empty arm as it was measured, and the equations that it leaves for a payload.

For each joint and window, with Y the arm's regressor and θ the payload's parameters,

    |mean of (effort - Y·baseline - Y·payload_map·θ)| ≤ bound.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, Mask
from sme_ros.model.arm import Arm, Windows
from sme_ros.model.dynamics import Dynamics
from sme_ros.model.inertia import checked_box, physical_limits
from sme_ros.model.samples import Tally
from sme_ros.model.system import SystemModel

MOTION = ("position", "speed", "acceleration")


@dataclass(frozen=True, eq=False, kw_only=True)
class Baseline:
    """Bounds are on a window's mean effort, in N m or N, for each joint that has an effort."""

    name: str
    arm: Arm
    window: float
    step: float
    """The usual time between the samples that it was fitted to."""
    parameters: Floats
    bounds: Floats
    stiction: Floats
    """Added to a bound while its joint stands still, when dry friction may pull either way."""
    ranges: Floats
    """3 × n × 2: the least and the greatest of each of `MOTION`, for every joint."""
    uncertainty: Floats
    """Parameters × k: the directions that the fit left open, at the size that they may have."""
    box: Floats | None = None
    """Holds the payload, in the arm's `frame`."""

    def model(self, box: ArrayLike | None = None) -> SystemModel:
        """The model whose parameters are the payload's. `box` replaces the baseline's own."""
        return self.arm.model(
            PayloadDynamics(self, self.box if box is None else checked_box(box)),
            name=self.name,
            priors={"mass": (0, math.inf)},
            bound=self.bounds.tolist(),
            **timing(self.window, self.step),
        )

    def outside(self, windows: Windows) -> tuple[Mask, str]:
        """Which windows it does not cover, and why it does not cover the last of those."""
        lower, upper = self.ranges[..., 0], self.ranges[..., 1]
        motion, wraps = windows.motion.copy(), self.arm.is_continuous
        motion[:, 0, wraps] = ((motion[:, 0] - lower[0]) % math.tau + lower[0])[:, wraps]
        beyond = ~((lower <= motion) & (motion <= upper))
        unknown = np.linalg.norm(windows.regressors @ self.uncertainty, axis=-1) > self.bounds / 2
        outside = beyond.any(axis=(1, 2)) | unknown.any(axis=1)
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

    def widened(self, bounds: Floats, windows: Windows) -> Floats:
        """Fewer samples than the baseline had average out less noise, and still joints stick."""
        sparseness = np.sqrt(np.maximum(windows.steps / self.step, 1))
        return bounds * sparseness[:, None] + self.stiction * windows.stillness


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
        numbers = baseline.parameters, baseline.stiction, baseline.ranges, baseline.uncertainty
        stated = None if box is None else box.tolist()
        self.identity = [arm.identity, baseline.step, stated, *(x.tolist() for x in numbers)]
        self._payload_map = arm.payload_map

    def evaluate(self, signals: Mapping[str, Floats], parameters: Sequence[str]) -> Floats:
        return self.baseline.arm.evaluate(signals, parameters)

    def conclude(self, rows: Floats, bounds: Floats, tally: Tally) -> tuple[Mask, Floats, Floats]:
        baseline = self.baseline
        windows = baseline.arm.windows(rows[..., :-1], rows[..., -1])
        outside, why = baseline.outside(windows)
        tally.add("out_of_range", why and f"out of the baseline's range: {why}", int(outside.sum()))
        targets = windows.efforts - windows.regressors @ baseline.parameters
        rows = np.concatenate([windows.regressors @ self._payload_map, targets[..., None]], axis=-1)
        return ~outside, rows, baseline.widened(bounds, windows)

    def right_sides(
        self, signals: Mapping[str, float], parameters: Sequence[str], bounds: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The efforts that the motion takes, in N m or N. An acceleration that is NaN is zero."""
        arm, second = self.baseline.arm, "v{}'" if self.baseline.arm.has_velocities else "q{}''"
        values = {**signals, "dt": self.baseline.step} | {f"effort{i}": 0.0 for i in arm.measured}
        for name in map(second.format, range(len(arm.joints))):
            values[name] = np.nan_to_num(values[name])
        rows = arm.evaluate({name: np.array([x]) for name, x in values.items()}, parameters)
        inside, rows, bounds = self.conclude(rows, bounds[None], Tally())
        return rows[0, :, :-1], -rows[0, :, -1], bounds[0] if inside[0] else bounds[0] * math.inf
