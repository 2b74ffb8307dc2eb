"""A robot's cameras, and the camera pose and depth image that belong to each capture."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sme_ros.model.camera import Camera
from sme_ros.model.detection import Detection
from sme_ros.model.frames import FrameTransform
from sme_ros.model.measured import Measurement
from sme_ros.model.rig import STILL, DepthSensor, RelativeMotion, RollingShutter, Speeds, at_image
from sme_ros.model.transform_tree import (
    JUMP_NS,
    SLACK,
    Lookup,
    NotArrivedError,
    Transform,
    TransformTree,
    separation,
)
from sme_ros.status import InputError

MAX_DEPTH_GAP = 0.02
"""Seconds to a depth image that is used with no stated tolerance: over half a period at 30 Hz."""

_DEPTH_IMAGES_KEPT = 30
_SPEED_BASELINE_NS = 10**8


@dataclass(frozen=True)
class MountedCamera:
    """What is stated about one camera of a rig.

    Attributes:
        position_error: The maximum error of the optical centre in the rig's frame, in metres.
        rotation_error: The maximum error of the camera's orientation, in radians.
        pose: The pose of the optical frame as (qx, qy, qz, qw, x, y, z), or None to take it
            from tf.
        parent: The frame on tf that `pose` is in, such as a flange. Empty means the rig's frame.
        optical_frame: The camera's frame on tf, in place of the one in the images' headers.
        speeds: The camera's maximum speeds in the rig's frame, whichever of its links move.
        stamp_error: The maximum time in seconds from an image's stamp to its exposure, or to the
            nearest instant of its readout, on the clock of tf.
        depth: How far its depth images can be trusted, if it has any.
        depth_tolerance: Seconds within which a depth image counts as simultaneous with the
            detections. With 0, one up to 20 ms away is used if the speeds bound the motion.
        readout_time: Seconds from a rolling shutter's first row to its last; 0 for a global one.
        min_range: The minimum distance to a keypoint in metres, by which a linear speed becomes
            one in pixels.
        measured: What `sme rig` measured. Its lens takes the place of each capture's camera, and
            its radius is the default.
    """

    position_error: float
    rotation_error: float
    pose: tuple[float, ...] | None = None
    parent: str = ""
    optical_frame: str = ""
    speeds: Speeds | None = None
    stamp_error: float = 0.0
    depth: DepthSensor | None = None
    depth_tolerance: float = 0.0
    readout_time: float = 0.0
    min_range: float | None = None
    measured: Measurement | None = None

    @property
    def is_fixed(self) -> bool:
        """Whether its pose in the rig's frame is known without any transform."""
        return self.pose is not None and not self.parent

    @property
    def timing_error(self) -> float:
        """The maximum time in seconds from an image's stamp to any instant of its exposure."""
        return self.stamp_error + self.readout_time


@dataclass(frozen=True)
class CameraRig:
    """Cameras whose views are used together.

    Attributes:
        frame: The frame of the results.
        cameras: The cameras, by name.
        tolerance: Images whose stamps are within so many seconds are used together.
        max_transform_gap: A transform more than so many seconds from an image is stale.
        object_speeds: An object's maximum speeds in `frame`. The errors of each view grow by these
            times the view's age. None takes objects to be still.
    """

    frame: str
    cameras: Mapping[str, MountedCamera]
    tolerance: float = 0.015
    max_transform_gap: float = 0.1
    object_speeds: Speeds | None = None


def motion_of(rig: CameraRig, name: str) -> RelativeMotion:
    """Return how fast keypoints move before a camera, as a `RollingShutter` if it has one."""
    mounted = rig.cameras[name]
    stated = mounted.speeds or STILL, rig.object_speeds or STILL, mounted.min_range
    if not mounted.readout_time:
        return RelativeMotion(*stated)
    return RollingShutter(*stated, readout_time=mounted.readout_time)


@dataclass(frozen=True, eq=False)
class Capture:
    """What one camera detected in one image.

    Attributes:
        name: The camera's name in the rig.
        stamp: The image's stamp, in nanoseconds.
        frame_id: The frame in the image's header. It is empty if there was no header.
        camera: The camera, or the reason why there is none.
        detections: The objects in the image.
    """

    name: str
    stamp: int
    frame_id: str
    camera: Camera | str
    detections: Sequence[Detection]


@dataclass(frozen=True, eq=False)
class LocatedCapture:
    """A capture, with its camera's pose and its depth image.

    Attributes:
        capture: The capture. That of a measured camera has the measured lens.
        pose: The optical frame in the rig's frame, or the reason why it is not known.
        depth: The depth image, or the reason why there is none; None for a camera without depth.
        depth_gap: Seconds between the depth image and the capture, for which motion is allowed.
        warnings: Doubts about the camera or its pose.
        odometry: The sample of the link on tf that moves the rig's frame itself, if there is one.
    """

    capture: Capture
    pose: FrameTransform | str
    depth: np.ndarray | str | None = None
    depth_gap: float = 0.0
    warnings: tuple[str, ...] = ()
    odometry: Transform | None = None


