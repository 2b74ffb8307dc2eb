"""Pose sets and the cameras that they rest on, drawn to scale in the frame of their header."""

import math
import time
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from itertools import pairwise
from textwrap import wrap
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from numpy.typing import ArrayLike
from visualization_msgs.msg import Marker, MarkerArray

from sme_ros.arrays import Floats
from sme_ros.geometry import RotationBall
from sme_ros.io import drawing
from sme_ros.io.messages import status_name, to_ellipsoid
from sme_ros.io.pose.messages import to_rotation_ball
from sme_ros.pose import FrameTransform
from sme_ros.pose.fusion import FusedEstimate, FusedFrame, LocatedCapture
from sme_ros.pose.objects import ObjectModel
from sme_ros.ros.markers.canvas import MAX_DISTANCE, MAX_SIZE, Canvas, to_points

_LIFETIME = 1.0
_MAX_OBJECTS = 64
OPTICAL_UP = (0.0, -1.0, 0.0)
_NOTICES_AT = np.array([0.0, 0.08, 0.3])
"""Objects with no bounded position are listed here, in front of the camera."""
_NOTICE_HEIGHT = 0.02
_LABEL_HEIGHT = 0.03
"""In metres. That is about 20 pixels in the views that config/*.rviz start with."""


class PoseMarkers:
    """Draws each object's bounds, its model and a label."""

    def __init__(self, models: Mapping[str, ObjectModel], up: ArrayLike = OPTICAL_UP) -> None:
        """Labels go in the direction `up` from their objects."""
        self._up = np.asarray(up, dtype=float)
        self._figures = {name: _Figure(model) for name, model in models.items()}
        self._canvas = Canvas(_LIFETIME)

    def draw(self, reports: Any) -> MarkerArray:
        """The picture of a `PoseReports` message, which replaces the last one."""
        notice_at = _NOTICES_AT
        for report in reports.objects[:_MAX_OBJECTS]:
            lines, color = _label(report), drawing.STATUS_COLORS[status_name(report.bounds.status)]
            if (label := self._draw_object(report)) is None:
                step = -self._up * _NOTICE_HEIGHT * 0.6 * (len(lines) + 1)
                label, notice_at = (_NOTICE_HEIGHT, notice_at + step), notice_at + 2 * step
            self._canvas.text(lines, color, *label)
        return self._canvas.finish(reports.header)

    def _draw_object(self, report: Any) -> tuple[float, Floats] | None:
        """Draw what is bounded. If the object has a place, return its label's height and place."""
        canvas, item = self._canvas, report.bounds
        translation = to_ellipsoid(item.translation)
        if not translation.is_bounded or item.model not in self._figures:
            return None
        figure, center = self._figures[item.model], translation.center
        semi_axes, directions = translation.principal_axes()
        reach = max(figure.length, semi_axes[0])
        if 2 * reach > MAX_SIZE or np.abs(center).max() + 2 * reach > MAX_DISTANCE:
            return None
        canvas.ellipsoid(
            "translation", translation, drawing.BOUND_COLOR, 0.25 if report.modes else 1.0
        )
        for mode in report.modes:
            canvas.ellipsoid("modes", to_ellipsoid(mode.translation), drawing.BOUND_COLOR, 1.0)
        # The centre of a ball around two modes is a pose that fits neither.
        for part in report.modes or [item]:
            if (rotation := to_rotation_ball(part.rotation)).is_bounded:
                figure.draw(canvas, np.array(part.translation.center), rotation)
        height = max(_LABEL_HEIGHT, 0.12 * figure.length, 0.02 * float(np.linalg.norm(center)))
        for point in item.points:
            if (position := to_ellipsoid(point.position)).is_bounded:
                canvas.ellipsoid("points", position, drawing.POINT_COLOR, 0.7)
                name, above = drawing.printable(point.name, 30), position.center + height * self._up
                canvas.text([name], drawing.POINT_COLOR, 0.7 * height, above)
        top = float(np.linalg.norm(semi_axes * (self._up @ directions)))
        return height, center + self._up * (max(figure.length, top) + height * 3)


class _Figure:
    """A model with its axes. The points are made once, since rclpy is slow at that."""

    def __init__(self, model: ObjectModel) -> None:
        self._model, self.length = model, drawing.axis_length(model)
        self._keypoints = to_points(model.positions(model.keypoints))
        self._edges = to_points(drawing.wireframe(model))
        self._axes = [to_points([np.zeros(3), tip]) for tip in self.length * np.eye(3)]

    def draw(self, canvas: Canvas, origin: Floats, rotation: RotationBall) -> None:
        add = partial(canvas.add, at=origin, xyzw=rotation.center_xyzw)
        model, length, grey = self._model, self.length, drawing.MODEL_COLOR
        add("keypoints", Marker.SPHERE_LIST, grey, length / 20, points=self._keypoints)
        if model.mesh:
            mesh = Marker.MESH_RESOURCE
            add("model", mesh, grey, model.mesh_scale, alpha=0.4, mesh_resource=model.mesh)
        else:
            add("model", Marker.LINE_LIST, grey, length / 150, points=self._edges)
        tenths = math.ceil(10 * math.degrees(rotation.radius))
        for axis, color in enumerate(drawing.AXIS_COLORS):
            add("axes", Marker.LINE_LIST, color, length / 80, points=self._axes[axis])
            cone, rim = _cone(axis, tenths, length)
            add("rotation", Marker.TRIANGLE_LIST, color, 1.0, alpha=0.35, points=cone)
            add("rims", Marker.LINE_STRIP, color, length / 150, points=rim)


