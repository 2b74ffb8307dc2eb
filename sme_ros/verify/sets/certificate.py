"""The results of enclosing a set, the proofs behind them, and the check of those proofs."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid
from sme_ros.status import Status
from sme_ros.verify.arithmetic import Exact, Reals
from sme_ros.verify.codec import (
    require,
    require_at_most,
    require_count,
    require_ellipsoid,
    require_floats,
    require_indices,
)
from sme_ros.verify.containment import Whitening, within_ellipsoid
from sme_ros.verify.gate import Certificate, Result
from sme_ros.verify.sets.derivation import Derivation, Subsystem, extended
from sme_ros.verify.sets.polynomial import MAX_DEGREE, Polynomial
from sme_ros.verify.sets.semialgebraic import (
    MAX_DIMENSION,
    AffineChart,
    SemialgebraicSet,
    all_monomials,
    check_size,
)
from sme_ros.verify.sos import Grading, Proof, is_invertible, proves

Given = tuple[SemialgebraicSet, Indices]
"""A set, and the coordinates to be bounded."""

_MOST_STEPS = 8


@dataclass(frozen=True, eq=False)
class SetStep:
    """A proof that vᵀ·form·v > 0 on a set, for v = (1, x[coordinates] in `frame`)."""

    premises: tuple[Derivation, ...]
    chart: AffineChart
    order: int
    coordinates: Indices
    frame: Whitening
    proof: Proof

    def holds_on(self, region: SemialgebraicSet, reals: type[Reals]) -> bool:
        n = region.dimension
        require_floats(self.chart.center, "a chart's centre", (n,))
        require_floats(self.chart.axes, "a chart's axes", (n, n))
        require_indices(self.coordinates, "a step's coordinates", (None,), n)
        self.frame.check_form(len(self.coordinates))
        require_count(self.order, "a relaxation's order", MAX_DEGREE // 2, 1)
        # So a small file cannot ask for a large relaxation.
        require_floats(self.proof.gram, "a Gram matrix", (math.comb(n + self.order, n),) * 2)
        region = extended(region, self.premises)
        check_size(region, self.order)
        chart = AffineChart(self.chart.center, self.chart.axes.reshape(n, n))
        return (n == 0 or is_invertible(chart.axes, reals)) and proves(
            self.proof,
            region.relaxation(chart, self.order, reals),
            chart.outer(self.coordinates, self.frame, self.order, reals),
        )

    def gives(self, ellipsoid: Ellipsoid, reals: type[Reals]) -> bool:
        """Whether the form puts x in the ellipsoid. A flat set's is too thin for `MidRad`."""
        check = partial(within_ellipsoid, self.proof.form, self.frame, ellipsoid)
        return check(reals) or (reals is not Exact and check(Exact))

    def as_lemma_in(self, region: SemialgebraicSet) -> SemialgebraicSet:
        """The same set, with what this step proved among its inequalities."""
        n, x = region.dimension, np.eye(region.dimension + 1)
        v = self.frame.view(Exact.of(x[:1]), Exact.of(x[1 + self.coordinates]))
        lemma = Exact.of(Grading.affine(n).dot(v, 1, self.proof.form @ v, 1))
        terms = dict(zip(all_monomials(n, 2), lemma.numerators.tolist(), strict=True))
        proved = Polynomial.of(n, terms, lemma.denominator)
        return region.with_inequalities([*region.inequalities, proved])


