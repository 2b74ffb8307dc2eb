"""Lasserre's hierarchy on one set: its objectives, and which relaxations to try in which chart."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.sets import tuning
from sme_ros.sets.locate import Location, Locator, Spread, rescaled, thickened_volume
from sme_ros.sets.products import OddProducts
from sme_ros.solvers import Outcome, Settings
from sme_ros.solvers.relaxation import Attempt, Goal, find_proof, least_radius, prove_empty
from sme_ros.solvers.shapes import frame_of
from sme_ros.status import Status
from sme_ros.verify.arithmetic import MidRad, Reals
from sme_ros.verify.containment import Whitening
from sme_ros.verify.sets.certificate import SetStep
from sme_ros.verify.sets.derivation import Derivation, extended
from sme_ros.verify.sets.semialgebraic import (
    AffineChart,
    SemialgebraicSet,
    check_size,
    moment_count,
)
from sme_ros.verify.sos import Relaxation, is_invertible


@dataclass(frozen=True, eq=False)
class Objective:
    """What to enclose: the projection on `onto`, with the least volume or radius in a metric."""

    onto: Indices
    metric: Floats | None = None

    def part(self, places: Indices, variables: Indices) -> Objective:
        """Return the objective for these places in `onto`, in a set of only these variables."""
        metric = None if self.metric is None else self.metric[places][:, places]
        return Objective(np.searchsorted(variables, self.onto[places]), metric)

    def projection(self, chart: AffineChart, thin: Floats) -> tuple[Whitening, Floats]:
        """Return a frame for the projection, and the directions (columns) in which it is flat."""
        axes = chart.axes[self.onto]
        floor = np.diag(tuning.THINNEST * np.linalg.norm(axes, axis=1))
        frame = frame_of(chart.center[self.onto], np.hstack([axes, floor]))
        wide = frame.whitening @ (axes - axes @ thin @ thin.T)
        directions, widths, _ = np.linalg.svd(wide, full_matrices=False)
        return frame, directions[:, widths < 0.1]

    def goal_in(self, chart: AffineChart, thin: Floats) -> tuple[Whitening, Goal]:
        if self.metric is None:
            frame, flat = self.projection(chart, thin)
            return frame, thickened_volume(tuning.PADDING * flat @ flat.T)
        return radius_goal(chart.center[self.onto], chart.axes[self.onto], self.metric)


def radius_goal(center: Floats, axes: Floats, metric: Floats) -> tuple[Whitening, Goal]:
    """Theorem 2 for a set near center + axes·(unit ball), in a frame where Q is diagonal."""
    root = np.linalg.cholesky(metric).T
    directions, lengths, _ = np.linalg.svd(root @ axes, full_matrices=False)
    lengths = np.maximum(lengths, 1e-3 * lengths[0])
    frame = Whitening(center, directions.T @ root / lengths[:, None])
    return frame, least_radius(np.diag((lengths / lengths[0]) ** 2))


@dataclass(frozen=True)
class Level:
    """A relaxation to try: its order, and whether it has the derivations of `OddProducts`."""

    order: int
    products: bool


class Hierarchy:
    """Searches for proofs about one set, in all its variables, up to a given order."""

    def __init__(self, region: SemialgebraicSet, order: int, settings: Settings) -> None:
        self.region, self.order, self.settings = region, order, settings
        self._locator = Locator(region)
        least = region.least_order
        # Order 1 is first tried just as the paper has it.
        plain = order == 1 or sum(g.degree % 2 for g in region.inequalities) < 2
        higher = range(least + 1, max(order, least + 1) + 1)
        self._levels = [
            *([Level(least, False)] if plain else []),
            Level(least, True),
            *(
                Level(k, True)
                for k in higher
                if moment_count(region.dimension, k) <= tuning.QUICK_MOMENTS
            ),
        ]

    def locate(self, start: AffineChart | None = None) -> tuple[Location, Level]:
        """Look with ever stronger relaxations, until one finds the set or finds nothing."""
        level, *others = self._levels
        location = self._locate(level, start or self._locator.first_chart)
        for stronger in others:
            if location.seems is Status.UNBOUNDED and self._adds_to(level, stronger):
                level, location = stronger, self._locate(stronger, location.chart)
        return location, level

    def enclose(
        self, objective: Objective, location: Location, level: Level
    ) -> tuple[SetStep, ...]:
        """Return lemmas and a last step for the objective, at a lower order if need be, or ()."""
        if location.seems is not Status.BOUNDED:
            last = Level(self.order, True)
            step = (
                self._solve(self.region, last, objective, location)
                if self.order > level.order
                else None
            )
            return (step,) if step else ()
        for each in self._levels[self._levels.index(level) :]:
            if each.order >= self.order:
                if step := self._solve(self.region, each, objective, location):
                    return (step,)
            elif steps := self._prove_with_lemmas(each, objective, location):
                return steps
        return ()

    def contradiction(self, chart: AffineChart) -> SetStep | None:
        """A proof that the set is empty."""
        none = np.zeros(0, np.intp)
        frame = Whitening(np.zeros(0), np.zeros((0, 0)))
        if chart.center.size and not is_invertible(chart.axes, MidRad):
            return None
        last = [Level(self.order, True)] if self.order > self._levels[-1].order else []
        for level in self._levels + last:
            derivations = self._derivations(level, chart)
            region = extended(self.region, derivations)
            check_size(region, level.order)
            outer = chart.outer(none, frame, level.order, MidRad)
            if proof := prove_empty(
                region.relaxation(chart, level.order, MidRad), outer, self.settings
            ):
                return SetStep(derivations, chart, level.order, none, frame, proof)
        return None

    def _prove_with_lemmas(
        self, level: Level, objective: Objective, location: Location
    ) -> tuple[SetStep, ...]:
        """Prove an ellipsoid on a low level. As a constraint, it makes the set Archimedean.

        Products cost too much at a high order, so what they prove of the objective is a lemma too.
        """
        everything = Objective(np.arange(self.region.dimension))
        same = objective.metric is None and len(objective.onto) == self.region.dimension
        region, lemmas = self.region, []
        for each in [everything, objective] if level.products and not same else [everything]:
            if not (step := self._solve(region, level, each, location)):
                return ()
            lemmas.append(step)
            region = step.as_lemma_in(region)
        if moment_count(region.dimension, level.order + 1) <= tuning.INSTANT_MOMENTS:
            closer = self._locator.locate(lambda _: region, level.order + 1, location.chart)
            if closer.seems is Status.EMPTY:
                return ()
            location = closer if closer.seems is Status.BOUNDED else location
        for order in range(self.order, level.order - 1, -1):
            if step := self._solve(region, Level(order, False), objective, location):
                return *lemmas, step
        return ()

    def _solve(
        self, region: SemialgebraicSet, level: Level, objective: Objective, location: Location
    ) -> SetStep | None:
        """Solve, and solve again in a better chart if the moments show that there is one."""
        chart, step = location.chart, None
        products = level.products and (
            self._products if region is self.region else OddProducts(region)
        )
        derivations = products.derivations(chart, level.order) if products else ()
        region = extended(region, derivations)
        check_size(region, level.order)
        for _ in range(tuning.CHARTS_TRIED):
            if not is_invertible(chart.axes, MidRad):
                break
            frame, goal = objective.goal_in(chart, location.thin)
            relaxation = region.relaxation(chart, level.order, MidRad)
            outer = chart.outer(objective.onto, frame, level.order, MidRad)
            attempt = self._attempt(relaxation, outer, goal)
            if attempt.proof:
                step = SetStep(
                    derivations, chart, level.order, objective.onto, frame, attempt.proof
                )
            spread = Spread.of(attempt.moments, chart)
            hopeless = attempt.outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED)
            if spread is None or location.thin.size or hopeless:
                break
            if objective.metric is not None or len(objective.onto) < region.dimension:
                # These moments spread only where the objective pulls them.
                spread = replace(spread, widths=np.full_like(spread.widths, spread.widths.max()))
            if spread.fills(20 if attempt.proof else 1.5):
                break
            chart = spread.chart(chart, self._locator.least_widths)
        return step

    def _attempt(self, relaxation: Relaxation, outer: Reals, goal: Goal) -> Attempt:
        """Solve, and retry at other scales after a stall, which may prove only a loose bound."""
        tried = []
        for scale in tuning.SCALES_TRIED[: None if self.settings.solver == "native" else 1]:
            attempt = find_proof(relaxation, outer, rescaled(goal, scale), self.settings)
            tried.append((_duality_gap(attempt, outer), attempt))
            if attempt.outcome is not Outcome.STALLED or tried[-1][0] < tuning.CLOSE_GAP:
                break
        return min(tried, key=lambda pair: pair[0])[1]

    def _locate(self, level: Level, chart: AffineChart) -> Location:
        return self._locator.locate(partial(self._described, level), level.order, chart)

    def _described(self, level: Level, chart: AffineChart) -> SemialgebraicSet:
        return extended(self.region, self._derivations(level, chart))

    def _derivations(self, level: Level, chart: AffineChart) -> tuple[Derivation, ...]:
        return self._products.derivations(chart, level.order) if level.products else ()

    def _adds_to(self, tried: Level, level: Level) -> bool:
        return level.order > tried.order or self._products.exist()

    @cached_property
    def _products(self) -> OddProducts:
        return OddProducts(self.region)


def _duality_gap(attempt: Attempt, outer: Reals) -> float:
    """How far the moments are from being of unit mass and on the proved bound."""
    if not attempt.proof:
        return np.inf
    second, form = outer.nearest @ attempt.moments, attempt.proof.form
    return float(abs(np.sum(form * second)) + abs(second[0, 0] - 1))
