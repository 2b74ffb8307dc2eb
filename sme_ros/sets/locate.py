"""Finds coordinates in which a set fills the unit ball, by local searches with no hint.

Each round loosens the constraints a little and confines them to a window, so that the SDP is well
posed at any scale. Its moments then say where to zoom in or out. Nothing here proves anything.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sme_ros import solvers
from sme_ros.arrays import Floats, Mask
from sme_ros.sets import tuning
from sme_ros.solvers import Outcome, Settings
from sme_ros.solvers.relaxation import Goal, least_volume, moment_problem
from sme_ros.solvers.shapes import triangular_root
from sme_ros.status import Status
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.sets.semialgebraic import (
    AffineChart,
    CoefficientTable,
    SemialgebraicSet,
    all_monomials,
    padded_factors,
)
from sme_ros.verify.sos import Constraints, Relaxation

_ROWS_AT_ONCE = 32


def rough_relaxation(
    region: SemialgebraicSet, chart: AffineChart, order: int, slack: float = 0
) -> Relaxation:
    """Return a relaxation too inexact for a proof, with its inequalities loosened by `slack`."""

    def family(table: CoefficientTable, loosening: float) -> Constraints:
        rows = table.quickly_in_chart(chart).nearest
        rows[:, 0] += loosening
        return Constraints(chart.grading, table.degree, MidRad.of(rows[:, None]))

    inequalities = tuple(family(table, slack) for table in region.tables[0])
    equalities = tuple(family(table, 0) for table in region.tables[1])
    return Relaxation(chart.grading, order, inequalities, equalities)


class LocalSet:
    """A set's constraints in a chart, each scaled so that its largest coefficient is about 1."""

    def __init__(self, region: SemialgebraicSet, chart: AffineChart) -> None:
        self.chart, self.dimension = chart, region.dimension
        degree = 2 * region.least_order
        monomials = all_monomials(self.dimension, degree)
        self._factors = padded_factors(monomials, degree)

        def stacked(tables: tuple[CoefficientTable, ...]) -> Floats:
            rows = [table.quickly_in_chart(chart).nearest for table in tables]
            padded = [np.pad(r, ((0, 0), (0, len(monomials) - r.shape[1]))) for r in rows]
            return np.vstack([np.zeros((0, len(monomials))), *padded])

        self._inequalities, self._equalities = map(stacked, region.tables)
        self._inequalities = self._inequalities[np.argsort(self._inequalities[:, 0])]

    def contains(self, points: Floats) -> Mask:
        """Whether each row meets the inequalities. The tightest go first, and settle most rows."""
        monomials, inside = self._monomials(points), np.arange(len(points))
        for start in range(0, len(self._inequalities), _ROWS_AT_ONCE):
            values = monomials[inside] @ self._inequalities[start : start + _ROWS_AT_ONCE].T
            inside = inside[(values >= 0).all(axis=1)]
        return np.bincount(inside, minlength=len(points)) > 0

    def violation(self, point: Floats) -> float:
        monomials = self._monomials(point)
        misses = np.concatenate(
            [-self._inequalities @ monomials, abs(self._equalities @ monomials)]
        )
        return float(misses.max(initial=0))

    def minimize(
        self, objective: Callable[[Floats], float], start: Floats, margin: float = 0
    ) -> Floats:
        """Return a local minimum with each inequality at least `margin`, or the last iterate."""
        from scipy.optimize import minimize

        constraints = [
            {"type": "ineq", "fun": lambda u: self._inequalities @ self._monomials(u) - margin},
            {"type": "eq", "fun": lambda u: self._equalities @ self._monomials(u)},
        ]
        options = {"ftol": 1e-11, "maxiter": 60}
        with np.errstate(all="ignore"):
            found = minimize(
                objective,
                start,
                method="SLSQP",
                jac="3-point",
                constraints=constraints,
                options=options,
            )
        return np.asarray(found.x)

    def inner_points(self, starts: Floats) -> Floats:
        """Points strictly inside the set, found near the starts."""

        def nearest(start: Floats) -> Floats:
            return self.minimize(lambda u: float((u - start) @ (u - start)), start, 1e-7)

        points = np.array([nearest(start) for start in starts])
        return np.asarray(points[self.contains(points)])

    def _monomials(self, points: Floats) -> Floats:
        padded = np.concatenate([points, np.ones((*points.shape[:-1], 1))], axis=-1)
        return np.asarray(np.prod([padded[..., each] for each in self._factors], axis=0))


