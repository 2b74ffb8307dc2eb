"""A verified pose, carried into other frames and compared with a tolerance."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, one_of
from sme_ros.geometry import Ellipsoid, Polytope, RotationBall
from sme_ros.model.frames import (
    FrameTransform,
    PositionBound,
    composed,
    inverted,
    lengths,
    matrix_of,
    tightest,
)
from sme_ros.status import InputError, Status
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.pose.result import PoseSet

TOLERANCE_AXES = ("frame", "object")
_LIMITS = ("x", "y", "z", "angle")


@dataclass(frozen=True, eq=False, init=False)
class Tolerance:
    """How far the truth may be from the published centre. Infinity is no limit."""

    position: Floats
    """Metres either way along x, y and z, at `point`."""
    angle: float
    """Radians, geodesic."""
    point: Floats
    """Metres, in the model's frame."""
    axes: str
    """Those of the result's "frame", or of the "object" as its published rotation has them."""
    point_name: str

    def __init__(
        self,
        position: ArrayLike = math.inf,
        angle: float = math.inf,
        point: ArrayLike = (0, 0, 0),
        axes: str = "frame",
        point_name: str = "",
    ) -> None:
        """One number for `position` stands for all three axes."""
        try:
            x, y, z = np.full(3, position, float) if np.ndim(position) == 0 else np.array(position)
            limits = np.array([x, y, z, angle], float)
        except (TypeError, ValueError):
            raise InputError("a tolerance is one distance or three, and one angle") from None
        if not (limits > 0).all():
            raise InputError(f"a tolerance must be positive, not {limits.min():g}")
        if np.isinf(limits).all():
            raise InputError("a tolerance must limit a distance or the angle")
        if math.pi <= limits[3] < math.inf:
            raise InputError(f"every rotation is within {limits[3]:g} radians; is that in degrees?")
        vars(self).update(
            position=limits[:3],
            angle=float(limits[3]),
            point=lengths(point, "a tolerance's point", (3,)),
            axes=one_of(axes, "axes", TOLERANCE_AXES),
            point_name=point_name,
        )

    @property
    def limits(self) -> Floats:
        """Those of x, y, z and the angle."""
        return np.append(self.position, self.angle)


@dataclass(frozen=True, eq=False, kw_only=True)
class Verdict:
    """How far the truth is proved to be from the published centre, beside how far it may be."""

    tolerance: Tolerance
    center: Floats
    """The published position of the tolerance's point."""
    directions: Floats
    """The tolerance's x, y and z in the result's frame, as rows."""
    errors: Floats
    """The true point is within so many metres of `center` along each; infinite if not proved."""
    angle_error: float
    """Likewise for the rotation, in radians."""

    @property
    def within(self) -> bool:
        """Whether the tolerance is proved to be met. False does not say that it is broken."""
        return not self._shortfalls.any()

    @property
    def shortfall(self) -> Floats:
        """By how many metres each of `errors` is too large; 0 where it is not."""
        return self._shortfalls[:3]

    @property
    def angle_shortfall(self) -> float:
        return float(self._shortfalls[3])

    @property
    def axis(self) -> str:
        """Of "x", "y", "z" and "angle", the most times over its limit; "" if none is over."""
        return "" if self.within else _LIMITS[np.argmax(self._shortfalls / self.tolerance.limits)]

    @property
    def direction(self) -> Floats:
        """That axis in the result's frame, or zeros. A view from across it helps most."""
        return np.array([self.axis == name for name in _LIMITS[:3]]) @ self.directions

    def __str__(self) -> str:
        if self.within:
            return "within tolerance"
        if self.axis == "angle":
            excess, text = self.angle_shortfall, "the angle"
            amount = f"{math.degrees(excess):.3g} deg"
        else:
            excess, text = self.shortfall[_LIMITS.index(self.axis)], f"the position in {self.axis}"
            amount = f"{1000 * excess:.4g} mm"
        cause = "has no bound" if math.isinf(excess) else f"falls short by {amount}"
        return f"not proved within tolerance: {text} {cause}"

    @property
    def _shortfalls(self) -> Floats:
        errors, limits = np.append(self.errors, self.angle_error), self.tolerance.limits
        return np.subtract(errors, limits, out=np.zeros(4), where=~(errors <= limits))


_ORIGIN = np.zeros((1, 3))


