"""Detections, calibrations and pose sets, to and from messages."""

from collections.abc import Iterable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.io.messages import Make, ellipsoid_message, status_message
from sme_ros.model.detection import Detection, Keypoint
from sme_ros.model.pose_bound import PoseBound, PoseSet
from sme_ros.pose.calibration import ConformalBound
from sme_ros.pose.estimator import PoseEstimate
from sme_ros.pose.fit import pose_covariance
from sme_ros.status import InputError

_KEYPOINT_FIELDS = {
    "id": int,
    "u": float,
    "v": float,
    "confidence": float,
    "bound_type": int,
    "bound_u": float,
    "bound_v": float,
    "bound_angle": float,
}
_keypoint_values = attrgetter(*_KEYPOINT_FIELDS)


def to_detection(message: Any) -> Detection:
    """Convert one object without checking it: the estimator refuses what is wrong."""
    keypoints = tuple(Keypoint(*_keypoint_values(keypoint)) for keypoint in message.keypoints)
    return Detection(message.model, int(message.instance), keypoints)


def to_detections(message: Any) -> list[Detection]:
    return [to_detection(detection) for detection in message.objects]


def detections_message(make: Make, header: Any, detections: Iterable[Detection]) -> Any:
    objects = [
        make(
            "sme_ros/msg/Detection",
            model=detection.model,
            instance=int(detection.instance),
            keypoints=[
                make("sme_ros/msg/Keypoint", **_keypoint_fields(keypoint))
                for keypoint in detection.keypoints
            ],
        )
        for detection in detections
    ]
    return make("sme_ros/msg/Detections", header=header, objects=objects)


def to_calibrations(message: Any) -> dict[str, ConformalBound]:
    """Return the calibrations by model. If one is bad, the whole message is refused."""
    calibrations = {}
    for bound in message.bounds:
        try:
            if bound.model in calibrations:
                raise InputError("it is given twice")
            calibrations[bound.model] = ConformalBound(bound.score, bound.coverage, bound.samples)
        except InputError as error:
            raise InputError(f"the calibration of {bound.model!r}: {error}") from None
    return calibrations


def pose_sets_message(make: Make, header: Any, estimates: Iterable[PoseEstimate]) -> Any:
    objects = [pose_set_message(make, estimate) for estimate in estimates]
    return make("sme_ros/msg/PoseSets", header=header, objects=objects)


def pose_set_message(make: Make, estimate: PoseEstimate) -> Any:
    """A refused detection is INVALID, and its bounds are the whole space."""
    result, no_limit = estimate.result, float("inf")
    rotation = result.rotation if result else RotationBall.unbounded()
    translation = result.translation if result else Ellipsoid.unbounded(3)
    points = zip(estimate.point_names, result.points, strict=True) if result else ()
    return make(
        "sme_ros/msg/PoseSet",
        model=estimate.detection.model,
        instance=int(estimate.detection.instance),
        status=status_message(make, result.status if result else None, estimate.reason),
        rotation=rotation_ball_message(make, rotation),
        translation=ellipsoid_message(make, translation),
        points=[
            make("sme_ros/msg/PointSet", name=name, position=ellipsoid_message(make, position))
            for name, position in points
        ],
        coverage=float(estimate.coverage),
        keypoints_used=int(result.keypoints_used) if result else 0,
        outliers_tolerated=int(result.outliers_tolerated) if result else 0,
        translation_tightness=float(result.translation_tightness) if result else no_limit,
        rotation_tightness=float(result.rotation_tightness) if result else no_limit,
        solve_time=float(result.solve_time) if result else 0.0,
    )


def pose_with_covariance_message(
    make: Make, bound: PoseSet | PoseBound, pose: Floats | None = None
) -> Any:
    """Return `pose` or the centre, with a covariance that covers the bound, if there is one."""
    rotation, translation = bound.rotation, bound.translation
    if not (rotation.is_bounded and translation.is_bounded):
        return None
    center = np.r_[rotation.center_xyzw, translation.center]
    return make(
        "geometry_msgs/msg/PoseWithCovariance",
        pose=pose_message(make, center if pose is None else pose),
        covariance=pose_covariance(rotation, translation, about=pose).ravel(),
    )


def pose_message(make: Make, pose: Sequence[float] | Floats) -> Any:
    """Convert (qx, qy, qz, qw, x, y, z) to a geometry_msgs/Pose."""
    return make(
        "geometry_msgs/msg/Pose",
        position=geometry_message(make, "Point", pose[4:]),
        orientation=geometry_message(make, "Quaternion", pose[:4]),
    )


def geometry_message(make: Make, kind: str, values: Iterable[float]) -> Any:
    """Return the Point, Vector3 or Quaternion of geometry_msgs with these x, y, z and w."""
    return make(f"geometry_msgs/msg/{kind}", **dict(zip("xyzw", map(float, values), strict=False)))


def to_rotation_ball(message: Any) -> RotationBall:
    center: Any = [getattr(message.center, axis) for axis in "xyzw"]
    return RotationBall(center, float(message.radius))


def rotation_ball_message(make: Make, ball: RotationBall) -> Any:
    center = geometry_message(make, "Quaternion", ball.center_xyzw)
    return make("sme_ros/msg/RotationBall", center=center, radius=float(ball.radius))


def _keypoint_fields(keypoint: Any) -> dict[str, Any]:
    return {name: kind(getattr(keypoint, name)) for name, kind in _KEYPOINT_FIELDS.items()}
