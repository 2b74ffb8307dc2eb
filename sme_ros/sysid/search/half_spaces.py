"""Supporting half-spaces. The set is convex, so a support point's multipliers all but prove one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.solvers import Settings
from sme_ros.solvers.relaxation import find_proof, largest_value
from sme_ros.sysid.search import tuning
from sme_ros.sysid.search.ellipsoid import first_products
from sme_ros.sysid.search.products import joined, products_at
from sme_ros.sysid.search.support import SupportPoints
from sme_ros.verify.parameters.constraints import Quadratics
from sme_ros.verify.parameters.steps import HalfSpace, Lemma, Limit, ProofStep
from sme_ros.verify.sos import Proof

NormalKey = tuple[float, ...]


def normal_key(normal: Floats) -> NormalKey:
    return tuple(normal.tolist())


def prove_half_spaces(
    support: SupportPoints, known: Mapping[NormalKey, tuple[float, Lemma]], settings: Settings
) -> Iterator[tuple[int, Lemma]]:
    """A lemma or two for each of the support's normals, by its place, as far as time allows."""
    rows, moved, doubtful = support.cones.gradients(support.normals), [], []
    for place, (normal, row) in enumerate(zip(support.normals, rows, strict=True)):
        offset, earlier = known.get(normal_key(normal), (math.inf, None))
        reach = row[0] + row[1:] @ support.points[place]
        if earlier and offset - reach <= 2 * tuning.FINE_GAP * math.hypot(*row[1:]):
            yield place, earlier
        else:
            moved.append(place)
    for start in range(0, len(moved), tuning.STEPS_AT_ONCE):
        if settings.is_late():
            return
        places = moved[start : start + tuning.STEPS_AT_ONCE]
        steps, gaps = zip(*(_by_duality(support, i, rows[i]) for i in places), strict=True)
        for place, lemma, gap in zip(places, support.cones.lemmas(steps), gaps, strict=True):
            if lemma:
                yield place, lemma
            if not (lemma and gap <= tuning.ACCEPTED_GAP):
                doubtful.append(place)
    for place in doubtful:
        if not settings.is_late() and (lemma := _by_sdp(support, place, rows[place], settings)):
            yield place, lemma


def _by_duality(support: SupportPoints, place: int, row: Floats) -> tuple[ProofStep, float]:
    """The step that the multipliers give, and how far its plane is from the support point."""
    objective, multipliers = _objective(row), support.multipliers[place]
    gram = -objective - support.balances[place]
    level = _least_level(gram) + tuning.MARGIN
    gram[0, 0] += level
    proof = Proof(objective, gram, (np.sqrt(multipliers)[:, None, None],), ())
    step = _step(support.quadratics, proof, support.normals[place], row, level)
    return step, level - 2 * objective[0, 1:] @ support.points[place]


def _by_sdp(support: SupportPoints, place: int, row: Floats, settings: Settings) -> Lemma | None:
    """With products, for when the cones' own quadratics are too flat to absorb an error."""
    cones, system = support.cones, support.cones.system
    products = products_at(cones, np.arange(system.priors), support.points[place])
    chosen = joined(first_products(support)[1], products)
    if not np.isfinite(chosen.scales).all():
        return None
    goal = largest_value(_objective(row))
    settings = replace(settings, gap=tuning.ACCEPTED_GAP / 10)
    proof = find_proof(system.relaxation(chosen), system.outer(1), goal, settings).proof
    if proof is None:
        return None
    level = proof.form[0, 0] + tuning.MARGIN
    return cones.lemmas([_step(chosen, proof, support.normals[place], row, level)])[0]


def _objective(row: Floats) -> Floats:
    """The form of d·z, where d is the unit vector along which row·v grows."""
    form = np.zeros((len(row), len(row)))
    form[0, 1:] = form[1:, 0] = 0.5 * row[1:] / math.hypot(*row[1:])
    return form


def _least_level(gram: Floats) -> float:
    """What the corner of the matrix lacks of making it semidefinite."""
    try:
        half = np.linalg.solve(np.linalg.cholesky(gram[1:, 1:]), gram[0, 1:])
    except np.linalg.LinAlgError:
        return math.inf
    return float(half @ half - gram[0, 0])


def _step(chosen: Quadratics, proof: Proof, normal: Floats, row: Floats, level: float) -> ProofStep:
    """A proof of d·z < level, restated for normal·θ = row·v."""
    length = math.hypot(*row[1:])
    offset = float(row[0] + (level * length + 4 * math.ulp(row[0])))
    claim: Limit | HalfSpace = HalfSpace(normal, offset)
    if np.count_nonzero(normal) == 1 and abs(sign := float(normal.sum())) == 1:
        claim = Limit(int(abs(normal).argmax()), int(sign > 0), sign * offset)
    return ProofStep(chosen, replace(proof, form=np.array([[1 / length]])), claim)