class DepthImage(NamedTuple):
    """A depth image that is aligned with the image that the detector saw.

    Attributes:
        stamp: Its stamp, in nanoseconds.
        frame_id: The frame in its header, or empty if that is not known.
        values: Rows of 16-bit counts or of floats, in the units of the `DepthSensor`.
    """

    stamp: int
    frame_id: str
    values: np.ndarray


class CaptureLocator:
    """Finds the camera's pose and the depth image for each capture.

    Attributes:
        transforms: The tree of transforms. Give each `Transform` of tf to `transforms.add`.
    """

    def __init__(
        self, rig: CameraRig, transforms: TransformTree | None = None, max_wait: float | None = None
    ) -> None:
        """Start with no depth images.

        Args:
            rig: The cameras.
            transforms: A tree to use in place of an empty one.
            max_wait: The seconds that a live caller waits for `is_ready`, which are named as the
                cause when a transform or a depth image has not arrived.
        """
        self._rig, self.transforms = rig, transforms or TransformTree()
        self._late = ""
        if max_wait is not None:
            self._late = f"; if it arrives late, raise max_wait, which is {max_wait:g} s"
        self._depth_images: dict[str, deque[DepthImage]] = {
            name: deque(maxlen=_DEPTH_IMAGES_KEPT) for name in rig.cameras
        }
        self._compared: dict[str, tuple[Camera, str | None]] = {}
        for name, mounted in rig.cameras.items():
            if mounted.parent and mounted.pose:
                self.transforms.add(Transform(mounted.parent, f"camera {name}", None, mounted.pose))

    def add_depth(self, name: str, image: DepthImage) -> None:
        """Take a depth image. The latest 30 of each camera are kept.

        Args:
            name: The camera's name in the rig.
            image: The image.
        """
        images = self._depth_images[name]
        if images and image.stamp < images[0].stamp - JUMP_NS:
            images.clear()
        images.appendleft(image)

    def forget_after(self, stamp: int) -> None:
        """Drop each link and each depth stream that is past a time, when time has begun again.

        Args:
            stamp: The time, in nanoseconds.
        """
        self.transforms.forget_after(stamp)
        for images in self._depth_images.values():
            if images and images[0].stamp > stamp:
                images.clear()

    def ends(self, capture: Capture) -> tuple[str, str]:
        """Name the two frames between which a capture's pose is looked up.

        Args:
            capture: The capture.

        Returns:
            The rig's frame and the camera's, as the tree of transforms names them.
        """
        mounted = self._rig.cameras[capture.name]
        named = (mounted.optical_frame or capture.frame_id).removeprefix("/")
        return self._rig.frame, f"camera {capture.name}" if mounted.parent else named

    def is_ready(self, capture: Capture) -> bool:
        """Say whether it is time to locate a capture.

        Args:
            capture: The capture.

        Returns:
            Whether a wait could bring neither a nearer transform nor its depth image.
        """
        mounted = self._rig.cameras[capture.name]
        if mounted.depth and not self._has_depth_arrived(capture):
            return False
        return mounted.is_fixed or self.transforms.has_reached(*self.ends(capture), capture.stamp)

    def locate(self, capture: Capture) -> LocatedCapture:
        """Find a capture's camera pose and depth image.

        Args:
            capture: The capture.

        Returns:
            The capture with each of the two, or with the reason why it is missing.
        """
        mounted = self._rig.cameras[capture.name]
        capture, doubt = self._with_measured_lens(capture)
        try:
            pose, doubts = self._pose(capture)
        except InputError as error:
            advice = self._late if isinstance(error, NotArrivedError) else ""
            return LocatedCapture(capture, f"{error}{advice}")
        odometry = self.transforms.moving_link_above(self._rig.frame, capture.stamp)
        warnings = tuple(filter(None, [doubt, *doubts]))
        located = LocatedCapture(capture, pose, warnings=warnings, odometry=odometry)
        if mounted.depth is None or isinstance(capture.camera, str):
            return located
        try:
            image, gap = self._depth(capture, capture.camera)
        except InputError as error:
            return replace(located, depth=str(error))
        return replace(located, depth=image, depth_gap=gap)

    def _with_measured_lens(self, capture: Capture) -> tuple[Capture, str | None]:
        """The capture with the lens to use, and any doubt that this is the measured camera."""
        name, live = capture.name, capture.camera
        if (measured := self._rig.cameras[name].measured) is None:
            return capture, None
        if isinstance(live, str):
            return replace(capture, camera=measured.camera), None
        if name not in self._compared or self._compared[name][0] is not live:
            try:
                self._compared[name] = live, measured.camera_warning(live, capture.frame_id)
            except InputError as error:
                return replace(capture, camera=str(error)), None
        return replace(capture, camera=measured.camera), self._compared[name][1]

    def _pose(self, capture: Capture) -> tuple[FrameTransform, list[str]]:
        rig, mounted = self._rig, self._rig.cameras[capture.name]
        errors = mounted.position_error, mounted.rotation_error
        if mounted.pose and mounted.is_fixed:
            return FrameTransform(mounted.pose[4:], mounted.pose[:4], *errors), []
        if not all(ends := self.ends(capture)):
            raise InputError("its detections have no frame_id, so /tf cannot place it")
        found = self.transforms.lookup(*ends, capture.stamp, rig.max_transform_gap)
        pose = at_image(found, errors, mounted.speeds, mounted.timing_error)
        return pose, list(self._doubts_of_tf(capture, found))

    def _doubts_of_tf(self, capture: Capture, found: Lookup) -> Iterator[str]:
        mounted, ends = self._rig.cameras[capture.name], self.ends(capture)

        def is_beyond(metres: float, radians: float, seconds: float, samples: int) -> bool:
            """Whether the speeds, and the errors of so many samples, cannot explain a move."""
            speeds = mounted.speeds or STILL
            if seconds and mounted.speeds is None:
                return False
            return (
                metres > samples * mounted.position_error + seconds * speeds.linear + SLACK
                or radians > samples * mounted.rotation_error + seconds * speeds.angular + SLACK
            )

        for conflict in self.transforms.conflicts(*ends, capture.stamp):
            if is_beyond(conflict.metres, conflict.radians, conflict.seconds, 1):
                yield conflict.text
        if found.gap or mounted.timing_error:  # Otherwise the result does not rest on the speeds.
            before = self.transforms.lookup(*ends, capture.stamp - _SPEED_BASELINE_NS, math.inf)
            seconds = _SPEED_BASELINE_NS / 1e9 + found.gap + before.gap
            if is_beyond(*separation(found.pose.tolist(), before.pose.tolist()), seconds, 2):
                yield "its poses move faster than the stated speed and turn_rate allow, or jump"

    def _has_depth_arrived(self, capture: Capture) -> bool:
        """Whether the newest depth image is simultaneous, or nearer than the next one will be."""
        if not (images := self._depth_images[capture.name]):
            return False
        early = (capture.stamp - images[0].stamp) / 1e9
        half_period = (images[0].stamp - images[1].stamp) / 2e9 if len(images) > 1 else 0.0
        stated = self._rig.cameras[capture.name].depth_tolerance
        return early <= (stated or min(half_period, MAX_DEPTH_GAP))

    def _depth(self, capture: Capture, camera: Camera) -> tuple[np.ndarray, float]:
        """The depth image, and the seconds of motion to allow for; or an InputError."""
        if not (images := self._depth_images[capture.name]):
            raise InputError("no depth image has come")
        image = min(images, key=lambda image: abs(image.stamp - capture.stamp))
        if image.frame_id and image.frame_id.lstrip("/") != capture.frame_id.lstrip("/"):
            raise InputError(
                f"the depth image is in {image.frame_id!r}, not aligned with {capture.frame_id!r}"
            )
        if camera.size is None:
            raise InputError(
                "the camera's calibration has no width and height to check the depth image by"
            )
        if (size := image.values.shape[::-1]) != camera.size:
            raise InputError(
                "the depth image is {} x {}, and the camera's {} x {}".format(*size, *camera.size)
            )
        return image.values, self._depth_gap(capture, abs(image.stamp - capture.stamp) / 1e9)

    def _depth_gap(self, capture: Capture, gap: float) -> float:
        mounted, objects = self._rig.cameras[capture.name], self._rig.object_speeds
        if gap <= (tolerance := mounted.depth_tolerance):
            return 0.0
        cause = f"the nearest depth image is {gap:.6g} s away, and its tolerance {tolerance:g} s"
        if tolerance or gap > MAX_DEPTH_GAP:
            raise InputError(cause + ("" if self._has_depth_arrived(capture) else self._late))
        if objects is None or not (mounted.speeds or mounted.is_fixed):
            needed = "the speeds of the camera and the objects (0 for what is still)"
        elif not mounted.min_range and (objects != STILL or (mounted.speeds or STILL).linear):
            needed = "min_range"
        else:
            return gap + 2 * mounted.stamp_error  # Each of the two stamps may be wrong.
        raise InputError(f"{cause}: state {needed}, and the motion in that time is allowed for")
