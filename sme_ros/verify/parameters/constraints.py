"""From the user's numbers to the polynomial constraints that proofs rest on.

In the coordinates v = (1, z), the set is cut out by cones head·v ≥ |residual·v|₂. A prior is a cone
with no residual. A measurement is a cone with head 1, or in the 1- and infinity-norm, one for each
pair of opposite faces.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import accumulate

import numpy as np

from sme_ros.arrays import Floats, Indices, Mask
from sme_ros.verify.arithmetic import Exact, Reals
from sme_ros.verify.codec import require, require_count, require_floats, require_indices
from sme_ros.verify.parameters.measurements import Assumptions, Measurements
from sme_ros.verify.sos import Constraints, Grading, Relaxation, is_invertible, outer_product

_MAX_ORDER, _MAX_MOMENTS, _MAX_BITS = 4, 1001, 2**16
"""Limits on the work that a certificate can ask for. The last is on a shear's denominator."""
_WIDEST = int(1e70)
_CANCELLATION = 1e8
"""Residuals that vary this much less than their terms' size are formed exactly, then rounded."""


@dataclass(frozen=True, eq=False)
class ParameterChart:
    """θ = shear·φ, where φ = placement·v in the `live` entries, and is free in the others."""

    live: Indices
    placement: Floats
    fractions: tuple[tuple[Fraction, ...], ...] = ()
    """The shear, an upper triangular matrix; nothing if it is the identity."""

    def check_form(self, n: int) -> None:
        require_indices(self.live, "a chart's live entries", (None,), n)
        require_floats(self.placement, "a chart's placement", (n, len(self.live) + 1))
        if self.fractions:
            require([len(row) for row in self.fractions] == [n] * n, "a shear is not square")
            common = accumulate((x.denominator for row in self.fractions for x in row), math.lcm)
            require(all(d.bit_length() <= _MAX_BITS for d in common), "a shear is too long")
            signs = self.shear.signs()
            require(signs.diagonal().all() and not np.tril(signs, -1).any(), "a shear is singular")

    @cached_property
    def shear(self) -> Exact:
        return Exact.of(np.array(self.fractions or np.eye(len(self.placement), dtype=int), object))

    @cached_property
    def free(self) -> Indices:
        return np.flatnonzero(np.bincount(self.live, minlength=len(self.placement)) == 0)

    @cached_property
    def determined(self) -> Mask:
        """Which parameters the chart `determines`."""
        return self.determines(np.eye(len(self.placement)))

    def determines(self, functions: Floats) -> Mask:
        """Which of functions·θ depend on v alone, and are within the range of floats."""
        if not (self.fractions and len(functions)):
            return np.asarray(~functions[:, self.free].any(axis=1))
        rows = Exact.of(functions) @ self.shear
        moderate = abs(rows.numerators).max(axis=1) < _WIDEST * rows.denominator
        return np.asarray(~rows[:, self.free].signs().any(axis=1) & moderate.astype(bool))

    def parameters(self, reals: type[Reals]) -> Reals:
        """The matrix that takes v to θ, in the rows of the determined parameters."""
        if not self.fractions:
            return reals.of(self.placement)
        return reals.of(self.shear @ self.placement * self.determined[:, None].astype(int))

    def slacks(self, normals: Floats, offsets: Floats, reals: type[Reals]) -> Reals:
        """The rows that take v to offsets - normals·θ, for normals that the chart determines."""
        constants = offsets[:, None] * np.eye(1, len(self.live) + 1)
        selects = ((normals != 0).sum(axis=1) == 1) & (abs(normals).sum(axis=1) == 1)
        if selects.all() and not self.fractions:
            return reals.of(constants) - normals @ self.placement  # The product rounds nothing.
        sheared = Exact.of(normals) @ self.shear if self.fractions else Exact.of(normals)
        return reals.of(constants - sheared @ self.placement)

    def moved(self, origin: Floats, axes: Floats) -> ParameterChart:
        """The chart in w, for z = origin + axes·w."""
        change = np.vstack([np.eye(1, len(origin) + 1), np.column_stack([origin, axes])])
        return replace(self, placement=self.placement @ change)

    def hides_nothing_from(self, measurements: Measurements) -> bool:
        """Whether the residuals are exactly independent of the free entries."""
        if self.fractions and len(self.free):
            return not (measurements.regressors @ self.shear[:, self.free]).signs().any()
        return not measurements.regressors[..., self.free].any()


@dataclass(frozen=True, eq=False)
class MeasurementCase:
    """Measurements that are supposed to be right, and the coordinates for proofs about them."""

    measurements: Measurements
    chart: ParameterChart
    loosening: float = 1.0
    """A factor on the noise bounds, at least 1. It gives a flat set an interior."""

    def checked(self, assumptions: Assumptions, reals: type[Reals]) -> MeasurementCase:
        """Verify that every θ which meets the measurements has a v which meets the cones."""
        measurements, chart = self.measurements.checked(assumptions), replace(self.chart)
        chart.check_form(assumptions.dimension)
        require(
            1 <= self.loosening < math.inf
            and (not len(chart.live) or is_invertible(chart.placement[chart.live, 1:], reals))
            and chart.hides_nothing_from(measurements),
            "a change of coordinates loses part of the set",
        )
        return MeasurementCase(measurements, chart, self.loosening)


