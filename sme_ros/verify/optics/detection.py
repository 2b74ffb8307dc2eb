"""What a detector reports, field for field as in the messages.

These hold whatever was received. Values are checked when a detection is used, so that one bad
object does not cost a frame its others.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import IntEnum

from sme_ros.arrays import positive_number
from sme_ros.status import InputError
from sme_ros.verify.pose.regions import Box, Ellipse, Region

_PLACEHOLDERS = ((0, 0), (-1, -1))
"""The pixels that detectors write for a keypoint that they did not see."""


class BoundType(IntEnum):
    """The values of `sme_ros/msg/Keypoint.bound_type`."""

    CALIBRATED = 0
    DISC = 1
    BOX = 2
    ELLIPSE = 3


@dataclass(frozen=True)
class Keypoint:
    """One detected keypoint, in pixels of the image that the detector saw."""

    id: int
    u: float
    v: float
    confidence: float = 1.0
    bound_type: int = BoundType.CALIBRATED
    bound_u: float = 0.0
    bound_v: float = 0.0
    bound_angle: float = 0.0

    def stated_region(self) -> Region | None:
        """The bound that came with the keypoint; None if it is left to a calibration."""
        match self.bound_type:
            case BoundType.CALIBRATED:
                return None
            case BoundType.DISC:
                return positive_number(self.bound_u, "a disc's radius")
            case BoundType.BOX:
                return Box(self.bound_u, self.bound_v)
            case BoundType.ELLIPSE:
                return Ellipse(self.bound_u, self.bound_v, self.bound_angle)
        raise InputError(f"unknown bound_type {self.bound_type}; the choices are 0 to 3")


@dataclass(frozen=True)
class Detection:
    """One object in one image. Keypoints come in any order."""

    model: str
    instance: int
    keypoints: tuple[Keypoint, ...]

    def without_unseen(self) -> tuple[Detection, tuple[int, ...]]:
        """The detection of the keypoints that were seen, and the ids of the others.

        Those have a placeholder for a pixel, or a confidence of zero or less. Keypoints with
        bounds of their own need no confidence, so theirs counts only if one of them has some.
        """
        own_are_rated = any(
            k.confidence > 0 for k in self.keypoints if k.bound_type != BoundType.CALIBRATED
        )
        seen, unseen = [], []
        for keypoint in self.keypoints:
            is_rated = own_are_rated or keypoint.bound_type == BoundType.CALIBRATED
            if (keypoint.u, keypoint.v) in _PLACEHOLDERS or (is_rated and keypoint.confidence <= 0):
                unseen.append(keypoint.id)
            else:
                seen.append(keypoint)
        return replace(self, keypoints=tuple(seen)), tuple(sorted(unseen))

    def pixels(self) -> list[tuple[float, float]]:
        """The (u, v) of each keypoint, once they are known to be finite and of distinct ids."""
        seen: set[int] = set()
        for keypoint in self.keypoints:
            if keypoint.id in seen:
                raise InputError(f"keypoint {keypoint.id} is a duplicate: it is given twice")
            if not (math.isfinite(keypoint.u) and math.isfinite(keypoint.v)):
                raise InputError(f"keypoint {keypoint.id}: its pixel is a NaN or an infinity")
            seen.add(keypoint.id)
        return [(keypoint.u, keypoint.v) for keypoint in self.keypoints]
