"""A robot's cameras, and the camera pose and depth image that belong to each capture."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sme_ros.model.camera import Camera
from sme_ros.model.detection import Detection
from sme_ros.model.frames import FrameTransform
from sme_ros.model.rig import DepthSensor, Speeds, at_image
from sme_ros.model.transform_tree import JUMP_NS, Transform, TransformTree
from sme_ros.status import InputError


@dataclass(frozen=True)
class MountedCamera:
    """What the user states of one camera."""

    position_error: float
    """Metres: the true optical centre is within this of the stated one."""
    rotation_error: float
    """Radians."""
    pose: tuple[float, ...] | None = None
    """Of its optical frame, (qx, qy, qz, qw, x, y, z). None takes it from /tf."""
    parent: str = ""
    """The frame of /tf that `pose` is in, such as a flange; empty for the rig's."""
    optical_frame: str = ""
    """Its name on /tf, in place of that in the images' headers."""
    speeds: Speeds | None = None
    """In the rig's frame, whichever of the links between the two move."""
    stamp_error: float = 0.0
    """Seconds by which an image's stamp may miss its exposure, on the clock of /tf."""
    depth: DepthSensor | None = None
    depth_tolerance: float = 0.0
    """Seconds by which a depth image's stamp may differ from the detections'."""

    @property
    def is_fixed(self) -> bool:
        """Whether its pose in the rig's frame is known without any transform."""
        return self.pose is not None and not self.parent


@dataclass(frozen=True)
class CameraRig:
    """Cameras whose views are used together, and the frame of the results."""

    frame: str
    cameras: Mapping[str, MountedCamera]
    tolerance: float = 0.015
    """Seconds: images whose stamps are this close are used together."""
    max_transform_gap: float = 0.1
    """Seconds from an image beyond which a transform is stale."""
    object_speeds: Speeds | None = None
    """Pays for the time between an object's views. Without it, objects are taken to be still."""


@dataclass(frozen=True, eq=False)
class Capture:
    """What one camera detected in one image."""

    name: str
    """Of the camera, in the rig."""
    stamp: int
    """Nanoseconds."""
    frame_id: str
    camera: Camera | str
    """The camera, or why there is none."""
    detections: Sequence[Detection]


@dataclass(frozen=True, eq=False)
class LocatedCapture:
    """A capture, with its camera's pose and its depth image."""

    capture: Capture
    pose: FrameTransform | str
    """The pose, or why there is none."""
    depth: np.ndarray | str | None = None
    """The image, or why there is none; None for a camera that has no depth."""


_DEPTH_IMAGES_KEPT = 30


class DepthImage(NamedTuple):
    stamp: int
    frame_id: str
    """Empty if not known."""
    values: np.ndarray
    """Rows of 16-bit counts, or of metres as floats."""


class CaptureLocator:
    def __init__(self, rig: CameraRig, transforms: TransformTree | None = None) -> None:
        self._rig = rig
        self.transforms = transforms or TransformTree()
        self._depth_images: dict[str, deque[DepthImage]] = {
            name: deque(maxlen=_DEPTH_IMAGES_KEPT) for name in rig.cameras
        }
        for name, mounted in rig.cameras.items():
            if mounted.parent and mounted.pose:
                self.transforms.add(Transform(mounted.parent, f"camera {name}", None, mounted.pose))

    def add_depth(self, name: str, image: DepthImage) -> None:
        images = self._depth_images[name]
        if images and image.stamp < images[0].stamp - JUMP_NS:
            images.clear()
        images.appendleft(image)

    def forget_after(self, stamp: int) -> None:
        """Time has begun again: drop each link and each depth stream that is still past `stamp`."""
        self.transforms.forget_after(stamp)
        for images in self._depth_images.values():
            if images and images[0].stamp > stamp:
                images.clear()

    def ends(self, capture: Capture) -> tuple[str, str]:
        """The rig's frame and the camera's, as the transforms name them."""
        mounted = self._rig.cameras[capture.name]
        named = (mounted.optical_frame or capture.frame_id).removeprefix("/")
        return self._rig.frame, f"camera {capture.name}" if mounted.parent else named

    def is_ready(self, capture: Capture) -> bool:
        """Whether a wait could bring neither a nearer transform nor its depth image."""
        mounted, stamp = self._rig.cameras[capture.name], capture.stamp
        images, earliest = self._depth_images[capture.name], -1e9 * mounted.depth_tolerance
        if mounted.depth and not (images and images[0].stamp - stamp >= earliest):
            return False
        return mounted.is_fixed or self.transforms.has_reached(*self.ends(capture), stamp)

    def locate(self, capture: Capture) -> LocatedCapture:
        try:
            pose = self._pose(capture)
        except InputError as error:
            return LocatedCapture(capture, str(error))
        has_depth = self._rig.cameras[capture.name].depth is not None
        return LocatedCapture(capture, pose, self._depth(capture) if has_depth else None)

    def _pose(self, capture: Capture) -> FrameTransform:
        rig, mounted = self._rig, self._rig.cameras[capture.name]
        errors = mounted.position_error, mounted.rotation_error
        if mounted.pose and mounted.is_fixed:
            return FrameTransform(mounted.pose[4:], mounted.pose[:4], *errors)
        if not all(ends := self.ends(capture)):
            raise InputError("its detections have no frame_id, so /tf cannot place it")
        found = self.transforms.lookup(*ends, capture.stamp, rig.max_transform_gap)
        return at_image(found, errors, mounted.speeds, mounted.stamp_error)

    def _depth(self, capture: Capture) -> np.ndarray | str | None:
        camera, images = capture.camera, self._depth_images[capture.name]
        if isinstance(camera, str):
            return None
        if not images:
            return "no depth image has come"
        image = min(images, key=lambda image: abs(image.stamp - capture.stamp))
        gap = abs(image.stamp - capture.stamp) / 1e9
        if gap > (tolerance := self._rig.cameras[capture.name].depth_tolerance):
            return f"the nearest depth image is {gap:.6g} s away, and its tolerance {tolerance:g} s"
        if image.frame_id and image.frame_id.lstrip("/") != capture.frame_id.lstrip("/"):
            return (
                f"the depth image is in {image.frame_id!r}, not aligned with {capture.frame_id!r}"
            )
        if camera.size is None:
            return "the camera's calibration has no width and height to check the depth image by"
        if (size := image.values.shape[::-1]) != camera.size:
            return "the depth image is {} x {}, and the camera's {} x {}".format(
                *size, *camera.size
            )
        return image.values
