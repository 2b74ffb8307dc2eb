"""A robot's cameras: where they are, how well that is known, and what each has seen."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sme_ros.model.camera import Camera
from sme_ros.model.detection import Detection
from sme_ros.model.frames import FrameTransform
from sme_ros.model.rig import DepthSensor, Speeds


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
