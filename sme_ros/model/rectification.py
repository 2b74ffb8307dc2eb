"""Which frame a header names, when a calibration has a stereo offset or a rectifying rotation.

Such a CameraInfo relates three frames, and drivers label their images with any of them:

    x_rectified = R x_sensor = x_stereo + offset.

K and D project from `sensor`, the camera's own frame. P projects from `stereo`, the rectified frame
of the pair's reference camera, which is how image_pipeline uses it. ZED, Orbbec and OAK name the
camera's own frame although P has an offset, and RealSense does so in the image only.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats

FRAME_CONVENTIONS = ("auto", "sensor", "rectified", "stereo")

_NEGLIGIBLE = 1e-4
"""An offset in metres or a rotation in radians that is too small to warn of."""
_BASELINE_TOLERANCE = 0.1  # as a share of the baseline, since a URDF has only nominal values
_PARALLEL = math.cos(math.radians(5) / 2)
_PAIRED_NAMES = (("left", "right"), ("infra1", "infra2"))


@dataclass(frozen=True, eq=False)
class Rectification:
    """The R and the offset of a calibration, and whether its images are read as rectified."""

    rotation: Floats
    offset: Floats
    is_applied: bool
    seems_applied: bool
    """The images are read as raw, but have no distortion although R or P would change them."""

    @property
    def angle(self) -> float:
        """The angle of R, in radians."""
        return 2 * math.asin(min(float(np.linalg.norm(self.rotation - np.eye(3))) / 8**0.5, 1))

    @property
    def baseline(self) -> float:
        """The length of the offset, in metres."""
        return float(np.linalg.norm(self.offset))

    def to_image(self, convention: str) -> tuple[Floats | None, Floats]:
        """Return (Q, t), where Q (x + t) is in the image's axes. Q is None for the identity."""
        shift = self.offset if convention == "stereo" else np.zeros(3)
        if self.is_applied == (convention != "sensor") or not self.angle:
            return None, shift
        return (self.rotation if self.is_applied else self.rotation.T), shift

    def reading(self, is_own: bool | None) -> tuple[str, tuple[str, ...]]:
        """Return the convention to use when none is stated, and the doubts that remain.

        `is_own` says whether the frame is at this camera and not at the pair's reference, or is
        None if that is not known. Nothing shows whether the frame is turned by R: a mount that
        was calibrated on rectified images is, and one from a drawing is not.
        """
        doubts = []
        otherwise = "add that angle to its errors" if is_own is False else "to sensor"
        if is_own is None:
            is_own = not self.is_applied or not self.baseline
            if self.baseline > _NEGLIGIBLE:
                doubts.append(self._offset_doubt())
        convention = ("rectified" if self.is_applied else "sensor") if is_own else "stereo"
        if convention != "sensor" and self.angle > _NEGLIGIBLE:
            doubts.append(
                f"the camera's R turns the rectified image by {math.degrees(self.angle):.2g} deg, "
                "and the camera's frame is taken to be turned with it. Set frame_convention to "
                f"{convention} if its mount was calibrated on rectified images, or else {otherwise}"
            )
        return convention, tuple(doubts)

    def is_own_frame(
        self, frame: str, info_frame: str, topic: str, nearby: Mapping[str, Floats]
    ) -> bool | None:
        """Return whether `frame` is at this camera, or None if the evidence does not decide.

        The image names `frame`, and the CameraInfo on `topic` names `info_frame`. `nearby` has the
        pose in `frame` of each frame that tf has near it.
        """
        if self.baseline <= _NEGLIGIBLE:
            return None
        at_reference = self._frames_at(self.offset, nearby)
        at_camera = self._frames_at(-self.offset, nearby)
        if info_frame in nearby:
            if info_frame in at_reference + at_camera:
                return info_frame in at_reference
        elif any(info_frame.replace(*names) == frame != info_frame for names in _PAIRED_NAMES):
            return True
        if at_reference and not at_camera:
            return True
        # OAK gives its left camera the offset of a right one, so its tf looks just like that of a
        # right camera in the left one's frame. Only the topic's name tells the two apart.
        if side := _side(topic):
            others = {_side(name) for name in at_reference + at_camera}
            if _side(frame) == side and others - {side, None}:
                return True
            if _side(frame) != side and side in map(_side, at_camera):
                return False
        return None

    def _frames_at(self, position: Floats, nearby: Mapping[str, Floats]) -> list[str]:
        """Return the frames that are at this position, and face the same way as the image."""
        tolerance = _BASELINE_TOLERANCE * self.baseline
        return [
            name
            for name, pose in nearby.items()
            if abs(pose[3]) > _PARALLEL and np.linalg.norm(pose[4:] - position) < tolerance
        ]

    def _offset_doubt(self) -> str:
        return (
            f"the camera's P has a stereo offset of {1000 * self.baseline:.3g} mm, and its frame "
            f"is taken to be {'the other' if self.is_applied else 'this'} camera's. Set "
            "frame_convention to sensor if it is this camera's (ZED, Orbbec, OAK), or to stereo "
            "if it is the other's (image_pipeline)"
        )


def _side(name: str) -> str | None:
    """Return the last of the words left and right in a name. An arm's side comes before it."""
    sides = re.findall(r"(?<![a-z])(?:left|right)(?![a-z])", name.lower())
    return sides[-1] if sides else None
