"""The columns of a table of pose bounds. A release only adds to them, at the end."""

import math
from collections.abc import Collection

import numpy as np

from sme_ros.geometry import Ellipsoid
from sme_ros.io.pose.frames import Frame
from sme_ros.io.pose.results import PoseOutcome, largest_semi_axis
from sme_ros.io.pose.true_poses import COLUMNS as POSE_COLUMNS
from sme_ros.io.times import seconds
from sme_ros.model.pose_bound import Verdict
from sme_ros.pose.objects import ObjectModel
from sme_ros.status import Status
from sme_ros.verify.pose.conclusions import PoseMode
from sme_ros.verify.pose.result import PoseSet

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
    """A named point's columns start with its name. A verdict's are there if one may be given."""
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
            # A part of the modes would read as if the truth were in one of them.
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
