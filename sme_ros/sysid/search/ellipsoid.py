"""The least ellipsoid: order 1 with products generated as they are needed, then a higher order."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.solvers import Outcome, Settings
from sme_ros.solvers.relaxation import find_proof, least_volume
from sme_ros.sysid.search import tuning
from sme_ros.sysid.search.products import Tangents, joined, narrowed
from sme_ros.sysid.search.support import SupportPoints
from sme_ros.sysid.search.tuning import HigherOrder, ParameterEffort
from sme_ros.verify.parameters.constraints import Quadratics
from sme_ros.verify.parameters.steps import ProofStep


@dataclass(frozen=True, eq=False)
class EllipsoidStep:
    """A step and its ellipsoid: z = center + axes·w with |w| ≤ 1, up to rounding."""

    step: ProofStep
    center: Floats
    axes: Floats

    @property
    def radius(self) -> float:
        """The mean semi-axis."""
        return math.exp(np.linalg.slogdet(self.axes)[1] / len(self.center))


class EllipsoidSearch:
    """After `run`, `best` is the smallest ellipsoid found by the deadline, if any is.

    A `hasty` search leaves it to the caller to verify that one.
    """

    def __init__(
        self, support: SupportPoints, effort: ParameterEffort, settings: Settings, hasty: bool
    ) -> None:
        self._hasty = hasty
        self._survey, self._effort, self._statement = support, effort, support.cones.system
        self._settings = replace(settings, gap=2 * self._statement.dimension * effort.gap)
        self.best: EllipsoidStep | None = None
        self.out_of_time = False

    def run(self) -> None:
        n, effort = self._statement.dimension, self._effort
        stages = [s for s in effort.orders if math.comb(n + 2 * s.order, n) <= s.most_moments]
        self._first_order(2 if stages else effort.rounds)
        for stage in stages:
            if self.best is None or self._is_done(stage):
                return
            step = self.best.step
            cones = np.arange(min(len(step.selection.pieces), self._survey.active + n))
            products = _heaviest_products(step)[: self._statement.grading.size(2)]
            self._solve(narrowed(step.selection, cones, products, stage.order))

    def _first_order(self, rounds: int) -> None:
        if self._is_done(self._effort.orders[0]):
            return
        tangents, selection = first_products(self._survey)
        for remaining in reversed(range(rounds)):
            before = self.best.radius if self.best else math.inf
            found, moments = self._solve(selection)
            stalled = found and found.radius > (1 - self._effort.least_gain) * before
            if stalled or not remaining or self._is_done(self._effort.orders[0]):
                return
            more = tangents.violated_products(
                moments, _products_per_round(self._statement.dimension)
            )
            if not len(more.pairs):
                return
            if found:
                useful = _heaviest_products(found.step)[: 2 * self._statement.grading.size(2)]
                selection = narrowed(selection, np.arange(len(selection.pieces)), useful, 1)
            selection = joined(selection, more)

    def _solve(self, selection: Quadratics) -> tuple[EllipsoidStep | None, Floats]:
        """The relaxation's ellipsoid if it has one, and its L(vvᵀ)."""
        system = self._statement
        outer, goal = system.outer(selection.order), least_volume(system.dimension)
        attempt = find_proof(system.relaxation(selection), outer, goal, self._settings, self._hasty)
        self.out_of_time |= attempt.outcome is Outcome.OUT_OF_TIME
        found = _ellipsoid_of(ProofStep(selection, attempt.proof)) if attempt.proof else None
        if found and (self.best is None or found.radius < self.best.radius):
            self.best = found
        return found, outer.nearest @ attempt.moments

    def _is_done(self, stage: HigherOrder) -> bool:
        self.out_of_time |= self._settings.is_late()
        if self.out_of_time or self.best is None:
            return self.out_of_time
        return self.best.radius <= stage.unless_within * self._survey.least_radius


def first_products(support: SupportPoints) -> tuple[Tangents, Quadratics]:
    """The chosen cones, and the products that a much larger set would violate."""
    cones, n = support.cones, support.cones.dimension
    paired = min(max(support.active + 2 * n, 6 * n), tuning.MOST_PAIRED)
    tangents = Tangents.of(cones, support.chosen[:paired])
    products = tangents.violated_products(np.diag([1.0] + [10.0] * n), _products_per_round(n))
    return tangents, joined(support.quadratics, products)


def _ellipsoid_of(step: ProofStep) -> EllipsoidStep | None:
    form = step.proof.form
    try:
        root = np.linalg.inv(np.linalg.cholesky(-form[1:, 1:])).T
    except np.linalg.LinAlgError:
        return None
    center = root @ (form[0, 1:] @ root)
    level = form[0, 0] + form[0, 1:] @ center
    return EllipsoidStep(step, center, root * math.sqrt(level)) if level > 0 else None


def _products_per_round(dimension: int) -> int:
    return max(100, 2 * (dimension + 1) * (dimension + 2))


def _heaviest_products(step: ProofStep) -> Indices:
    """The places of a step's products, by their weight in its proof."""
    factors = step.proof.factors[0][len(step.selection.pieces) :]
    return np.argsort(-np.square(factors).sum(axis=(1, 2)))
