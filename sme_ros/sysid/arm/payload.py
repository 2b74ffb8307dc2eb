"""Weighing what an arm holds: from the equations of its windows to a mass and a centre of mass."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sme_ros.arrays import Floats, finite_array
from sme_ros.model.baseline import Conditions, PayloadDynamics, PlainBaseline
from sme_ros.model.correlation import (
    OVERCOUNT,
    Correlation,
    CorrelationSums,
    prior_spread,
    with_friction_change,
)
from sme_ros.model.inertia import center_of_mass, moments_about
from sme_ros.model.samples import Tally
from sme_ros.model.windows import Equations
from sme_ros.status import Status
from sme_ros.sysid.arm.fit import KNOCK_WINDOWS
from sme_ros.verify.codec import decode, encode
from sme_ros.verify.parameters.certificate import ParameterSet

_FIRST_CONSTRAINT, _CONSTRAINT_EVERY = 60, 20
"""The correlation bound is stated after so many windows in motion, and then at this interval."""
_SURPRISE = 0.75
"""A window that misses the least-squares fit by this fraction of its bound is surprising."""
_LARGE = 1.5
"""A surprise of so many times the bound at standstill is large."""
_PATIENCE_REGAINED = 0.1
"""Each ordinary window allows so many more to be skipped, which limits their share of a log."""
_USUAL_LEVER = 0.15
"""The usual distance in metres from the tool's frame to something that is picked up."""


@dataclass(frozen=True, eq=False)
class Payload:
    """What an arm holds beyond its baseline. With EMPTY, every interval is infinite.

    Attributes:
        frame: The link that holds the payload.
        mass: (lower, upper) in kg.
        center_of_mass: (lower, upper) for x, y and z in `frame`, in metres. While the mass may be
            zero, only the stated box bounds it.
        evidence: The result whose intervals give both.
        least_squares: The mass in kg that fits the same windows best, which is no bound. It is
            None with EMPTY, with a sliding window, and while the motion does not fix it.
        assumptions: What the intervals rest on, in sentences.
    """

    frame: str
    mass: Floats
    center_of_mass: Floats
    evidence: ParameterSet = field(repr=False)
    least_squares: float | None = None
    assumptions: tuple[str, ...] = ()


