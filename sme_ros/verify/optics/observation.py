"""From one detection to the regions of ideal pixels that a bound on its pose starts from."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

from sme_ros.arrays import Floats, Indices
from sme_ros.status import InputError
from sme_ros.verify.optics.camera import Camera
from sme_ros.verify.optics.detection import BoundType, Detection, Keypoint
from sme_ros.verify.pose.regions import Region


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
