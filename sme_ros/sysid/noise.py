"""Evidence from a recording for the choice of a noise bound.

No parameters meet a bound below the smallest one here, so the true noise is at least that large.
Nothing here shows that it is not larger: the bound remains the user's assumption.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from sme_ros.arrays import Floats
from sme_ros.status import InputError
from sme_ros.verify.equations.model import SystemModel
from sme_ros.verify.equations.windows import Equations

_TOLERANCE = 1e-6
_ROUNDS = 300
_CUTS_PER_ROUND = 64
_ROUNDING = 1e-12  # relative to the targets: no bound below this means anything


@dataclass(frozen=True, eq=False)
class NoiseFit:
    """The parameters whose worst residual is least. They are a fit, with no guarantee."""

    parameters: Floats
    smallest_bound: Floats
    """For each row: the least multiple of the rows' proportions that every equation meets."""
    times: Floats
    residuals: Floats
    """N × m, at `parameters`."""
    sizes: Floats
    """The norm of each equation's residuals over `smallest_bound`. The largest is 1."""
    halves: tuple[float, float]
    """The smallest bound of each half of the recording alone, over that of the whole."""


def fit_noise(model: SystemModel, equations: Equations) -> NoiseFit:
    """Find the smallest bound that parameters within the priors can meet.

    The rows keep the proportions of the model's own bound. Without one, each row is in proportion
    to the smallest bound that it can meet alone. Bounds that came with the samples are ignored.
    """
    least = 4 * len(model.parameters)
    if len(equations) < least:
        raise InputError(f"{len(equations)} equations say too little; at least {least} are needed")
    regressors, targets = equations.regressors, equations.targets
    proportions = _proportions(model, equations)
    regressors, targets = regressors / proportions[:, None], targets / proportions
    parameters, worst = _minimax(model, regressors, targets)
    first, second = (
        _minimax(model, *half)[1] / worst
        for half in zip(np.array_split(regressors, 2), np.array_split(targets, 2), strict=True)
    )
    residuals = equations.targets - equations.regressors @ parameters
    bound = worst * proportions
    sizes = np.linalg.norm(residuals / bound, model.norm, axis=1)
    return NoiseFit(parameters, bound, equations.times, residuals, sizes, (first, second))


def _proportions(model: SystemModel, equations: Equations) -> Floats:
    if model.bound is not None:
        return np.array(model.bound)
    rows = [(equations.regressors[:, [i]], equations.targets[:, [i]]) for i in range(model.rows)]
    return np.array([_minimax(model, *row)[1] for row in rows])


def _minimax(model: SystemModel, regressors: Floats, targets: Floats) -> tuple[Floats, float]:
    """Minimise maxᵢ ‖targetᵢ - regressorᵢ θ‖ by cutting planes; return θ and the value it attains.

    Each round's linear program holds the tangents at the worst residuals so far. It is posed in
    z, where θ = start + basis z, so that residuals and steps are near 1 in any units.
    """
    lower, upper = map(np.array, model.limits)
    floor = _ROUNDING * (np.abs(targets).max() or 1.0)
    start, basis = _least_squares(regressors, targets)
    start = np.clip(start, lower, upper)
    unit = max(np.abs(targets - regressors @ start).max(), floor)
    basis *= unit
    offsets, slopes = (targets - regressors @ start) / unit, regressors @ basis / unit
    cuts = [_prior_cuts(basis, lower - start, upper - start)]
    z: Floats = np.zeros(len(start))
    best, best_z, limit = np.inf, z, 0.0
    for _ in range(_ROUNDS):
        residuals = offsets - slopes @ z
        sizes = np.linalg.norm(residuals, model.norm, axis=1)
        if sizes.max() < best:
            best, best_z = sizes.max(), z
        if best <= limit * (1 + _TOLERANCE) + floor / unit:
            break
        worst = np.argsort(sizes)[-_CUTS_PER_ROUND:]
        cuts.append(_tangent_cuts(slopes[worst], offsets[worst], residuals[worst], model.norm))
        z, limit = _lowest_point(np.vstack(cuts))
    parameters = np.clip(start + basis @ best_z, lower, upper)
    attained = np.linalg.norm(targets - regressors @ parameters, model.norm, axis=1).max()
    return parameters, float(max(attained, floor))


def _least_squares(regressors: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """The solution, and a basis whose vectors each change the residuals by 1 in mean square."""
    matrix = regressors.reshape(-1, regressors.shape[-1])
    scales = np.linalg.norm(matrix, axis=0)
    scales[scales == 0] = 1
    left, strengths, right = np.linalg.svd(matrix / scales, full_matrices=False)
    excited = strengths > 1e-10
    basis = right.T / np.where(excited, strengths, 1) / scales[:, None]
    return basis @ (excited * (targets.ravel() @ left)), basis * np.sqrt(len(matrix))


# A cut is a row [a | c | b], and means aᵀz + c·s ≤ b, where s is the worst residual.


def _prior_cuts(basis: Floats, lower: Floats, upper: Floats) -> Floats:
    normals = np.vstack([basis, -basis])
    cuts = np.column_stack([normals, np.zeros(len(normals)), np.concatenate([upper, -lower])])
    return (cuts / np.linalg.norm(normals, axis=1, keepdims=True))[np.isfinite(cuts[:, -1])]


def _tangent_cuts(slopes: Floats, offsets: Floats, residuals: Floats, norm: float) -> Floats:
    """gᵀ(offset - slope z) ≤ s, for the gradient g of the norm at each residual."""
    if norm == 2:
        lengths = np.linalg.norm(residuals, axis=1, keepdims=True)
        gradients = residuals / np.where(lengths > 0, lengths, 1)
    else:
        gradients = np.sign(residuals)
    if norm == np.inf:
        gradients *= np.eye(residuals.shape[1])[np.abs(residuals).argmax(axis=1)]
    normals = np.einsum("im,imn->in", gradients, slopes)
    return -np.column_stack([normals, np.ones(len(normals)), (gradients * offsets).sum(axis=1)])


def _lowest_point(cuts: Floats) -> tuple[Floats, float]:
    n = cuts.shape[1] - 2
    bounds = [(None, None)] * n + [(0, None)]
    solution = linprog(np.eye(n + 1)[n], cuts[:, :-1], cuts[:, -1], bounds=bounds)
    if not solution.success:
        raise InputError(f"the smallest bound was not found: {solution.message}")
    return solution.x[:n], solution.x[n]
