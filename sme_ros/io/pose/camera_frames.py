"""A camera as the headers of its images and tf show it to be, in the commands and the nodes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from sme_ros.arrays import Floats
from sme_ros.model.camera import Camera
from sme_ros.model.transform_tree import TransformTree

_LINKS_SEARCHED = 5
"""A stereo pair's optical frames are usually four links apart."""
_MAX_REMEMBERED = 16
_BODY_TO_OPTICAL = (-0.5, 0.5, -0.5, 0.5)
_SAME_TURN = math.cos(math.radians(5) / 2)
_HOUSING_M, _SAME_PLACE_M = 0.2, 1e-3
_SEEMS_RECTIFIED = (
    "the camera has no distortion although its R or P would change the image, as when an OAK "
    "publishes rectified images as image_raw. They are taken as raw: set pixels to raw or rectified"
)


@dataclass
class FrameResolver:
    """Gives a camera the frame that its images name, and warns of what stays in doubt.

    `optical_frame` takes the place of the frame in the headers, and is empty if the camera's pose
    is stated without tf. `rectified_topic` is set if a recording has only rectified images.
    """

    pixels: str = "auto"
    frame_convention: str = "auto"
    optical_frame: str | None = None
    transforms: TransformTree | None = None
    rectified_topic: str = ""
    _resolved: dict[tuple[object, ...], Camera] = field(default_factory=dict)
    _evidence: dict[tuple[object, ...], tuple[bool | None, tuple[str, ...]]] = field(
        default_factory=dict
    )

    def resolve(
        self, camera: Camera, frame: str = "", info_frame: str = "", topic: str = ""
    ) -> Camera:
        """Return the camera to use, which is the same object for as long as nothing changes.

        The image names `frame`. If the camera came from a CameraInfo, that names `info_frame` and
        is on `topic`.
        """
        is_own, doubts = self._weigh(camera, frame, info_frame, topic)
        if (key := (camera, is_own, doubts)) not in self._resolved:
            if len(self._resolved) >= _MAX_REMEMBERED:
                self._resolved.clear()
            placed = camera._in_frame(self.frame_convention, is_own)
            self._resolved[key] = replace(placed, warnings=placed.warnings + doubts)
        return self._resolved[key]

    def is_mismatch(self, camera: Camera, frame: str, info_frame: str, topic: str) -> bool:
        """Return whether the headers differ, other than by naming the two cameras of a pair."""
        if self.optical_frame is not None or info_frame.lstrip("/") in ("", frame.lstrip("/")):
            return False
        if not (camera._rectification and camera._rectification.baseline):
            return True
        is_stated = self.frame_convention != "auto"
        return not is_stated and self._weigh(camera, frame, info_frame, topic)[0] is None

    def refresh(self) -> None:
        """Search the tree again for the next image, since it may have grown."""
        self._evidence.clear()

    def _weigh(
        self, camera: Camera, frame: str, info_frame: str, topic: str
    ) -> tuple[bool | None, tuple[str, ...]]:
        """Return whether the frame is at the camera itself, if that is known, and other doubts."""
        if (key := (camera, frame, info_frame)) in self._evidence:
            return self._evidence[key]
        if len(self._evidence) >= _MAX_REMEMBERED:
            self.refresh()
        named = (frame if self.optical_frame is None else self.optical_frame).removeprefix("/")
        tree, pair = self.transforms, camera._rectification
        nearby = tree.nearby(named, _LINKS_SEARCHED) if tree and named else {}
        is_own, doubts = None, []
        if pair and named:
            is_own = pair.is_own_frame(named, info_frame.removeprefix("/"), topic, nearby)
        elif pair and not pair.is_applied:
            is_own = True  # No frame is named, so it is the one that K and D project from.
        if pair and pair.seems_applied and self.pixels == "auto":
            doubts.append(_SEEMS_RECTIFIED)
        if camera._lens and self.rectified_topic and self.pixels == "auto":
            doubts.append(
                f"the detections are taken as raw, but the images on {self.rectified_topic} are "
                "rectified: set pixels to raw or rectified, whichever the detector saw"
            )
        if optical := [] if self.optical_frame else _optical_frames(named, nearby):
            doubts.append(
                f"the images name the frame {named!r}, which tf shows is not an optical frame: "
                f"correct their frame_id, or set optical_frame to {' or '.join(optical)} where "
                "poses are bounded in the robot's frame"
            )
        self._evidence[key] = is_own, tuple(doubts)
        return self._evidence[key]


def _optical_frames(frame: str, nearby: Mapping[str, Floats]) -> list[str]:
    """Return the frames that are placed in `frame` as an optical frame is in a camera's body.

    One that is not named as optical must also be at the same place, or a tool could pass for it.
    """
    return sorted(
        name
        for name, pose in nearby.items()
        if "optical" not in frame.lower()
        and abs(pose[:4] @ _BODY_TO_OPTICAL) > _SAME_TURN
        and math.hypot(*pose[4:]) < (_HOUSING_M if "optical" in name.lower() else _SAME_PLACE_M)
    )
