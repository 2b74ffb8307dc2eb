"""Detections and results compared with true poses, each given as (qx, qy, qz, qw, x, y, z)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.arrays import Floats, positive_number
from sme_ros.model.camera import Camera
from sme_ros.model.detection import Detection, Keypoint
from sme_ros.model.pose_bound import PoseSet
from sme_ros.pose.calibration import ConformalBound
from sme_ros.pose.estimator import PoseEstimator
from sme_ros.pose.objects import ObjectModel
from sme_ros.status import InputError, Status
from sme_ros.verify.pose.keypoints import Box, Ellipse, Region


def in_camera_frame(pose: Floats, model_points: Floats) -> Floats:
    return model_points @ Rotation.from_quat(pose[:4]).as_matrix().T + pose[4:]


def pixel_errors(detection: Detection, model: ObjectModel, camera: Camera, pose: Floats) -> Floats:
    """Return each true projection minus its keypoint, or NaN if the camera cannot see it."""
    points = model.positions(keypoint.id for keypoint in detection.keypoints)
    return camera.project(in_camera_frame(pose, points)) - np.reshape(detection.pixels(), (-1, 2))


def conformal_scores(
    detection: Detection, model: ObjectModel, camera: Camera, pose: Floats
) -> Floats:
    """Confidence times pixel error for the keypoints seen, worst first; infinite if out of view."""
    detection, _ = detection.without_unseen()
    confidences = [positive_number(k.confidence, "a confidence") for k in detection.keypoints]
    distances = np.hypot(*pixel_errors(detection, model, camera, pose).T)
    return np.sort(confidences * np.where(np.isnan(distances), np.inf, distances))[::-1]


def conformal_score(
    detection: Detection, model: ObjectModel, camera: Camera, pose: Floats, max_outliers: int = 0
) -> float:
    """Return the largest of the `conformal_scores`, after the `max_outliers` worst."""
    return float(conformal_scores(detection, model, camera, pose)[max_outliers:].max(initial=0))


def is_within(error: Floats, region: Region) -> bool:
    """Whether a pixel error keeps to its bound."""
    offset = complex(*error)
    if isinstance(region, Box):
        return abs(offset.real) <= region.half_width and abs(offset.imag) <= region.half_height
    if isinstance(region, Ellipse):
        offset *= np.exp(-1j * region.angle)
        first, second = offset.real / region.first_semi_axis, offset.imag / region.second_semi_axis
        return bool(np.hypot(first, second) <= 1)
    return abs(offset) <= region


def encloses(result: PoseSet, model: ObjectModel, pose: Floats) -> bool:
    """Whether the rotation, the translation and every named point are inside their bounds."""
    points = in_camera_frame(pose, np.reshape(list(model.points.values()), (-1, 3)))
    return bool(
        result.status is not Status.EMPTY
        and result.rotation.contains(pose[:4])
        and result.translation.contains(pose[4:])
        and all(bound.contains(point) for bound, point in zip(result.points, points, strict=True))
    )


_EXAMPLES = 20
"""At least so many frames, spread over the run, are kept; at most twice as many."""
_SOLVE_DEADLINE = 2.0
_LARGE_SHARE = 0.25
"""A miss is large at this share of the object's size in the image. A wrong unit gives a half."""
_LIKELY_CAUSES = (
    "the true quaternions' order (w first under x-first headers), the unit of the true positions "
    "or of the model (mm for m), true poses of the camera in the object's frame, keypoint ids "
    "that differ from the model's, or a symmetry that the detector confuses"
)


def _inverse(pose: Floats) -> Floats:
    rotation = Rotation.from_quat(pose[:4]).inv()
    return np.append(rotation.as_quat(), -rotation.apply(pose[4:]))


_REREADINGS: dict[str, Callable[[Floats], Floats]] = {
    "the quaternions as w first": lambda pose: pose[[1, 2, 3, 0, 4, 5, 6]],
    "the quaternions as w last, under w-first headers": lambda pose: pose[[3, 0, 1, 2, 4, 5, 6]],
    "the positions as millimetres": lambda pose: np.append(pose[:4], pose[4:] / 1000),
    "the positions as centimetres": lambda pose: np.append(pose[:4], pose[4:] / 100),
    "the poses as the camera's in the object's frame": _inverse,
}