@dataclass(frozen=True, eq=False)
class Spread:
    """The moments of a relaxation, as an ellipsoid in the chart: for Theorem 1, its answer."""

    middle: Floats
    widths: Floats
    directions: Floats

    @classmethod
    def of(cls, moments: Floats, chart: AffineChart, blur: float = tuning.BLUR) -> Spread | None:
        second = moments[chart.grading.products(1, 1)]
        if not (np.isfinite(second).all() and abs(second[0, 0] - 1) < 1e-2):
            return None
        middle = second[0, 1:] / second[0, 0]
        values, vectors = np.linalg.eigh(second[1:, 1:] / second[0, 0] - np.outer(middle, middle))
        return cls(middle, np.sqrt(len(middle) * np.maximum(values, 0) + 4 * blur), vectors)

    def fills(self, within: float) -> bool:
        """Tell whether this is the unit ball, to within the given factor."""
        return bool(abs(np.log(self.widths)).max() < math.log(within) and self.reach < within + 1)

    @property
    def reach(self) -> float:
        return float(np.linalg.norm(self.middle) + self.widths.max())

    def chart(self, old: AffineChart, least_widths: Floats) -> AffineChart:
        """Return the chart in which this is the unit ball, widened to what floats can represent."""
        center, axes = old.points(self.middle), old.axes @ (self.directions * self.widths)
        floor = np.maximum(tuning.FINEST * (10 * _extents(axes) + abs(center)), least_widths)
        return AffineChart(center, triangular_root(np.hstack([axes, np.diag(floor)])))


@dataclass(frozen=True, eq=False)
class Location:
    """What zooming in on a set has found."""

    seems: Status
    """The status, unproved. It is UNBOUNDED if the relaxation reaches the edge of every window."""
    chart: AffineChart
    """A chart around the set if that was found, and otherwise the chart before any zooming out."""
    activity: Floats
    """The size of each inequality's multiplier in that chart."""
    runaway: Mask
    """The coordinates that grew whenever the window did."""
    thin: Floats
    """The directions of the chart, as columns, in which the set has almost no width."""


class Locator:
    """Zooms in on one set, round by round, until it fills the unit ball of a chart."""

    def __init__(self, region: SemialgebraicSet) -> None:
        scales = _balancing_scales(region)
        self.first_chart = AffineChart(np.zeros(region.dimension), np.diag(30 * scales))
        self.least_widths = 1e-6 * tuning.FINEST * scales

    def locate(
        self, describe: Callable[[AffineChart], SemialgebraicSet], order: int, chart: AffineChart
    ) -> Location:
        """Zoom from `chart`. The set may be described anew in each chart."""
        n = len(chart.center)
        edges: list[Location] = []
        for _ in range(tuning.ROUNDS):
            spread, activity = _spread_in_window(describe(chart), chart, order)
            seen = Location(Status.EMPTY, chart, activity, np.ones(n, bool), np.zeros((n, 0)))
            if spread is None:
                spread = Spread(np.zeros(n), np.full(n, tuning.WINDOW), np.eye(n))
            else:
                closer = self._moved(chart, spread, np.minimum(spread.widths, 1))
                if np.linalg.svd(np.linalg.solve(chart.axes, closer.axes))[1].min() < 0.5:
                    chart = closer
                    continue
                if spread.reach < tuning.WINDOW / 2.2:
                    thin = spread.directions[:, spread.widths < 0.25]
                    if thin.size == 0:
                        chart = spread.chart(chart, self.least_widths)
                    return replace(seen, seems=Status.BOUNDED, chart=chart, thin=thin)
                seen = replace(seen, seems=Status.UNBOUNDED)
            edges.append(seen)
            if len(edges) > tuning.LEAPS:
                break
            wide = spread.widths > min(2, spread.widths.max() / 2)
            chart = self._moved(chart, spread, spread.widths * np.where(wide, tuning.LEAP, 1))
        return _best_guess(edges or [seen])

    def _moved(self, chart: AffineChart, spread: Spread, widths: Floats) -> AffineChart:
        return replace(spread, widths=widths).chart(chart, self.least_widths)


