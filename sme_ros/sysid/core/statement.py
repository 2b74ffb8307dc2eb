"""From the user's numbers to the polynomial constraints that proofs rest on.

In the coordinates v = (1, z), the set is cut out by pieces, each a cone head·v ≥ |residual·v|₂.
A prior bound is a piece with no residual. A measurement is a piece with head 1, or in the 1- and
infinity-norm, one for each pair of opposite faces.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from sme_ros.arrays import Floats, Indices, Mask
from sme_ros.sysid.core.measurements import Assumptions, Measurements
from sme_ros.verify.arithmetic import Exact, Reals
from sme_ros.verify.identity import is_invertible
from sme_ros.verify.monomials import Grading
from sme_ros.verify.relaxation import Constraints, Relaxation, outer_product

HIGHEST_ORDER = 4
_WIDEST = 1e70
_CANCELLATION = 1e8
"""Residuals that vary this much less than their terms' size are formed exactly, then rounded."""


@dataclass(frozen=True, eq=False)
class Chart:
    """θ = shear·φ, where φ = placement·v in the `live` entries, and is free in the others."""

    live: Indices
    placement: Floats
    fractions: tuple[tuple[Fraction, ...], ...] = ()
    """The shear, an upper triangular matrix; nothing if it is the identity."""

    @cached_property
    def shear(self) -> Exact:
        identity = np.eye(len(self.placement), dtype=int)
        shear = np.array(self.fractions or identity, object).reshape(identity.shape)
        if np.tril(shear != 0, -1).any() or (shear.diagonal() == 0).any():
            raise ValueError("a shear is not invertible")
        return Exact.of(shear)

    @cached_property
    def free(self) -> Indices:
        return np.delete(np.arange(len(self.placement)), self.live)

    @cached_property
    def determined(self) -> Mask:
        """Which parameters are functions of v alone, and within the range of floats."""
        if not self.fractions:
            return np.bincount(self.live, minlength=len(self.placement)) > 0
        moderate = np.array([max(map(abs, row)) < _WIDEST for row in self.fractions])
        return np.asarray(~self.shear[:, self.free].signs().any(axis=1) & moderate)

    def parameters(self, reals: type[Reals]) -> Reals:
        """The matrix that takes v to θ, in the rows of the determined parameters."""
        if not self.fractions:
            return reals.of(self.placement)
        return reals.of(self.shear @ self.placement * self.determined[:, None].astype(int))

    def moved(self, origin: Floats, axes: Floats) -> Chart:
        """The chart in w, for z = origin + axes·w."""
        change = np.vstack([np.eye(1, len(origin) + 1), np.column_stack([origin, axes])])
        return replace(self, placement=self.placement @ change)

    def hides_nothing_from(self, measurements: Measurements) -> bool:
        """Whether the residuals are exactly independent of the free entries."""
        if self.fractions and len(self.free):
            return not (measurements.regressors @ self.shear[:, self.free]).signs().any()
        return not measurements.regressors[..., self.free].any()

    def reaches_everywhere(self, reals: type[Reals]) -> bool:
        axes = self.placement[self.live, 1:]
        if axes.shape != (len(axes),) * 2 or not np.isfinite(self.placement).all():
            return False
        return not len(axes) or is_invertible(axes, reals)


@dataclass(frozen=True, eq=False)
class Case:
    """Measurements that are supposed to be right, and the coordinates for proofs about them."""

    measurements: Measurements
    chart: Chart
    loosening: float = 1.0
    """A factor on the noise bounds, at least 1. It gives a flat set an interior."""

    def is_faithful(self, reals: type[Reals]) -> bool:
        """Whether every θ that meets the measurements has a v that meets the pieces."""
        return (
            self.loosening >= 1
            and self.chart.reaches_everywhere(reals)
            and self.chart.hides_nothing_from(self.measurements)
        )


