"""The least ellipsoid around the set of parameters, and the half-spaces that support the set."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.solvers import Outcome, Settings
from sme_ros.solvers.relaxation import find_proof, largest_value, least_volume
from sme_ros.sysid.search import tuning
from sme_ros.sysid.search.convex import SupportPoints
from sme_ros.sysid.search.products import Tangents, joined, narrowed, products_at
from sme_ros.sysid.search.tuning import HigherOrder, ParameterEffort
from sme_ros.verify.parameters.constraints import Quadratics
from sme_ros.verify.parameters.steps import HalfSpace, Lemma, Limit, ProofStep
from sme_ros.verify.sos import Proof


@dataclass(frozen=True, eq=False)
class EllipsoidStep:
    """A step and its ellipsoid: z = center + axes·w with |w| ≤ 1, up to rounding."""

    step: ProofStep
    center: Floats
    axes: Floats

    @property
    def radius(self) -> float:
        """The mean semi-axis."""
        return math.exp(np.linalg.slogdet(self.axes)[1] / len(self.center))


class EllipsoidSearch:
    """After `run`, `best` is the smallest ellipsoid found by the deadline, if any is.

    With `defer_verification`, the caller must verify that ellipsoid.
    """

    def __init__(
        self,
        support: SupportPoints,
        effort: ParameterEffort,
        settings: Settings,
        defer_verification: bool,
    ) -> None:
        self._defer_verification = defer_verification
        self._support, self._effort, self._system = support, effort, support.cones.system
        self._settings = replace(settings, gap=2 * self._system.dimension * effort.gap)
        self.best: EllipsoidStep | None = None
        self.out_of_time = False

    def run(self) -> None:
        n, effort = self._system.dimension, self._effort
        stages = [s for s in effort.orders if math.comb(n + 2 * s.order, n) <= s.max_moments]
        self._first_order(2 if stages else effort.rounds)
        for stage in stages:
            if self.best is None or self._is_done(stage):
                return
            step = self.best.step
            cones = np.arange(min(len(step.selection.pieces), self._support.active + n))
            products = _heaviest_products(step)[: self._system.grading.size(2)]
            self._solve(narrowed(step.selection, cones, products, stage.order))

    def _first_order(self, rounds: int) -> None:
        if self._is_done(self._effort.orders[0]):
            return
        tangents, selection = first_products(self._support)
        for remaining in reversed(range(rounds)):
            before = self.best.radius if self.best else math.inf
            found, moments = self._solve(selection)
            stalled = found and found.radius > (1 - self._effort.min_gain) * before
            if stalled or not remaining or self._is_done(self._effort.orders[0]):
                return
            more = tangents.violated_products(moments, _products_per_round(self._system.dimension))
            if not len(more.pairs):
                return
            if found:
                useful = _heaviest_products(found.step)[: 2 * self._system.grading.size(2)]
                selection = narrowed(selection, np.arange(len(selection.pieces)), useful, 1)
            selection = joined(selection, more)

    def _solve(self, selection: Quadratics) -> tuple[EllipsoidStep | None, Floats]:
        """The relaxation's ellipsoid if it has one, and its L(vvᵀ)."""
        system = self._system
        outer, goal = system.outer(selection.order), least_volume(system.dimension)
        attempt = find_proof(
            system.relaxation(selection), outer, goal, self._settings, self._defer_verification
        )
        self.out_of_time |= attempt.outcome is Outcome.OUT_OF_TIME
        found = _ellipsoid_of(ProofStep(selection, attempt.proof)) if attempt.proof else None
        if found and (self.best is None or found.radius < self.best.radius):
            self.best = found
        return found, outer.nearest @ attempt.moments

    def _is_done(self, stage: HigherOrder) -> bool:
        self.out_of_time |= self._settings.is_late()
        if self.out_of_time or self.best is None:
            return self.out_of_time
        return self.best.radius <= stage.sufficient_tightness * self._support.least_radius


def first_products(support: SupportPoints) -> tuple[Tangents, Quadratics]:
    """The chosen cones, and the products that a much larger set would violate."""
    cones, n = support.cones, support.cones.dimension
    paired = min(max(support.active + 2 * n, 6 * n), tuning.MAX_PAIRED)
    tangents = Tangents.of(cones, support.chosen[:paired])
    products = tangents.violated_products(np.diag([1.0] + [10.0] * n), _products_per_round(n))
    return tangents, joined(support.quadratics, products)


def _ellipsoid_of(step: ProofStep) -> EllipsoidStep | None:
    form = step.proof.form
    try:
        root = np.linalg.inv(np.linalg.cholesky(-form[1:, 1:])).T
    except np.linalg.LinAlgError:
        return None
    center = root @ (form[0, 1:] @ root)
    level = form[0, 0] + form[0, 1:] @ center
    return EllipsoidStep(step, center, root * math.sqrt(level)) if level > 0 else None


def _products_per_round(dimension: int) -> int:
    return max(100, 2 * (dimension + 1) * (dimension + 2))


def _heaviest_products(step: ProofStep) -> Indices:
    """The places of a step's products, by their weight in its proof."""
    factors = step.proof.factors[0][len(step.selection.pieces) :]
    return np.argsort(-np.square(factors).sum(axis=(1, 2)))


NormalKey = tuple[float, ...]


def normal_key(normal: Floats) -> NormalKey:
    return tuple(normal.tolist())


def prove_half_spaces(
    support: SupportPoints, known: Mapping[NormalKey, tuple[float, Lemma]], settings: Settings
) -> Iterator[tuple[int, Lemma]]:
    """Yield the index of each of the support's normals with a lemma, until the deadline."""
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
    """Prove a half-space with products, where the cones are too flat to absorb an error."""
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
    """The least addition to the matrix's first entry that makes it positive semidefinite."""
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
