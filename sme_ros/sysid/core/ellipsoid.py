"""The least ellipsoid: order 1 with products generated as they are needed, then a higher order."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.sdp import Settings
from sme_ros.sets import goals, search
from sme_ros.sysid.core.effort import Effort, Order
from sme_ros.sysid.core.products import Cones, joined, narrowed
from sme_ros.sysid.core.statement import Selection, Statement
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


def enclose(survey: Survey, effort: Effort, settings: Settings) -> Enclosure | None:
    """The smallest ellipsoid proved by the deadline, if any is."""
    statement = survey.pieces.statement
    settings = replace(settings, gap=2 * statement.dimension * effort.gap)
    n = statement.dimension
    stages = [s for s in effort.orders if math.comb(n + 2 * s.order, n) <= s.most_moments]
    best = _first_order(survey, 2 if stages else effort.rounds, effort, settings)
    for stage in stages:
        if best is None or _is_done(best, survey, stage, settings):
            break
        pieces = np.arange(min(len(best.step.selection.pieces), survey.active + n))
        products = np.argsort(-_product_weights(best.step))[: statement.grading.size(2)]
        selection = narrowed(best.step.selection, pieces, products, stage.order)
        found, _ = _solve(statement, selection, settings)
        best = found if found and found.radius < best.radius else best
    return best


def first_products(survey: Survey) -> tuple[Cones, Selection]:
    """The chosen pieces, and the products that a much larger set would violate."""
    pieces, n = survey.pieces, survey.pieces.statement.dimension
    cones = Cones.of(pieces, survey.chosen[: min(max(survey.active + 2 * n, 6 * n), _MOST_CONES)])
    products = cones.violated_products(np.diag([1.0] + [10.0] * n), _products_per_round(n))
    return cones, joined(Selection.of_pieces(survey.chosen, pieces.scales[survey.chosen]), products)


def _first_order(
    survey: Survey, rounds: int, effort: Effort, settings: Settings
) -> Enclosure | None:
    statement = survey.pieces.statement
    cones, selection = first_products(survey)
    best: Enclosure | None = None
    for remaining in reversed(range(rounds)):
        if time.perf_counter() > settings.deadline:
            break
        found, moments = _solve(statement, selection, settings)
        if found:
            gain = 1 - found.radius / best.radius if best else 1
            best = found if gain > 0 else best
            if gain < effort.least_gain or _is_done(found, survey, effort.orders[0], settings):
                break
            weights = _product_weights(found.step)
            useful = np.argsort(-weights)[: 2 * statement.grading.size(2)]
            selection = narrowed(selection, np.arange(len(selection.pieces)), useful, 1)
        if not remaining or not np.isfinite(moments).all():
            break
        more = cones.violated_products(moments, _products_per_round(statement.dimension))
        if not len(more.pairs):
            break
        selection = joined(selection, more)
    return best


def _solve(
    statement: Statement, selection: Selection, settings: Settings
) -> tuple[Enclosure | None, Floats]:
    """The relaxation's ellipsoid if it is verified, and its L(vvᵀ)."""
    outer, goal = statement.outer(selection.order), goals.least_volume(statement.dimension)
    attempt = search.find_proofs([statement.relaxation(selection)], outer, goal, settings)
    moments = outer.nearest @ attempt.moments
    if not attempt.proofs:
        return None, moments
    form = attempt.proofs[0].form
    try:
        root = np.linalg.inv(np.linalg.cholesky(-form[1:, 1:])).T
    except np.linalg.LinAlgError:
        return None, moments
    center = root @ (form[0, 1:] @ root)
    level = form[0, 0] + form[0, 1:] @ center
    step = Step(selection, attempt.proofs[0])
    return Enclosure(step, center, root * math.sqrt(level)) if level > 0 else None, moments


def _products_per_round(dimension: int) -> int:
    return max(100, 2 * (dimension + 1) * (dimension + 2))


def _product_weights(step: Step) -> Floats:
    factors = step.proof.factors[0][len(step.selection.pieces) :]
    return np.asarray(np.square(factors).sum(axis=(1, 2)))


def _is_done(found: Enclosure, survey: Survey, stage: Order, settings: Settings) -> bool:
    late = time.perf_counter() > settings.deadline
    return late or found.radius <= stage.unless_within * survey.least_radius
