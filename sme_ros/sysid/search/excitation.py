"""The directions that the measurements do not excite, found in exact arithmetic."""

from __future__ import annotations

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from sme_ros.arrays import Floats, Mask
from sme_ros.sysid.search import tuning
from sme_ros.verify.arithmetic import Exact
from sme_ros.verify.parameters.constraints import ParameterChart
from sme_ros.verify.parameters.measurements import Assumptions, Measurements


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
