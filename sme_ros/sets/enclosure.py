"""The result of enclosing a set, and the cases that lead to one."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from sme_ros.arrays import Indices
from sme_ros.geometry import Ellipsoid
from sme_ros.relax.shapes import ellipsoid_of, inflated_until
from sme_ros.sdp import Settings
from sme_ros.sets.certificate import SetCertificate, Step
from sme_ros.sets.core.aims import Aim
from sme_ros.sets.core.chart import Chart
from sme_ros.sets.core.consequences import completed_squares
from sme_ros.sets.core.premises import Premise, Selection, derive
from sme_ros.sets.core.prover import Prover
from sme_ros.sets.core.survey import Sight, Survey
from sme_ros.sets.semialgebraic import SemialgebraicSet
from sme_ros.status import Status
from sme_ros.verify.arithmetic import Exact
from sme_ros.verify.containment import within_ellipsoid

_NO_COORDINATES = np.zeros(0, np.intp)
_SUSPECTS = 30
_FAILURES = {
    Sight.NOTHING: "the set seems to be empty, but no proof of that was found",
    Sight.FOUND: "the set seems to be bounded, but no proof of that was found. "
    "Add a ball round it as a constraint, or try another order",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Enclosure:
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


@dataclass(frozen=True, eq=False)
class Task:
    region: SemialgebraicSet
    aim: Aim
    order: int
    settings: Settings

    def run(self, selection: Selection, start: Chart | None = None) -> Enclosure:
        """`start` is a chart of all the set's variables to search from, if one is known."""
        return self._enclose(selection, np.arange(len(self.aim.onto)), start)

    def _enclose(self, selection: Selection, places: Indices, start: Chart | None) -> Enclosure:
        """Bound the aim's coordinates at these places, or as many of them as can be."""
        aim = self.aim.part(places)
        region, kept = selection.apply(self.region, aim.onto)
        prover, aim = Prover(region, self.order, self.settings), aim.within(kept)
        survey, rung = prover.locate(start if len(kept) == self.region.dimension else None)
        if survey.sight is Sight.OPEN:
            bounded = places[~survey.runaway[aim.onto]]
            if 0 < len(bounded) < len(places):
                return self._enclose(selection, bounded, None)
            if len(bounded) and (fewer := self._without(selection, kept[survey.runaway])):
                return self._enclose(fewer, places, None)

        steps = () if survey.sight is Sight.NOTHING else prover.enclose(aim, survey, rung)
        if steps and (part := _published(steps[-1])):
            flat = aim.shadow(survey.chart, survey.thin)[1].shape[1]
            return self._bounded(selection, steps, places, part, flat)
        if survey.sight is Sight.OPEN:
            return self._unbounded(selection, self._no_bound_on(self.aim.onto))
        empty = self._empty(selection, survey.chart)
        if empty is None and survey.sight is Sight.NOTHING:
            empty = self._empty(self._culprits(selection, survey), None)
        return empty or self._unbounded(selection, _FAILURES[survey.sight])

    def _without(self, selection: Selection, variables: Indices) -> Selection | None:
        """What the constraints say of the other variables: x² + y²z² ≤ 1 still gives x² ≤ 1."""
        unwanted, premises = set(variables.tolist()), []
        inequalities = derive(self.region, selection.inequalities)
        for premise, inequality in zip(selection.inequalities, inequalities, strict=True):
            for squares, rest in chain([((), inequality)], completed_squares(inequality, {})):
                if not rest.involves() & unwanted:
                    premises.append(Premise(premise.factors, premise.squares + squares))
                    break
        free = [not self.region.equalities[i].involves() & unwanted for i in selection.equalities]
        if tuple(premises) == selection.inequalities and all(free):
            return None
        return Selection(tuple(premises), selection.equalities[np.array(free, dtype=bool)])

    def _empty(self, selection: Selection, chart: Chart | None) -> Enclosure | None:
        region, _ = selection.apply(self.region, _NO_COORDINATES)
        prover = Prover(region, self.order, self.settings)
        if region.dimension == 0:
            chart = Chart(np.zeros(0), np.zeros((0, 0)))
        elif chart is None or region.dimension != len(chart.center):
            chart = prover.locate()[0].chart
        if step := prover.contradiction(chart):
            reason = "no point meets all the constraints"
            return self._result(Status.EMPTY, reason, None, selection, (step,))
        return None

    def _culprits(self, selection: Selection, survey: Survey) -> Selection:
        """A few constraints that conflict. Others may leave a direction open, and spoil a proof."""
        count = len(selection.inequalities)
        active = np.sort(np.argsort(-survey.activity[:count])[:_SUSPECTS])
        places = np.concatenate([active, np.arange(count, len(selection))])
        for place in places.copy():
            fewer = places[places != place]
            region, _ = selection.keeping(fewer).apply(
                self.region, np.arange(self.region.dimension)
            )
            if Prover(region, 1, self.settings).locate()[0].sight is Sight.NOTHING:
                places = fewer
        return selection.keeping(places)

    def _bounded(
        self,
        selection: Selection,
        steps: tuple[Step, ...],
        places: Indices,
        part: Ellipsoid,
        flat: int,
    ) -> Enclosure:
        size = len(self.aim.onto)
        center, shape = np.zeros(size), np.zeros((size, size))
        center[places], shape[np.ix_(places, places)] = part.center, part.shape
        status, reason = Status.BOUNDED, ""
        if len(places) < size:
            status, reason = Status.UNBOUNDED, self._no_bound_on(np.delete(self.aim.onto, places))
        elif flat:
            reason = (
                f"the set is flat in {flat} of {size} directions, as far as floats can tell, "
                "so no ellipsoid round it has the least volume"
            )
        elif steps[-1].order < self.order:
            reason = f"no proof of order {self.order} verified; this is of order {steps[-1].order}"
        return self._result(status, reason, Ellipsoid(center, shape), selection, steps)

    def _unbounded(self, selection: Selection, reason: str) -> Enclosure:
        return self._result(Status.UNBOUNDED, reason, None, selection, ())

    def _no_bound_on(self, coordinates: Indices) -> str:
        names = ", ".join(f"x{i}" for i in coordinates)
        return (
            f"no bound was proved on {names}: the set is unbounded, or order {self.order} does not "
            "show that it is bounded. If a bound is known, add it as a constraint"
        )

    def _result(
        self,
        status: Status,
        reason: str,
        ellipsoid: Ellipsoid | None,
        selection: Selection,
        steps: tuple[Step, ...],
    ) -> Enclosure:
        ellipsoid = ellipsoid or Ellipsoid.unbounded(len(self.aim.onto))
        return Enclosure(
            status=status,
            reason=reason,
            ellipsoid=ellipsoid,
            constraints_kept=len(selection.inequalities),
            certificate=SetCertificate(
                self.region, self.aim.onto, status, ellipsoid, selection, steps
            ),
        )


def _published(step: Step) -> Ellipsoid | None:
    """The step's ellipsoid in floats, verified. One too small for its centre's digits is grown."""
    form, frame = step.proof.form, step.frame
    for growth in (0, 1e-8, 1e-4, 1):
        ellipsoid = inflated_until(
            lambda shape: within_ellipsoid(form, frame, shape, Exact),
            ellipsoid_of(form + np.diag([growth, *[0] * len(frame.origin)]), frame),
        )
        if ellipsoid and ellipsoid.is_bounded:
            return ellipsoid
    return None