@dataclass(frozen=True, eq=False)
class Quadratics:
    """Quadratics that are ≥ 0 on the set: those of some cones, then products of two tangents."""

    order: int
    """The order of the relaxation."""
    pieces: Indices
    """The cones that stand alone."""
    pairs: Indices
    """The two cones of each product."""
    tangents: Floats
    """The vectors u of those cones. For any u, ½(1 + |u|²)·head - u·residual ≥ 0 on a cone."""
    scales: Floats
    """A factor ≥ 0 for each quadratic."""

    @classmethod
    def of_cones(cls, cones: Indices, scales: Floats) -> Quadratics:
        return cls(1, cones, np.zeros((0, 2), np.intp), np.zeros(0), scales)

    def check_form(self, system: ConeSystem) -> None:
        cones, rows, size = system.residuals.shape
        require_count(self.order, "an order", _MAX_ORDER, 1)
        require_count(math.comb(size - 1 + 2 * self.order, size - 1), "moments", _MAX_MOMENTS)
        require_indices(self.pieces, "a choice of cones", (None,), cones)
        require_indices(self.pairs, "a choice of products", (None, 2), cones, repeats=True)
        require_floats(self.tangents, "the tangents", (len(self.pairs), 2, rows))
        require_floats(self.scales, "the scales", (len(self.pieces) + len(self.pairs),))
        require((self.scales >= 0).all(), "a scale is negative")


class ConeSystem:
    """The cones of a case: the priors that its chart determines, then the measurements in order."""

    def __init__(self, assumptions: Assumptions, case: MeasurementCase, reals: type[Reals]) -> None:
        self.case, self.reals = case, reals
        self.dimension = len(case.chart.live)
        self.grading = Grading.affine(self.dimension)
        self.parameters = case.chart.parameters(reals)
        self._one = np.eye(1, self.dimension + 1)

        normals, offsets = assumptions.priors
        used = case.chart.determines(normals)
        self.priors = int(used.sum())
        self._heads, self._partners = reals.of(self._one), np.full(self.priors + 1, self.priors)
        if self.priors:
            slacks = case.chart.slacks(normals[used], offsets[used], reals)
            self._heads = reals.concatenate([slacks, self._one])
            # A prior's quadratic is its product with the other end of its interval, or else with 1.
            limited = np.isfinite(assumptions.limits) & case.chart.determined[:, None]
            lower = (np.cumsum(limited) - 1)[::2][limited.all(axis=1)]
            self._partners[lower], self._partners[lower + 1] = lower + 1, lower

        residuals = self._scaled_residuals()
        faces = assumptions.faces(residuals.shape[1])
        self.cones_each = 1 if faces is None else len(faces)
        if faces is not None:
            residuals = (faces @ residuals).reshape(-1, 1, self.dimension + 1)
        self.residuals = reals.concatenate(
            [np.zeros((self.priors, *residuals.shape[1:])), residuals]
        )

    def heads(self, cones: Indices) -> Reals:
        return self._heads[np.minimum(cones, self.priors)]

    def partners(self, cones: Indices) -> Reals:
        """A cone's quadratic is head·partner - |residual|²."""
        return self._heads[self._partners[np.minimum(cones, self.priors)]]

    def relaxation(self, chosen: Quadratics) -> Relaxation:
        chosen.check_form(self)
        residuals = self.residuals[chosen.pieces]
        left = self.reals.concatenate([self.heads(chosen.pieces)[:, None], -residuals], 1)
        right = self.reals.concatenate([self.partners(chosen.pieces)[:, None], residuals], 1)
        quadratics = self.grading.dot(left, 1, right, 1)
        if len(chosen.pairs):
            u = self.reals.of(chosen.tangents[:, :, None])
            cuts = (u @ u.transposed() + 1.0) * 0.5 * self.heads(chosen.pairs)[:, :, None]
            cuts -= u @ self.residuals[chosen.pairs]
            products = self.grading.dot(cuts[:, 0], 1, cuts[:, 1], 1)
            quadratics = self.reals.concatenate([quadratics, products])
        scaled = quadratics[:, None] * chosen.scales[:, None, None]
        return Relaxation(self.grading, chosen.order, (Constraints(self.grading, 2, scaled),))

    def outer(self, order: int) -> Reals:
        """vvᵀ, at the degree of a relaxation."""
        degree = 2 * order - 2
        one = self.reals.of(np.eye(1, self.grading.size(degree))[None])
        weight = Constraints(self.grading, degree, one) if degree else None
        return outer_product(self.grading, self.reals.of(np.eye(self.dimension + 1)), 1, weight)

    def slack(self, normal: Floats, offset: float) -> Reals:
        """offset - normal·θ, as the `outer` of a proof of order 1."""
        slack = self.case.chart.slacks(normal[None], np.array([offset]), self.reals)[0]
        padding = np.zeros(self.grading.size(2) - self.dimension - 1)
        return self.reals.concatenate([slack, padding]).reshape(1, 1, -1)

    def _scaled_residuals(self) -> Reals:
        """(target - regressor·θ) / bound, with 1 / bound rounded down."""
        measurements, chart = self.case.measurements, self.case.chart
        weights = np.nextafter(1 / (measurements.bounds * self.case.loosening), 0)[..., None]
        regressors = measurements.regressors.reshape(-1, len(chart.placement))
        terms = abs(regressors) @ abs(chart.placement) * weights.reshape(-1, 1)
        variation = min(terms[:, 1:].max(initial=0), 1)
        cancels = terms[:, 0].max(initial=0) > _CANCELLATION * variation
        parameters = (
            chart.shear @ chart.placement if cancels or chart.fractions else self.parameters
        )
        predicted = (regressors @ parameters).reshape(*weights.shape[:2], self.dimension + 1)
        return self.reals.of((measurements.targets[..., None] * self._one - predicted) * weights)
