"""Transforms, depth images and results from several views, to and from messages."""

from typing import Any

import numpy as np

from sme_ros.arrays import one_of
from sme_ros.io.messages import Make, header_message, stamp_ns
from sme_ros.io.pose.reports import Inverse, pose_report_message, view_report_message
from sme_ros.model.transform_tree import Transform
from sme_ros.pose.fusion import DepthImage, FusedEstimate
from sme_ros.status import InputError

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
