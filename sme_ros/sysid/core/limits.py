"""Each parameter's interval. The set is convex, so a survey's multipliers all but prove it."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.relax import goals, search
from sme_ros.sdp import Settings
from sme_ros.sysid.core.ellipsoid import first_products
from sme_ros.sysid.core.products import joined, products_at
from sme_ros.sysid.core.statement import Selection, Statement
from sme_ros.sysid.core.steps import Limit, Step
from sme_ros.sysid.core.survey import Survey
from sme_ros.verify.identity import Proof

_MARGIN = 1e-6
_ACCEPTED_GAP = 1e-3
"""Both are shares of the set's size."""


def prove_limits(survey: Survey, settings: Settings) -> Iterator[Step]:
    """A verified step for each end of each determined parameter, as far as time allows."""
    pieces, statement = survey.pieces, survey.pieces.statement
    selection = Selection.of_pieces(survey.chosen, pieces.scales[survey.chosen])
    relaxation, forms = statement.relaxation(selection), pieces.unit_forms[survey.chosen]
    ends = product(np.flatnonzero(pieces.case.chart.determined).tolist(), (0, 1))
    for (parameter, side), point, multipliers in zip(
        ends, survey.points, survey.multipliers, strict=False
    ):
        if time.perf_counter() > settings.deadline:
            return
        objective = _objective(statement, parameter, side)
        gram = -objective - np.tensordot(multipliers, forms, 1)
        level = _least_level(gram) + _MARGIN
        gram[0, 0] += level
        proof = Proof(objective, gram, (np.sqrt(multipliers)[:, None, None],), ())
        step = _step(statement, selection, proof, parameter, side, level)
        holds = step.holds(statement, relaxation)
        if holds:
            yield step
        if not holds or level > 2 * objective[0, 1:] @ point + _ACCEPTED_GAP:
            yield from _with_products(survey, parameter, side, point, settings)


def _with_products(
    survey: Survey, parameter: int, side: int, point: Floats, settings: Settings
) -> Iterator[Step]:
    """For when the pieces' own quadratics are too flat to absorb the error of the multipliers."""
    statement, (_, selection) = survey.pieces.statement, first_products(survey)
    priors = np.arange(statement.priors)
    selection = joined(selection, products_at(survey.pieces, priors, point))
    relaxation = statement.relaxation(selection)
    goal = goals.largest_value(_objective(statement, parameter, side))
    settings = replace(settings, gap=_ACCEPTED_GAP / 10)
    if proof := search.find_proof(relaxation, statement.outer(1), goal, settings).proof:
        step = _step(statement, selection, proof, parameter, side, proof.form[0, 0] + _MARGIN)
        if step.holds(statement, relaxation):
            yield step


def _objective(statement: Statement, parameter: int, side: int) -> Floats:
    """The form of d·z, where d is the unit vector along which the parameter nears that side."""
    gradient = statement.parameters.nearest[parameter, 1:]
    form = np.zeros((statement.dimension + 1,) * 2)
    form[0, 1:] = form[1:, 0] = (side - 0.5) * gradient / math.hypot(*gradient)
    return form


def _least_level(gram: Floats) -> float:
    """What the corner of the matrix lacks of making it semidefinite."""
    try:
        half = np.linalg.solve(np.linalg.cholesky(gram[1:, 1:]), gram[0, 1:])
    except np.linalg.LinAlgError:
        return math.inf
    return float(half @ half - gram[0, 0])


def _step(
    statement: Statement,
    selection: Selection,
    proof: Proof,
    parameter: int,
    side: int,
    level: float,
) -> Step:
    """A proof of d·z < level, restated in the parameter's own units."""
    origin, *gradient = statement.parameters.nearest[parameter]
    length = math.hypot(*gradient)
    value = origin + (2 * side - 1) * (level * length + 4 * math.ulp(origin))
    restated = replace(proof, form=np.array([[1 / length]]))
    return Step(selection, restated, Limit(parameter, side, float(value)))