class Example(NamedTuple):
    detection: Detection
    camera: Camera
    pose: Floats


class TypicalSize(NamedTuple):
    """Medians over the results that are not EMPTY; infinite if most have no bound."""

    rotation_radius: float
    largest_semi_axis: float


@dataclass
class ModelScores:
    """Each frame's score for every budget of outliers up to `largest_budget`, in order of time."""

    model: ObjectModel
    largest_budget: int
    _scores: list[Floats] = field(default_factory=list)
    _examples: list[Example] = field(default_factory=list)
    _stride: int = 1

    def add(self, detection: Detection, camera: Camera, pose: Floats) -> None:
        """Score one frame, or raise an InputError that says why it has no score."""
        scores = conformal_scores(detection, self.model, camera, pose)
        if not len(scores):
            raise InputError("no keypoint was seen")
        if len(self._scores) % self._stride == 0:
            seen = detection.without_unseen()[0].keypoints
            keypoints = tuple(Keypoint(k.id, k.u, k.v, k.confidence) for k in seen)
            self._examples.append(Example(Detection(self.model.name, 0, keypoints), camera, pose))
        self._scores.append(scores[: self.largest_budget + 1])
        if len(self._examples) == 2 * _EXAMPLES:
            self._examples, self._stride = self._examples[::2], 2 * self._stride

    def __len__(self) -> int:
        return len(self._scores)

    def calibrate(self, coverage: float, budget: int) -> ConformalBound:
        return ConformalBound.from_scores(self._with(budget), coverage, budget)

    def median(self, budget: int) -> float:
        return float(np.median(self._with(budget)))

    def later_half(self, coverage: float, budget: int) -> tuple[int, int]:
        """How many later frames the earlier half's bound misses, and of how many; or 0 of 0."""
        earlier, later = np.array_split(self._with(budget), 2)
        try:
            bound = ConformalBound.from_scores(earlier, coverage)
        except InputError:
            return 0, 0
        return int(np.sum(later > bound.score)), len(later)

    def typical_size(self, bound: ConformalBound, frames: int) -> TypicalSize:
        """Return the size of the results that a calibration gives, on up to `frames` frames."""
        name = self.model.name
        bare = ObjectModel(name, self.model.keypoints)
        estimator = PoseEstimator({name: bare}, {name: bound}, deadline=_SOLVE_DEADLINE)
        spread = np.unique(np.linspace(0, len(self._examples) - 1, frames).round().astype(int))
        chosen = (self._examples[index] for index in spread)
        results = (estimator.estimate(each.detection, each.camera).result for each in chosen)
        sizes = [
            (result.rotation.radius, result.translation.principal_axes()[0][0])
            if result.status is Status.BOUNDED
            else (math.inf, math.inf)
            for result in results
            if result and result.status is not Status.EMPTY
        ]
        return TypicalSize(*np.median(sizes or [(math.nan, math.nan)], axis=0).tolist())

    def size_warning(self, score: float) -> str | None:
        """Return a warning if the discs of this score are about as large as the object."""
        detections = [example.detection for example in self._examples]
        confidence = np.median([k.confidence for each in detections for k in each.keypoints])
        extent = np.median([np.hypot(*np.ptp(each.pixels(), axis=0)) for each in detections])
        if not score / confidence > _LARGE_SHARE * extent > 0:
            return None
        miss = f"by {score / confidence:.3g} px" if score < math.inf else "the image altogether"
        text = (
            f"the true poses miss {miss}, where the size of the object is {extent:.3g} px. "
            f"Likely causes: {_LIKELY_CAUSES}"
        )
        scores = {name: self._median_score(reread) for name, reread in _REREADINGS.items()}
        best = min(scores, key=scores.__getitem__)
        if scores[best] < 0.2 * min(self._median_score(np.asarray), confidence * extent):
            text += f". Reading {best} gives a median score of {scores[best]:.3g} px"
        return text

    def _with(self, budget: int) -> Floats:
        return np.array([scores[budget:].max(initial=0) for scores in self._scores])

    def _median_score(self, reread: Callable[[Floats], Floats]) -> float:
        scores = [
            conformal_score(detection, self.model, camera, reread(pose))
            for detection, camera, pose in self._examples
        ]
        return float(np.median(scores))
