"""Löwner and John's test of whether an ellipsoid is the smallest around a set.

An enclosing ellipsoid (x - c)ᵀE(x - c) ≤ 1 has the least volume exactly when it touches the set
at points pₖ with weights αₖ ≥ 0 such that Σ αₖ(pₖ - c) = 0 and Σ αₖ(pₖ - c)(pₖ - c)ᵀ = E⁻¹.
The set need not be convex, since it has the same enclosing ellipsoids as its convex hull.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sme_ros import solvers
from sme_ros.arrays import Floats
from sme_ros.sets.locate import LocalSet, rough_relaxation
from sme_ros.sets.tuning import QUICK_MOMENTS
from sme_ros.solvers.relaxation import largest_value, moment_problem
from sme_ros.status import InputError, Status
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.containment import Whitening
from sme_ros.verify.sets.certificate import Enclosure
from sme_ros.verify.sets.semialgebraic import AffineChart, SemialgebraicSet, moment_count
from sme_ros.verify.sos import Grading

_FEASIBLE = 1e-8
"""A point may miss a constraint by this fraction of its largest coefficient."""
_TOUCHING = 1e-5
_BALANCED = 1e-3
"""The error allowed in John's equations, on the unit ball."""
_RANK = 1e-4
_HIGHER_ORDERS = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class JohnCertificate:
    """Evidence that no smaller ellipsoid would do. It holds to tolerances, in floating point.

    Attributes:
        certified: Whether John's conditions are met.
        reason: "certified", or why they are not.
        points: The points at which the set, or its projection, touches the ellipsoid.
        weights: A nonnegative weight for each point. If certified, they add up to the dimension.
        extracted: Whether the points came from a flat moment matrix, and not from local searches.
    """

    certified: bool
    reason: str
    points: Floats
    weights: Floats
    extracted: bool


def john_certificate(enclosure: Enclosure) -> JohnCertificate:
    """Return the points at which a set touches its `enclosure`, and weights for John's conditions.

    Raises:
        InputError: The argument is not an `Enclosure`.
    """
    if not isinstance(enclosure, Enclosure):
        raise InputError(f"expected an Enclosure, not a {type(enclosure).__name__}")
    if enclosure.status is not Status.BOUNDED:
        reason = f"the result is {enclosure.status.name}: {enclosure.reason}"
        return _verdict(reason, np.zeros((0, enclosure.ellipsoid.dimension)), np.zeros(0), False)
    problem = _ContactProblem(enclosure)
    for starts, extracted in problem.candidates():
        contacts, reach = problem.contacts(starts)
        weights, error = _weights(contacts)
        points = problem.ball.points(contacts)
        if error <= _BALANCED:
            return _verdict("certified", points, weights, extracted)
    if len(contacts):
        reason = f"no weights on the {len(contacts)} contact points meet John's conditions"
    else:
        reason = f"no contact point was found; the set reaches {reach:.6f} of the way out"
    advice = enclosure.reason or "minimum_ellipsoid at a higher order may give a smaller ellipsoid"
    return _verdict(f"{reason}: {advice}", points, weights, False)


def extract_atoms(moments: Floats, grading: Grading, order: int) -> Floats | None:
    """The points of a measure with these moments, if some moment matrix is a flat extension.

    With M = FFᵀ of full rank, the matrices F⁺·L(xᵢ·mmᵀ)·F⁺ᵀ share their eigenvectors, and have
    the atoms' coordinates as eigenvalues.
    """
    spectra = [np.linalg.eigh(moments[grading.products(d, d)]) for d in range(order + 1)]
    ranks = [np.count_nonzero(values > _RANK * values[-1]) for values, _ in spectra]
    for degree in reversed(range(order)):
        if ranks[degree] == ranks[degree + 1]:
            values, vectors = (part[..., -ranks[degree] :] for part in spectra[degree])
            inverse = vectors / np.sqrt(values)
            shifted = moments[grading.products(1, 2 * degree)[1:, grading.products(degree, degree)]]
            operators = inverse.T @ shifted @ inverse
            mix = np.random.default_rng(0).normal(size=len(operators))
            _, shared = np.linalg.eigh(np.tensordot(mix, operators, 1))
            return np.asarray(np.einsum("ak,iab,bk->ki", shared, operators, shared))
    return None


