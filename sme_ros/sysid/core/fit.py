"""The minimax fit, which finds a point inside the set or the pieces that leave no room for one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.sysid.core.ascent import ascend
from sme_ros.sysid.core.dependence import excited_chart
from sme_ros.sysid.core.measurements import Assumptions, Measurements
from sme_ros.sysid.core.pieces import Pieces
from sme_ros.sysid.core.statement import Case

_RESOLUTION = 1e-9
"""A misfit smaller than this in size cannot be told from zero."""


@dataclass(frozen=True, eq=False)
class Fit:
    pieces: Pieces
    point: Floats
    misfit: float
    """The most by which a piece's quadratic falls short of zero at `point`."""
    multipliers: Floats
    """On the pieces' `unit_forms`."""
    shares: Floats
    """How much each piece holds the misfit up. They add up to 1."""

    @property
    def has_room(self) -> bool:
        return self.misfit < -_RESOLUTION

    @property
    def is_inconsistent(self) -> bool:
        return self.misfit > 2 * _RESOLUTION


def fit_minimax(
    assumptions: Assumptions, measurements: Measurements, loosening: float = 1.0
) -> Fit:
    """Minimise t subject to quadratic + t ≥ 0 for each piece, until the sign of t is plain."""
    case = Case(measurements, excited_chart(assumptions, measurements), loosening)
    pieces = _least_squares(Pieces(assumptions, case))
    n, priors = pieces.statement.dimension, pieces.statement.priors
    if not len(pieces):
        return Fit(pieces, np.zeros(n), -1.0, np.zeros(0), np.zeros(0))
    scales = np.full(len(pieces), min(1.0, pieces.scales[priors:].min(initial=1)))
    scales[:priors] = pieces.scales[:priors]
    forms = np.zeros((len(pieces), n + 2, n + 2))
    forms[:, :-1, :-1] = pieces.forms * scales[:, None, None]
    forms[:, 0, -1] = forms[:, -1, 0] = 0.5
    start = np.append(np.zeros(n), 0.3 - forms[:, 0, 0].min())
    for iterate in ascend(forms, -np.eye(1, n + 1, n), start, 0.5, _RESOLUTION / 10):
        misfit, gap = iterate.points[0, -1], iterate.gaps[0]
        settled = gap < max(1e-3 * misfit, _RESOLUTION) and abs(iterate.imbalances).max() < 1e-6
        if settled or misfit < -max(gap / 10, _RESOLUTION):
            break
    shares = iterate.multipliers[0]
    return Fit(pieces, iterate.points[0, :-1], misfit, shares * scales / pieces.scales, shares)


def centred(fit: Fit) -> Pieces:
    """The pieces about the set's analytic centre, where the unit ball is inside the set."""
    forms, n = fit.pieces.unit_forms, len(fit.point)
    for iterate in ascend(forms, np.zeros((1, n)), fit.point, len(forms), len(forms)):
        imbalance, hessian = iterate.imbalances[0], iterate.hessians[0]
        products = iterate.multipliers * iterate.slacks
        if abs(products - 1).max() < 0.5 and imbalance @ np.linalg.solve(hessian, imbalance) < 0.1:
            break
    return fit.pieces.moved(iterate.points[0], np.linalg.inv(np.linalg.cholesky(hessian)).T)


def _least_squares(pieces: Pieces) -> Pieces:
    """The pieces about their least-squares fit, whitened by it."""
    n = pieces.statement.dimension
    if not n:
        return pieces
    for _ in range(2):
        rows = [pieces.residuals.reshape(-1, n + 1), _prior_rows(pieces), np.zeros((n, n + 1))]
        offsets, slopes = np.hsplit(np.vstack(rows), [1])
        sizes = abs(slopes).max(axis=0)
        left, spreads, right = np.linalg.svd(slopes / sizes, full_matrices=False)
        measured = spreads > 1e-11 * spreads[0]  # One-sided priors close the other directions.
        axes = right.T / np.where(measured, spreads, spreads[0]) / sizes[:, None]
        origin = -offsets[:, 0] @ left * measured
        scale = max(1.0, abs(offsets[:, 0] + left @ origin).max())
        pieces = pieces.moved(axes @ origin, axes * scale)
        # The fit loses the digits by which the data exceed their bounds. A second regains them.
        if abs(origin).max() < 1e6 * scale:
            break
    return pieces


def _prior_rows(pieces: Pieces) -> Floats:
    """Each prior interval, as a residual."""
    limits = pieces.assumptions.limits
    two_sided = np.isfinite(limits).all(axis=1) & pieces.case.chart.determined
    rows = pieces.statement.parameters.nearest[two_sided]
    rows[:, 0] -= limits[two_sided].mean(axis=1)
    return np.asarray(2 * rows / np.diff(limits[two_sided]))
