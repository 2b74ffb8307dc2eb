"""Coordinates in which the set is bounded, and a point inside it or the proof that it is empty."""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from sme_ros.arrays import Floats, Indices, Mask
from sme_ros.solvers import Settings
from sme_ros.solvers.relaxation import prove_empty
from sme_ros.sysid.search import tuning
from sme_ros.sysid.search.convex import Cones, ascend
from sme_ros.sysid.search.products import joined, products_at
from sme_ros.verify.arithmetic import Exact
from sme_ros.verify.parameters.constraints import MeasurementCase, ParameterChart, Quadratics
from sme_ros.verify.parameters.measurements import Assumptions, Measurements
from sme_ros.verify.parameters.steps import Lemma, ProofStep
from sme_ros.verify.sos import Proof


def excited_chart(measurements: Measurements, normals: Floats, widths: Floats) -> ParameterChart:
    """A chart in which the set is bounded. Its origin and its scale are arbitrary.

    `normals` are those of the priors, and `widths` the set's along them, where one is known.
    """
    rows = measurements.regressors.reshape(-1, normals.shape[1])
    rows = np.vstack([rows, normals[widths < np.inf]])
    weights = 1 / np.append(measurements.bounds, widths[widths < np.inf])
    chart = _chart_of(rows, weights)
    scales = abs(rows * weights[:, None]).max(axis=0, initial=0)
    faint = (scales > 0) & (scales <= tuning.FAINT)
    normals = normals[~chart.determines(normals) & ~normals[:, faint].any(axis=1)]
    if not (len(normals) and len(chart.free)):
        return chart
    strengths = 1 / abs(normals / np.where(scales > tuning.FAINT, scales, 1)).max(axis=1)
    moves = (Exact.of(normals) @ chart.shear[:, chart.free]).nearest * -strengths[:, None]
    if not (closing := _never_raised(np.nan_to_num(moves / abs(moves).max(axis=0)))).any():
        return chart
    return _chart_of(np.vstack([rows, normals[closing]]), np.append(weights, strengths[closing]))


def _chart_of(rows: Floats, weights: Floats) -> ParameterChart:
    """The chart that these rows determine. Scaling by powers of two keeps exact dependences."""
    n = rows.shape[1]
    live = np.flatnonzero(rows.any(axis=0))
    sizes = abs(rows).max(axis=0, initial=0)
    boosts = np.where(sizes < tuning.FAINT, -np.frexp(sizes)[1], 0)
    rows = np.ldexp(rows, boosts + np.frexp(weights)[1][:, None])
    exact: tuple[tuple[Fraction, ...], ...] = ()
    if len(live) and (boosts.any() or not _is_well_conditioned(rows[:, live])):
        shear, independent = _orthogonalizing_shear(rows)
        exact = tuple(
            tuple(row * 2**boost) for row, boost in zip(shear, boosts.tolist(), strict=True)
        )
        live = np.flatnonzero(independent)
    return ParameterChart(live, np.column_stack([np.zeros(n), np.eye(n)[:, live]]), exact)


def _is_well_conditioned(rows: Floats) -> bool:
    spreads = np.linalg.svd(rows / abs(rows).max(axis=0), compute_uv=False)
    return len(spreads) == rows.shape[1] and spreads[-1] > tuning.NEARLY_DEPENDENT * spreads[0]


def _orthogonalizing_shear(rows: Floats) -> tuple[NDArray[np.object_], Mask]:
    """The Gram-Schmidt shear of the nearly dependent columns, and which columns are independent."""
    n = rows.shape[1]
    integers = Exact.of(rows).numerators
    gram = (integers.T @ integers) * Fraction(1)
    identity = np.eye(n, dtype=int).astype(object) * Fraction(1)
    lengths, shear = gram.diagonal().copy(), identity.copy()
    for j in range(n):
        if gram[j, j]:
            shares = gram[j, j + 1 :] / gram[j, j]
            shear[:, j + 1 :] -= np.outer(shear[:, j], shares)
            gram[j + 1 :, j + 1 :] -= np.outer(gram[j + 1 :, j], shares)
    for j in range(n):
        if gram[j, j] > lengths[j] * Fraction(100 * tuning.NEARLY_DEPENDENT) ** 2:
            shear[:, j] = identity[:, j]
        elif gram[j, j]:
            shear[:, j] = [_shortened(entry) for entry in shear[:, j]]
    return shear, np.array([bool(length) for length in gram.diagonal()])


