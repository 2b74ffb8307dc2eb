"""The proof that no parameters fit, and the measurements to spend on it."""

from __future__ import annotations

from bisect import bisect_left

import numpy as np

from sme_ros.arrays import Indices, Mask
from sme_ros.solvers import Settings
from sme_ros.solvers.relaxation import prove_empty
from sme_ros.sysid.search import tuning
from sme_ros.sysid.search.fit import MinimaxFit, fit_minimax, fit_trimmed, residual_sizes
from sme_ros.sysid.search.products import joined, products_at
from sme_ros.verify.parameters.constraints import Quadratics
from sme_ros.verify.parameters.measurements import Measurements
from sme_ros.verify.parameters.steps import Lemma, ProofStep
from sme_ros.verify.sos import Proof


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


def cheapest_first(
    measurements: Measurements, spare: Mask, pool: Measurements, budget: int, norm: float
) -> Indices:
    """An order that spends one outlier, and with it only measurements that the set can do without.

    That takes a fit which all of the `pool` but `budget` agree on. Failing one, the oldest come
    first, so that a contradiction shows since when the data have been inconsistent.
    """
    if not 0 < budget < len(pool):
        return np.arange(len(measurements))
    consensus = fit_trimmed(pool, budget)
    agreed = np.sort(residual_sizes(pool, consensus, norm))[-1 - budget]
    sizes = residual_sizes(measurements, consensus, norm)
    if not agreed <= min(tuning.CONSENSUS, sizes.max()):
        return np.arange(len(measurements))
    costs = np.where(spare, 0, np.maximum(sizes, np.median(sizes[~spare])))
    costs[sizes.argmax()] = -1
    return np.argsort(costs, kind="stable")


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
