"""Builds marker arrays in which nothing is stale, NaN or huge."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from numpy.typing import ArrayLike
from rclpy.duration import Duration
from scipy.spatial.transform import Rotation
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from sme_ros.geometry import Ellipsoid
from sme_ros.io.drawing import Color

MAX_SIZE = 100.0
"""The maximum size of a marker, in metres. A larger one would only hide the scene."""
MAX_DISTANCE = 10_000.0
_MIN_SIZE = 1e-6  # RViz refuses a scale of zero.


def to_points(rows: ArrayLike) -> list[Point]:
    """Points for a marker; none at all if one of them is too far out."""
    points = np.reshape(np.asarray(rows, dtype=float), (-1, 3))
    if not (np.abs(points) <= MAX_SIZE).all():
        return []
    return [Point(x=x, y=y, z=z) for x, y, z in points.tolist()]


class Canvas:
    """Collects one picture at a time. Its layers are the namespaces that RViz can switch off."""

    def __init__(self, lifetime: float) -> None:
        self._lifetime = Duration(seconds=lifetime).to_msg()
        self._markers: list[Marker] = []
        self._counts: Counter[str] = Counter()
        self._shown: Counter[str] | None = None

    def add(
        self,
        layer: str,
        kind: int,
        color: Color,
        size: ArrayLike,
        *,
        alpha: float = 1.0,
        at: ArrayLike = (0.0, 0.0, 0.0),
        xyzw: ArrayLike = (0.0, 0.0, 0.0, 1.0),
        **fields: Any,
    ) -> None:
        """Add a marker with `fields`, unless it is out of range or its list of points is empty."""
        scale, position = np.maximum(size, np.full(3, _MIN_SIZE)), np.asarray(at, dtype=float)
        in_range = (scale <= MAX_SIZE).all() and (np.abs(position) <= MAX_DISTANCE).all()
        if not in_range or fields.get("points") == []:
            return
        red, green, blue = color
        marker = Marker(
            ns=layer,
            id=self._counts[layer],
            type=kind,
            color=ColorRGBA(r=red, g=green, b=blue, a=alpha),
            lifetime=self._lifetime,
            **fields,
        )
        place, turn = marker.pose.position, marker.pose.orientation
        place.x, place.y, place.z = position.tolist()
        turn.x, turn.y, turn.z, turn.w = np.asarray(xyzw, dtype=float).tolist()
        marker.scale.x, marker.scale.y, marker.scale.z = scale.tolist()
        self._counts[layer] += 1
        self._markers.append(marker)

    def ellipsoid(self, layer: str, ellipsoid: Ellipsoid, color: Color, alpha: float) -> None:
        if ellipsoid.is_bounded:
            lengths, directions = ellipsoid.principal_axes()
            xyzw = Rotation.from_matrix(directions).as_quat()
            self.add(
                layer,
                Marker.SPHERE,
                color,
                2 * lengths,
                alpha=alpha,
                at=ellipsoid.center,
                xyzw=xyzw,
            )

    def text(self, lines: Sequence[str], color: Color, height: float, at: ArrayLike) -> None:
        size = 0.4 * height, height, height  # RViz 2 takes the first as the width of a space.
        self.add("labels", Marker.TEXT_VIEW_FACING, color, size, at=at, text="\n".join(lines))

    def finish(self, header: Header) -> MarkerArray:
        """The picture, after markers that delete what is left of the last one."""
        if self._shown is None:  # An earlier run of the node may have left markers.
            deletions = [Marker(action=Marker.DELETEALL)]
        else:
            deletions = [
                Marker(ns=layer, id=id, action=Marker.DELETE)
                for layer, count in self._shown.items()
                for id in range(self._counts[layer], count)
            ]
        markers = deletions + self._markers
        for marker in markers:
            marker.header = header
        self._shown, self._counts, self._markers = self._counts, Counter(), []
        return MarkerArray(markers=markers)
