"""One proof about one case, and what follows from it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid
from sme_ros.verify.arithmetic import Reals
from sme_ros.verify.codec import require_count, require_floats
from sme_ros.verify.containment import implies
from sme_ros.verify.memo import digest, remembered
from sme_ros.verify.parameters.constraints import (
    ConeSystem,
    MeasurementCase,
    ParameterChart,
    Quadratics,
)
from sme_ros.verify.parameters.measurements import Assumptions
from sme_ros.verify.sos import Proof, Relaxation, proves


@dataclass(frozen=True, eq=False)
class HalfSpace:
    """normal·θ ≤ offset."""

    normal: Floats
    offset: float

    def half_space(self, n: int) -> HalfSpace:
        require_floats(self.normal, "a normal", (n,))
        return self

    def offset_along(self, normal: Floats, assumptions: Assumptions) -> float:
        """An offset for a normal that has this one's terms, and more that the priors limit."""
        same = normal == self.normal
        if self.normal[~same].any():
            return math.inf
        ends = np.where(normal > 0, assumptions.upper, assumptions.lower)[~same].tolist()
        if not ends or not all(map(math.isfinite, ends)):
            return math.inf if ends else self.offset
        terms = (Fraction(x) * Fraction(y) for x, y in zip(normal[~same], ends, strict=True))
        total = sum(terms, Fraction(self.offset))
        return float(total) if float(total) >= total else math.nextafter(total, math.inf)


def prior_offset(normal: Floats, assumptions: Assumptions) -> float:
    """An offset that needs no proof: from the priors' limits, or a prior with this normal."""
    normals, offsets = assumptions.priors
    if not len(offsets):
        return math.inf if normal.any() else 0.0
    from_limits = HalfSpace(0 * normal, 0.0).offset_along(normal, assumptions)
    return float(offsets[(normals == normal).all(axis=1)].min(initial=from_limits))


@dataclass(frozen=True)
class Limit:
    """A parameter is above `value` (side 0) or below it (side 1)."""

    parameter: int
    side: int
    value: float

    def half_space(self, n: int) -> HalfSpace:
        require_count(self.parameter, "a limit's parameter", n - 1)
        require_count(self.side, "a limit's side", 1)
        sign = 2 * self.side - 1
        return HalfSpace(sign * np.eye(1, n, self.parameter)[0], sign * self.value)


@dataclass(frozen=True, eq=False)
class ProofStep:
    """A proof of `limit`; or without one, of vᵀ·form·v > 0, which may be a contradiction."""

    selection: Quadratics
    proof: Proof
    limit: Limit | HalfSpace | None = None


@dataclass(frozen=True)
class Lemma:
    """A step with its case. The methods say what follows if the step holds."""

    case: MeasurementCase
    step: ProofStep

    @property
    def is_contradiction(self) -> bool:
        return self.step.limit is None and self.step.proof.is_contradiction

    def offset_along(self, normal: Floats, assumptions: Assumptions) -> float:
        """The least offset that follows for this normal."""
        if self.step.limit is None:
            return -math.inf if self.is_contradiction else math.inf
        return self.step.limit.half_space(len(normal)).offset_along(normal, assumptions)

    def gives_ellipsoid(self, ellipsoid: Ellipsoid, reals: type[Reals]) -> bool:
        return self.is_contradiction or (
            self.step.limit is None
            and _within(self.step.proof.form, self.case.chart, ellipsoid, reals)
        )


def steps_hold(
    assumptions: Assumptions, case: MeasurementCase, steps: Sequence[ProofStep], reals: type[Reals]
) -> list[bool]:
    """Whether each step holds for the case. Raises a CertificateError if either is malformed."""
    checker = _CaseChecker(digest((assumptions, case)).hex(), assumptions, case, reals)
    return [checker.accepts(step, reals) for step in steps]


@dataclass
class _CaseChecker:
    """Builds the constraints afresh from the case's numbers, once, and only if a step is new."""

    subject: str
    """A digest of the assumptions and the case. It is all that `remembered` knows this by."""

    def __init__(
        self, subject: str, assumptions: Assumptions, case: MeasurementCase, reals: type[Reals]
    ) -> None:
        self.subject, self._assumptions, self._case, self._reals = subject, assumptions, case, reals
        self._relaxations: dict[int, Relaxation] = {}

    @cached_property
    def _system(self) -> ConeSystem:
        case = self._case.checked(self._assumptions, self._reals)
        return ConeSystem(self._assumptions, case, self._reals)

    @remembered
    def accepts(self, step: ProofStep, _reals: type[Reals]) -> bool:
        system, shared = self._system, id(step.selection)
        if shared not in self._relaxations:
            self._relaxations = {shared: system.relaxation(step.selection)}
        relaxation = self._relaxations[shared]
        if step.limit is None:
            return proves(step.proof, relaxation, system.outer(step.selection.order))
        claim = step.limit.half_space(self._assumptions.dimension)
        if not (system.case.chart.determines(claim.normal[None])[0] and np.isfinite(claim.offset)):
            return False
        slack = system.slack(claim.normal, claim.offset)
        # With a named argument, `proves` skips its own memo, which this method makes redundant.
        return bool((step.proof.form > 0).all()) and proves(step.proof, relaxation, outer=slack)


@remembered
def _within(form: Floats, chart: ParameterChart, ellipsoid: Ellipsoid, reals: type[Reals]) -> bool:
    """Whether vᵀ·form·v > 0 puts θ inside the ellipsoid."""
    chart = ParameterChart(chart.live, chart.placement, chart.fractions)  # with nothing cached
    involved = ellipsoid.shape.any(axis=0) | ellipsoid.shape.any(axis=1)
    if (involved & ~chart.determined).any():
        return False
    one = np.eye(1, len(chart.live) + 1)
    offset = (chart.parameters(reals) - ellipsoid.center[:, None] * one)[involved]
    shape = ellipsoid.shape[np.ix_(involved, involved)]
    return implies(reals.of(form), one.T * one - offset.transposed() @ (shape @ offset))
