"""From a set and an aim to proofs: locate the set, prove an ellipsoid round it, then solve."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from sme_ros.relax.goals import Goal
from sme_ros.relax.search import Attempt, find_proof, prove_empty
from sme_ros.sdp import Outcome, Settings
from sme_ros.sets.certificate import Step
from sme_ros.sets.core.aims import Aim
from sme_ros.sets.core.chart import Chart
from sme_ros.sets.core.consequences import Products
from sme_ros.sets.core.limits import check_size, moment_count
from sme_ros.sets.core.premises import Premise, extended
from sme_ros.sets.core.survey import Sight, Spread, Survey, Surveyor, rescaled
from sme_ros.sets.semialgebraic import SemialgebraicSet
from sme_ros.verify.arithmetic import MidRad, Reals
from sme_ros.verify.identity import is_invertible
from sme_ros.verify.relaxation import Relaxation

INSTANT_MOMENTS, QUICK_MOMENTS = 130, 500
"""Sizes up to which a relaxation is solved just for a better chart, and when a lower one fails."""
_SOLVES = 3
_SCALES = (1.0, 0.1, 0.01)
_CLOSE = 1e-3


@dataclass(frozen=True)
class Rung:
    """A relaxation to try: its order, and whether it has the premises of `Products`."""

    order: int
    products: bool


class Prover:
    """Proofs about one set, all of whose variables are to be bounded, up to one order."""

    def __init__(self, region: SemialgebraicSet, order: int, settings: Settings) -> None:
        self.region, self.order, self.settings = region, order, settings
        self._surveyor = Surveyor(region)
        least = region.least_order
        # Order 1 is first tried just as the paper has it.
        plain = order == 1 or sum(g.degree % 2 for g in region.inequalities) < 2
        higher = range(least + 1, max(order, least + 1) + 1)
        self._ladder = [
            *[Rung(least, False)] * plain,
            Rung(least, True),
            *(Rung(k, True) for k in higher if moment_count(region.dimension, k) <= QUICK_MOMENTS),
        ]

    def locate(self, start: Chart | None = None) -> tuple[Survey, Rung]:
        """Survey with ever stronger relaxations, until one finds the set or finds nothing."""
        rung, *others = self._ladder
        survey = self._survey(rung, start or self._surveyor.first_chart)
        for stronger in others:
            if survey.sight is Sight.OPEN and self._adds_to(rung, stronger):
                rung, survey = stronger, self._survey(stronger, survey.chart)
        return survey, rung

    def enclose(self, aim: Aim, survey: Survey, rung: Rung) -> tuple[Step, ...]:
        """Lemmas and a last step that meets the aim, at a lower order if need be; or nothing."""
        if survey.sight is not Sight.FOUND:
            last = Rung(self.order, True)
            step = self._solve(self.region, last, aim, survey) if self.order > rung.order else None
            return (step,) if step else ()
        for each in self._ladder[self._ladder.index(rung) :]:
            if each.order >= self.order:
                if step := self._solve(self.region, each, aim, survey):
                    return (step,)
            elif steps := self._climb(each, aim, survey):
                return steps
        return ()

    def contradiction(self, chart: Chart) -> Step | None:
        """A proof that the set is empty."""
        none = np.zeros(0, np.intp)
        frame = chart.frame(none)
        if chart.center.size and not is_invertible(chart.axes, MidRad):
            return None
        last = [Rung(self.order, True)] * (self.order > self._ladder[-1].order)
        for rung in self._ladder + last:
            premises = self._premises(rung, chart)
            region = extended(self.region, premises)
            check_size(region, rung.order)
            outer = chart.outer(none, frame, rung.order, MidRad)
            if proof := prove_empty(
                region.relaxation(chart, rung.order, MidRad), outer, self.settings
            ):
                return Step(premises, chart, rung.order, none, frame, proof)
        return None

    def _climb(self, rung: Rung, aim: Aim, survey: Survey) -> tuple[Step, ...]:
        """Prove an ellipsoid on a low rung. As a constraint, it makes the set Archimedean.

        Products cost too much at a high order, so what they prove of the aim is a lemma too.
        """
        everything = Aim(np.arange(self.region.dimension))
        same = aim.metric is None and len(aim.onto) == self.region.dimension
        region, lemmas = self.region, []
        for each in [everything, aim] if rung.products and not same else [everything]:
            if not (step := self._solve(region, rung, each, survey)):
                return ()
            lemmas.append(step)
            region = step.as_lemma_in(region)
        if moment_count(region.dimension, rung.order + 1) <= INSTANT_MOMENTS:
            closer = self._surveyor.survey(lambda _: region, rung.order + 1, survey.chart)
            if closer.sight is Sight.NOTHING:
                return ()
            survey = closer if closer.sight is Sight.FOUND else survey
        for order in range(self.order, rung.order - 1, -1):
            if step := self._solve(region, Rung(order, False), aim, survey):
                return *lemmas, step
        return ()

    def _solve(self, region: SemialgebraicSet, rung: Rung, aim: Aim, survey: Survey) -> Step | None:
        """Solve, and solve again in a better chart if the moments show that there is one."""
        chart, step = survey.chart, None
        products = rung.products and (self._products if region is self.region else Products(region))
        premises = products.premises(chart, rung.order) if products else ()
        region = extended(region, premises)
        check_size(region, rung.order)
        for _ in range(_SOLVES):
            if not is_invertible(chart.axes, MidRad):
                break
            frame, goal = aim.goal_in(chart, survey.thin)
            relaxation = region.relaxation(chart, rung.order, MidRad)
            outer = chart.outer(aim.onto, frame, rung.order, MidRad)
            attempt = self._attempt(relaxation, outer, goal)
            if attempt.proof:
                step = Step(premises, chart, rung.order, aim.onto, frame, attempt.proof)
            spread = Spread.of(attempt.moments, chart)
            hopeless = attempt.outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED)
            if spread is None or survey.thin.size or hopeless:
                break
            if aim.metric is not None or len(aim.onto) < region.dimension:
                # These moments spread only where the aim pulls them.
                spread = replace(spread, widths=np.full_like(spread.widths, spread.widths.max()))
            if spread.fills(20 if attempt.proof else 1.5):
                break
            chart = spread.chart(chart, self._surveyor.least_widths)
        return step

    def _attempt(self, relaxation: Relaxation, outer: Reals, goal: Goal) -> Attempt:
        """A stalled solve may prove a bound far from the best. Then try other paths."""
        tried = []
        for scale in _SCALES if self.settings.solver == "native" else _SCALES[:1]:
            attempt = find_proof(relaxation, outer, rescaled(goal, scale), self.settings)
            tried.append((_duality_gap(attempt, outer), attempt))
            if attempt.outcome is not Outcome.STALLED or tried[-1][0] < _CLOSE:
                break
        return min(tried, key=lambda pair: pair[0])[1]

    def _survey(self, rung: Rung, chart: Chart) -> Survey:
        return self._surveyor.survey(partial(self._described, rung), rung.order, chart)

    def _described(self, rung: Rung, chart: Chart) -> SemialgebraicSet:
        return extended(self.region, self._premises(rung, chart))

    def _premises(self, rung: Rung, chart: Chart) -> tuple[Premise, ...]:
        return self._products.premises(chart, rung.order) if rung.products else ()

    def _adds_to(self, tried: Rung, rung: Rung) -> bool:
        return rung.order > tried.order or self._products.exist()

    @cached_property
    def _products(self) -> Products:
        return Products(self.region)


def _duality_gap(attempt: Attempt, outer: Reals) -> float:
    """How far the moments are from being of unit mass and on the proved bound."""
    if not attempt.proof:
        return np.inf
    second, form = outer.nearest @ attempt.moments, attempt.proof.form
    return float(abs(np.sum(form * second)) + abs(second[0, 0] - 1))