class Weighing:
    """Stands between an arm's windows and the identifier, in memory that does not grow.

    It skips knocks, adds the correlation bound, and keeps a least-squares fit. One wrong or expired
    window would spoil every later sum, so a budget of outliers or a sliding window turns off the
    correlation bound, and a sliding window turns off the rest too.
    """

    def __init__(self, dynamics: PayloadDynamics, max_outliers: int, window: int | None) -> None:
        self._baseline = baseline = dynamics.baseline
        self._box, self._slides = dynamics.box, bool(window)
        self._spread = prior_spread(len(baseline.bounds))
        self._correlation = None
        if baseline.gain_errors and len(baseline.residuals) and not (max_outliers or window):
            self._correlation = Correlation(baseline, self._spread)
        self._patience = float(KNOCK_WINDOWS)
        self._gram: Floats = np.diag(OVERCOUNT / self._spread**2)
        self._moments: Floats = np.zeros(len(self._spread))

    def add(self, equations: Equations, tally: Tally) -> list[Equations]:
        """Return the equations without knocks, and then any constraints by their correlation."""
        kept, constraints = np.ones(len(equations), bool), []
        designs = with_friction_change(
            equations.regressors, Conditions.of(equations.extras).friction
        )
        for place, design in enumerate([] if self._slides else designs):
            targets, bounds = equations.targets[place], equations.bounds[place]
            conditions = Conditions.of(equations.extras[place])
            if self._is_knock(design, targets, bounds):
                kept[place] = False
                continue
            weights = np.where(conditions.moving, self._baseline.noise, bounds / 2) ** -2
            self._gram += design.T * weights @ design
            self._moments += design.T @ (weights * targets)
            if constraint := self._correlate(design, targets, conditions):
                rows = (array[None] for array in (*constraint, np.zeros((4, 0))))
                constraints.append(Equations(equations.times[[place]], *rows))
        tally.add("knock", count=int((~kept).sum()))
        return [equations.select(kept), *constraints]

    def payload(self, result: ParameterSet, bound: Callable[[Floats], ParameterSet]) -> Payload:
        """Read the payload from a result. `bound` estimates again, with these functions.

        The moments about a first box for the centre of mass give a far tighter one.
        """
        center = center_of_mass(result.intervals, result.functions, result.function_intervals)
        if (ends := np.where(np.abs(center) < 1e3, center, 0).round(3)).any():
            sharper = bound(moments_about(ends))
            result = result if sharper.status is Status.EMPTY else sharper
            center = center_of_mass(result.intervals, result.functions, result.function_intervals)
        best = None
        if result.status is not Status.EMPTY:
            if self._box is not None:
                center = np.clip(center, self._box[:, :1], self._box[:, 1:])
            if self._moments.any() and np.isfinite(result.intervals[0]).all():
                best = float(np.linalg.solve(self._gram, self._moments)[0])
        frame = self._baseline.arm.frame
        return Payload(frame, result.intervals[0], center, result, best, self._assumptions())

    def to_json(self) -> dict[str, Any]:
        sums = self._correlation and encode(self._correlation.sums)
        fit = {"gram": self._gram.tolist(), "moments": self._moments.tolist()}
        return {**fit, "correlation": sums}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Continue from `to_json`. A damaged state raises a ValueError, KeyError or TypeError."""
        self._gram = finite_array(state["gram"], "gram", self._gram.shape).copy()
        self._moments = finite_array(state["moments"], "moments", self._moments.shape).copy()
        np.linalg.cholesky(self._gram)
        if self._correlation:
            self._correlation.restore(decode(CorrelationSums, state["correlation"]))

    def _correlate(
        self, design: Floats, targets: Floats, conditions: Conditions
    ) -> tuple[Floats, Floats, Floats] | None:
        """Add a window to the correlation's sums, and return their constraint if one is due."""
        if not (correlation := self._correlation):
            return None
        if correlation.is_full:
            correlation.reset()
        if not correlation.add(design, targets, conditions):
            return None
        count = correlation.sums.windows
        is_due = count >= _FIRST_CONSTRAINT and count % _CONSTRAINT_EVERY == 0
        return correlation.constraint() if is_due else None

    def _is_knock(self, design: Floats, targets: Floats, bounds: Floats) -> bool:
        """Whether to skip a window. Skipping is always sound, but it delays an EMPTY.

        So a surprise is passed on at once if it is large and looks like a change of weight, and
        otherwise when it has lasted longer than a knock.
        """
        if isinstance(self._baseline, PlainBaseline):
            return False
        solved = np.linalg.solve(self._gram, np.column_stack([self._moments, design.T]))
        misses = targets - design @ solved[:, 0]
        doubt = np.sqrt(OVERCOUNT * np.abs((design * solved[:, 1:].T).sum(axis=1)))
        if (np.abs(misses) <= _SURPRISE * bounds + doubt).all():
            self._patience = min(self._patience + _PATIENCE_REGAINED, KNOCK_WINDOWS)
            return False
        is_large = (np.abs(misses) > _LARGE * self._baseline.still_bounds).any()
        if self._patience < 1 or (
            is_large and _is_weight(design / bounds[:, None], misses / bounds)
        ):
            return False
        self._patience -= 1
        return True

    def _assumptions(self) -> tuple[str, ...]:
        sentences = ["Each joint's unexplained effort stays within its bound in every window used."]
        if not isinstance(self._baseline, PlainBaseline):
            sentences.append(
                f"Friction is within {self._baseline.friction_change:.0%} of the baseline's."
            )
        sentences.append("The gains have not changed since the baseline.")
        if not (errors := self._baseline.gain_errors):
            allowed = self._baseline.gain_allowance.max()
            gains = f"Each gain is within {allowed:.0%}" if allowed else "The gains are exact"
            return (*sentences, f"{gains}. `sme baseline --known` measures them.")
        measured = "its measured error plus " if errors.measured.size else ""
        sentences.append(f"Each gain is within {measured}{100 * errors.stated:g}%.")
        if not self._correlation:
            return (
                *sentences,
                "The correlation bound is not used: it needs motion, and no outliers or window.",
            )
        return (
            *sentences,
            f"The unexplained effort follows the motion at most {self._baseline.margin:g} times as"
            " closely as the baseline's does at any shift in time (the correlation bound).",
        )


def _is_weight(design: Floats, misses: Floats) -> bool:
    """Whether a mass near the tool explains these misses. Both are in units of the bounds."""
    columns = design[:, :4] * [1, _USUAL_LEVER, _USUAL_LEVER, _USUAL_LEVER]
    columns = np.vstack([columns, 0.1 * np.linalg.norm(columns[:, 0]) * np.eye(4)[1:]])
    wanted = np.append(misses, np.zeros(3))
    left = wanted - columns @ np.linalg.lstsq(columns, wanted, rcond=None)[0]
    return bool(np.linalg.norm(left) < max(0.6, 0.2 * np.linalg.norm(misses)))
