"""Keypoints seen by cameras in a common frame, with the cameras' own errors and depths."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, Indices, finite_array, positive_number, whole_number
from sme_ros.status import InputError
from sme_ros.verify.codec import require_indices
from sme_ros.verify.pose.keypoints import CHECKED, Keypoints, Region, read_only, seal

MAX_VIEWS = 1000
MAX_KEYPOINTS_IN_ALL = 50_000
IDENTITY = (0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0)
_NO_DEPTHS = np.zeros(0, np.intp), np.zeros(0), np.zeros(0)


@dataclass(frozen=True, eq=False)
class View:
    """One image of the object, from a camera whose pose in the common frame is known.

    The values are checked and copied when the view is made, and a bad one raises an InputError.

    Attributes:
        model_points: n × 3, in metres in the model's frame.
        pixels: n × 2, the detections in an ideal pinhole image.
        radii: The maximum errors in pixels, as for `enclose_pose`.
        camera_matrix: K (3 × 3), or P (3 × 4).
        camera_pose: The optical frame's (qx, qy, qz, qw, x, y, z), where x_common = R x_camera + t.
        position_error: The maximum error of the optical centre's position, in metres.
        rotation_error: The maximum error of the camera's orientation, in radians.
        depths: Each keypoint's z in the camera's frame, in metres, or NaN where it is not known.
        depth_errors: The maximum error of a depth in metres, for all keypoints or for each.
        placed: The checked copy of these values, as a certificate holds it.
    """

    model_points: ArrayLike
    pixels: ArrayLike
    radii: ArrayLike | Region | Sequence[Region]
    camera_matrix: ArrayLike
    camera_pose: ArrayLike = IDENTITY
    position_error: float = 0.0
    rotation_error: float = 0.0
    depths: ArrayLike | None = None
    depth_errors: ArrayLike | None = None
    placed: PlacedKeypoints = field(init=False, repr=False)

    def __post_init__(self) -> None:
        keypoints = Keypoints.checked(
            self.model_points, self.pixels, self.radii, self.camera_matrix, None
        )
        depths = _known_depths(self.depths, self.depth_errors, len(keypoints))
        errors = self.position_error, self.rotation_error
        placed = PlacedKeypoints.checked(keypoints, self.camera_pose, *errors, *depths)
        object.__setattr__(self, "placed", placed)


@dataclass(frozen=True, eq=False)
class PlacedKeypoints:
    """A `View` as a certificate holds it. `with_depth` lists the keypoints that have a depth."""

    keypoints: Keypoints
    camera_pose: Floats
    position_error: float
    rotation_error: float
    with_depth: Indices
    depths: Floats
    depth_errors: Floats

    @property
    def is_uncertain(self) -> bool:
        """Whether the camera's pose has any error."""
        return bool(self.position_error or self.rotation_error)

    @classmethod
    def checked(cls, keypoints: Keypoints, pose: Any, *rest: Any) -> PlacedKeypoints:
        """Copy the values of the fields, or raise an InputError."""
        position_error, rotation_error, with_depth, depths, depth_errors = rest
        pose = seal(finite_array(pose, "camera_pose", (7,)), "camera_pose")
        if abs(math.hypot(*pose[:4]) - 1) > 0.01:
            raise InputError(
                "camera_pose is (qx, qy, qz, qw, x, y, z) and must begin with a unit quaternion, "
                f"but that has length {math.hypot(*pose[:4]):g}"
            )
        require_indices(with_depth, "the keypoints with a depth", (None,), len(keypoints))
        return cls(
            keypoints,
            pose,
            _error(position_error, "position_error"),
            _error(rotation_error, "rotation_error"),
            read_only(with_depth),
            _lengths(depths, "depths", len(with_depth)),
            _lengths(depth_errors, "depth_errors", len(with_depth)),
        )


@dataclass(frozen=True, eq=False)
class MultiViewInput:
    """All the views of an object in one pose, and the limits that were stated with them."""

    views: tuple[PlacedKeypoints, ...]
    max_range: float | None
    max_bad_views: int

    @classmethod
    def checked(cls, views: Any, max_range: Any, max_bad_views: Any) -> MultiViewInput:
        """Take the arguments of `enclose_views`, or raise an InputError."""
        if not isinstance(views, Sequence) or not all(isinstance(view, View) for view in views):
            raise InputError("views must be a list of View")
        return cls(tuple(view.placed for view in views), max_range, max_bad_views)._limited()

    def rechecked(self) -> MultiViewInput:
        """Check the fields again, since a file may have filled them with anything."""
        if self in CHECKED:
            return self
        views = tuple(
            PlacedKeypoints.checked(
                view.keypoints.rechecked(),
                view.camera_pose,
                view.position_error,
                view.rotation_error,
                view.with_depth,
                view.depths,
                view.depth_errors,
            )
            for view in self.views
        )
        return replace(self, views=views)._limited()

    def __len__(self) -> int:
        return sum(len(view.keypoints) for view in self.views)

    def _limited(self) -> MultiViewInput:
        if len(self.views) > MAX_VIEWS or len(self) > MAX_KEYPOINTS_IN_ALL:
            raise InputError(
                f"{len(self.views)} views of {len(self)} keypoints in all are more than the "
                f"limits of {MAX_VIEWS} and {MAX_KEYPOINTS_IN_ALL}"
            )
        limit = None if self.max_range is None else positive_number(self.max_range, "max_range")
        made = MultiViewInput(self.views, limit, whole_number(self.max_bad_views, "max_bad_views"))
        CHECKED.add(made)
        return made


Measurements = Keypoints | MultiViewInput


def views_of(measurements: Measurements) -> tuple[PlacedKeypoints, ...]:
    """Return the views. One image is a view from an exact camera at the origin."""
    if isinstance(measurements, MultiViewInput):
        return measurements.views
    return (PlacedKeypoints(measurements, np.array(IDENTITY), 0.0, 0.0, *_NO_DEPTHS),)


def _known_depths(depths: Any, errors: Any, count: int) -> tuple[Indices, Floats, Floats]:
    if depths is None and errors is None:
        return _NO_DEPTHS
    if depths is None or errors is None:
        raise InputError("depths and depth_errors must be given together")
    try:
        depths, errors = np.array(depths, float), np.array(errors, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"depths and depth_errors must be numbers: {error}") from None
    if depths.shape != (count,) or errors.shape not in ((), (count,)):
        raise InputError(
            f"there are {count} keypoints, but depths has shape {depths.shape} and depth_errors "
            f"{errors.shape}"
        )
    errors = np.broadcast_to(errors, count)
    known = np.flatnonzero(~np.isnan(depths) & ~np.isnan(errors) & (errors != np.inf))
    return known, depths[known], errors[known]


def _error(value: Any, name: str) -> float:
    number = float(seal(finite_array(value, name, ()), name))
    if number < 0:
        raise InputError(f"{name} must not be negative, but it is {number:g}")
    return number


def _lengths(values: Any, name: str, count: int) -> Floats:
    lengths = seal(finite_array(values, name, (count,)), name)
    if (lengths <= 0).any():
        raise InputError(f"{name} must be positive, or NaN for none, but one is {lengths.min():g}")
    return lengths