def thickened_volume(padding: Floats) -> Goal:
    """Return Theorem 1's goal with `padding` added to the covariance, which a flat set needs."""
    goal = least_volume(len(padding))
    block = np.array(goal.block)
    block[1:, 1:, 0, 0] += padding
    return replace(goal, block=block)


def rescaled(goal: Goal, scale: float) -> Goal:
    """Return a goal with the same optimum, which the kernel reaches by another path."""
    corner = None if goal.corner is None else scale * goal.corner
    return replace(goal, block=scale * np.asarray(goal.block), corner=corner)


def _spread_in_window(
    region: SemialgebraicSet, chart: AffineChart, order: int
) -> tuple[Spread | None, Floats]:
    """The set's spread within the window, if it is there, and its inequalities' activity."""
    # A slack s widens a point to s^(1/degree), which must still call for zooming in.
    slack = float(np.clip(0.2 ** (2 * region.least_order), 1e-8, tuning.BLUR))
    spread = None
    for slack_factor, scale in tuning.RETRIES:
        goal = thickened_volume(slack_factor * tuning.BLUR * np.eye(region.dimension))
        solution = _solve_in_window(
            region, chart, order, slack_factor * slack, rescaled(goal, scale)
        )
        if solution.outcome is Outcome.INFEASIBLE:
            spread = None
            break
        spread = Spread.of(solution.unknowns, chart, slack_factor * tuning.BLUR) or spread
        if solution.outcome is Outcome.OPTIMAL:
            break
    activity = np.zeros(len(region.inequalities))
    for table, multipliers in zip(region.tables[0], solution.multipliers[1:], strict=False):
        activity[table.places] = np.trace(multipliers, axis1=1, axis2=2)
    return spread, np.nan_to_num(activity)


def _solve_in_window(
    region: SemialgebraicSet, chart: AffineChart, order: int, slack: float, goal: Goal
) -> solvers.Solution:
    n, grading = region.dimension, chart.grading
    window = np.zeros(grading.size(2))
    window[grading.products(1, 1).diagonal()] = [1, *[-(tuning.WINDOW**-2)] * n]
    relaxation = rough_relaxation(region, chart, order, slack)
    confined = (*relaxation.inequalities, Constraints(grading, 2, MidRad.of(window[None, None])))
    outer = MidRad.of(np.arange(relaxation.size) == grading.products(1, 1)[..., None])
    problem = moment_problem(replace(relaxation, inequalities=confined), outer, goal)
    return solvers.solve(problem, Settings(gap=slack / 10))


def _best_guess(edges: list[Location]) -> Location:
    if edges[-1].seems is Status.EMPTY:
        return edges[-1] if edges[-1].chart.center.any() else edges[0]
    edges = [edge for edge in edges if edge.seems is Status.UNBOUNDED]
    extents = np.array([_extents(edge.chart.axes) for edge in edges])
    return replace(edges[0], runaway=np.asarray((extents[1:] > 1.8 * extents[:-1]).all(axis=0)))


def _extents(axes: Floats) -> Floats:
    return np.asarray(np.linalg.norm(axes, axis=1))


def _balancing_scales(region: SemialgebraicSet) -> Floats:
    """The units in which each constraint's terms are most alike in size, by least squares."""
    n = region.dimension
    normal, right = 1e-9 * np.eye(n), np.zeros(n)
    for polynomial in (*region.inequalities[:50], *region.equalities):
        if polynomial.monomials:
            factors = padded_factors(polynomial.monomials, polynomial.degree + 1)
            powers = (factors[..., None] == np.arange(n)).sum(axis=0)
            centred = powers - powers.mean(axis=0)
            normal += centred.T @ centred
            right -= centred.T @ [math.log(abs(c)) for c in polynomial.numerators]
    return np.exp(np.clip(np.linalg.solve(normal, right), -200, 200))
