"""A rig's cameras, and the views that each result rests on, drawn in the rig's frame."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from visualization_msgs.msg import Marker, MarkerArray

from sme_ros.io import drawing
from sme_ros.pose import FrameTransform
from sme_ros.pose.fusion import FusedEstimate, FusedFrame, LocatedCapture
from sme_ros.ros.markers.canvas import Canvas, to_points

_LIFETIME = 1.0
_MAX_OBJECTS = 8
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
                self._canvas.text([drawing.printable(name, 30)], _CAMERA_COLOR, 0.4 * _SIZE, above)
        for fused in frame.objects[:_MAX_OBJECTS]:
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