def _shortened(value: Fraction) -> Fraction:
    """Round to about 200 bits, over a power of two."""
    unit = Fraction(2) ** (value.numerator.bit_length() - value.denominator.bit_length() - 200)
    return round(value / unit) * unit


def _never_raised(moves: Floats) -> Mask:
    """The rows that are zero in every moves·d ≥ 0: the priors that no ray of the set leaves.

    If only a + b is measured, a ≥ 0 and b ≥ 0 bound both, though either alone bounds neither.
    """
    count, directions = moves.shape
    if np.linalg.matrix_rank(moves) == count:
        return np.zeros(count, bool)
    from scipy.optimize import linprog

    # The largest Σ sⱼ with 0 ≤ sⱼ ≤ 1 and s ≤ moves·d has sⱼ = 1 wherever some d raises row j.
    found = linprog(
        np.append(np.zeros(directions), -np.ones(count)),
        np.column_stack([-moves, np.eye(count)]),
        np.zeros(count),
        bounds=[(None, None)] * directions + [(0, 1)] * count,
        method="highs",
    )
    return np.asarray(found.x[directions:] < 0.5) if found.success else np.zeros(count, bool)


def priors_leave_room(assumptions: Assumptions) -> bool:
    """Whether some θ meets every prior strictly. Proofs need a set with an interior."""
    from scipy.optimize import linprog

    normals, offsets = assumptions.priors
    normals = normals / np.maximum(abs(normals).max(axis=0), tuning.FAINT)
    sizes, n = abs(normals).max(axis=1), assumptions.dimension
    rows, sides = np.column_stack([normals / sizes[:, None], np.ones(len(sizes))]), offsets / sizes
    sides /= np.clip(abs(sides).max(), tuning.FAINT, 1)  # The solver's tolerances are absolute.
    limits = [(None, None)] * n + [(None, 1)]
    found = linprog(-np.eye(n + 1)[n], rows, sides, bounds=limits, method="highs")
    return bool(not found.success or found.x[n] > 0)


@dataclass(frozen=True, eq=False)
class MinimaxFit:
    cones: Cones
    point: Floats
    misfit: float
    """The most by which a cone's quadratic falls short of zero at `point`."""
    multipliers: Floats
    """The multipliers on the cones' `unit_forms`."""
    shares: Floats
    """Each cone's contribution to the misfit. They add up to 1."""

    @property
    def has_room(self) -> bool:
        return self.misfit < -tuning.RESOLUTION

    @property
    def is_inconsistent(self) -> bool:
        return self.misfit > 2 * tuning.RESOLUTION


def fit_minimax(
    assumptions: Assumptions,
    measurements: Measurements,
    loosening: float = 1.0,
    *,
    to_the_end: bool = False,
) -> MinimaxFit:
    """Minimise t subject to quadratic + t ≥ 0 for each cone, until the sign of t is known.

    With `to_the_end`, continue until t is at its minimum.
    """
    normals, _ = assumptions.priors
    limited = np.isfinite(assumptions.limits)
    widths = np.full(len(normals), np.inf)
    widths[: limited.sum()] = np.diff(assumptions.limits)[limited.nonzero()[0], 0] / math.sqrt(2)
    for _ in range(tuning.NARROWINGS):
        chart = excited_chart(measurements, normals, widths)
        used = np.flatnonzero(chart.determines(normals))
        cones = Cones(assumptions, MeasurementCase(measurements, chart, loosening))
        fit = _minimax(_least_squares(cones, widths[used]), to_the_end)
        shares = fit.shares[: len(used)]
        if abs(fit.misfit) > tuning.THIN or shares.sum() < 0.99:
            break
        # The priors hold the set far tighter than the data that gave these coordinates.
        slopes = np.linalg.norm(fit.cones.heads[: len(used), 1:], axis=1)
        room = max(abs(fit.misfit), tuning.RESOLUTION) * 10 * slopes / shares
        widths[used] = np.minimum(widths[used], np.where(shares > 1e-3, room, np.inf))
    return fit


