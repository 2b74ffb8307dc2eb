"""Detections, calibrations, transforms and pose results, to and from messages."""

from collections.abc import Iterable, Sequence
from functools import cache
from operator import attrgetter
from typing import Any

import numpy as np

from sme_ros.arrays import Floats, one_of
from sme_ros.geometry import Ellipsoid, Polytope, RotationBall
from sme_ros.io.messages import Make, ellipsoid_message, header_message, stamp_ns, status_message
from sme_ros.model.detection import Detection, Keypoint
from sme_ros.model.pose_bound import PoseBound, PoseSet
from sme_ros.model.tolerance import Verdict
from sme_ros.model.transform_tree import Transform
from sme_ros.pose.calibration import ConformalBound
from sme_ros.pose.estimator import PoseEstimate
from sme_ros.pose.fit import pose_covariance
from sme_ros.pose.fusion import DepthImage, FusedEstimate, ViewRole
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


TF_MESSAGE = "tf2_msgs/msg/TFMessage"
_DEPTH_TYPES = {"16UC1": "u2", "mono16": "u2", "32FC1": "f4"}


def pose_report_message(
    make: Make, fused: FusedEstimate, bounds: Any, inverse: PoseBound | None = None
) -> Any:
    """Return a PoseReport around `bounds`, which is the estimate's PoseSet message."""
    estimate, result = fused.estimate, fused.estimate.result
    point_polytopes = result.point_polytopes if result else ()
    modes = [
        make(
            "sme_ros/msg/PoseMode",
            rotation=rotation_ball_message(make, mode.rotation),
            translation=ellipsoid_message(make, mode.translation),
        )
        for mode in (result.modes if result else ())
    ]
    inverse_rotation = inverse.rotation if inverse else RotationBall.unbounded()
    inverse_translation = inverse.translation if inverse else Ellipsoid.unbounded(3)
    return make(
        "sme_ros/msg/PoseReport",
        bounds=bounds,
        verdict=verdict_message(make, estimate.verdict),
        polytope=polytope_message(make, result.polytope if result else Polytope.unbounded(3)),
        point_polytopes=[polytope_message(make, each) for each in point_polytopes],
        modes=modes,
        flip_ruled_out=bool(result and result.flip_ruled_out),
        outliers=[] if len(fused.views) > 1 else list(map(int, estimate.outliers)),
        conflict=[] if len(fused.views) > 1 else list(map(int, estimate.conflict)),
        inverse_rotation=rotation_ball_message(make, inverse_rotation),
        inverse_translation=ellipsoid_message(make, inverse_translation),
        views=[_view_report_message(make, view) for view in fused.views],
        restarts=int(fused.restarts),
    )


def _view_report_message(make: Make, view: ViewRole) -> Any:
    return make(
        "sme_ros/msg/ViewReport",
        header=header_message(make, view.stamp, view.frame_id),
        camera_pose=pose_message(make, [*view.pose.rotation.center_xyzw, *view.pose.position]),
        activity=float(view.activity),
        bad=bool(view.bad),
        conflicting=bool(view.conflicting),
        outliers=list(map(int, view.outliers)),
        conflict=list(map(int, view.conflict)),
    )


def verdict_message(make: Make, verdict: Verdict | None) -> Any:
    if verdict is None:
        return _no_verdict(make)  # type: ignore[arg-type]
    tolerance = verdict.tolerance
    shortfalls = dict(zip("xyz", verdict.shortfall.tolist(), strict=True))
    return make(
        "sme_ros/msg/Verdict",
        stated=True,
        within=bool(verdict.within),
        point=tolerance.point_name,
        center=geometry_message(make, "Point", verdict.center),
        axes=tolerance.axes,
        position_tolerance=tolerance.position.tolist(),
        position_error=verdict.errors.tolist(),
        angle_tolerance=float(tolerance.angle),
        angle_error=float(verdict.angle_error),
        axis=verdict.axis,
        shortfall=shortfalls.get(verdict.axis, verdict.angle_shortfall),
        direction=geometry_message(make, "Vector3", verdict.direction),
    )


def polytope_message(make: Make, polytope: Polytope) -> Any:
    normals, offsets = polytope.normals.ravel().tolist(), polytope.offsets.tolist()
    return make("sme_ros/msg/Polytope", normals=normals, offsets=offsets)


@cache
def _no_verdict(make: Make) -> Any:
    """Most reports have this verdict, and a message is slow to make, so it is made once."""
    zeros = [0.0] * 3
    return make(
        "sme_ros/msg/Verdict",
        **dict.fromkeys(("stated", "within"), False),
        **dict.fromkeys(("point", "axes", "axis"), ""),
        **dict.fromkeys(("angle_tolerance", "angle_error", "shortfall"), 0.0),
        **dict.fromkeys(("position_tolerance", "position_error"), zeros),
        center=geometry_message(make, "Point", zeros),
        direction=geometry_message(make, "Vector3", zeros),
    )


def to_transform(message: Any, *, static: bool) -> Transform:
    """Convert a TransformStamped. As in tf2, a frame's leading slash is ignored."""
    q, t = message.transform.rotation, message.transform.translation
    return Transform(
        message.header.frame_id.removeprefix("/"),
        message.child_frame_id.removeprefix("/"),
        None if static else stamp_ns(message.header.stamp),
        (q.x, q.y, q.z, q.w, t.x, t.y, t.z),
    )


def transform_message(make: Make, transform: Transform) -> Any:
    return make(
        "geometry_msgs/msg/TransformStamped",
        header=header_message(make, transform.stamp or 0, transform.parent),
        child_frame_id=transform.child,
        transform=make(
            "geometry_msgs/msg/Transform",
            translation=geometry_message(make, "Vector3", transform.pose[4:]),
            rotation=geometry_message(make, "Quaternion", transform.pose[:4]),
        ),
    )


def to_depth_image(message: Any) -> DepthImage:
    """Convert an Image. The result shares its pixels with the message."""
    kind = _DEPTH_TYPES[one_of(message.encoding, "depth encoding", _DEPTH_TYPES)]
    dtype = np.dtype((">" if message.is_bigendian else "<") + kind)
    height, width, step = int(message.height), int(message.width), int(message.step)
    data = np.frombuffer(message.data, dtype=np.uint8)
    if not 0 < width * dtype.itemsize <= step or not 0 < height * step == data.size:
        raise InputError(
            f"a {width} x {height} {message.encoding} image cannot be {data.size} bytes "
            f"in rows of {step}"
        )
    values = np.ndarray((height, width), dtype, data, strides=(step, dtype.itemsize))
    return DepthImage(stamp_ns(message.header.stamp), message.header.frame_id, values)
