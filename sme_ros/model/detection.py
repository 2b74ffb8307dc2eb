"""What a detector reports, and the regions of ideal pixels that follow from it.

These hold whatever was received. Values are checked when a detection is used, so that one bad
object does not cost a frame its others.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Protocol

from sme_ros.arrays import Floats, Indices, positive_number
from sme_ros.model.camera import Camera
from sme_ros.status import InputError
from sme_ros.verify.pose.keypoints import Box, Ellipse, Region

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


class Calibration(Protocol):
    """With probability `coverage`, all but `max_outliers` keypoints are within their `radius`."""

    @property
    def coverage(self) -> float: ...

    @property
    def max_outliers(self) -> int: ...

    def radius(self, confidence: float) -> float: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Observation:
    """One object in one image. `ids`, `model_points`, `pixels` and `radii` go row by row."""

    detection: Detection
    """Without the keypoints that were not seen."""
    regions: tuple[Region, ...]
    """The bound of each of its keypoints, in the detector's own pixels."""
    kept: Indices
    """Which of its keypoints are the rows."""
    ids: tuple[int, ...]
    model_points: Floats
    pixels: Floats
    radii: list[Region]
    """With `pixels`, in the ideal pinhole image of `camera_matrix`."""
    camera_matrix: Floats
    max_outliers: int
    """How many rows may be wrong. A bound that tolerates fewer does not have the `coverage`."""
    coverage: float
    """The calibrated probability that the other rows hold; NaN if any bound was given directly."""
    unseen: tuple[int, ...]
    """The ids of keypoints that the detector marked as not seen."""
    dropped: tuple[int, ...]
    """The ids of keypoints whose regions reach beyond the lens model's field."""

    @classmethod
    def of(
        cls,
        reported: Detection,
        camera: Camera,
        positions: Callable[[Iterable[int]], Floats],
        *,
        calibration: Calibration | None,
        radius: float | None,
        max_outliers: int,
    ) -> Observation:
        """Give each keypoint its own bound, or else the calibrated one, or else `radius`.

        `positions` gives the model points of some ids.
        """
        detection, unseen = reported.without_unseen()
        ids = [keypoint.id for keypoint in detection.keypoints]
        pixels, model_points = detection.pixels(), positions(ids)
        regions = [_region(k, detection.model, calibration, radius) for k in detection.keypoints]
        ideal = camera.undistort(pixels, regions)
        kept = tuple(ids[index] for index in ideal.kept)
        calibrated = [k.bound_type == BoundType.CALIBRATED for k in detection.keypoints]
        budget = calibration.max_outliers if calibration and any(calibrated) else 0
        return cls(
            detection=detection,
            regions=tuple(regions),
            kept=ideal.kept,
            ids=kept,
            model_points=model_points[ideal.kept],
            pixels=ideal.pixels,
            radii=ideal.regions,
            camera_matrix=camera.matrix,
            max_outliers=max(max_outliers, budget),
            coverage=calibration.coverage if calibration and all(calibrated) else math.nan,
            unseen=unseen,
            dropped=tuple(sorted(set(ids) - set(kept))),
        )


def _region(
    keypoint: Keypoint, model: str, calibration: Calibration | None, radius: float | None
) -> Region:
    try:
        if (stated := keypoint.stated_region()) is not None:
            return stated
        if calibration:
            return calibration.radius(keypoint.confidence)
    except InputError as error:
        raise InputError(f"keypoint {keypoint.id}: {error}") from None
    if radius is None:
        raise InputError(
            f"keypoint {keypoint.id} has no bound of its own, model {model!r} has no "
            "calibration, and no radius is set"
        )
    return radius