def _minimax(cones: Cones, to_the_end: bool) -> MinimaxFit:
    n, priors = cones.dimension, cones.system.priors
    if not len(cones):
        return MinimaxFit(cones, np.zeros(n), -1.0, np.zeros(0), np.zeros(0))
    scales = np.full(len(cones), min(1.0, cones.scales[priors:].min(initial=1)))
    scales[:priors] = cones.scales[:priors]
    forms = np.zeros((len(cones), n + 2, n + 2))
    forms[:, :-1, :-1] = cones.forms * scales[:, None, None]
    forms[:, 0, -1] = forms[:, -1, 0] = 0.5
    start = np.append(np.zeros(n), 0.3 - forms[:, 0, 0].min())
    for iterate in ascend(forms, -np.eye(1, n + 1, n), start, 0.5, tuning.RESOLUTION / 10):
        misfit, gap = iterate.points[0, -1], iterate.gaps[0]
        plain = 0.0 if to_the_end else misfit
        settled = (
            gap < max(1e-3 * plain, tuning.RESOLUTION) and abs(iterate.imbalances).max() < 1e-6
        )
        if settled or plain < -max(gap / 10, tuning.RESOLUTION):
            break
    shares = iterate.multipliers[0]
    return MinimaxFit(cones, iterate.points[0, :-1], misfit, shares * scales / cones.scales, shares)


def with_interior(fit: MinimaxFit) -> MinimaxFit | None:
    """The fit of a set with an interior: that of slightly larger bounds, if need be."""
    for loosening in tuning.LOOSENINGS:
        if not fit.has_room:
            fit = fit_minimax(fit.cones.assumptions, fit.cones.case.measurements, loosening)
    return fit if fit.has_room else None


def residual_sizes(measurements: Measurements, parameters: Floats, norm: float) -> Floats:
    """The norm of each scaled residual: at most 1 where the parameters meet the measurement."""
    residuals = (measurements.targets - measurements.regressors @ parameters) / measurements.bounds
    return np.asarray(np.linalg.norm(residuals, norm, axis=1))


def fit_trimmed(measurements: Measurements, outliers: int) -> Floats:
    """Least squares without the worst few measurements, by Rousseeuw's concentration steps.

    At first all are scaled to one size, so that no outlier can outweigh the rest.
    """
    table = measurements.table[..., :-1] / measurements.bounds[..., None]
    sizes = abs(table).max(axis=1)
    units = np.array([np.median(each[each > 0]) if each.any() else 1.0 for each in sizes.T])
    weights = 1 / np.maximum((sizes / units).max(axis=1), 1) if outliers else np.ones(len(table))
    for _ in range(tuning.TRIMMING_ROUNDS):
        rows = (table * weights[:, None, None]).reshape(-1, len(units))
        lengths = abs(rows[:, :-1]).max(axis=0) + 1e-300
        parameters = np.linalg.lstsq(rows[:, :-1] / lengths, rows[:, -1], rcond=1e-10)[0] / lengths
        worst = np.argsort(-residual_sizes(measurements, parameters, 2))[:outliers]
        previous, weights = weights, 1.0 - np.bincount(worst, minlength=len(table))
        if np.array_equal(previous, weights):
            break
    return np.asarray(parameters)


def centred(fit: MinimaxFit) -> Cones:
    """The cones about the set's analytic centre, where the unit ball is inside the set."""
    forms, n = fit.cones.unit_forms, len(fit.point)
    for iterate in ascend(forms, np.zeros((1, n)), fit.point, len(forms), len(forms)):
        imbalance, hessian = iterate.imbalances[0], iterate.hessians[0]
        products = iterate.multipliers * iterate.slacks
        if abs(products - 1).max() < 0.5 and imbalance @ np.linalg.solve(hessian, imbalance) < 0.1:
            break
    return fit.cones.moved(iterate.points[0], np.linalg.inv(np.linalg.cholesky(hessian)).T)


