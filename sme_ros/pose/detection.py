"""What a detector reports, field for field as in the messages.

These hold whatever was received. Values are checked when a detection is used, so that one bad
object does not cost a frame its others.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import IntEnum

from sme_ros.arrays import positive_number
from sme_ros.status import InputError
from sme_ros.verify.pose.regions import Box, Ellipse, Region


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
    """One object in one image. Keypoints come in any order, and unseen ones are left out."""

    model: str
    instance: int
    keypoints: tuple[Keypoint, ...]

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
