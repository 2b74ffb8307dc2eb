"""Rigid transforms with bounded errors, and where they carry a bounded point.

An ellipsoid is handled by its spread Σ, the inverse of its shape: it holds c + e if eeᵀ ⪯ Σ, and
then d·e ≤ √(dᵀΣd). A rotation by at most ε ≤ π/2 takes x to λx + s, where cos ε ≤ λ ≤ 1, and the
swing s is across x and no longer than |x| sin ε. So

    d·s ≤ sin ε · |x × d|,  and  |x × d|² = dᵀ W(xxᵀ) d,  where  W(M) = trace(M)·I - M.

W keeps the order ⪯, so the swing of c + e lies in the sum of two ellipsoids, of spreads
sin²ε · W(ccᵀ) and sin²ε · W(Σ). Every set here is thus a sum of ellipsoids.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull, QhullError
from transforms3d.euler import euler2quat
from transforms3d.quaternions import qmult

from sme_ros.arrays import Floats, Indices, finite_array
from sme_ros.geometry import Ellipsoid, Polytope, RotationBall
from sme_ros.geometry.forms import as_integers
from sme_ros.status import InputError
from sme_ros.verify.arithmetic import Exact, MidRad, Reals

ANGLE_ROUNDING = 1e-14
"""Radians: several times what rounding can turn a product of two or three quaternions by."""
_LARGEST_LENGTH = 1e12
_NORM_TOLERANCE = 0.01


def as_pose(position: ArrayLike, orientation: ArrayLike) -> Floats:
    """(qx, qy, qz, qw, x, y, z), from metres and a quaternion (x, y, z, w) or three angles.

    Those are roll, pitch and yaw in radians, about the fixed axes x, y and z, as in a URDF.
    """
    values = finite_array(orientation, "an orientation", (None,))
    if len(values) == 3:
        if abs(values).max() > 2 * math.pi + 1e-3:
            raise InputError(
                f"roll, pitch and yaw are in radians; is {values.tolist()} in degrees?"
            )
        values = np.roll(euler2quat(*values, axes="sxyz"), -1)
    elif len(values) != 4:
        raise InputError(
            f"an orientation is (qx, qy, qz, qw) or (roll, pitch, yaw), not {len(values)} numbers"
        )
    elif abs(math.hypot(*values) - 1) > _NORM_TOLERANCE:
        raise InputError(f"the quaternion {values.tolist()} is not of length 1")
    return np.concatenate([values, lengths(position, "a position", (3,))])


@dataclass(frozen=True, eq=False, init=False)
class FrameTransform:
    """The pose of a child frame in its parent, as on /tf: x_parent = R x_child + t."""

    position: Floats
    position_error: float
    """The true t is within so many metres of `position`."""
    rotation: RotationBall
    """Holds the true R."""

    def __init__(
        self,
        position: ArrayLike = (0, 0, 0),
        orientation: ArrayLike = (0, 0, 0, 1),
        position_error: float = 0.0,
        rotation_error: float = 0.0,
    ) -> None:
        """See `as_pose` for the orientation. `rotation_error` is geodesic, in radians."""
        pose = as_pose(position, orientation)
        angle = _error(rotation_error, "rotation_error")
        vars(self).update(
            position=pose[4:],
            position_error=_error(position_error, "position_error"),
            rotation=_ball(pose[:4], angle),
        )


def lengths(values: ArrayLike, name: str, shape: tuple[int, ...]) -> Floats:
    """Finite metres, far from where their products overflow."""
    array = finite_array(values, name, shape)
    if abs(array).max() > _LARGEST_LENGTH:
        raise InputError(f"{name} is beyond the limit of {_LARGEST_LENGTH:g}")
    return array


def composed(first: RotationBall, second: RotationBall) -> RotationBall:
    """Holds every product. The geodesic distance is the same from either side, so radii add."""
    product = qmult(np.roll(first.center_xyzw, 1), np.roll(second.center_xyzw, 1))
    return _ball(np.roll(product, -1) / np.linalg.norm(product), first.radius + second.radius)


def inverted(ball: RotationBall) -> RotationBall:
    return RotationBall(ball.center_xyzw * [-1, -1, -1, 1], ball.radius)


def matrix_of(quaternion_xyzw: Floats) -> MidRad:
    """The rotation of q / |q|, whose entries are rational in q."""
    x, y, z, w = as_integers(quaternion_xyzw)[0]
    skew = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]], dtype=object)
    square = x * x + y * y + z * z + w * w
    return MidRad.of(Exact(square * np.eye(3, dtype=object) + 2 * (w * skew + skew @ skew), square))


def _ball(center: Floats, radius: float) -> RotationBall:
    return RotationBall(center, min(radius + ANGLE_ROUNDING, math.pi))


def _error(value: float, name: str) -> float:
    if (error := float(lengths(value, name, ()))) < 0:
        raise InputError(f"{name} must be 0 or more, not {error:g}")
    return error


AXES = np.vstack([np.eye(3), -np.eye(3)])
_ONES = np.ones(3)
_ROUND_UP = 1 + 1e-14
"""More than the relative error of a sine, or of a few operations on positive floats."""
_LEAST_RADIUS = 1e-30
_WEIGHT_STEPS = 4


@dataclass(frozen=True, eq=False)
class PositionBound:
    """A point lies in both the ellipsoid and the polytope."""

    ellipsoid: Ellipsoid
    polytope: Polytope = field(default_factory=lambda: Polytope.unbounded(3))

    @classmethod
    def ball(cls, center: MidRad | Floats, radius: float = 0.0) -> PositionBound:
        center = MidRad.of(center)
        reach = (radius + center.radius.sum() + _LEAST_RADIUS) * _ROUND_UP
        return cls(Ellipsoid(center.middle, np.eye(3) / reach**2))

    @property
    def is_bounded(self) -> bool:
        return self._spread is not None

    def reach(self, directions: MidRad) -> Floats:
        """For each row d, at least the largest d·(x - centre).

        Any λ ≥ 0 gives d·e ≤ λ·(the faces' distances) + the ellipsoid's reach along d - Nᵀλ.
        """
        if (spread := self._spread) is None:
            return np.full(directions.shape[0], np.inf)
        alone = _reach(spread, directions)
        if not len(self._corners):
            return alone
        faces, multipliers = self._multipliers(directions.middle)
        weights = MidRad.of(multipliers[:, None])
        rest = directions - (weights @ self.polytope.normals[faces])[:, 0]
        by_faces = self._distances[faces] * multipliers @ _ONES + _reach(spread, rest)
        return np.fmin(alone, _above(by_faces))

    def support(self, directions: MidRad) -> Floats:
        """For each row d, at least the largest d·x."""
        return _above(directions @ self.ellipsoid.center + self.reach(directions))

    def plus_turned(self, arm: PositionBound, turn: RotationBall, sign: int = 1) -> PositionBound:
        """Holds x + sign·R·y, for any x here, y in `arm` and R in `turn`."""
        if self._spread is None or arm._spread is None:
            return PositionBound(Ellipsoid.unbounded(3))
        rotation, center = matrix_of(turn.center_xyzw) * sign, MidRad.of(arm.ellipsoid.center)
        if turn.radius >= math.pi / 2:
            length = _root(center @ center) + _root(_trace(arm._spread))
            ball = PositionBound.ball(np.zeros(3), float(length))
            return self.plus_turned(ball, RotationBall(turn.center_xyzw, 0.0))
        sine = math.sin(turn.radius) * _ROUND_UP
        half_sag = math.sin(turn.radius / 2) ** 2 * _ROUND_UP  # (1 - cos ε) / 2
        square = center[:, None] * center[None]
        widths = _across(square), _across(arm._spread)

        spreads = [arm._spread, square * half_sag * half_sag, *(w * sine * sine for w in widths)]
        ellipsoid = _round_sum(
            rotation @ (center - center * half_sag) + self.ellipsoid.center,
            [self._spread, *(rotation @ spread @ rotation.transposed() for spread in spreads)],
        )

        normals = np.vstack([AXES, self.polytope.normals, arm.polytope.normals @ rotation.middle.T])
        turned_back = normals @ rotation
        along = arm.support(turned_back)
        across = (_reach(widths[0], turned_back) + _reach(widths[1], turned_back)) * _ROUND_UP
        offsets = _above(_swung(along, across, turn.radius) + self.support(MidRad.of(normals)))
        finite = np.isfinite(offsets)
        return PositionBound(ellipsoid, Polytope(normals[finite], offsets[finite]))

    @cached_property
    def _spread(self) -> MidRad | None:
        return _inverse(self.ellipsoid.shape)

    @cached_property
    def _distances(self) -> Reals:
        """Of each face from the centre, times the length of its normal."""
        return self.polytope.offsets - self.polytope.normals @ MidRad.of(self.ellipsoid.center)

    @cached_property
    def _corners(self) -> Indices:
        """Triples of faces that seem to meet in a corner. Nothing rests on their being right."""
        normals, distances = self.polytope.normals, self._distances.nearest
        if len(normals) < 3:
            return np.zeros((0, 3), np.intp)
        # The polar of the polytope, with its origin, which closes it if the polytope is open.
        least = 1e-6 * self.ellipsoid.mean_semi_axis * np.linalg.norm(normals, axis=1)
        polar = normals / np.maximum(distances, least + _LEAST_RADIUS)[:, None]
        try:
            triples = ConvexHull(np.vstack([polar, np.zeros(3)])).simplices
        except (QhullError, ValueError):
            return np.zeros((0, 3), np.intp)
        triples = triples[(triples < len(normals)).all(axis=1)]
        sizes = np.linalg.norm(normals, axis=1)[triples].prod(axis=1)
        corners: Indices = triples[abs(np.linalg.det(normals[triples])) > 1e-12 * sizes]
        return corners

    def _multipliers(self, directions: Floats) -> tuple[Indices, Floats]:
        """For each direction, three faces, and weights ≥ 0 on their normals that nearly make it."""
        normals = self.polytope.normals[self._corners]
        weights = np.maximum(directions @ np.linalg.inv(normals), 0)
        misses = np.linalg.norm(directions - weights @ normals, axis=-1)
        best = misses.argmin(axis=0)
        return self._corners[best], weights[best, np.arange(len(directions))]


def tightest(bounds: Sequence[PositionBound]) -> PositionBound:
    """Of several bounds on one point, the smallest ellipsoid and all of the faces."""
    normals = np.vstack([bound.polytope.normals for bound in bounds])
    offsets = np.concatenate([bound.polytope.offsets for bound in bounds])
    ellipsoid = min((bound.ellipsoid for bound in bounds), key=lambda each: each.mean_semi_axis)
    return PositionBound(ellipsoid, Polytope(normals, offsets))


def _above(values: Reals) -> Floats:
    """Floats that are at least the values."""
    return MidRad.of(values).ends()[1]


def _root(values: Reals) -> Floats:
    return np.nextafter(np.sqrt(np.maximum(_above(values), 0)), np.inf)


def _reach(spread: Reals, directions: Reals) -> Floats:
    return _root(directions @ spread * directions @ _ONES)


def _trace(matrix: Reals) -> Reals:
    return matrix.rearranged(np.diagonal) @ _ONES


def _across(spread: Reals) -> Reals:
    """W(spread)."""
    return _trace(spread) * np.eye(3) - spread


def _swung(along: Floats, across: Floats, angle: float) -> MidRad:
    """The largest along·cos φ + across·sin φ for φ up to `angle`: at that end, or at its peak."""
    a, b = MidRad.of(along), MidRad.of(across)
    cosine, sine = (MidRad(np.array(f(angle)), np.array(1e-15)) for f in (math.cos, math.sin))
    is_rising = (along <= 0) | ((b * cosine - a * sine).signs() > 0)
    return MidRad.of(np.where(is_rising, _above(a * cosine + b * sine), _root(a * a + b * b)))


def _round_sum(center: MidRad, spreads: Sequence[Reals]) -> Ellipsoid:
    """An ellipsoid round the sum of some others: Σ Σᵢ / pᵢ serves for any p > 0 with Σ pᵢ ≤ 1.

    The volume is least where pᵢ² is in proportion to trace(Σ⁻¹Σᵢ).
    """
    rounding = MidRad.of(np.eye(3)) * (center.radius.sum() * _ROUND_UP) ** 2
    terms = MidRad.concatenate([spread.reshape(1, 9) for spread in (*spreads, rounding)])
    metric = np.eye(3)
    for _ in range(_WEIGHT_STEPS):
        weights = np.sqrt(abs(terms.middle @ metric.ravel()))
        weights += 1e-12 * weights.max()
        factors = weights.sum() * _ROUND_UP / weights
        total = (factors @ terms.middle).reshape(3, 3)
        metric = np.linalg.inv(total + 1e-12 * total.trace() * np.eye(3))
    shape = _inverse(_dominating(MidRad.of((factors @ terms).reshape(3, 3))))
    if shape is None or not (found := Ellipsoid(center.middle, -_dominating(-shape))).is_bounded:
        return Ellipsoid.unbounded(3)
    return found


def _dominating(matrix: MidRad) -> Floats:
    """Floats ⪰ a symmetric matrix: their excess over it is diagonally dominant."""
    mirrored = matrix.rearranged(lambda array: np.triu(array) + np.triu(array, 1).T)
    diagonal = _above(MidRad.of(mirrored.radius) @ _ONES + mirrored.middle.diagonal())
    return np.where(np.eye(3, dtype=bool), diagonal, mirrored.middle)


def _inverse(matrix: Floats) -> MidRad | None:
    """That of the quadratic form, by exact cofactors; None unless it is positive definite."""
    if not np.isfinite(matrix).all():
        return None
    integers, denominator = as_integers(matrix)
    form = integers + integers.T
    i, j = [1, 2, 0], [2, 0, 1]
    cofactors = form[i][:, i] * form[j][:, j] - form[i][:, j] * form[j][:, i]
    determinant = form[0] @ cofactors[0]
    if min(form[0, 0], cofactors[2, 2], determinant) <= 0:
        return None
    inverse = MidRad.of(Exact(2 * denominator * cofactors, determinant))
    return inverse if (abs(inverse.middle) < 1e100).all() else None
