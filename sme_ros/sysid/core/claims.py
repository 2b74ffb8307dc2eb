"""From the groups' findings to bounds that hold for every group, and so for the system."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid
from sme_ros.sets import goals, shapes
from sme_ros.sets.proof.arithmetic import Ball
from sme_ros.sets.proof.containment import Frame
from sme_ros.sysid.core.group import Findings
from sme_ros.sysid.core.measurements import Assumptions
from sme_ros.sysid.core.statement import Chart
from sme_ros.sysid.core.steps import Fact, Limit

_THINNEST = 3e-7
"""The ratio of axes, in balanced units, below which floats cannot hold an ellipsoid's shape."""
_MOST_HULL_UNKNOWNS = 400


@dataclass(frozen=True, eq=False)
class Claims:
    """Bounds, each with a fact for every group."""

    ellipsoid: Ellipsoid
    intervals: Floats
    ellipsoid_facts: tuple[Fact, ...] = ()
    limit_facts: Mapping[tuple[int, int], tuple[Fact, ...]] = field(default_factory=dict)
    """By parameter and side. A limit that is not here is the prior one."""

    @classmethod
    def of_priors(cls, assumptions: Assumptions) -> Claims:
        return cls(Ellipsoid.unbounded(assumptions.dimension), assumptions.limits)

    @classmethod
    def of_emptiness(cls, dimension: int, contradictions: Sequence[Fact]) -> Claims:
        everything = np.tile([-math.inf, math.inf], (dimension, 1))
        return cls(Ellipsoid.unbounded(dimension), everything, tuple(contradictions))

    @property
    def is_empty(self) -> bool:
        facts = self.ellipsoid_facts
        return bool(facts) and all(fact.is_contradiction for fact in facts)

    def improved(self, findings: Sequence[Findings]) -> Claims:
        """With each bound replaced by that of the findings, where that is smaller."""
        if self.is_empty:
            return self
        spent = [found.contradiction for found in findings if found.contradiction]
        open_ = [found for found in findings if not found.contradiction]
        if not open_:
            return self.of_emptiness(len(self.intervals), spent)

        intervals, limit_facts = self.intervals.copy(), dict(self.limit_facts)
        tables = [_tightest_limits(found.limits) for found in open_]
        for end in product(range(len(intervals)), (0, 1)):
            if all(end in table for table in tables):
                value = (max if end[1] else min)(table[end][0].value for table in tables)
                if not Limit(*end, intervals[end]).implies(Limit(*end, value)):
                    intervals[end] = value
                    limit_facts[end] = (*spent, *(table[end][1] for table in tables))

        facts = [found.ellipsoid for found in open_ if found.ellipsoid]
        if len(facts) == len(open_) and (*spent, *facts) != self.ellipsoid_facts:
            ellipsoid = shapes.inflated_until(
                lambda shape: all(fact.gives_ellipsoid(shape, Ball) for fact in facts),
                _hull([found.ball for found in open_ if found.ball]),
            )
            if ellipsoid and _size(ellipsoid) < _size(self.ellipsoid):
                return Claims(ellipsoid, intervals, (*spent, *facts), limit_facts)
        return Claims(self.ellipsoid, intervals, self.ellipsoid_facts, limit_facts)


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
    balls = [chart.parameters(Ball).nearest for chart in charts]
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
        frame = Frame(middle[held], whitening)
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
