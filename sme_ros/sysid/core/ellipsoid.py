"""The least ellipsoid: order 1 with products generated as they are needed, then a higher order."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.relax import goals, search
from sme_ros.sdp import Outcome, Settings
from sme_ros.sysid.core.effort import Effort, Order
from sme_ros.sysid.core.products import Cones, joined, narrowed
from sme_ros.sysid.core.statement import Selection
from sme_ros.sysid.core.steps import Step
from sme_ros.sysid.core.survey import Survey

_MOST_CONES = 160


@dataclass(frozen=True, eq=False)
class Enclosure:
    """A proved ellipsoid: z = center + axes·w with |w| ≤ 1, up to rounding."""

    step: Step
    center: Floats
    axes: Floats

    @property
    def radius(self) -> float:
        """The mean semi-axis."""
        return math.exp(np.linalg.slogdet(self.axes)[1] / len(self.center))


class EllipsoidSearch:
    """After `run`, `best` is the smallest ellipsoid proved by the deadline, if any is."""

    def __init__(self, survey: Survey, effort: Effort, settings: Settings) -> None:
        self._survey, self._effort, self._statement = survey, effort, survey.pieces.statement
        self._settings = replace(settings, gap=2 * self._statement.dimension * effort.gap)
        self.best: Enclosure | None = None
        self.out_of_time = False

    def run(self) -> None:
        n, effort = self._statement.dimension, self._effort
        stages = [s for s in effort.orders if math.comb(n + 2 * s.order, n) <= s.most_moments]
        self._first_order(2 if stages else effort.rounds)
        for stage in stages:
            if self.best is None or self._is_done(stage):
                return
            step = self.best.step
            pieces = np.arange(min(len(step.selection.pieces), self._survey.active + n))
            products = _heaviest_products(step)[: self._statement.grading.size(2)]
            self._solve(narrowed(step.selection, pieces, products, stage.order))

    def _first_order(self, rounds: int) -> None:
        if self._is_done(self._effort.orders[0]):
            return
        cones, selection = first_products(self._survey)
        for remaining in reversed(range(rounds)):
            before = self.best.radius if self.best else math.inf
            found, moments = self._solve(selection)
            stalled = found and found.radius > (1 - self._effort.least_gain) * before
            if stalled or not remaining or self._is_done(self._effort.orders[0]):
                return
            more = cones.violated_products(moments, _products_per_round(self._statement.dimension))
            if not len(more.pairs):
                return
            if found:
                useful = _heaviest_products(found.step)[: 2 * self._statement.grading.size(2)]
                selection = narrowed(selection, np.arange(len(selection.pieces)), useful, 1)
            selection = joined(selection, more)

    def _solve(self, selection: Selection) -> tuple[Enclosure | None, Floats]:
        """The relaxation's ellipsoid if it is verified, and its L(vvᵀ)."""
        statement = self._statement
        outer, goal = statement.outer(selection.order), goals.least_volume(statement.dimension)
        attempt = search.find_proof(statement.relaxation(selection), outer, goal, self._settings)
        self.out_of_time |= attempt.outcome is Outcome.OUT_OF_TIME
        found = _enclosure_of(Step(selection, attempt.proof)) if attempt.proof else None
        if found and (self.best is None or found.radius < self.best.radius):
            self.best = found
        return found, outer.nearest @ attempt.moments

    def _is_done(self, stage: Order) -> bool:
        self.out_of_time |= time.perf_counter() > self._settings.deadline
        if self.out_of_time or self.best is None:
            return self.out_of_time
        return self.best.radius <= stage.unless_within * self._survey.least_radius


def first_products(survey: Survey) -> tuple[Cones, Selection]:
    """The chosen pieces, and the products that a much larger set would violate."""
    pieces, n = survey.pieces, survey.pieces.statement.dimension
    cones = Cones.of(pieces, survey.chosen[: min(max(survey.active + 2 * n, 6 * n), _MOST_CONES)])
    products = cones.violated_products(np.diag([1.0] + [10.0] * n), _products_per_round(n))
    return cones, joined(Selection.of_pieces(survey.chosen, pieces.scales[survey.chosen]), products)


def _enclosure_of(step: Step) -> Enclosure | None:
    form = step.proof.form
    try:
        root = np.linalg.inv(np.linalg.cholesky(-form[1:, 1:])).T
    except np.linalg.LinAlgError:
        return None
    center = root @ (form[0, 1:] @ root)
    level = form[0, 0] + form[0, 1:] @ center
    return Enclosure(step, center, root * math.sqrt(level)) if level > 0 else None


def _products_per_round(dimension: int) -> int:
    return max(100, 2 * (dimension + 1) * (dimension + 2))


def _heaviest_products(step: Step) -> Indices:
    """The places of a step's products, by their weight in its proof."""
    factors = step.proof.factors[0][len(step.selection.pieces) :]
    return np.argsort(-np.square(factors).sum(axis=(1, 2)))
