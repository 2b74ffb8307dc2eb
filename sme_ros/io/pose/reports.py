"""Full reports of poses as messages, and the transforms and depth images that they rest on."""

from functools import cache
from typing import Any

import numpy as np

from sme_ros.arrays import one_of
from sme_ros.geometry import Ellipsoid, Polytope, RotationBall
from sme_ros.io.messages import Make, ellipsoid_message, header_message, stamp_ns
from sme_ros.io.pose.messages import geometry_message, pose_message, rotation_ball_message
from sme_ros.model.pose_bound import PoseBound
from sme_ros.model.tolerance import Verdict
from sme_ros.model.transform_tree import Transform
from sme_ros.pose.fusion import DepthImage, FusedEstimate, ViewRole
from sme_ros.status import InputError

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