@dataclass(frozen=True, eq=False)
class SetCertificate(Certificate):
    """A set, the ellipsoid stated for its shadow on `onto`, and the proof."""

    region: SemialgebraicSet
    onto: Indices
    status: Status
    ellipsoid: Ellipsoid
    selection: Subsystem
    steps: tuple[SetStep, ...]
    """About the selected constraints. Each but the last is a lemma for those after it."""

    @classmethod
    def with_no_bound(
        cls,
        region: SemialgebraicSet,
        onto: Indices,
        subsystem: Subsystem,
        contradiction: SetStep | None = None,
    ) -> SetCertificate:
        """It claims nothing; or, with a contradiction, that the set is empty."""
        status, steps = (
            (Status.EMPTY, (contradiction,)) if contradiction else (Status.UNBOUNDED, ())
        )
        return cls(region, onto, status, Ellipsoid.unbounded(len(onto)), subsystem, steps)

    def is_about(self, given: Given) -> bool:
        return self.region == given[0] and np.array_equal(self.onto, given[1])

    def verify(self, reals: type[Reals]) -> None:
        self._check_form(reals)
        stated = self.ellipsoid.shape.any(axis=0)
        if self.status is Status.UNBOUNDED and not stated.any():
            return
        require(self.steps, "a bound is stated with no proof")
        region, kept = self.selection.apply(self.region, self.onto[stated])
        *lemmas, last = self.steps
        for lemma in lemmas:
            require(lemma.holds_on(region, reals), "the proof of a lemma does not hold")
            region = lemma.as_lemma_in(region)
        require(last.holds_on(region, reals), "the proof does not hold")
        if self.status is Status.EMPTY:
            require(last.proof.is_contradiction, "the proof is no contradiction")
            return
        part = Ellipsoid(self.ellipsoid.center[stated], self.ellipsoid.shape[stated][:, stated])
        require(
            np.array_equal(kept[last.coordinates], self.onto[stated]) and last.gives(part, reals),
            "the ellipsoid does not follow from its proof",
        )

    def claims(self) -> dict[str, Any]:
        return {"status": self.status, "ellipsoid": self.ellipsoid}

    def _check_form(self, reals: type[Reals]) -> None:
        region = self.region
        require_count(region.dimension, "the dimension", MAX_DIMENSION, 1)
        if reals is Exact:  # Live, the set is the user's own, and its operators made it so.
            polynomials = *region.inequalities, *region.equalities
            require(all(p.is_well_formed() for p in polynomials), "a polynomial is malformed")
        require_indices(self.onto, "the coordinates bounded", (None,), region.dimension)
        require(len(self.onto), "no coordinate is bounded")
        require_ellipsoid(self.ellipsoid, "the ellipsoid", len(self.onto))
        require_at_most(self.steps, "the steps", _MOST_STEPS)
        require(
            type(self.status) is Status
            and self.ellipsoid.is_bounded == (self.status is Status.BOUNDED),
            f"the status is {self.status}, but the ellipsoid is not".replace("Status.", ""),
        )


@dataclass(frozen=True, eq=False)
class BoxCertificate(Certificate):
    """A certificate for each coordinate of one set."""

    sides: tuple[SetCertificate, ...]

    def is_about(self, given: Given) -> bool:
        region, onto = given
        pairs = zip(self.sides, onto[:, None], strict=True)
        return all(side.is_about((region, coordinate)) for side, coordinate in pairs)

    def verify(self, reals: type[Reals]) -> None:
        require(self.sides, "a box has no sides")
        for side in self.sides:
            require(side.region == self.sides[0].region, "the sides are about different sets")
            require(side.onto.shape == (1,), "a side is not about one coordinate")
            side.verify(reals)

    def claims(self) -> dict[str, Any]:
        statuses = {side.status for side in self.sides}
        status = next(s for s in (Status.EMPTY, Status.UNBOUNDED, Status.BOUNDED) if s in statuses)
        middles = np.array([side.ellipsoid.center[0] for side in self.sides])
        halves = np.array([side.ellipsoid.half_widths[0] for side in self.sides])
        if status is Status.EMPTY:
            halves[:] = np.inf
        lower = np.nextafter(middles - halves, -np.inf)
        return {"status": status, "lower": lower, "upper": np.nextafter(middles + halves, np.inf)}


@dataclass(frozen=True, eq=False, init=False)
class Enclosure(Result):
    """A verified ellipsoid round a set, or round its shadow on some coordinates.

    Coordinates that were not bounded have zeros in the shape, and so have all if the set is EMPTY.
    """

    status: Status
    reason: str
    """Why the status is not BOUNDED; else a remark, such as that the set is flat, or nothing."""
    ellipsoid: Ellipsoid
    constraints_kept: int
    """The inequalities that were left after pruning."""
    certificate: SetCertificate = field(repr=False)


@dataclass(frozen=True, eq=False, init=False)
class BoxEnclosure(Result):
    """Verified intervals. One that was not bounded is infinite, as all are if the set is EMPTY."""

    status: Status
    reason: str
    lower: Floats
    upper: Floats
    certificate: BoxCertificate = field(repr=False)

    @property
    def certificates(self) -> tuple[SetCertificate, ...]:
        """One for each interval, as an ellipsoid of one dimension."""
        return self.certificate.sides
