"""From a detection and a camera to verified bounds, or to a refusal with its reason."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from sme_ros.arrays import one_of, positive_number, whole_number
from sme_ros.pose.calibration import ConformalBound
from sme_ros.pose.camera import Camera
from sme_ros.pose.detection import BoundType, Detection, Keypoint
from sme_ros.pose.enclose import enclose_pose
from sme_ros.pose.models import ObjectModel
from sme_ros.pose.moments.effort import EFFORTS
from sme_ros.sdp import SOLVERS
from sme_ros.status import InputError
from sme_ros.verify.pose.regions import Region
from sme_ros.verify.pose.result import PoseSet


@dataclass(frozen=True, eq=False)
class PoseEstimate:
    """The answer for one detection."""

    detection: Detection
    result: PoseSet | None
    """None if the detection was refused."""
    reason: str
    """Why it was refused; or the result's reason, and which keypoints were dropped."""
    coverage: float = math.nan
    """The calibrated probability that the pixel bounds hold; NaN if any was given directly."""
    point_names: tuple[str, ...] = ()
    """The names of `result.points`."""
    regions: tuple[Region, ...] = ()
    """The bound of each of the detection's keypoints, in the detector's own pixels."""
    dropped: tuple[int, ...] = ()
    """The ids of keypoints left out because their regions reach beyond the lens model's field."""

    @property
    def status_name(self) -> str:
        return "INVALID" if self.result is None else self.result.status.name


@dataclass(frozen=True, eq=False)
class PoseEstimator:
    """Models, calibrations and options. Threads and processes can share it: it has no state."""

    models: Mapping[str, ObjectModel]
    calibrations: Mapping[str, ConformalBound] = field(default_factory=dict)
    radius: float | None = None
    """Pixels, for keypoints with no bound of their own when their model has no calibration."""
    effort: str = "realtime"
    max_range: float | None = None
    max_outliers: int = 0
    deadline: float | None = None
    solver: str = "native"

    def __post_init__(self) -> None:
        one_of(self.effort, "effort", EFFORTS)
        one_of(self.solver, "solver", SOLVERS)
        whole_number(self.max_outliers, "max_outliers")
        for name in ("radius", "max_range", "deadline"):
            if getattr(self, name) is not None:
                positive_number(getattr(self, name), name)

    def with_calibrations(self, calibrations: Mapping[str, ConformalBound]) -> PoseEstimator:
        """A copy in which each of these replaces the one held for its model."""
        return replace(self, calibrations={**self.calibrations, **calibrations})

    def estimate(self, detection: Detection, camera: Camera) -> PoseEstimate:
        """Bound one object's pose. Bad input gives a refusal, never an exception."""
        try:
            return self._estimate(detection, camera)
        except InputError as error:
            return PoseEstimate(detection, None, str(error))

    def _estimate(self, detection: Detection, camera: Camera) -> PoseEstimate:
        model = self.models[one_of(detection.model, "model", self.models)]
        ids = [keypoint.id for keypoint in detection.keypoints]
        pixels, model_points = detection.pixels(), model.positions(ids)
        regions = [self._region(keypoint, model.name) for keypoint in detection.keypoints]
        ideal = camera.undistort(pixels, regions)
        result = enclose_pose(
            model_points[ideal.kept],
            ideal.pixels,
            ideal.regions,
            camera.matrix,
            self.effort,
            self.max_range,
            max_outliers=self.max_outliers,
            points=list(model.points.values()),
            deadline=self.deadline,
            solver=self.solver,
        )
        dropped = tuple(sorted(set(ids) - {ids[index] for index in ideal.kept}))
        reason = "; ".join(filter(None, [result.reason, _dropped_note(dropped)]))
        coverage = self._coverage(model.name, detection.keypoints)
        return PoseEstimate(
            detection, result, reason, coverage, tuple(model.points), tuple(regions), dropped
        )

    def _region(self, keypoint: Keypoint, model: str) -> Region:
        try:
            if (stated := keypoint.stated_region()) is not None:
                return stated
            if model in self.calibrations:
                return self.calibrations[model].radius(keypoint.confidence)
        except InputError as error:
            raise InputError(f"keypoint {keypoint.id}: {error}") from None
        if self.radius is None:
            raise InputError(
                f"keypoint {keypoint.id} has no bound of its own, model {model!r} has no "
                "calibration, and no radius is set"
            )
        return self.radius

    def _coverage(self, model: str, keypoints: Iterable[Keypoint]) -> float:
        calibrated = all(keypoint.bound_type == BoundType.CALIBRATED for keypoint in keypoints)
        bound = self.calibrations.get(model)
        return bound.coverage if bound and calibrated else math.nan


def _dropped_note(ids: tuple[int, ...]) -> str:
    if not ids:
        return ""
    listed = ", ".join(map(str, ids[:8])) + (", ..." if len(ids) > 8 else "")
    return f"dropped {len(ids)} keypoints beyond the lens model's field (ids {listed})"
