"""A run's pose bounds: their comparison with the truth, and the tables and bags that hold them."""

from __future__ import annotations

import logging
import math
from array import array
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid
from sme_ros.geometry.rotation import angle_between
from sme_ros.io.bag_writer import make, write_bag
from sme_ros.io.certificates import write_certificates
from sme_ros.io.messages import header_message
from sme_ros.io.output import atomic_output
from sme_ros.io.pose.frames import COLUMNS as POSE_COLUMNS
from sme_ros.io.pose.frames import Frame
from sme_ros.io.pose.messages import pose_sets_message
from sme_ros.io.tables.times import SECOND, seconds
from sme_ros.io.tables.writer import write_table
from sme_ros.io.text import PathLike, file_error
from sme_ros.model.pose_bound import PoseSet
from sme_ros.model.tolerance import Verdict
from sme_ros.pose.estimator import PoseEstimate
from sme_ros.pose.evaluation import encloses, is_within, pixel_errors
from sme_ros.pose.fusion import FusedFrame
from sme_ros.pose.objects import ObjectModel
from sme_ros.status import Status
from sme_ros.verify.pose.conclusions import PoseMode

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

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class PoseOutcome:
    """An estimate, and its comparison with the true pose where that is known."""

    time_ns: int
    estimate: PoseEstimate
    true_pose: Floats | None = None
    pixel_bounds_hold: bool | None = None
    """Whether no more keypoints miss their bounds than are tolerated, as the guarantee assumes."""
    truth_inside: bool | None = None

    @classmethod
    def of(
        cls,
        frame: Frame,
        estimate: PoseEstimate,
        pose: Floats | None,
        models: Mapping[str, ObjectModel],
        *,
        fused: bool = False,
    ) -> PoseOutcome:
        """Compare with the true pose. That of a `fused` result is not in the camera's frame."""
        if pose is None or (result := estimate.result) is None:
            return cls(frame.time_ns, estimate)
        model = models[estimate.detection.model]
        if fused:
            return cls(frame.time_ns, estimate, pose, None, encloses(result, model, pose))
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


_SHAPE_COLUMNS = ("shape_xx", "shape_xy", "shape_xz", "shape_yy", "shape_yz", "shape_zz")
_ELLIPSOID_COLUMNS = (*POSE_COLUMNS[4:], "largest_semi_axis", *_SHAPE_COLUMNS)
_RESULT_FIELDS = (
    "keypoints_used",
    "outliers_tolerated",
    "translation_tightness",
    "rotation_tightness",
    "solve_time",
)
_COLUMNS = (
    *("time", "model", "instance", "status", "reason", "coverage"),
    *(*POSE_COLUMNS[:4], "rotation_radius", *_ELLIPSOID_COLUMNS, "volume", *_RESULT_FIELDS),
    *("pixel_bounds_hold", "truth_inside"),
)
_FINDINGS = ("frame_id", "image", "outliers", "conflict", "flip_ruled_out", "modes")
_MODE_COLUMNS = (*POSE_COLUMNS[:4], "rotation_radius", *_ELLIPSOID_COLUMNS)
_MODES_LISTED = 2
_VERDICT_COLUMNS = (
    "within_tolerance",
    *(f"shortfall_{name}" for name in ("x", "y", "z", "angle", "axis")),
)


def pose_columns(models: Collection[ObjectModel]) -> list[str]:
    """Return the table's header. It has a verdict's columns if any model states a tolerance."""
    points = dict.fromkeys(name for model in models for name in model.points)
    return [
        *_COLUMNS,
        *(f"{name}.{column}" for name in points for column in _ELLIPSOID_COLUMNS),
        *_FINDINGS,
        *(f"mode{n + 1}_{column}" for n in range(_MODES_LISTED) for column in _MODE_COLUMNS),
        *(_VERDICT_COLUMNS if any(model.tolerance for model in models) else ()),
    ]


def pose_cells(frame: Frame, outcome: PoseOutcome) -> dict[str, object]:
    estimate = outcome.estimate
    cells: dict[str, object] = {
        "time": seconds(outcome.time_ns),
        "model": estimate.detection.model,
        "instance": estimate.detection.instance,
        "status": estimate.status_name,
        "reason": estimate.reason,
        "coverage": None if math.isnan(estimate.coverage) else estimate.coverage,
        "pixel_bounds_hold": outcome.pixel_bounds_hold,
        "truth_inside": outcome.truth_inside,
        "frame_id": frame.frame_id,
        "image": frame.image_name,
        "outliers": " ".join(map(str, estimate.outliers)),
        "conflict": " ".join(map(str, estimate.conflict)),
        **(_verdict_cells(estimate.verdict) if estimate.verdict else {}),
    }
    if estimate.result is not None and estimate.result.status is not Status.EMPTY:
        cells |= _result_cells(estimate.result)
        for name, ellipsoid in zip(estimate.point_names, estimate.result.points, strict=True):
            cells |= {f"{name}.{key}": cell for key, cell in _ellipsoid_cells(ellipsoid).items()}
    return cells


