"""Full reports of poses as messages, and the transforms and depth images that they rest on."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import one_of
from sme_ros.geometry import Ellipsoid, Polytope, RotationBall
from sme_ros.io.messages import Make, ellipsoid_message, header_message, stamp_ns
from sme_ros.io.pose.messages import pose_set_message, rotation_ball_message
from sme_ros.model.pose_bound import Verdict
from sme_ros.model.transform_tree import Transform
from sme_ros.pose.estimator import PoseEstimate
from sme_ros.pose.fusion import DepthImage, FusedEstimate
from sme_ros.status import InputError

Inverse = tuple[RotationBall, Ellipsoid]
"""Bounds on the pose of the result's frame in the object's."""

_NO_INVERSE = RotationBall.unbounded(), Ellipsoid.unbounded(3)
_NO_POLYTOPE = Polytope.unbounded(3)


def pose_report_message(
    make: Make,
    estimate: PoseEstimate,
    inverse: Inverse | None = None,
    *,
    views: Sequence[Any] = (),
    restarts: int = 0,
) -> Any:
    """`views` are messages from `view_report_message`."""
    result = estimate.result
    rotation, translation = inverse or _NO_INVERSE
    point_polytopes = result.point_polytopes if result else ()
    modes = [
        make(
            "sme_ros/msg/PoseMode",
            rotation=rotation_ball_message(make, mode.rotation),
            translation=ellipsoid_message(make, mode.translation),
        )
        for mode in (result.modes if result else ())
    ]
    return make(
        "sme_ros/msg/PoseReport",
        bounds=pose_set_message(make, estimate),
        verdict=verdict_message(make, estimate.verdict),
        polytope=polytope_message(make, result.polytope if result else _NO_POLYTOPE),
        point_polytopes=[polytope_message(make, each) for each in point_polytopes],
        modes=modes,
        flip_ruled_out=bool(result and result.flip_ruled_out),
        outliers=list(map(int, estimate.outliers)),
        conflict=list(map(int, estimate.conflict)),
        inverse_rotation=rotation_ball_message(make, rotation),
        inverse_translation=ellipsoid_message(make, translation),
        views=list(views),
        restarts=int(restarts),
    )


def view_report_message(
    make: Make,
    header: Any,
    camera_pose: ArrayLike,
    *,
    activity: float = 0.0,
    bad: bool = False,
    conflicting: bool = False,
    outliers: Iterable[int] = (),
    conflict: Iterable[int] = (),
) -> Any:
    """`camera_pose` is (qx, qy, qz, qw, x, y, z), as in a `View`."""
    numbers = np.asarray(camera_pose, dtype=float).tolist()
    pose = make(
        "geometry_msgs/msg/Pose",
        position=_geometry(make, "Point", numbers[4:]),
        orientation=_geometry(make, "Quaternion", numbers[:4]),
    )
    return make(
        "sme_ros/msg/ViewReport",
        header=header,
        camera_pose=pose,
        activity=float(activity),
        bad=bool(bad),
        conflicting=bool(conflicting),
        outliers=list(map(int, outliers)),
        conflict=list(map(int, conflict)),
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
        center=_geometry(make, "Point", verdict.center.tolist()),
        axes=tolerance.axes,
        position_tolerance=tolerance.position.tolist(),
        position_error=verdict.errors.tolist(),
        angle_tolerance=float(tolerance.angle),
        angle_error=float(verdict.angle_error),
        axis=verdict.axis,
        shortfall=shortfalls.get(verdict.axis, verdict.angle_shortfall),
        direction=_geometry(make, "Vector3", verdict.direction.tolist()),
    )


def polytope_message(make: Make, polytope: Polytope) -> Any:
    normals, offsets = polytope.normals.ravel().tolist(), polytope.offsets.tolist()
    return make("sme_ros/msg/Polytope", normals=normals, offsets=offsets)


def to_polytope(message: Any, dimension: int = 3) -> Polytope:
    return Polytope(np.reshape(message.normals, (len(message.offsets), dimension)), message.offsets)


@cache
def _no_verdict(make: Make) -> Any:
    """Made once, since most reports have it and a message is slow to make."""
    zeros = [0.0] * 3
    return make(
        "sme_ros/msg/Verdict",
        **dict.fromkeys(("stated", "within"), False),
        **dict.fromkeys(("point", "axes", "axis"), ""),
        **dict.fromkeys(("angle_tolerance", "angle_error", "shortfall"), 0.0),
        **dict.fromkeys(("position_tolerance", "position_error"), zeros),
        center=_geometry(make, "Point", zeros),
        direction=_geometry(make, "Vector3", zeros),
    )


def _geometry(make: Make, kind: str, values: Sequence[float]) -> Any:
    return make(f"geometry_msgs/msg/{kind}", **dict(zip("xyzw", values, strict=False)))


TF_MESSAGE = "tf2_msgs/msg/TFMessage"
_DEPTH_TYPES = {"16UC1": "u2", "mono16": "u2", "32FC1": "f4"}


def to_transform(message: Any, *, static: bool) -> Transform:
    """A `TransformStamped`. As in tf2, a frame's leading slash is ignored."""
    q, t = message.transform.rotation, message.transform.translation
    return Transform(
        message.header.frame_id.removeprefix("/"),
        message.child_frame_id.removeprefix("/"),
        None if static else stamp_ns(message.header.stamp),
        (q.x, q.y, q.z, q.w, t.x, t.y, t.z),
    )


def transform_message(make: Make, transform: Transform) -> Any:
    qx, qy, qz, qw, x, y, z = map(float, transform.pose)
    return make(
        "geometry_msgs/msg/TransformStamped",
        header=header_message(make, transform.stamp or 0, transform.parent),
        child_frame_id=transform.child,
        transform=make(
            "geometry_msgs/msg/Transform",
            translation=make("geometry_msgs/msg/Vector3", x=x, y=y, z=z),
            rotation=make("geometry_msgs/msg/Quaternion", x=qx, y=qy, z=qz, w=qw),
        ),
    )


def to_depth_image(message: Any) -> DepthImage:
    """An `Image`, whose pixels are shared with the message."""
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


def fused_report_message(make: Make, fused: FusedEstimate, inverse: Inverse | None = None) -> Any:
    views = [
        view_report_message(
            make,
            header_message(make, view.stamp, view.frame_id),
            [*view.pose.rotation.center_xyzw, *view.pose.position],
            activity=view.activity,
            bad=view.bad,
            conflicting=view.conflicting,
            outliers=view.outliers,
            conflict=view.conflict,
        )
        for view in fused.views
    ]
    return pose_report_message(make, fused.estimate, inverse, views=views, restarts=fused.restarts)
