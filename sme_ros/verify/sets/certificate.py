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

_MAX_STEPS = 8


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
        """Return whether the proof holds. A wrong form raises a CertificateError."""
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
        """Return whether the form puts x in the ellipsoid. A flat set's needs fractions."""
        check = partial(within_ellipsoid, self.proof.form, self.frame, ellipsoid)
        return check(reals) or (reals is not Exact and check(Exact))

    def as_lemma_in(self, region: SemialgebraicSet) -> SemialgebraicSet:
        """Return the same set, with what this step proved among its inequalities."""
        n, x = region.dimension, np.eye(region.dimension + 1)
        v = self.frame.view(Exact.of(x[:1]), Exact.of(x[1 + self.coordinates]))
        lemma = Exact.of(Grading.affine(n).dot(v, 1, self.proof.form @ v, 1))
        terms = dict(zip(all_monomials(n, 2), lemma.numerators.tolist(), strict=True))
        proved = Polynomial.of(n, terms, lemma.denominator)
        return region.with_inequalities([*region.inequalities, proved])


@dataclass(frozen=True, eq=False)
class SetCertificate(Certificate):
    """A set, the ellipsoid stated for its shadow on `onto`, and the proof.

    Attributes:
        region: The set.
        onto: The indices of the coordinates that are bounded.
        status: What the proof establishes.
        ellipsoid: The bound on those coordinates, in the set's own units.
        selection: The constraints that the proof starts from.
        steps: The proofs. Each but the last is a lemma for those after it.
    """

    region: SemialgebraicSet
    onto: Indices
    status: Status
    ellipsoid: Ellipsoid
    selection: Subsystem
    steps: tuple[SetStep, ...]

    @classmethod
    def with_no_bound(
        cls,
        region: SemialgebraicSet,
        onto: Indices,
        subsystem: Subsystem,
        contradiction: SetStep | None = None,
    ) -> SetCertificate:
        """Return a certificate that claims nothing or, with a contradiction, that the set is empty.

        Args:
            region: The set.
            onto: The coordinates that were to be bounded.
            subsystem: The constraints that the contradiction starts from.
            contradiction: The proof that they conflict, if there is one.
        """
        status, steps = (
            (Status.EMPTY, (contradiction,)) if contradiction else (Status.UNBOUNDED, ())
        )
        return cls(region, onto, status, Ellipsoid.unbounded(len(onto)), subsystem, steps)

    def is_about(self, given: Given) -> bool:
        """Return whether `given` is this certificate's set and coordinates."""
        return self.region == given[0] and np.array_equal(self.onto, given[1])

    def verify(self, reals: type[Reals]) -> None:
        """Check the form and the proofs in the arithmetic `reals`, or raise a CertificateError."""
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
        """Return the status and the ellipsoid, by their names in a result."""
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
        require_at_most(self.steps, "the steps", _MAX_STEPS)
        require(
            type(self.status) is Status
            and self.ellipsoid.is_bounded == (self.status is Status.BOUNDED),
            "the status does not match the ellipsoid",
        )


@dataclass(frozen=True, eq=False)
class BoxCertificate(Certificate):
    """A certificate for each coordinate of one set."""

    sides: tuple[SetCertificate, ...]

    def is_about(self, given: Given) -> bool:
        """Return whether the sides are about this set, and about these coordinates in turn."""
        region, onto = given
        pairs = zip(self.sides, onto[:, None], strict=True)
        return all(side.is_about((region, coordinate)) for side, coordinate in pairs)

    def verify(self, reals: type[Reals]) -> None:
        """Check each side, or raise a CertificateError."""
        require(self.sides, "a box has no sides")
        for side in self.sides:
            require(side.region == self.sides[0].region, "the sides are about different sets")
            require(side.onto.shape == (1,), "a side is not about one coordinate")
            side.verify(reals)

    def claims(self) -> dict[str, Any]:
        """Return the status and the ends of the intervals, by their names in a result."""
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
    """A verified ellipsoid around a set, or around its shadow on some coordinates.

    Attributes:
        status: Whether the set was proved bounded, proved empty, or neither.
        reason: Why the status is not BOUNDED. Otherwise it is empty, or a remark on the set.
        ellipsoid: The bound, in the set's own units. A coordinate that was not bounded has zeros
            in the shape, and so has every coordinate if the set is EMPTY.
        constraints_kept: The number of inequalities that were left after pruning.
        certificate: The proof, which can be stored and checked again.
    """

    status: Status
    reason: str
    ellipsoid: Ellipsoid
    constraints_kept: int
    certificate: SetCertificate = field(repr=False)


@dataclass(frozen=True, eq=False, init=False)
class BoxEnclosure(Result):
    """A verified interval for each of some coordinates of a set.

    Attributes:
        status: Whether the set was proved bounded, proved empty, or neither.
        reason: Why the status is not BOUNDED.
        lower: The lower ends. An end that was not bounded is infinite, as all are for EMPTY.
        upper: The upper ends.
        certificate: The proof of all the intervals.
        certificates: The proof of each interval, as an ellipsoid of one dimension.
    """

    status: Status
    reason: str
    lower: Floats
    upper: Floats
    certificate: BoxCertificate = field(repr=False)

    @property
    def certificates(self) -> tuple[SetCertificate, ...]:
        """The proof of each interval."""
        return self.certificate.sides