class _ContactProblem:
    """Maximises |z|² over the set, in coordinates z where the ellipsoid is the unit ball."""

    def __init__(self, enclosure: Enclosure) -> None:
        certificate = enclosure.certificate
        *lemmas, self._step = certificate.steps
        self._region, kept = certificate.selection.apply(certificate.region, certificate.onto)
        for lemma in lemmas:
            self._region = lemma.as_lemma_in(self._region)
        chart, onto = self._step.chart, self._step.coordinates
        self._whole = _embedded(certificate.region, chart, kept.tolist())
        self._kept = kept
        self.ball = AffineChart.of(enclosure.ellipsoid)
        self._frame = Whitening(self.ball.center, np.linalg.inv(self.ball.axes))
        self._offset = self._frame.whitening @ (chart.center[onto] - self.ball.center)
        self._slope = self._frame.whitening @ chart.axes[onto]

    def candidates(self) -> Iterator[tuple[Floats, bool]]:
        """Yield the atoms of the first flat relaxation, and then guesses for contact on a curve."""
        step, n = self._step, self._region.dimension
        goal = largest_value(np.diag([0.0, *np.ones(len(self._offset))]))
        for order in range(step.order, step.order + _HIGHER_ORDERS + 1):
            if moment_count(n, order) > QUICK_MOMENTS:
                break
            relaxation = rough_relaxation(self._region, step.chart, order)
            outer = step.chart.outer(step.coordinates, self._frame, order, MidRad)
            solution = solvers.solve(moment_problem(relaxation, outer, goal), solvers.Settings())
            if solution.outcome in (solvers.Outcome.OPTIMAL, solvers.Outcome.STALLED):
                atoms = extract_atoms(solution.unknowns, step.chart.grading, order)
                if atoms is not None and len(atoms) > len(self._offset):
                    yield atoms, True
                    break
        directions = np.random.default_rng(0).normal(size=(2 * n * (n + 3), n))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        yield np.vstack([directions, -directions]), False

    def contacts(self, starts: Floats) -> tuple[Floats, float]:
        """Search locally from each start. Return the distinct z that touch, and the largest |z|."""
        found: list[Floats] = []
        reach = 0.0
        for start in starts @ np.eye(self._whole.dimension)[self._kept]:
            point = self._whole.minimize(lambda u: -float(np.sum(self._seen(u) ** 2)), start)
            if self._whole.violation(point) <= _FEASIBLE:
                z = self._seen(point)
                reach = max(reach, float(np.linalg.norm(z)))
                if z @ z > 1 - 2 * _TOUCHING and all(
                    abs(z - other).max() > 1e-3 for other in found
                ):
                    found.append(z)
        return np.reshape(found, (-1, len(self._offset))), reach

    def _seen(self, point: Floats) -> Floats:
        return np.asarray(self._offset + self._slope @ point[self._kept])


def _embedded(region: SemialgebraicSet, chart: AffineChart, kept: list[int]) -> LocalSet:
    """Return the user's whole set in the chart, since a contact must meet every constraint."""
    center, axes = np.zeros(region.dimension), np.eye(region.dimension)
    center[kept], axes[np.ix_(kept, kept)] = chart.center, chart.axes
    return LocalSet(region, AffineChart(center, axes))


def _weights(contacts: Floats) -> tuple[Floats, float]:
    """Return the α ≥ 0 that come closest to Σ αz = 0 and Σ αzzᵀ = I, and their residual."""
    from scipy.optimize import nnls

    count, n = contacts.shape
    if not count:
        return np.zeros(0), np.inf
    squares = np.einsum("ki,kj->kij", contacts, contacts).reshape(count, -1)
    wanted = np.concatenate([np.zeros(n), np.eye(n).ravel()])
    weights, error = nnls(np.hstack([contacts, squares]).T, wanted, maxiter=100 * count)
    return weights, float(error)


def _verdict(reason: str, points: Floats, weights: Floats, extracted: bool) -> JohnCertificate:
    certified = reason == "certified"
    return JohnCertificate(
        certified=certified, reason=reason, points=points, weights=weights, extracted=extracted
    )
