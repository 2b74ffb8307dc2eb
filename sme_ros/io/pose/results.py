"""Pose bounds set beside the truth, one by one and over a whole run."""

from __future__ import annotations

import math
from array import array
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid
from sme_ros.geometry.rotation import angle_between
from sme_ros.io.pose.frames import Frame
from sme_ros.io.times import SECOND
from sme_ros.pose.estimator import PoseEstimate
from sme_ros.pose.evaluation import encloses, is_within, pixel_errors
from sme_ros.pose.objects import ObjectModel
from sme_ros.status import Status

STATUSES = ("BOUNDED", "UNBOUNDED", "EMPTY", "INVALID")

BOUNDED_RECORD = np.dtype(
    [
        ("time", float),
        ("rotation_radius", float),
        ("largest_semi_axis", float),
        ("solve_time", float),
        ("center", float, 3),
        ("shape", float, (3, 3)),
        ("rotation_error", float),
        ("true_position", float, 3),
        ("missed", float),
    ]
)


@dataclass(frozen=True, eq=False)
class PoseOutcome:
    """An estimate, and how it fared where it claims something and the truth is known."""

    time_ns: int
    estimate: PoseEstimate
    true_pose: Floats | None = None
    pixel_bounds_hold: bool | None = None
    """No more keypoints miss their bounds than are tolerated: the guarantee's premise."""
    truth_inside: bool | None = None

    @classmethod
    def of(
        cls,
        frame: Frame,
        estimate: PoseEstimate,
        pose: Floats | None,
        models: Mapping[str, ObjectModel],
    ) -> PoseOutcome:
        if pose is None or (result := estimate.result) is None:
            return cls(frame.time_ns, estimate)
        model = models[estimate.detection.model]
        errors = pixel_errors(estimate.detection, model, frame.camera, pose)
        misses = sum(not is_within(*pair) for pair in zip(errors, estimate.regions, strict=True))
        holds = bool(misses <= result.outliers_tolerated)
        return cls(frame.time_ns, estimate, pose, holds, encloses(result, model, pose))


@dataclass
class ModelRecord:
    """One model's counts over a run, and a few numbers for each bounded pose."""

    counts: Counter[str] = field(default_factory=Counter)
    empty_times: array[float] = field(default_factory=lambda: array("d"))
    _bounded: array[float] = field(default_factory=lambda: array("d"))

    @property
    def bounded(self) -> np.ndarray:
        """Rows of `BOUNDED_RECORD`, with NaN for a truth that is not known."""
        return np.array(self._bounded).view(BOUNDED_RECORD)

    def add(self, outcome: PoseOutcome) -> None:
        estimate, result = outcome.estimate, outcome.estimate.result
        self.counts.update(["results", estimate.status_name])
        self.counts["keypoints_dropped"] += len(estimate.dropped)
        self.counts["keypoints_unseen"] += len(estimate.unseen)
        self.counts["proved_outliers"] += len(estimate.outliers)
        if estimate.verdict is not None:
            self.counts.update(with_tolerance=1, within_tolerance=estimate.verdict.within)
        if result is not None:
            self.counts["several_modes"] += bool(result.modes)
            self.counts["flip_ruled_out"] += result.flip_ruled_out
        if result is not None and result.status is Status.EMPTY:
            self.empty_times.append(outcome.time_ns / SECOND)
        if outcome.true_pose is not None:
            holds, inside = bool(outcome.pixel_bounds_hold), bool(outcome.truth_inside)
            self.counts.update(with_truth=1, pixel_bounds_hold=holds, truth_inside=inside)
            self.counts.update(hold_and_inside=holds and inside)
            self.counts["with_pixel_errors"] += outcome.pixel_bounds_hold is not None
        if result is not None and result.status is Status.BOUNDED:
            pose = np.full(7, math.nan) if outcome.true_pose is None else outcome.true_pose
            ball, ellipsoid = result.rotation, result.translation
            sizes = ball.radius, largest_semi_axis(ellipsoid), result.solve_time
            error = float(angle_between(ball.center_xyzw, pose[:4]))
            self._bounded.extend([outcome.time_ns / SECOND, *sizes, *ellipsoid.center])
            self._bounded.extend([*ellipsoid.shape.ravel(), error, *pose[4:]])
            self._bounded.append(outcome.truth_inside is False)


def largest_semi_axis(ellipsoid: Ellipsoid) -> float:
    return float(ellipsoid.principal_axes()[0][0]) if ellipsoid.is_bounded else math.inf
