"""Detections and results set against a true pose, given as (qx, qy, qz, qw, tx, ty, tz)."""

import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.arrays import Floats, positive_number
from sme_ros.model.camera import Camera
from sme_ros.model.detection import Detection
from sme_ros.pose.models import ObjectModel
from sme_ros.status import Status
from sme_ros.verify.pose.keypoints import Box, Ellipse, Region
from sme_ros.verify.pose.result import PoseSet


def in_camera_frame(pose: Floats, model_points: Floats) -> Floats:
    return model_points @ Rotation.from_quat(pose[:4]).as_matrix().T + pose[4:]


def pixel_errors(detection: Detection, model: ObjectModel, camera: Camera, pose: Floats) -> Floats:
    """From each keypoint to its true projection; NaN where the camera cannot see that point."""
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
    """The worst of those, but for `max_outliers`."""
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
