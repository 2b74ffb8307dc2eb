"""Bounds on a point and on a rotation, carried through a transform that has bounded errors.

An ellipsoid is handled by its spread Σ, the inverse of its shape: it holds c + e if eeᵀ ⪯ Σ, and
then d·e ≤ √(dᵀΣd). A rotation by at most ε ≤ π/2 takes x to λx + s, where cos ε ≤ λ ≤ 1, and the
swing s is across x and no longer than |x| sin ε. So

    d·s ≤ sin ε · |x × d|,  and  |x × d|² = dᵀ W(xxᵀ) d,  where  W(M) = trace(M)·I - M.

W keeps the order ⪯, so the swing of c + e lies in the sum of two ellipsoids, of spreads
sin²ε · W(ccᵀ) and sin²ε · W(Σ). Every set here is thus a sum of ellipsoids.

Each result takes a few dozen floating-point operations, and is then enlarged by `_ROUNDING` times
the size of its operands. Only a matrix inverse can lose more than that, and those are exact.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid, Polytope, RotationBall
from sme_ros.geometry.forms import EPS, inverse_of_form, is_definite
from sme_ros.geometry.rotation import matrix_of

AXES = np.vstack([np.eye(3), -np.eye(3)])
_IDENTITY, _ZERO = np.eye(3), np.zeros(3)
_NO_FACES, _NO_CORNERS = Polytope.unbounded(3), np.zeros((0, 3), np.intp)
_ROUNDING = 1e-14
_LEAST_RADIUS = 1e-30
_WEIGHT_STEPS = 4


@dataclass(frozen=True, eq=False)
class PositionBound:
    """A point lies in both the ellipsoid and the polytope.

    `corners` are the triples of faces that meet, if they are known. They only guide a search for
    multipliers, so nothing rests on their being right.
    """

    ellipsoid: Ellipsoid
    polytope: Polytope = _NO_FACES
    corners: Indices | None = None

    @classmethod
    def ball(cls, center: Floats, radius: float = 0.0) -> PositionBound:
        """Return a ball that also allows for a few roundings in the computation of `center`."""
        reach = radius * (1 + _ROUNDING) + 2 * EPS * math.hypot(*center) + _LEAST_RADIUS
        return cls(Ellipsoid(center, _IDENTITY / reach**2))

    @property
    def is_bounded(self) -> bool:
        return self.spread is not None

    @property
    def radius(self) -> float:
        """An upper limit on the point's distance from the ellipsoid's centre."""
        if self.spread is None:
            return math.inf
        return math.sqrt(np.linalg.eigvalsh(self.spread)[-1]) * (1 + _ROUNDING)

    def reach(self, directions: Floats) -> Floats:
        """Return, for each row d of about unit length, an upper limit on d·(x - centre).

        Any λ ≥ 0 gives d·e ≤ λ·(the faces' distances) + the ellipsoid's reach along d - Nᵀλ.
        """
        if (spread := self.spread) is None:
            return np.full(len(directions), np.inf)
        alone, normals = _reach(spread, directions), self.polytope.normals
        if not len(normals):
            return alone
        if np.array_equal(directions, normals[: len(directions)]):
            return np.fmin(alone, self._distances[: len(directions)])
        if not len(self._corners):
            return alone
        faces, weights = self._multipliers(directions)
        rest = directions - (weights[:, None] @ normals[faces])[:, 0]
        distances = self._distances[faces]
        sizes = 1 + (weights * abs(normals).sum(axis=1)[faces]).sum(axis=1)
        by_faces = (weights * (distances + _ROUNDING * abs(distances))).sum(axis=1)
        return np.fmin(alone, by_faces + _reach(spread, rest) + sizes * _ROUNDING * self._size)

    def support(self, directions: Floats) -> Floats:
        """Return, for each row d of about unit length, an upper limit on d·x."""
        return np.asarray(directions @ self.ellipsoid.center + self.reach(directions) + self._slack)

    def stretched(self, error: float, about: Floats = _ZERO) -> PositionBound:
        """Return a bound on about + s·(x - about), for any x here and s within `error` of 1."""
        if not error or self.spread is None:
            return self
        center, normals = self.ellipsoid.center, self.polytope.normals
        arm, rounding = center - about, _ROUNDING * math.hypot(*about)
        spreads = (1 + error) ** 2 * self.spread, error**2 * np.outer(arm, arm)
        ellipsoid = _around_sum(center, [*spreads, rounding**2 * _IDENTITY])
        heights = abs(self.polytope.offsets - normals @ about)
        offsets = self.polytope.offsets + (error + _ROUNDING) * heights + rounding
        return PositionBound(ellipsoid, Polytope(normals, offsets), self.corners)

    def plus_turned(self, arm: PositionBound, turn: RotationBall, sign: int = 1) -> PositionBound:
        """Return a bound on x + sign·R·y, for any x here, y in `arm` and R in `turn`."""
        if self.spread is None or arm.spread is None:
            return PositionBound(Ellipsoid.unbounded(3))
        rotation, center = sign * matrix_of(turn.center_xyzw), arm.ellipsoid.center
        if turn.radius >= math.pi / 2:
            ball = PositionBound.ball(_ZERO, math.hypot(*center) + arm._size + arm._slack)
            return self.plus_turned(ball, RotationBall(turn.center_xyzw, 0.0))
        sine = math.sin(turn.radius)
        half_sag = math.sin(turn.radius / 2) ** 2  # (1 - cos ε) / 2
        square = np.outer(center, center)
        widths = _across(square), _across(arm.spread)

        spreads = np.array([arm.spread, half_sag**2 * square, *(sine**2 * w for w in widths)])
        middle = rotation @ ((1 - half_sag) * center) + self.ellipsoid.center
        rounding = (arm._slack + EPS * math.hypot(*middle)) ** 2 * _IDENTITY
        ellipsoid = _around_sum(middle, [self.spread, rounding, *rotation @ spreads @ rotation.T])

        # The faces are those of both polytopes, and six along the axes.
        ours = np.concatenate([AXES, self.polytope.normals])
        theirs = arm.polytope.normals @ rotation.T
        turned_back = np.concatenate([ours @ rotation, arm.polytope.normals])
        along = np.concatenate([arm.support(turned_back[: len(ours)]), arm.polytope.offsets])
        across = _reach(widths[0], turned_back) + _reach(widths[1], turned_back)
        angles = np.minimum(np.arctan2(across, along), turn.radius)
        base = np.concatenate([self.support(AXES), self.polytope.offsets, self.support(theirs)])
        offsets = base + along * np.cos(angles) + across * np.sin(angles)
        offsets += 2 * arm._slack + _ROUNDING * abs(along) + 2 * EPS * abs(base)
        return PositionBound(ellipsoid, Polytope(np.concatenate([ours, theirs]), offsets))

    @cached_property
    def spread(self) -> Floats | None:
        """The inverse of the ellipsoid's shape, rounded up; None if it is not bounded."""
        return inverse_of_form(self.ellipsoid.shape, rounded_up=True)

    @cached_property
    def _size(self) -> float:
        """A quick upper limit on the longest semi-axis."""
        return math.inf if self.spread is None else math.sqrt(self.spread.trace())

    @cached_property
    def _slack(self) -> float:
        """A distance beyond the rounding error of a rotation or a projection of the point."""
        return _ROUNDING * (math.hypot(*self.ellipsoid.center) + self._size)

    @cached_property
    def _distances(self) -> Floats:
        """An upper limit on each face's distance from the centre, times its normal's length."""
        normals, offsets = self.polytope.normals, self.polytope.offsets
        center = self.ellipsoid.center
        rounding = 4 * EPS * (abs(offsets) + abs(normals) @ abs(center))
        return np.asarray(offsets - normals @ center + rounding)

    @cached_property
    def _corners(self) -> Indices:
        normals, triples = self.polytope.normals, self.corners
        if len(normals) < 3:
            return _NO_CORNERS
        if triples is None:
            # Take the polar of the polytope, with its origin, which closes an open polytope.
            polar = normals / np.maximum(self._distances, 1e-9 * self._size)[:, None]
            try:
                triples = ConvexHull(np.vstack([polar, _ZERO])).simplices
            except (QhullError, ValueError):
                return _NO_CORNERS
            triples = triples[(triples < len(normals)).all(axis=1)]
        corners: Indices = triples[abs(np.linalg.det(normals[triples])) > 1e-12]
        return corners

    def _multipliers(self, directions: Floats) -> tuple[Indices, Floats]:
        """Return three faces for each direction, and weights ≥ 0 on them that nearly make it."""
        normals = self.polytope.normals[self._corners]
        weights = np.maximum(directions @ np.linalg.inv(normals), 0)
        best = np.square(directions - weights @ normals).sum(axis=-1).argmin(axis=0)
        return self._corners[best], weights[best, np.arange(len(directions))]


def tightest(bounds: Sequence[PositionBound]) -> PositionBound:
    """Combine several bounds on one point: the smallest ellipsoid, and all of the faces."""
    if len(bounds) == 1:
        return bounds[0]
    normals = np.vstack([bound.polytope.normals for bound in bounds])
    offsets = np.concatenate([bound.polytope.offsets for bound in bounds])
    ellipsoid = min((bound.ellipsoid for bound in bounds), key=lambda each: each.mean_semi_axis)
    return PositionBound(ellipsoid, Polytope(normals, offsets))


def enlarged(ellipsoid: Ellipsoid) -> Ellipsoid:
    """Return an ellipsoid that still `holds` this one if another processor rounds it otherwise."""
    shape, blur = ellipsoid.shape, 16 * EPS * math.hypot(*ellipsoid.center)
    factor = (1 + 1e-6 + blur * math.sqrt(shape.trace())) ** -2
    return Ellipsoid(ellipsoid.center, factor * (shape - 64 * EPS * shape * _IDENTITY))


def holds(outer: Ellipsoid, inner: Ellipsoid) -> bool:
    """Return whether `outer` is proved to hold `inner`, which has nearly the same centre."""
    offset = math.dist(outer.center, inner.center) * math.sqrt(abs(outer.shape.trace()))
    rounding = 8 * EPS * (inner.shape + outer.shape) * _IDENTITY
    room = (1 - offset - _ROUNDING) ** 2 * inner.shape - outer.shape - rounding
    return offset < 0.5 and outer.is_bounded and is_definite(room)


def _reach(spread: Floats, directions: Floats) -> Floats:
    squares = directions @ (spread + _ROUNDING * spread.trace() * _IDENTITY) * directions
    return np.asarray(np.sqrt(squares.sum(axis=1)))


def _across(spread: Floats) -> Floats:
    """Return W(spread)."""
    return np.asarray(spread.trace() * _IDENTITY - spread)


def _around_sum(center: Floats, spreads: Sequence[Floats]) -> Ellipsoid:
    """Return an ellipsoid around the sum of some others.

    Σ Σᵢ / pᵢ serves for any p > 0 with Σ pᵢ ≤ 1. Its volume is least where pᵢ² is in proportion
    to trace(Σ⁻¹Σᵢ).
    """
    terms = np.reshape(spreads, (-1, 9))
    total = terms.sum(axis=0).reshape(3, 3)
    for _ in range(_WEIGHT_STEPS):
        metric = np.linalg.inv(total + 1e-12 * total.trace() * _IDENTITY)
        weights = np.sqrt(abs(terms @ metric.ravel())) + 1e-12
        total = (weights.sum() / weights @ terms).reshape(3, 3)
    shape = inverse_of_form(total + 2 * _ROUNDING * total.trace() * _IDENTITY, rounded_up=False)
    return Ellipsoid.unbounded(3) if shape is None else Ellipsoid(center, shape)
