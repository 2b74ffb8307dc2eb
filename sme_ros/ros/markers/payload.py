"""An arm's payload, drawn on its tool: the box that holds the centre of mass, and the mass."""

import math
from typing import Any

import numpy as np
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from sme_ros.io import drawing
from sme_ros.io.messages import status_name
from sme_ros.ros.markers.canvas import Canvas

_MAX_EDGE = 2.0
"""Metres. A larger box would hide the arm."""
_TEXT_HEIGHT = 0.04


class PayloadMarkers:
    def __init__(self, lifetime: float = 0.0) -> None:
        self._canvas = Canvas(lifetime)

    def draw(self, message: Any) -> MarkerArray:
        """The picture of a `Payload` message, which replaces the last one."""
        canvas, status = self._canvas, status_name(message.status)
        text, center = f"payload: {status}", np.zeros(3)
        if math.isfinite(message.mass_upper):
            lower, upper = math.floor(100 * message.mass_lower), math.ceil(100 * message.mass_upper)
            text, status = f"{max(lower, 0) / 100:.2f} to {upper / 100:.2f} kg", "BOUNDED"
        color = drawing.STATUS_COLORS[status]
        edges = np.subtract(message.center_upper, message.center_lower)
        if (edges <= _MAX_EDGE).all():
            center = message.center_lower + edges / 2
            box: dict[str, Any] = {"alpha": 0.6, "at": center, "frame_locked": True}
            canvas.add("center of mass", Marker.CUBE, color, edges, **box)
        size = 0.4 * _TEXT_HEIGHT, _TEXT_HEIGHT, _TEXT_HEIGHT
        label: dict[str, Any] = {
            "at": np.add(center, (0, 0, 0.12)),
            "text": text,
            "frame_locked": True,
        }
        canvas.add("mass", Marker.TEXT_VIEW_FACING, color, size, **label)
        # With no stamp and a locked frame, the markers move with the tool between results.
        return canvas.finish(Header(frame_id=message.header.frame_id))