@lru_cache(maxsize=512)
def _cone(axis: int, tenths_of_degree: int, length: float) -> tuple[list[Point], list[Point]]:
    """The triangles and the rim of a cone about an axis, with its apex at the origin."""
    rim = to_points(length * drawing.cone_rim(axis, math.radians(tenths_of_degree / 10)))
    apex = Point()
    return [point for start, end in pairwise(rim) for point in (apex, end, start)], rim


def _label(report: Any) -> list[str]:
    item = report.bounds
    status = status_name(item.status)
    lines = [f"{drawing.printable(item.model, 30)} {item.instance}: {status}"]
    if status in ("BOUNDED", "UNBOUNDED"):
        bounds = to_ellipsoid(item.translation), to_rotation_ball(item.rotation)
        lines += drawing.pose_bounds_lines(*bounds)
    if status != "BOUNDED":
        lines += wrap(drawing.printable(item.status.reason, 120), 45)
    if report.modes:
        lines.append(f"{len(report.modes)} separate poses fit")
    elif report.flip_ruled_out:
        lines.append("flip ruled out")
    if report.outliers:
        lines.append(
            drawing.printable(f"wrong keypoints: {', '.join(map(str, report.outliers))}", 45)
        )
    if (verdict := report.verdict).stated:
        lines.append("within tolerance" if verdict.within else f"over tolerance in {verdict.axis}")
    return lines


_MAX_OBJECTS_WITH_VIEWS = 8
_SIZE = 0.08
"""Metres from a pyramid's apex, the optical centre, to its base. Its shape is not to scale."""
_APEX, _TOP = (0, 0, 0), (0, -0.6, 1)
_BASE = [(-0.5, -0.375, 1), (0.5, -0.375, 1), (0.5, 0.375, 1), (-0.5, 0.375, 1)]
_EDGES = [
    *((_APEX, corner) for corner in _BASE),
    *zip(_BASE, np.roll(_BASE, 1, axis=0), strict=True),
    *((_TOP, corner) for corner in _BASE[:2]),
]
_CAMERA_COLOR = (0.3, 0.85, 1.0)


class CameraMarkers:
    """Draws a rig's cameras, and the views that each result rests on."""

    def __init__(self) -> None:
        self._canvas = Canvas(_LIFETIME)
        self._pyramids = {scale: to_points(scale * _SIZE * np.array(_EDGES)) for scale in (1, 0.5)}
        self._latest: dict[str, tuple[FrameTransform, float]] = {}

    def draw(self, header: Any, group: Sequence[LocatedCapture], frame: FusedFrame) -> MarkerArray:
        """A camera stays for a second after its last image, since not all are in each group."""
        now = time.monotonic()
        for located in group:
            if not isinstance(located.pose, str):
                self._latest[located.capture.name] = located.pose, now
        for name, (pose, seen) in self._latest.items():
            if now - seen < _LIFETIME:
                self._pyramid("cameras", pose, _CAMERA_COLOR, 1)
                above = pose.position + np.array([0, 0, _SIZE])
                self._canvas.text(
                    [drawing.printable(name, 30)], _CAMERA_COLOR, _LABEL_HEIGHT, above
                )
        for fused in frame.objects[:_MAX_OBJECTS_WITH_VIEWS]:
            self._draw_views(fused)
        return self._canvas.finish(header)

    def _draw_views(self, fused: FusedEstimate) -> None:
        result = fused.estimate.result
        for view in fused.views:
            is_wrong = view.bad or view.conflicting
            color = drawing.STATUS_COLORS["EMPTY"] if is_wrong else drawing.MODEL_COLOR
            self._pyramid("views", view.pose, color, 0.5)
            if result is not None and result.translation.is_bounded:
                ray = to_points([view.pose.position, result.translation.center])
                self._canvas.add("rays", Marker.LINE_LIST, color, _SIZE / 80, alpha=0.5, points=ray)

    def _pyramid(
        self, layer: str, pose: FrameTransform, color: drawing.Color, scale: float
    ) -> None:
        place: dict[str, Any] = {"at": pose.position, "xyzw": pose.rotation.center_xyzw}
        points = self._pyramids[scale]
        self._canvas.add(layer, Marker.LINE_LIST, color, scale * _SIZE / 25, points=points, **place)