class PoseBound:
    """Bounds on a pose (R, t) that follow from a `PoseSet`, and hold whenever that does.

    It can be made from nothing else. What is not bounded is the whole space, as in a `PoseSet`.
    """

    def __init__(self, result: PoseSet) -> None:
        if not isinstance(result, PoseSet):
            raise InputError(f"a PoseBound is made from a PoseSet, not a {type(result).__name__}")
        self._is_empty = result.status is Status.EMPTY
        self._rotation = result.rotation
        self._model_points = np.vstack([_ORIGIN, result.model_points])
        self._positions = (
            PositionBound(result.translation, result.polytope),
            *(
                PositionBound(*pair)
                for pair in zip(result.points, result.point_polytopes, strict=True)
            ),
        )

    @property
    def status(self) -> Status:
        if self._is_empty:
            return Status.EMPTY
        bounded = self._rotation.is_bounded and all(each.is_bounded for each in self._positions)
        return Status.BOUNDED if bounded else Status.UNBOUNDED

    @property
    def rotation(self) -> RotationBall:
        return self._rotation

    @property
    def translation(self) -> Ellipsoid:
        return self._positions[0].ellipsoid

    @property
    def polytope(self) -> Polytope:
        """Also holds the translation."""
        return self._positions[0].polytope

    @property
    def points(self) -> tuple[Ellipsoid, ...]:
        """The result's `points`. There are none after `at` or `inverse`."""
        return tuple(position.ellipsoid for position in self._positions[1:])

    @property
    def point_polytopes(self) -> tuple[Polytope, ...]:
        return tuple(position.polytope for position in self._positions[1:])

    def in_frame(self, transform: FrameTransform) -> PoseBound:
        """The same pose in another frame, given the pose of this one's frame in that."""
        base = PositionBound.ball(transform.position, transform.position_error)
        positions = [base.plus_turned(each, transform.rotation) for each in self._positions]
        rotation = composed(transform.rotation, self._rotation)
        return self._with(rotation, self._model_points, *positions)

    def at(self, transform: FrameTransform) -> PoseBound:
        """The pose of a frame on the object, such as a grasp, given its pose in the model's."""
        position = self._position_of(transform.position, transform.position_error)
        return self._with(composed(self._rotation, transform.rotation), _ORIGIN, position)

    def inverse(self) -> PoseBound:
        """The pose of the camera, or whichever frame this is in, in the object's frame.

        Its origin is at p - Rᵀx, for any model point p whose position x is bounded.
        """
        rotation = inverted(self._rotation)
        origins = [
            PositionBound.ball(point).plus_turned(position, rotation, sign=-1)
            for point, position in zip(self._model_points, self._positions, strict=True)
        ]
        return self._with(rotation, _ORIGIN, tightest(origins))

    def judge(self, tolerance: Tolerance) -> Verdict:
        """Whether the truth is proved to be within `tolerance` of the published centres.

        Those are the centre of the rotation's ball, and that of the point's own ellipsoid.
        """
        position = self._position_of(tolerance.point)
        own_axes = matrix_of(self._rotation.center_xyzw).transposed()
        axes = own_axes if tolerance.axes == "object" else MidRad.of(np.eye(3))
        reaches = position.reach(MidRad.concatenate([axes, -axes]))
        return Verdict(
            tolerance=tolerance,
            center=position.ellipsoid.center,
            directions=axes.nearest,
            errors=reaches.reshape(2, 3).max(axis=0),
            angle_error=self._rotation.radius if self._rotation.is_bounded else math.inf,
        )

    def _position_of(self, point: Floats, error: float = 0.0) -> PositionBound:
        """That of a model point g is x + R(g - p), for any p whose position x is bounded."""
        anchors = list(zip(self._model_points, self._positions, strict=True))
        for anchor, position in anchors:
            if not error and np.array_equal(anchor, point):
                return position
        return tightest(
            [
                position.plus_turned(
                    PositionBound.ball(MidRad.of(point) - anchor, error), self._rotation
                )
                for anchor, position in anchors
            ]
        )

    def _with(
        self, rotation: RotationBall, model_points: Floats, *positions: PositionBound
    ) -> PoseBound:
        bound = copy.copy(self)
        bound._rotation, bound._model_points, bound._positions = rotation, model_points, positions
        return bound
