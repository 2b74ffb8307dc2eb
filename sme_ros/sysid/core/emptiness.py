"""The proof that no parameters fit, from the earliest measurements that show it."""

from __future__ import annotations

import time
from bisect import bisect_left

import numpy as np

from sme_ros.relax import search
from sme_ros.sdp import Settings
from sme_ros.sysid.core.fit import Fit, fit_minimax
from sme_ros.sysid.core.products import joined, products_at
from sme_ros.sysid.core.statement import Selection
from sme_ros.sysid.core.steps import Fact, Step
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.identity import Proof


def prove_inconsistent(fit: Fit, settings: Settings) -> Fact | None:
    """A contradiction among few measurements, the newest of which is as old as can be."""
    assumptions, measurements = fit.pieces.assumptions, fit.pieces.case.measurements
    fits = [fit]

    def is_inconsistent(count: int) -> bool:
        if time.perf_counter() > settings.deadline:
            return False
        shorter = fit_minimax(assumptions, measurements[:count])
        if shorter.is_inconsistent:
            fits.append(shorter)
        return shorter.is_inconsistent

    bisect_left(range(len(measurements)), True, lo=1, key=is_inconsistent)
    for candidate in reversed(fits):
        pieces = candidate.pieces
        for share in (1e-2, 1e-5, 0):
            heavy = np.flatnonzero(candidate.shares >= share * candidate.shares.max())
            few = fit_minimax(assumptions, pieces.narrowed(heavy)[0].case.measurements)
            if few.is_inconsistent and (fact := _contradiction(few)):
                return fact
    return None


def _contradiction(fit: Fit) -> Fact | None:
    """The fit's multipliers make a sum of the quadratics that is negative everywhere."""
    pieces, statement = fit.pieces, fit.pieces.statement
    if not pieces.case.is_faithful(MidRad):
        return None
    everything = np.arange(len(pieces))
    selection = Selection.of_pieces(everything, pieces.scales)
    gram = -np.tensordot(fit.multipliers, pieces.unit_forms, 1)
    factors = np.sqrt(fit.multipliers)[:, None, None]
    step = Step(selection, Proof(np.zeros_like(gram), gram, (factors,), ()))
    if step.holds(statement):
        return Fact(pieces.case, step)
    if not statement.priors:
        return None
    # Where only one-sided priors close a direction, no quadratic curves along it; products do.
    heaviest = np.argsort(-fit.shares)[: 3 * statement.dimension]
    selection = joined(selection, products_at(pieces, heaviest, fit.point))
    proof = search.prove_empty(statement.relaxation(selection), statement.outer(1), Settings())
    return Fact(pieces.case, Step(selection, proof)) if proof else None