def _least_squares(cones: Cones, widths: Floats) -> Cones:
    """The cones about their least-squares fit, whitened by it. Priors count by their `widths`."""
    n = cones.dimension
    if not n:
        return cones
    for _ in range(2):
        priors = cones.heads[: len(widths)] / widths[:, None]
        rows = [cones.residuals.reshape(-1, n + 1), priors, np.zeros((n, n + 1))]
        offsets, slopes = np.hsplit(np.vstack(rows), [1])
        sizes = np.where(slopes.any(axis=0), abs(slopes).max(axis=0), 1)
        left, spreads, right = np.linalg.svd(slopes / sizes, full_matrices=False)
        measured = spreads > 1e-11 * spreads[0]  # One-sided priors close the other directions.
        axes = right.T / np.where(measured, spreads, spreads[0] or 1) / sizes[:, None]
        origin = -offsets[:, 0] @ left * measured
        scale = max(1.0, abs(offsets[:, 0] + left @ origin).max())
        cones = cones.moved(axes @ origin, axes * scale)
        # The fit loses the digits by which the data exceed their bounds. A second regains them.
        if abs(origin).max() < 1e6 * scale:
            break
    return cones


def prove_infeasible(
    fit: MinimaxFit, measurements: Measurements, order: Indices, settings: Settings
) -> Lemma | None:
    """A contradiction among few of the measurements, which come as early in `order` as can be.

    `fit` is an inconsistent one of some of them.
    """
    assumptions, fits = fit.cones.assumptions, [fit]

    def is_inconsistent(count: int) -> bool:
        if settings.is_late():
            return False
        shorter = fit_minimax(assumptions, measurements[np.sort(order[:count])])
        if shorter.is_inconsistent:
            fits.append(shorter)
        return shorter.is_inconsistent

    bisect_left(range(len(order)), True, lo=1, key=is_inconsistent)
    for candidate in reversed(fits):
        for share in (1e-2, 1e-5, 0):
            heavy = np.flatnonzero(candidate.shares >= share * candidate.shares.max())
            few = fit_minimax(assumptions, candidate.cones.narrowed(heavy)[0].case.measurements)
            if few.is_inconsistent and (lemma := _contradiction(few)):
                return lemma
    return None


def least_useful_first(
    measurements: Measurements, spare: Mask, pool: Measurements, budget: int, norm: float
) -> Indices:
    """Order the measurements so that a contradiction cites one outlier and redundant ones.

    That needs a fit which all of the `pool` but `budget` agree on. Without one, the oldest come
    first, so that a contradiction shows since when the data have been inconsistent.
    """
    if not 0 < budget < len(pool):
        return np.arange(len(measurements))
    consensus = fit_trimmed(pool, budget)
    agreed = np.sort(residual_sizes(pool, consensus, norm))[-1 - budget]
    sizes = residual_sizes(measurements, consensus, norm)
    if not agreed <= min(tuning.CONSENSUS, sizes.max()):
        return np.arange(len(measurements))
    usefulness = np.where(spare, 0, np.maximum(sizes, np.median(sizes[~spare])))
    usefulness[sizes.argmax()] = -1
    return np.argsort(usefulness, kind="stable")


def _contradiction(fit: MinimaxFit) -> Lemma | None:
    """The fit's multipliers make a sum of the quadratics that is negative everywhere."""
    cones, system = fit.cones, fit.cones.system
    everything = np.arange(len(cones))
    selection = Quadratics.of_cones(everything, cones.scales)
    gram = -np.tensordot(fit.multipliers, cones.unit_forms, 1)
    factors = np.sqrt(fit.multipliers)[:, None, None]
    step = ProofStep(selection, Proof(np.zeros_like(gram), gram, (factors,), ()))
    [lemma] = cones.lemmas([step])
    if lemma or not system.priors:
        return lemma
    # Where only one-sided priors close a direction, no quadratic curves along it; products do.
    heaviest = np.argsort(-fit.shares)[: 3 * system.dimension]
    selection = joined(selection, products_at(cones, heaviest, fit.point))
    proof = prove_empty(system.relaxation(selection), system.outer(1), Settings())
    return cones.lemmas([ProofStep(selection, proof)])[0] if proof else None