@dataclass(frozen=True, eq=False)
class Selection:
    """Quadratics that are ≥ 0 on the set: those of some pieces, then products of two tangents."""

    order: int
    pieces: Indices
    pairs: Indices
    """The two pieces of each product."""
    tangents: Floats
    """Their vectors u. For any u, ½(1 + |u|²)·head - u·residual ≥ 0 on a piece."""
    scales: Floats
    """A factor ≥ 0 for each quadratic."""

    @property
    def is_well_formed(self) -> bool:
        products = len(self.pairs)
        return bool(
            1 <= self.order <= HIGHEST_ORDER
            and self.pieces.ndim == 1
            and (not products or self.pairs.shape == self.tangents.shape[:-1] == (products, 2))
            and self.scales.shape == (len(self.pieces) + products,)
            and (self.scales >= 0).all()
        )

    @classmethod
    def of_pieces(cls, pieces: Indices, scales: Floats) -> Selection:
        return cls(1, pieces, np.zeros((0, 2), np.intp), np.zeros(0), scales)


class Statement:
    """The pieces of a case: first the prior bounds, then the measurements in their order."""

    def __init__(self, assumptions: Assumptions, case: Case, reals: type[Reals]) -> None:
        self.case, self.reals = case, reals
        self.dimension = len(case.chart.live)
        self.grading = Grading.affine(self.dimension)
        self.parameters = case.chart.parameters(reals)
        self._one = np.eye(1, self.dimension + 1)

        bounded = np.isfinite(assumptions.limits) & case.chart.determined[:, None]
        index, side = np.nonzero(bounded)
        offsets = self.parameters[index] - assumptions.limits[index, side, None] * self._one
        self.priors = len(index)
        self._heads = reals.concatenate([offsets * (1.0 - 2 * side[:, None]), self._one])
        # A prior bound's quadratic is its product with the opposite bound, or else with 1.
        opposite = np.arange(self.priors) + 1 - 2 * side
        self._partners = np.append(
            np.where(bounded[index, 1 - side], opposite, self.priors), self.priors
        )

        residuals = self._scaled_residuals()
        faces = assumptions.faces(residuals.shape[1])
        self.pieces_each = 1 if faces is None else len(faces)
        if faces is not None:
            residuals = (faces @ residuals).reshape(-1, 1, self.dimension + 1)
        self.residuals = reals.concatenate(
            [np.zeros((self.priors, *residuals.shape[1:])), residuals]
        )

    def __len__(self) -> int:
        return self.residuals.shape[0]

    def heads(self, pieces: Indices) -> Reals:
        return self._heads[np.minimum(pieces, self.priors)]

    def partners(self, pieces: Indices) -> Reals:
        """A piece's quadratic is head·partner - |residual|²."""
        return self._heads[self._partners[np.minimum(pieces, self.priors)]]

    def relaxation(self, selection: Selection) -> Relaxation:
        if not selection.is_well_formed:
            raise ValueError("a selection of constraints is out of range")
        residuals = self.residuals[selection.pieces]
        left = self.reals.concatenate([self.heads(selection.pieces)[:, None], -residuals], 1)
        right = self.reals.concatenate([self.partners(selection.pieces)[:, None], residuals], 1)
        quadratics = self.grading.dot(left, 1, right, 1)
        if len(selection.pairs):
            u = self.reals.of(selection.tangents[:, :, None])
            cuts = (u @ u.transposed() + 1.0) * 0.5 * self.heads(selection.pairs)[:, :, None]
            cuts -= u @ self.residuals[selection.pairs]
            products = self.grading.dot(cuts[:, 0], 1, cuts[:, 1], 1)
            quadratics = self.reals.concatenate([quadratics, products])
        scaled = quadratics[:, None] * selection.scales[:, None, None]
        return Relaxation(self.grading, selection.order, (Constraints(self.grading, 2, scaled),))

    def outer(self, order: int) -> Reals:
        """vvᵀ, at the degree of a relaxation."""
        degree = 2 * order - 2
        one = self.reals.of(np.eye(1, self.grading.size(degree))[None])
        weight = Constraints(self.grading, degree, one) if degree else None
        return outer_product(self.grading, self.reals.of(np.eye(self.dimension + 1)), 1, weight)

    def room(self, parameter: int, side: int, value: float) -> Reals:
        """θ - value for side 0, or value - θ for side 1, as the `outer` of a proof of order 1."""
        excess = self.parameters[parameter] - value * self._one[0]
        padding = np.zeros(self.grading.size(2) - self.dimension - 1)
        return self.reals.concatenate([-excess if side else excess, padding]).reshape(1, 1, -1)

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
