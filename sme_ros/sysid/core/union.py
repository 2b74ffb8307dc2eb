"""From the groups' findings to bounds that hold for every group, and so for the system."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid
from sme_ros.relax import goals, shapes
from sme_ros.sysid.core.claims import Claims
from sme_ros.sysid.core.group import Findings
from sme_ros.sysid.core.statement import Chart
from sme_ros.sysid.core.steps import Fact, Limit
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.containment import Whitening

_THINNEST = 3e-7
"""The ratio of axes, in balanced units, below which floats cannot hold an ellipsoid's shape."""
_MOST_HULL_UNKNOWNS = 400


def improved(claims: Claims, findings: Sequence[Findings]) -> Claims:
    """The claims, with each bound replaced by that of the findings where that is smaller."""
    if claims.is_empty:
        return claims
    spent = tuple(found.contradiction for found in findings if found.contradiction)
    consistent = [found for found in findings if not found.contradiction]
    if not consistent:
        return Claims.of_emptiness(len(claims.intervals), spent)
    return _with_ellipsoid(_with_intervals(claims, consistent, spent), consistent, spent)


def _with_intervals(claims: Claims, findings: list[Findings], spent: tuple[Fact, ...]) -> Claims:
    intervals, limit_facts = claims.intervals.copy(), dict(claims.limit_facts)
    tables = [_tightest_limits(found.limits) for found in findings]
    for end in product(range(len(intervals)), (0, 1)):
        if all(end in table for table in tables):
            value = (max if end[1] else min)(table[end][0].value for table in tables)
            if not Limit(*end, intervals[end]).implies(Limit(*end, value)):
                intervals[end] = value
                limit_facts[end] = (*spent, *(table[end][1] for table in tables))
    return replace(claims, intervals=intervals, limit_facts=limit_facts)


def _with_ellipsoid(claims: Claims, findings: list[Findings], spent: tuple[Fact, ...]) -> Claims:
    facts = tuple(found.ellipsoid for found in findings if found.ellipsoid)
    if len(facts) < len(findings) or spent + facts == claims.ellipsoid_facts:
        return claims
    ellipsoid = shapes.inflated_until(
        lambda shape: all(fact.gives_ellipsoid(shape, MidRad) for fact in facts),
        _hull([found.ball for found in findings if found.ball]),
    )
    if ellipsoid is None or _size(ellipsoid) >= _size(claims.ellipsoid):
        return claims
    return replace(claims, ellipsoid=ellipsoid, ellipsoid_facts=spent + facts)


def _tightest_limits(facts: Sequence[Fact]) -> dict[tuple[int, int], tuple[Limit, Fact]]:
    table: dict[tuple[int, int], tuple[Limit, Fact]] = {}
    for fact in facts:
        if limit := fact.step.limit:
            end = (limit.parameter, limit.side)
            if end not in table or limit.implies(table[end][0]):
                table[end] = limit, fact
    return table


def _size(ellipsoid: Ellipsoid) -> tuple[float, int, float]:
    """An order by volume; among unbounded ones, by the parameters left out, then by the rest."""
    bounded = np.flatnonzero(ellipsoid.shape.diagonal())
    log_det = np.linalg.slogdet(ellipsoid.shape[np.ix_(bounded, bounded)])[1]
    return ellipsoid.mean_semi_axis, -len(bounded), -log_det


def _hull(charts: Sequence[Chart]) -> Ellipsoid | None:
    """An ellipsoid round each chart's unit ball, in the parameters that it can hold."""
    balls = [chart.parameters(MidRad).nearest for chart in charts]
    n = len(balls[0])
    middle = np.mean([ball[:, 0] for ball in balls], axis=0)
    spreads = [np.column_stack([ball[:, 0] - middle, ball[:, 1:]]) for ball in balls]
    spread = np.hstack(spreads) / math.sqrt(len(balls))
    determined = np.flatnonzero(np.all([chart.determined for chart in charts], axis=0))
    try:
        held = _representable(spread, determined)
        if not len(held):
            return None
        whitening = np.linalg.inv(np.linalg.qr(spread[held].T, mode="r")).T
        frame = Whitening(middle[held], whitening)
        form = _hull_of_forms([_form_of_image(whitening @ each[held]) for each in spreads])
    except np.linalg.LinAlgError:
        return None
    found = shapes.ellipsoid_of(form, frame)
    if found is None:
        return None
    center, shape = np.zeros(n), np.zeros((n, n))
    center[held], shape[np.ix_(held, held)] = found.center, found.shape
    return Ellipsoid(center, shape)


def _representable(spread: Floats, parameters: Indices) -> Indices:
    """Those parameters that take no part in a direction that is too thin, and are not too wide."""
    sizes = np.linalg.norm(spread[parameters], axis=1)
    fitting = (sizes > 1e-100) & (sizes < 1e50)
    if not fitting.any():
        return parameters[fitting]
    balanced = spread[parameters[fitting]] / sizes[fitting, None]
    directions, widths, _ = np.linalg.svd(balanced, full_matrices=False)
    return parameters[fitting][np.linalg.norm(directions[:, widths < _THINNEST], axis=1) < 1e-3]


def _form_of_image(ball: Floats) -> Floats:
    """The form of the points ball·(1, w) with |w| ≤ 1."""
    whitening = np.linalg.inv(np.linalg.qr(ball[:, 1:].T, mode="r")).T
    offset = np.column_stack([-whitening @ ball[:, 0], whitening])
    return np.asarray(np.diag(np.eye(1, len(ball) + 1)[0]) - offset.T @ offset)


def _hull_of_forms(forms: list[Floats]) -> Floats:
    """A few at a time, since the unknowns grow with their number."""
    size = len(forms[0])
    count = max(2, _MOST_HULL_UNKNOWNS // math.comb(size + 1, 2))
    while len(forms) > 1:
        forms = [
            *forms[count:],
            shapes.hull_of_forms(goals.least_volume(size - 1), forms[:count], 1e-3),
        ]
    return forms[0]
