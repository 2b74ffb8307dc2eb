"""What a detector reports, and the regions of ideal pixels that follow from it.

These hold whatever was received. Values are checked when a detection is used, so that the other
objects of a frame are still solved when one is not valid.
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
    """The kind of bound that comes with a keypoint, as in `sme_ros/msg/Keypoint.bound_type`.

    Attributes:
        CALIBRATED: It has none, so its model's calibration or the stated radius applies.
        DISC: A disc of radius `bound_u`.
        BOX: An upright box of half-width `bound_u` and half-height `bound_v`.
        ELLIPSE: An ellipse with the semi-axes `bound_u` and `bound_v`, turned by `bound_angle`.
    """

    CALIBRATED = 0
    DISC = 1
    BOX = 2
    ELLIPSE = 3


@dataclass(frozen=True)
class Keypoint:
    """One detected keypoint, in pixels of the image that the detector saw.

    Attributes:
        id: Its id in the object's model.
        u: Its column, with 0 at the centre of the leftmost pixel.
        v: Its row, with 0 at the centre of the top pixel.
        confidence: The detector's confidence. A keypoint with 0 or less was not seen.
        bound_type: The `BoundType` of its own bound.
        bound_u: That bound's radius, half-width or first semi-axis, in pixels.
        bound_v: That bound's half-height or second semi-axis, in pixels.
        bound_angle: The angle of an ellipse's first axis, in radians from +u towards +v.
    """

    id: int
    u: float
    v: float
    confidence: float = 1.0
    bound_type: int = BoundType.CALIBRATED
    bound_u: float = 0.0
    bound_v: float = 0.0
    bound_angle: float = 0.0

    def stated_region(self) -> Region | None:
        """Read the bound that came with the keypoint.

        Returns:
            A radius in pixels, a `Box` or an `Ellipse`, or None if it has no bound of its own.

        Raises:
            InputError: The type of the bound is unknown, or its size is not positive.
        """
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
    """One object in one image.

    Attributes:
        model: The name of the object's model.
        instance: The number that tells objects of one model apart.
        keypoints: Its keypoints, in any order.
    """

    model: str
    instance: int
    keypoints: tuple[Keypoint, ...]

    def without_unseen(self) -> tuple[Detection, tuple[int, ...]]:
        """Leave out the keypoints that were not seen.

        Those have a placeholder for a pixel, or a confidence of zero or less. Keypoints with
        bounds of their own need no confidence, so theirs counts only if one of them has some.

        Returns:
            The detection of the other keypoints, and the ids of those that were left out.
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
        """Check the keypoints, and list their pixels.

        Returns:
            The (u, v) of each keypoint.

        Raises:
            InputError: An id is given twice, or a pixel is not finite.
        """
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
    def coverage(self) -> float:
        """The probability that the radii hold."""

    @property
    def max_outliers(self) -> int:
        """The number of keypoints that may be outside their radii."""

    def radius(self, confidence: float) -> float:
        """Return the radius in pixels for a keypoint of this confidence."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Observation:
    """One object in one image, in the terms that `enclose_pose` and `View` take.

    Attributes:
        detection: The detection, without the keypoints that were not seen.
        regions: The bound of each of its keypoints, in the detector's own pixels.
        kept: The indices of its keypoints that are used. Each is a row of the next four fields.
        ids: The id of each row.
        model_points: The position of each row in the object's frame, in metres.
        pixels: The centre of each row's region, in the ideal image of `camera_matrix`.
        radii: The region of each row, in the same image.
        camera_matrix: The projection from the camera's frame onto that image.
        max_outliers: The number of rows that may be wrong. A bound that tolerates fewer does not
            have the `coverage`.
        coverage: The calibrated probability that the other rows hold, or NaN if any bound was
            given directly.
        unseen: The ids of keypoints that the detector marked as not seen.
        dropped: The ids of keypoints whose regions reach beyond the lens model's field.
        warnings: Doubts about the camera, and about whether these pixels are from its image.
    """

    detection: Detection
    regions: tuple[Region, ...]
    kept: Indices
    ids: tuple[int, ...]
    model_points: Floats
    pixels: Floats
    radii: list[Region]
    camera_matrix: Floats
    max_outliers: int
    coverage: float
    unseen: tuple[int, ...]
    dropped: tuple[int, ...]
    warnings: tuple[str, ...] = ()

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

        Args:
            reported: The detection as it was received.
            camera: The camera of its image.
            positions: A function that returns the model points of some ids, in metres.
            calibration: The calibration of the object's model, if it has one.
            radius: The bound in pixels of a keypoint that has no other.
            max_outliers: The number of keypoints that may be wrong, unless the calibration's
                own number is larger.

        Returns:
            The observation.

        Raises:
            InputError: A keypoint is unknown, is not valid, or is left with no bound.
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
            warnings=camera.warnings + _doubts_of_pixels(pixels, camera),
        )


def _doubts_of_pixels(pixels: list[tuple[float, float]], camera: Camera) -> tuple[str, ...]:
    """A network may place some keypoints outside the image, but not all of them."""
    if len(pixels) > 1 and all(0 <= u <= 1 and 0 <= v <= 1 for u, v in pixels):
        return ("an object's keypoints are all between 0 and 1: they must be in pixels",)
    width, height = camera.size or (math.inf, math.inf)
    if pixels and all(u > width or v > height for u, v in pixels):
        return (
            f"an object lies wholly outside the camera's image of {width} x {height}: the "
            "detector may have seen an image of another size",
        )
    return ()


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
