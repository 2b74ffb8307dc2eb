"""Algorithm 1: dropping the inequalities that the others imply.

Every test uses only constraints other than the one it drops, so the set stays the same, convex or
not. No bound rests on that: a constraint dropped in error could only enlarge the set.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sme_ros import sdp
from sme_ros.arrays import Floats, Indices
from sme_ros.relax import goals
from sme_ros.relax.search import moment_problem
from sme_ros.sdp import Blocks, Outcome, Problem, Settings
from sme_ros.sets.core.aims import Aim
from sme_ros.sets.core.chart import Chart
from sme_ros.sets.core.limits import check_size, moment_count
from sme_ros.sets.core.premises import Selection
from sme_ros.sets.core.prover import INSTANT_MOMENTS, Prover
from sme_ros.sets.core.survey import Sight
from sme_ros.sets.enclosure import Task
from sme_ros.sets.semialgebraic import SemialgebraicSet, checked_set
from sme_ros.status import Status
from sme_ros.verify.arithmetic import MidRad

_SCREEN_ROUNDS = 6
_MARGIN = 1e-6
"""By how much of its largest coefficient a constraint must hold, to be dropped."""


def prune(region: SemialgebraicSet) -> SemialgebraicSet:
    """The same set, without the inequalities that were shown to be redundant."""
    check_size(checked_set(region), region.least_order)
    return _subset(region, needed_inequalities(region)[0])


def needed_inequalities(region: SemialgebraicSet) -> tuple[Indices, Chart | None]:
    """The inequalities to keep, and a chart round the set if it was found."""
    first_places = {g: i for i, g in reversed(list(enumerate(region.inequalities)))}
    kept = np.array(sorted(first_places.values()), dtype=np.intp)
    if len(kept) < 2 or region.dimension == 0:
        return kept, None
    survey = Prover(_subset(region, kept), region.least_order, Settings()).locate()[0]
    if survey.sight is Sight.NOTHING:
        return kept, None
    chart = survey.chart
    if survey.sight is Sight.FOUND:
        kept, chart = _screen(region, kept, chart, survey.activity[: len(kept)])
    kept = kept[_irredundant(_subset(region, kept), chart)]
    return kept, chart if survey.sight is Sight.FOUND else None


def _screen(
    region: SemialgebraicSet, kept: Indices, chart: Chart, activity: Floats
) -> tuple[Indices, Chart]:
    """Enclose the set of a few constraints, and drop the others that hold on all that ellipsoid."""
    n, least = region.dimension, region.least_order
    order = least + (moment_count(n, least + 1) <= INSTANT_MOMENTS)
    task = Task(region, Aim(np.arange(n)), order, Settings(gap=1e-3))
    active = kept[np.argsort(-activity)[: n * (n + 3) // 2]]
    working, depths = np.intersect1d(kept, _first_met(region, chart)), _depths(region, chart)
    for _ in range(_SCREEN_ROUNDS):
        waiting = np.setdiff1d(kept, working)
        if len(waiting) <= 2 * n + 2:
            break
        deepest = waiting[np.argsort(-depths[waiting])[: 3 * n]]
        working = np.unique(np.concatenate([working, active, deepest]))
        enclosure = task.run(Selection.of(region, working), chart)
        if enclosure.status is Status.EMPTY:
            return working, chart
        if enclosure.status is Status.UNBOUNDED:
            continue
        chart, before = Chart.of(enclosure.ellipsoid), len(kept)
        depths = _depths(region, chart, 1.001)
        kept = np.union1d(working, kept[depths[kept] > 0])
        if len(kept) > 0.9 * before:
            break
    return kept, chart


def _first_met(region: SemialgebraicSet, chart: Chart) -> Indices:
    """The inequality that is met first each way along each axis, to first order."""
    n = region.dimension
    rows = np.zeros((len(region.inequalities), n + 1))
    for table in region.tables[0]:
        rows[table.places] = table.roughly(chart)[:, : n + 1]
    slopes = rows[:, 1:] / np.maximum(rows[:, :1], _MARGIN)
    return np.concatenate([slopes.argmin(axis=0), slopes.argmax(axis=0)])


def _depths(region: SemialgebraicSet, chart: Chart, radius: float = 1.0) -> Floats:
    """How far each inequality may cut into the ball |u| ≤ radius. It cannot, if that is ≤ 0.

    By Cauchy-Schwarz, the terms of degree d add up to at most |u|ᵈ times their Bombieri norm.
    """
    depths = np.zeros(len(region.inequalities))
    for table in region.tables[0]:
        rows, powers = table.roughly(chart), chart.grading.exponents(table.degree)[:, 1:]
        degrees = powers.sum(axis=1)
        weights = [math.prod(map(math.factorial, p)) / math.factorial(sum(p)) for p in powers]
        swing = sum(
            radius**d * np.sqrt(rows**2 @ np.where(degrees == d, weights, 0))
            for d in range(1, table.degree + 1)
        )
        depths[table.places] = 1 - (rows[:, 0] - _MARGIN) / (swing + 1e-300)
    return depths


def _irredundant(region: SemialgebraicSet, chart: Chart) -> Indices:
    """Minimise each inequality over the relaxation of those that remain; keep it if that is < 0."""
    relaxation = region.rough_relaxation(chart, region.least_order)
    one = MidRad.of(np.eye(1, relaxation.size)[None])
    problem = moment_problem(relaxation, one, goals.feasibility(1))
    cone, families = problem.blocks[:1], problem.blocks[1:]
    if not region.equalities and all(g.degree <= 1 for g in region.inequalities):
        # A linear program. The second moments would have no bound, so fix them at zero.
        unused = np.eye(relaxation.size)[region.dimension + 1 :]
        rows = np.vstack([problem.equalities[:1], unused])
        problem = replace(problem, equalities=rows, right_side=np.eye(1, len(rows))[0])
        cone = ()
    masks = [np.ones(len(family.coefficients), dtype=bool) for family in families]
    for family, mask in zip(families, masks, strict=True):
        for index, coefficients in enumerate(family.coefficients[:, 0]):
            mask[index] = False
            others = (
                replace(each, coefficients=each.coefficients[chosen])
                for each, chosen in zip(families, masks, strict=True)
                if chosen.any()
            )
            mask[index] = not _is_implied(coefficients, replace(problem, blocks=(*cone, *others)))
    places = [table.places[mask] for table, mask in zip(region.tables[0], masks, strict=True)]
    return np.sort(np.concatenate(places))


def _is_implied(coefficients: Floats, problem: Problem) -> bool:
    objective = np.zeros_like(problem.objective)
    objective[: len(coefficients)] = -coefficients
    # A floor of -1 keeps the minimum finite, and does not change its sign.
    floor = Blocks.dense((coefficients + np.eye(1, len(coefficients)))[None, None])
    floored = replace(problem, objective=objective, blocks=(*problem.blocks, floor))
    solution = sdp.solve(floored, Settings(gap=_MARGIN, iterations=30))
    return bool(solution.outcome is Outcome.OPTIMAL and -solution.equality_multipliers[0] > _MARGIN)


def _subset(region: SemialgebraicSet, kept: Indices) -> SemialgebraicSet:
    if len(kept) == len(region.inequalities):
        return region
    return region.with_inequalities(region.inequalities[i] for i in kept)
