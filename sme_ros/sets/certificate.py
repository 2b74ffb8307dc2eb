"""The proof behind an Enclosure, and its check."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sme_ros.arrays import Indices
from sme_ros.geometry import Ellipsoid
from sme_ros.sets.core.chart import Chart
from sme_ros.sets.core.limits import check_size
from sme_ros.sets.core.premises import Premise, Selection, extended
from sme_ros.sets.polynomial import Polynomial, variables
from sme_ros.sets.semialgebraic import SemialgebraicSet
from sme_ros.status import Status
from sme_ros.verify.arithmetic import Exact, Reals
from sme_ros.verify.codec import decode, encode, refusing_malformed, require
from sme_ros.verify.containment import Whitening, within_ellipsoid
from sme_ros.verify.identity import Proof, is_invertible, proves


@dataclass(frozen=True, eq=False)
class Step:
    """A proof that vᵀ·form·v > 0 on a set, for v = (1, x[coordinates] in `frame`)."""

    premises: tuple[Premise, ...]
    chart: Chart
    order: int
    coordinates: Indices
    frame: Whitening
    proof: Proof

    def holds_on(self, region: SemialgebraicSet, reals: type[Reals]) -> bool:
        n = region.dimension
        chart = Chart(self.chart.center.reshape(n), self.chart.axes.reshape(n, n))
        k = len(self.coordinates)
        require(
            not k or (self.frame.origin.shape, self.frame.whitening.shape) == ((k,), (k, k)),
            "a frame does not match its coordinates",
        )
        region = extended(region, self.premises)
        check_size(region, self.order)
        return (n == 0 or is_invertible(chart.axes, reals)) and proves(
            self.proof,
            region.relaxation(chart, self.order, reals),
            chart.outer(self.coordinates, self.frame, self.order, reals),
        )

    def as_lemma_in(self, region: SemialgebraicSet) -> SemialgebraicSet:
        """The same set, with what this step proved among its inequalities."""
        offsets = variables(region.dimension)[self.coordinates] - self.frame.origin
        v = np.array([Polynomial.constant(region.dimension, 1), *self.frame.whitening @ offsets])
        return region.with_inequalities([*region.inequalities, v @ (self.proof.form @ v)])


@dataclass(frozen=True, eq=False)
class SetCertificate:
    """A set, the ellipsoid stated for its shadow on `onto`, and the proof."""

    region: SemialgebraicSet
    onto: Indices
    status: Status
    ellipsoid: Ellipsoid
    selection: Selection
    steps: tuple[Step, ...]
    """About the selected set. Each but the last is a lemma for those after it."""

    def to_json(self) -> dict[str, Any]:
        document: dict[str, Any] = encode(self)
        return document

    @classmethod
    def from_json(cls, document: Any) -> SetCertificate:
        return decode(cls, document)

    def check(self) -> None:
        """Prove the stated bound again in exact arithmetic, or raise a CertificateError."""
        with refusing_malformed():
            self._check_statement()
            if self.status is Status.UNBOUNDED and not self.ellipsoid.shape.any():
                return
            stated = self.ellipsoid.shape.any(axis=0) | self.ellipsoid.shape.any(axis=1)
            region, kept = self.selection.apply(self.region, self.onto[stated])
            *lemmas, last = self.steps
            for lemma in lemmas:
                require(lemma.holds_on(region, Exact), "the proof of a lemma does not hold")
                region = lemma.as_lemma_in(region)
            require(last.holds_on(region, Exact), "the proof does not hold")
            if self.status is Status.EMPTY:
                require(last.proof.is_contradiction, "the proof is no contradiction")
                return
            part = Ellipsoid(self.ellipsoid.center[stated], self.ellipsoid.shape[stated][:, stated])
            require(
                np.array_equal(kept[last.coordinates], self.onto[stated])
                and within_ellipsoid(last.proof.form, last.frame, part, Exact),
                "the ellipsoid does not follow from its proof",
            )

    def _check_statement(self) -> None:
        region, onto = self.region, self.onto.tolist()
        require(
            all(p.is_well_formed() for p in (*region.inequalities, *region.equalities)),
            "a polynomial is malformed",
        )
        require(
            len(set(onto)) == len(onto) == self.ellipsoid.dimension
            and max(onto) < region.dimension,
            "the ellipsoid does not match the coordinates bounded",
        )
        require(
            self.ellipsoid.is_bounded == (self.status is Status.BOUNDED),
            f"the status is {self.status.name}, but the ellipsoid is not",
        )
