"""Detections, calibrations and pose sets, to and from messages."""

from collections.abc import Iterable, Mapping
from typing import Any

from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.io.messages import Make, ellipsoid_message, status_message
from sme_ros.model.detection import Detection, Keypoint
from sme_ros.pose.calibration import ConformalBound
from sme_ros.pose.estimator import PoseEstimate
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


def to_detection(message: Any) -> Detection:
    """One object, unchecked: the estimator refuses what is wrong with it."""
    keypoints = tuple(Keypoint(**_keypoint_fields(keypoint)) for keypoint in message.keypoints)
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
    """By model. One bad calibration refuses them all."""
    calibrations = {}
    for bound in message.bounds:
        try:
            if bound.model in calibrations:
                raise InputError("it is given twice")
            calibrations[bound.model] = ConformalBound(bound.score, bound.coverage, bound.samples)
        except InputError as error:
            raise InputError(f"the calibration of {bound.model!r}: {error}") from None
    return calibrations


def calibrations_message(
    make: Make, header: Any, calibrations: Mapping[str, ConformalBound]
) -> Any:
    if budgeted := [model for model, bound in calibrations.items() if bound.max_outliers]:
        raise InputError(
            f"the calibration of {budgeted[0]!r} has a budget of outliers, which "
            "ConformalBound.msg cannot carry: use calibration_file"
        )
    bounds = [
        make(
            "sme_ros/msg/ConformalBound",
            model=model,
            score=float(bound.score),
            coverage=float(bound.coverage),
            samples=int(bound.samples),
        )
        for model, bound in calibrations.items()
    ]
    return make("sme_ros/msg/ConformalBounds", header=header, bounds=bounds)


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


def to_rotation_ball(message: Any) -> RotationBall:
    center: Any = [getattr(message.center, axis) for axis in "xyzw"]
    return RotationBall(center, float(message.radius))


def rotation_ball_message(make: Make, ball: RotationBall) -> Any:
    x, y, z, w = ball.center_xyzw.tolist()
    center = make("geometry_msgs/msg/Quaternion", x=x, y=y, z=z, w=w)
    return make("sme_ros/msg/RotationBall", center=center, radius=float(ball.radius))


def _keypoint_fields(keypoint: Any) -> dict[str, Any]:
    return {name: kind(getattr(keypoint, name)) for name, kind in _KEYPOINT_FIELDS.items()}
