"""A verified pose, carried into other frames and held against a tolerance."""

from __future__ import annotations

import copy
import math

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid, Polytope, RotationBall
from sme_ros.status import InputError, Status
from sme_ros.verify.acting.positions import PositionBound, tightest
from sme_ros.verify.acting.tolerance import Tolerance, Verdict
from sme_ros.verify.acting.transforms import FrameTransform, composed, inverted, matrix_of
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.pose.result import PoseSet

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
