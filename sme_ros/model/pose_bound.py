"""A verified pose, and what follows from it in other frames and against a tolerance."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, field

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid, Polytope, RotationBall
from sme_ros.geometry.rotation import composed, matrix_of
from sme_ros.model.frames import FrameTransform
from sme_ros.model.tolerance import Tolerance, Verdict
from sme_ros.status import InputError, Status
from sme_ros.verify.gate import Result
from sme_ros.verify.pose.certificate import PoseCertificate
from sme_ros.verify.pose.conclusions import PoseMode
from sme_ros.verify.pose.positions import PositionBound, tightest

_ORIGIN = np.zeros((1, 3))


@dataclass(frozen=True, eq=False, init=False)
class PoseSet(Result):
    """Verified bounds on a pose (R, t), where x = R x_model + t in the camera or common frame.

    Lengths are in metres and angles in radians. Whatever was not bounded is the whole space, and
    so is everything when the status is EMPTY.

    Attributes:
        status: BOUNDED, UNBOUNDED, or EMPTY if no pose agrees with the input.
        reason: Why the status is not BOUNDED, or a warning; otherwise "".
        rotation: A ball that holds R.
        translation: An ellipsoid that holds t.
        points: An ellipsoid around the position of each requested model point.
        model_points: Those points, in the model's frame.
        polytope: Half-spaces with unit normals that also hold t; none if none was proved.
        point_polytopes: Such half-spaces for each requested point.
        modes: Bounds on each part, if the set is proved to fall into two or more separate parts.
        flip_ruled_out: Whether the target is flat and no rotation in the ball has its mirror
            image there too.
        keypoints_used: The number of keypoints, in all the views.
        outliers_tolerated: The bounds hold even if any this many keypoints are wrong.
        bad_views_tolerated: The bounds hold even if any this many views are wrong.
        scale_error: The bounds hold even if the model's size is off by this fraction.
        outliers: The rows of the input that are proved wrong, counted through the views in turn.
        bad_views: The views that are proved wrong.
        conflict: With EMPTY, the rows that the contradiction rests on.
        conflicting_views: With EMPTY, the views that it rests on.
        view_activity: How much each view constrains the result. It is for diagnosis only.
        feasible_poses: Poses found to agree with the input, as rows (qx, qy, qz, qw, tx, ty, tz).
        translation_tightness: The ellipsoid's volume over the least that any ellipsoid around
            `feasible_poses` can have; infinite if too few were found.
        rotation_tightness: The same ratio for the ball's radius.
        solve_time: The duration of the call, in seconds.
        certificate: The input, the bounds and their proof, which can be saved and checked again.
    """

    status: Status
    reason: str
    rotation: RotationBall
    translation: Ellipsoid
    points: tuple[Ellipsoid, ...]
    model_points: Floats = field(repr=False)
    polytope: Polytope = field(repr=False)
    point_polytopes: tuple[Polytope, ...] = field(repr=False)
    modes: tuple[PoseMode, ...]
    flip_ruled_out: bool
    keypoints_used: int
    outliers_tolerated: int
    bad_views_tolerated: int
    scale_error: float
    outliers: tuple[int, ...]
    bad_views: tuple[int, ...]
    conflict: tuple[int, ...]
    conflicting_views: tuple[int, ...]
    view_activity: Floats = field(repr=False)
    feasible_poses: Floats = field(repr=False)
    translation_tightness: float
    rotation_tightness: float
    solve_time: float
    certificate: PoseCertificate = field(repr=False)

    def in_frame(self, transform: FrameTransform) -> PoseBound:
        """Return the pose in the parent frame of `transform`; see `PoseBound.in_frame`."""
        return PoseBound(self).in_frame(transform)

    def at(self, transform: FrameTransform) -> PoseBound:
        """Return the pose of the frame that `transform` puts on the object; see `PoseBound.at`."""
        return PoseBound(self).at(transform)

    def inverse(self) -> PoseBound:
        """Return the pose of this result's frame in the object's; see `PoseBound.inverse`."""
        return PoseBound(self).inverse()

    def judge(self, tolerance: Tolerance) -> Verdict:
        """Return whether the pose is proved to be within `tolerance`; see `PoseBound.judge`."""
        return PoseBound(self).judge(tolerance)


class PoseBound:
    """Bounds on a pose (R, t) that follow from a `PoseSet`, and hold whenever that does.

    Lengths are in metres and angles in radians. Whatever is not bounded is the whole space.
    """

    def __init__(self, result: PoseSet) -> None:
        """Start from the bounds of `result`. Anything but a `PoseSet` raises an InputError."""
        if not isinstance(result, PoseSet):
            raise InputError(f"a PoseBound is made from a PoseSet, not a {type(result).__name__}")
        self._is_empty = result.status is Status.EMPTY
        self._rotation, self._scale_error = result.rotation, result.scale_error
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
        """BOUNDED if the rotation and every position are; EMPTY if the result was."""
        if self._is_empty:
            return Status.EMPTY
        bounded = self._rotation.is_bounded and all(each.is_bounded for each in self._positions)
        return Status.BOUNDED if bounded else Status.UNBOUNDED

    @property
    def rotation(self) -> RotationBall:
        """A ball that holds R."""
        return self._rotation

    @property
    def translation(self) -> Ellipsoid:
        """An ellipsoid that holds t."""
        return self._positions[0].ellipsoid

    @property
    def polytope(self) -> Polytope:
        """Half-spaces that also hold t."""
        return self._positions[0].polytope

    @property
    def points(self) -> tuple[Ellipsoid, ...]:
        """An ellipsoid around each requested point. There are none after `at` or `inverse`."""
        return tuple(position.ellipsoid for position in self._positions[1:])

    @property
    def point_polytopes(self) -> tuple[Polytope, ...]:
        """Half-spaces that also hold each requested point."""
        return tuple(position.polytope for position in self._positions[1:])

    def in_frame(self, transform: FrameTransform) -> PoseBound:
        """Express the pose in another frame.

        Args:
            transform: The pose of this bound's frame in the other frame, with its errors.

        Returns:
            Bounds on the same pose and points in the other frame.
        """
        base = PositionBound.ball(transform.position, transform.position_error)
        positions = [base.plus_turned(each, transform.rotation) for each in self._positions]
        rotation = composed(transform.rotation, self._rotation)
        return self._with(rotation, self._model_points, *positions)

    def at(self, transform: FrameTransform) -> PoseBound:
        """Bound the pose of a frame that is fixed to the object, such as a grasp.

        Args:
            transform: That frame's pose in the model's frame. Its position is taken to scale
                with the model. If it does not, add the result's `scale_error` times its length to
                its `position_error`.

        Returns:
            Bounds on its pose, in the same frame as this bound.
        """
        position = self._position_of(transform.position, transform.position_error)
        return self._with(composed(self._rotation, transform.rotation), _ORIGIN, position)

    def inverse(self) -> PoseBound:
        """Invert the pose.

        Returns:
            Bounds on the pose of the camera, or whichever frame this is in, in the object's frame.
        """
        # The origin is at p - Rᵀx, for any model point p whose position x is bounded.
        rotation = RotationBall(self._rotation.center_xyzw * [-1, -1, -1, 1], self._rotation.radius)
        origins = [
            self._arm(point).plus_turned(position, rotation, sign=-1)
            for point, position in zip(self._model_points, self._positions, strict=True)
        ]
        inverse = self._with(rotation, _ORIGIN, tightest(origins))
        inverse._scale_error = 0.0
        return inverse

    def judge(self, tolerance: Tolerance) -> Verdict:
        """Compare the bounds with a tolerance.

        Args:
            tolerance: How far the truth may be from the centre of the rotation's ball, and from
                the centre of the ellipsoid around the tolerance's point.

        Returns:
            The proved errors, and whether they are within the tolerance.
        """
        position = self._position_of(tolerance.point)
        axes = matrix_of(self._rotation.center_xyzw).T if tolerance.axes == "object" else np.eye(3)
        reaches = position.reach(np.concatenate([axes, -axes]))
        return Verdict(
            tolerance=tolerance,
            center=position.ellipsoid.center,
            directions=axes,
            errors=reaches.reshape(2, 3).max(axis=0),
            angle_error=self._rotation.radius if self._rotation.is_bounded else math.inf,
        )

    def _position_of(self, point: Floats, error: float = 0.0) -> PositionBound:
        """Bound a model point g by x + R(g - p), for each p whose position x is bounded."""
        anchors = list(zip(self._model_points, self._positions, strict=True))
        for anchor, position in anchors:
            if not error and np.array_equal(anchor, point):
                return position
        return tightest(
            [
                position.plus_turned(self._arm(point - anchor, error), self._rotation)
                for anchor, position in anchors
            ]
        )

    def _arm(self, offset: Floats, error: float = 0.0) -> PositionBound:
        """Bound the true length and direction of an offset in the model's frame."""
        return PositionBound.ball(offset, error).stretched(self._scale_error)

    def _with(
        self, rotation: RotationBall, model_points: Floats, *positions: PositionBound
    ) -> PoseBound:
        bound = copy.copy(self)
        bound._rotation, bound._model_points, bound._positions = rotation, model_points, positions
        return bound
