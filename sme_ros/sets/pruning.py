"""Algorithm 1: dropping the inequalities that the others imply.

Every test uses only constraints other than the one it drops, so the set stays the same, convex or
not. A constraint dropped in error could only enlarge the set, so a search for a bound prunes in
floating point. `prune` promises the same set, and so it proves each constraint redundant too.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sme_ros import solvers
from sme_ros.arrays import Floats, Indices, Mask
from sme_ros.sets import tuning
from sme_ros.sets.hierarchy import Hierarchy, Objective
from sme_ros.sets.locate import rough_relaxation
from sme_ros.sets.search import certified, contradiction, search_for_ellipsoid
from sme_ros.solvers import Blocks, Outcome, Problem, Settings
from sme_ros.solvers.relaxation import feasibility, moment_problem
from sme_ros.status import Status
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.sets.certificate import SetCertificate
from sme_ros.verify.sets.derivation import Subsystem, depths, hold_throughout
from sme_ros.verify.sets.polynomial import variables
from sme_ros.verify.sets.semialgebraic import (
    AffineChart,
    SemialgebraicSet,
    check_size,
    checked_set,
    moment_count,
)


def prune(region: SemialgebraicSet) -> SemialgebraicSet:
    """Return the same set as `region`, without the inequalities that were proved redundant.

    Raises:
        InputError: The set's lowest relaxation would not fit in memory.
    """
    check_size(checked_set(region), region.least_order)
    kept = needed_inequalities(region)[0]
    dropped = np.setdiff1d(_distinct(region), kept)
    if len(dropped):
        proved = _are_implied(_subset(region, dropped), _subset(region, kept))
        kept = np.union1d(kept, dropped[~proved])
    return _subset(region, kept)


def _are_implied(candidates: SemialgebraicSet, region: SemialgebraicSet) -> Mask:
    """Tell which candidates hold on the whole set.

    One does if it holds on an enclosing ellipsoid, or if its opposite leaves the set empty.
    """
    onto, chart = np.arange(region.dimension), None
    enclosure = certified(region, onto, *_roughly_enclosed(region, Subsystem.of(region), None))
    implied = np.full(len(candidates.inequalities), enclosure.status is Status.EMPTY)
    if enclosure.status is Status.BOUNDED:
        ellipsoid, x = enclosure.ellipsoid, variables(region.dimension) - enclosure.ellipsoid.center
        implied, chart = hold_throughout(candidates, ellipsoid), AffineChart.of(ellipsoid)
        region = region.with_inequalities([*region.inequalities, 1 - x @ (ellipsoid.shape @ x)])
    for index in np.flatnonzero(~implied):
        rest = region.with_inequalities([*region.inequalities, -candidates.inequalities[index]])
        everything = Subsystem.of(rest)
        if chart is None:
            certificate, _ = _roughly_enclosed(rest, everything, None)
        else:
            step = contradiction(rest, everything, rest.least_order, Settings(), chart)
            certificate = SetCertificate.with_no_bound(rest, onto, everything, step)
        implied[index] = certified(rest, onto, certificate, "").status is Status.EMPTY
    return implied


def _roughly_enclosed(
    region: SemialgebraicSet, subsystem: Subsystem, start: AffineChart | None
) -> tuple[SetCertificate, str]:
    n, least = region.dimension, region.least_order
    order = least + (moment_count(n, least + 1) <= tuning.INSTANT_MOMENTS)
    whole, settings = Objective(np.arange(n)), Settings(gap=1e-3)
    return search_for_ellipsoid(region, subsystem, whole, order, settings, start)


def _distinct(region: SemialgebraicSet) -> Indices:
    first_places = {g: i for i, g in reversed(list(enumerate(region.inequalities)))}
    return np.array(sorted(first_places.values()), dtype=np.intp)


def needed_inequalities(region: SemialgebraicSet) -> tuple[Indices, AffineChart | None]:
    """Return the inequalities to keep, and a chart around the set if one was found."""
    kept = _distinct(region)
    if len(kept) < 2 or region.dimension == 0:
        return kept, None
    location = Hierarchy(_subset(region, kept), region.least_order, Settings()).locate()[0]
    if location.seems is Status.EMPTY:
        return kept, None
    chart = location.chart
    if location.seems is Status.BOUNDED:
        kept, chart = _screen(region, kept, chart, location.activity[: len(kept)])
    kept = kept[_irredundant(_subset(region, kept), chart)]
    return kept, chart if location.seems is Status.BOUNDED else None


def _screen(
    region: SemialgebraicSet, kept: Indices, chart: AffineChart, activity: Floats
) -> tuple[Indices, AffineChart]:
    """Enclose the set of a few constraints, and drop the others that hold on all that ellipsoid."""
    n = region.dimension
    active = kept[np.argsort(-activity)[: n * (n + 3) // 2]]
    working, cuts = np.intersect1d(kept, _first_met(region, chart)), depths(region, chart)
    for _ in range(tuning.SCREEN_ROUNDS):
        waiting = np.setdiff1d(kept, working)
        if len(waiting) <= 2 * n + 2:
            break
        deepest = waiting[np.argsort(-cuts[waiting])[: 3 * n]]
        working = np.unique(np.concatenate([working, active, deepest]))
        enclosure, _ = _roughly_enclosed(region, Subsystem.of(region, working), chart)
        if enclosure.status is Status.EMPTY:
            return working, chart
        if enclosure.status is Status.UNBOUNDED:
            continue
        chart, before = AffineChart.of(enclosure.ellipsoid), len(kept)
        cuts = depths(region, replace(chart, axes=1.001 * chart.axes))
        kept = np.union1d(working, kept[cuts[kept] > 0])
        if len(kept) > 0.9 * before:
            break
    return kept, chart


def _first_met(region: SemialgebraicSet, chart: AffineChart) -> Indices:
    """Return the first inequality that is met each way along each axis, to first order."""
    n = region.dimension
    rows = np.zeros((len(region.inequalities), n + 1))
    for table in region.tables[0]:
        rows[table.places] = table.quickly_in_chart(chart).nearest[:, : n + 1]
    slopes = rows[:, 1:] / np.maximum(rows[:, :1], tuning.MARGIN)
    return np.concatenate([slopes.argmin(axis=0), slopes.argmax(axis=0)])


def _irredundant(region: SemialgebraicSet, chart: AffineChart) -> Indices:
    """Minimise each inequality over the relaxation of those that remain; keep it if that is < 0."""
    relaxation = rough_relaxation(region, chart, region.least_order)
    one = MidRad.of(np.eye(1, relaxation.size)[None])
    problem = moment_problem(relaxation, one, feasibility(1))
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
    solution = solvers.solve(floored, Settings(gap=tuning.MARGIN, iterations=30))
    return bool(
        solution.outcome is Outcome.OPTIMAL and -solution.equality_multipliers[0] > tuning.MARGIN
    )


def _subset(region: SemialgebraicSet, kept: Indices) -> SemialgebraicSet:
    if len(kept) == len(region.inequalities):
        return region
    return region.with_inequalities(region.inequalities[i] for i in kept)
