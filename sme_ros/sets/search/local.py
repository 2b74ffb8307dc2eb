"""A set's constraints as floating-point functions of a chart's coordinates. They set no bound."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sme_ros.arrays import Floats, Mask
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
    """Quicker to make than one for a proof. Each inequality is loosened by `slack`."""

    def family(table: CoefficientTable, loosening: float) -> Constraints:
        rows = table.quickly_in_chart(chart).nearest
        rows[:, 0] += loosening
        return Constraints(chart.grading, table.degree, MidRad.of(rows[:, None]))

    inequalities = tuple(family(table, slack) for table in region.tables[0])
    equalities = tuple(family(table, 0) for table in region.tables[1])
    return Relaxation(chart.grading, order, inequalities, equalities)


class LocalSet:
    """Each constraint is scaled so that its largest coefficient in the chart is about 1."""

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
        """A local minimum, with each inequality at least `margin`; or where the search failed."""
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