def _result_cells(result: PoseSet) -> dict[str, object]:
    modes = result.modes
    return {
        **_bound_cells(result),
        "volume": result.translation.volume,
        **{name: getattr(result, name) for name in _RESULT_FIELDS},
        "flip_ruled_out": result.flip_ruled_out,
        "modes": len(modes),
        **{
            f"mode{number}_{column}": cell
            # Listing only some of the modes would suggest that the truth is in one of those.
            for number, mode in enumerate(modes if len(modes) <= _MODES_LISTED else (), 1)
            for column, cell in _bound_cells(mode).items()
        },
    }


def _bound_cells(bound: PoseSet | PoseMode) -> dict[str, object]:
    return {
        **dict(zip(POSE_COLUMNS[:4], bound.rotation.center_xyzw.tolist(), strict=True)),
        "rotation_radius": bound.rotation.radius,
        **_ellipsoid_cells(bound.translation),
    }


def _ellipsoid_cells(ellipsoid: Ellipsoid) -> dict[str, object]:
    values = *ellipsoid.center, largest_semi_axis(ellipsoid), *ellipsoid.shape[np.triu_indices(3)]
    return dict(zip(_ELLIPSOID_COLUMNS, map(float, values), strict=True))


def _verdict_cells(verdict: Verdict) -> dict[str, object]:
    values = verdict.within, *verdict.shortfall.tolist(), verdict.angle_shortfall, verdict.axis
    return dict(zip(_VERDICT_COLUMNS, values, strict=True))


Writer = Callable[[Frame, Sequence[PoseOutcome]], None]


@contextmanager
def write_pose_table(path: PathLike, models: Iterable[ObjectModel]) -> Iterator[Writer]:
    """Write a table with one row for each detection."""
    header = pose_columns(list(models))
    with write_table(path, header) as write_row:

        def write(frame: Frame, outcomes: Sequence[PoseOutcome]) -> None:
            for outcome in outcomes:
                write_row(map(pose_cells(frame, outcome).get, header))

        yield write


@contextmanager
def write_pose_bag(path: PathLike) -> Iterator[Writer]:
    """Write the messages that the pose node would publish on pose_sets."""
    with write_bag(path) as bag:

        def write(frame: Frame, outcomes: Sequence[PoseOutcome]) -> None:
            header = header_message(make, frame.time_ns, frame.frame_id)
            message = pose_sets_message(make, header, (outcome.estimate for outcome in outcomes))
            bag.write("pose_sets", frame.time_ns, message)

        yield write


@contextmanager
def write_pose_certificates(path: PathLike) -> Iterator[Writer]:
    """Write the certificate of every detection that was not refused."""
    with write_certificates(path) as add:

        def write(frame: Frame, outcomes: Sequence[PoseOutcome]) -> None:
            for estimate in (outcome.estimate for outcome in outcomes):
                if estimate.result is not None:
                    name = f"{estimate.detection.model} {estimate.detection.instance}"
                    add(estimate.result.certificate, f"{name} at {seconds(frame.time_ns):f} s")

        yield write


@contextmanager
def write_overlays(
    path: PathLike, models: Mapping[str, ObjectModel]
) -> Iterator[Callable[[Mapping[str, Frame], FusedFrame], None]]:
    """Write a folder of each camera's images. It replaces only a folder of earlier overlays."""
    import cv2

    from sme_ros.io.pose.overlay import draw_overlay

    if Path(path).is_dir() and not all(f.match("overlay_*.png") for f in Path(path).iterdir()):
        raise file_error(path, None, "this folder holds other files; choose another name")
    numbers = count()
    with atomic_output(path) as draft:
        draft.mkdir()

        def write(frames: Mapping[str, Frame], fused: FusedFrame) -> None:
            number = next(numbers)
            for name, frame in frames.items():
                if frame.load_image is None:
                    continue
                estimates, pose = _in_image(fused, name, frame)
                scene = frame.load_image(), estimates, frame.camera, models
                image = draw_overlay(*scene, camera_pose=pose, ignored=frame.ignored)
                stem = f"overlay_{number:06d}_{name}" if name else f"overlay_{number:06d}"
                cv2.imencode(".png", image)[1].tofile(draft / f"{stem}.png")

        yield write
        if not any(draft.iterdir()):
            _log.warning(
                "no overlay was drawn: a bag needs images with the detections' stamps, "
                "and a table a column 'image'"
            )


def _in_image(
    fused: FusedFrame, name: str, frame: Frame
) -> tuple[list[PoseEstimate], Floats | None]:
    """The estimates with the keypoints of one camera's image, and that camera's pose, if any."""
    estimates, pose = [], None
    for each in fused.objects:
        own = [view for view in each.views if (view.camera, view.stamp) == (name, frame.time_ns)]
        if own and (view := own[-1]).detection:
            pose = np.append(view.pose.rotation.center_xyzw, view.pose.position)
            seen = replace(each.estimate, detection=view.detection, regions=view.regions)
            estimates.append(replace(seen, outliers=view.outliers, conflict=view.conflict))
        elif not each.views and (not name or each.estimate.detection in frame.detections):
            estimates.append(each.estimate)
    return estimates, pose
