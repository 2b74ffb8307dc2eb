"""All that was proved about a pose, as a PoseReport message."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.geometry import Ellipsoid, Polytope, RotationBall
from sme_ros.io.messages import Make, ellipsoid_message
from sme_ros.io.pose.messages import pose_set_message, rotation_ball_message
from sme_ros.model.pose_bound import Verdict
from sme_ros.pose.estimator import PoseEstimate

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
