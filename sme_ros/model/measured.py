"""What `sme rig` measured of one camera, and the checks that the measurement still applies.

The radius and the errors of a measured camera are evidence, not proof. They hold for the camera
that was measured, at the distances and in the part of the image where its board was seen.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats
from sme_ros.model.camera import Camera
from sme_ros.model.lens import Lens
from sme_ros.status import InputError

_SAME_PIXELS, _SAME_COEFFICIENT = 0.05, 1e-3
_SAME_SIZE = 1e-6  # as a share of the size


@dataclass(frozen=True)
class Intrinsics:
    """A lens, in the terms of `sensor_msgs/CameraInfo`."""

    pinhole: tuple[float, ...]
    """The values fx, fy, cx and cy, in pixels."""
    distortion_model: str
    coefficients: tuple[float, ...]
    size: tuple[int, int] | None
    """The width and height of its images, if they are known."""

    @classmethod
    def of(cls, camera: Camera) -> Intrinsics:
        """A camera's lens, without any rotation or stereo offset in its projection."""
        lens = camera._lens or Lens((1.0, 0.0, 0.0, 0.0))
        pinhole = tuple(camera.matrix[[0, 1, 0, 1], [0, 1, 2, 2]].tolist())
        if lens.fisheye:
            return cls(pinhole, "equidistant", lens.numerator[1:], camera.size)
        (_, k1, k2, k3), lower, p = lens.numerator, lens.denominator[1:], lens.tangential
        model = "rational_polynomial" if lower else "plumb_bob"
        return cls(pinhole, model, (k1, k2, p.imag, p.real, k3, *lower), camera.size)

    @cached_property
    def camera(self) -> Camera:
        """The camera that has this lens."""
        fx, fy, cx, cy = self.pinhole
        matrix = [fx, 0, cx, 0, fy, cy, 0, 0, 1]
        raw = Camera.raw(matrix, self.coefficients, distortion_model=self.distortion_model)
        return replace(raw, size=self.size)

    def matches(self, other: Intrinsics) -> bool:
        """Whether the two are one calibration, up to the rounding of a file."""
        pairs = zip_longest(self.coefficients, other.coefficients, fillvalue=0.0)
        return np.allclose(self.pinhole, other.pinhole, rtol=0, atol=_SAME_PIXELS) and all(
            abs(first - second) <= _SAME_COEFFICIENT for first, second in pairs
        )

    def __str__(self) -> str:
        text = "fx {:.1f}, fy {:.1f}, cx {:.1f}, cy {:.1f}".format(*self.pinhole)
        return f"{text}, k1 {self.coefficients[0]:.3f}" if any(self.coefficients) else text


@dataclass(frozen=True)
class MeasuredBoard:
    """The board that a camera was measured with."""

    name: str
    size: float
    """The diagonal of its keypoints as its file stated them, in metres."""
    scale: float
    """Its true size over the stated one, as the arm's moves show it."""
    scale_error: float
    """The uncertainty of `scale`."""

    @property
    def is_misstated(self) -> bool:
        """Whether the board is clearly of another size than its file states."""
        return abs(self.scale - 1) > max(self.scale_error, 0.005)


@dataclass(frozen=True)
class Measurement:
    """The lens and the radius of a measured camera, and the conditions that its errors cover."""

    lens: Intrinsics
    radius: float
    """The bound on a keypoint's error with this lens, in pixels."""
    views: int
    """The number of views that it was measured from."""
    share: float
    """The estimated share of new views in which the radius and the camera's errors hold."""
    distances: tuple[float, float]
    """The range of an object's distance from the camera that is covered, in metres."""
    field_angle: float
    """The largest angle from the optical axis that is covered, in radians."""
    published: Intrinsics
    """The calibration that it started from, by which the camera is recognised."""
    frame_id: str = ""
    """The frame in the headers of the images, if they had any."""
    board: MeasuredBoard | None = None
    """The board, or None if no arm showed its size."""

    @property
    def camera(self) -> Camera:
        """The camera to use in place of the one that the driver publishes."""
        return self.lens.camera

    def camera_warning(self, live: Camera, frame_id: str = "") -> str | None:
        """Say why the camera of a CameraInfo or a file may not be the one that was measured.

        Raises:
            InputError: Its images have another size, so the measured lens cannot apply.
        """
        if live.size and self.lens.size and live.size != self.lens.size:
            raise InputError(
                "the camera's images are {} x {}, but the rig was measured at {} x {}: "
                "measure it again with `sme rig`".format(*live.size, *self.lens.size)
            )
        lens = Intrinsics.of(live)
        if not (lens.matches(self.published) or lens.matches(self.lens)):
            return (
                f"the camera's calibration ({lens}) is not the one that the rig was measured with "
                f"({self.published}): if this is another camera, or its images were raw and are "
                "now rectified or the reverse, measure it again with `sme rig`"
            )
        if frame_id and self.frame_id and frame_id.lstrip("/") != self.frame_id.lstrip("/"):
            return f"the images are in {frame_id!r}, but the rig was measured in {self.frame_id!r}"
        return None

    def range_warning(self, position: ArrayLike) -> str | None:
        """Say why an object at `position`, in metres in the optical frame, is not covered."""
        x, y, z = np.asarray(position, float)
        distance, angle = math.hypot(x, y, z), math.atan2(math.hypot(x, y), z)
        near, far = self.distances
        if not near <= distance <= far:
            return (
                f"it is {distance:.2f} m from the camera, whose errors were measured from "
                f"{near:.2f} to {far:.2f} m"
            )
        if angle > self.field_angle:
            return (
                f"it is {math.degrees(angle):.0f} deg from the optical axis, and the camera's "
                f"errors were measured up to {math.degrees(self.field_angle):.0f} deg"
            )
        return None

    def scale_of(self, name: str, size: float) -> float:
        """The factor for a model: the measured one if this is the board as stated, or else 1."""
        board = self.board
        if board and name == board.name and math.isclose(size, board.size, rel_tol=_SAME_SIZE):
            return board.scale
        return 1.0

    def model_warning(self, name: str, size: float) -> str | None:
        """Say if a model is the board, after `scale_of` has changed its size by much."""
        board = self.board
        if not (board and board.is_misstated) or self.scale_of(name, size / board.scale) == 1:
            return None
        return (
            f"{name!r} is taken to be {board.scale:.3f} times the size that its file states, as "
            "`sme rig` measured it: measure the print, and correct the file"
        )


def lens_pose(camera: Camera) -> Floats:
    """The 4 x 4 pose of the frame that `Intrinsics.of` projects from, in the camera's own frame."""
    pose = np.eye(4)
    pose[:3, 3] = -np.linalg.solve(camera.matrix[:, :3], camera.matrix[:, 3:].sum(axis=1))
    if camera._rotation is not None:
        pose[:3, :3] = camera._rotation.T
    return pose
