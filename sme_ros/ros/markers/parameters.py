"""Parameter sets drawn as plots of up to three parameters, and a payload drawn on its tool."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product
from textwrap import wrap
from typing import Any

import numpy as np
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid
from sme_ros.io import drawing
from sme_ros.io.messages import status_name, to_ellipsoid
from sme_ros.ros.markers.canvas import Canvas, to_points

_MAX_PLOTS = 12
_PLOTS_IN_ROW = 3
_GRID_COLOR = (0.45, 0.45, 0.45)
_LINE_WIDTH = 0.005
_TEXT_HEIGHT = 0.07

# A plot fills a unit cube, seen from the side of +x and +y with z up, as in config/sysid.rviz.
_RIGHT, _UP = np.array([-1.0, 1.0, 0.0]) / math.sqrt(2), np.array([0.0, 0.0, 1.0])
_AXIS_STARTS = np.array([(0.0, 1.0, 0.0), (1.0, 0.0, 0.0), (1.0, 0.0, 0.0)])
_OUTWARD = np.array([(0.0, 1.0, -0.3), (1.0, 0.0, -0.3), (0.9, -0.9, 0.0)])
"""The direction from each axis to its labels."""


class ParameterMarkers:
    """`axes` names the parameters to plot, three to a plot; by default all are."""

    def __init__(
        self, frame_id: str = "parameters", axes: Sequence[str] = (), lifetime: float = 0.0
    ) -> None:
        self._frame_id, self._axes, self._canvas = frame_id, axes, Canvas(lifetime)

    def draw(self, message: Any) -> MarkerArray:
        """The picture of a `ParameterSet` message, which replaces the last one."""
        names, status = list(message.names), status_name(message.status)
        chosen = [names.index(name) for name in self._axes or names if name in names]
        bounded = [i for i in chosen if abs(message.lower[i]) + abs(message.upper[i]) < 1e150]
        groups = [bounded[start : start + 3] for start in range(0, len(bounded), 3)]
        for index, group in enumerate(groups[:_MAX_PLOTS]):
            row, column = divmod(index, _PLOTS_IN_ROW)
            shift = column - (min(len(groups), _PLOTS_IN_ROW) - 1) / 2
            _draw_plot(self._canvas, message, group, 2.6 * shift * _RIGHT - 2.2 * row * _UP)

        samples = f"{message.samples_seen} samples, {message.constraints_kept} constraints kept"
        lines = [f"{drawing.printable(message.model, 30) or 'no model'}: {status}", samples]
        if status != "BOUNDED":
            lines += wrap(drawing.printable(message.status.reason), 50)
        if status == "UNBOUNDED":
            lines += [_caption(message, i, " ") for i in chosen if i not in bounded][:_MAX_PLOTS]
        height = 1.25 + _TEXT_HEIGHT * len(lines) * 0.7 if groups else 0.5
        self._canvas.text(lines, drawing.STATUS_COLORS[status], 1.2 * _TEXT_HEIGHT, height * _UP)
        # With no stamp, RViz places the plots by the latest transform, however old the data are.
        return self._canvas.finish(Header(frame_id=self._frame_id))


@dataclass(frozen=True)
class _Scale:
    """An axis that runs between round numbers, in `count` steps."""

    first: float
    step: float
    count: int

    @classmethod
    def around(cls, low: float, high: float) -> "_Scale":
        span = max(high - low, 1e-12 * abs(high), 1e-100)
        decade = 10.0 ** math.floor(math.log10(span / 3))
        step = next(k * decade for k in (1, 2, 5, 10) if k * decade >= span / 3)
        first = math.floor(low / step)
        return cls(first * step, step, max(math.ceil(high / step) - first, 1))

    @property
    def span(self) -> float:
        return self.step * self.count

    def tick(self, index: int) -> str:
        value = self.first + index * self.step
        digits = math.floor(math.log10(max(abs(value) / self.step, 1))) + 2
        return "0" if abs(value) < self.step / 2 else f"{value:.{max(digits, 5)}g}"


def _draw_plot(canvas: Canvas, message: Any, group: list[int], corner: Floats) -> None:
    """The box of the intervals, and the ellipsoid's shadow on these parameters."""
    box = np.array([(message.lower[i], message.upper[i]) for i in group])
    shadow, extent = to_ellipsoid(message.ellipsoid).project(group), box
    if shadow.is_bounded:
        reach = [shadow.project([axis]).mean_semi_axis for axis in range(len(group))]
        extent = np.column_stack([box, shadow.center - reach, shadow.center + reach])
    scales = [_Scale.around(ends.min(), ends.max()) for ends in extent]
    first, span = np.array([(scale.first, scale.span) for scale in scales]).T

    def lines(layer: str, points: Floats, color: drawing.Color, weight: float = 1) -> None:
        width = weight * _LINE_WIDTH
        canvas.add(layer, Marker.LINE_LIST, color, width, at=corner, points=to_points(points))

    lines("grid", _grid(scales), _GRID_COLOR)
    lines("intervals", _in_space(_edges((box.T - first) / span)), drawing.MODEL_COLOR)
    for axis, (index, scale) in enumerate(zip(group, scales, strict=True)):
        start, direction, color = _AXIS_STARTS[axis], np.eye(3)[axis], drawing.AXIS_COLORS[axis]
        lines("axes", np.array([start, start + direction]), color)
        ends = (box[axis] - scale.first) / scale.span
        lines("intervals", start + np.outer(ends, direction), color, weight=4)
        _label_axis(canvas, corner, axis, scale, _caption(message, index, "\n"))
    if shadow.is_bounded:
        scaled = Ellipsoid((shadow.center - first) / span, shadow.shape * np.outer(span, span))
        lines("shadows", _shadows(scaled), drawing.BOUND_COLOR)
        canvas.ellipsoid("ellipsoid", _solid(scaled, corner), drawing.BOUND_COLOR, 0.7)


def _label_axis(canvas: Canvas, corner: Floats, axis: int, scale: _Scale, caption: str) -> None:
    start, direction = corner + _AXIS_STARTS[axis], np.eye(3)[axis]
    color, outward = drawing.AXIS_COLORS[axis], _OUTWARD[axis]
    for index in range(scale.count + 1):
        at = start + direction * index / scale.count + 0.12 * outward
        canvas.text([scale.tick(index)], color, 0.7 * _TEXT_HEIGHT, at)
    canvas.text([caption], color, _TEXT_HEIGHT, start + direction / 2 + 0.42 * outward)


def _caption(message: Any, index: int, separator: str) -> str:
    interval = drawing.interval_text(message.lower[index], message.upper[index])
    return drawing.printable(message.names[index], 30) + separator + interval


def _in_space(points: Floats) -> Floats:
    """A plot of two parameters lies on the floor, and a plot of one along its axis."""
    given = points.shape[-1]
    return np.hstack([points, np.tile(_AXIS_STARTS[0, given:], (len(points), 1))])


def _grid(scales: Sequence[_Scale]) -> Floats:
    """Lines across the floor and the two back walls, at every tick."""
    unit = np.eye(3)
    return np.array(
        [
            unit[axis] * index / scale.count + end * unit[other]
            for axis, scale in enumerate(scales)
            for other in set(range(len(scales))) - {axis}
            for index in range(scale.count + 1)
            for end in (0, 1)
        ]
    )


def _edges(corners: Floats) -> Floats:
    """The ends of the edges of the box between two opposite corners."""
    vertices = np.array(list(product((0, 1), repeat=corners.shape[1])))
    ends = [v for pair in combinations(vertices, 2) if sum(pair[0] != pair[1]) == 1 for v in pair]
    return corners[0] + np.array(ends) * (corners[1] - corners[0])


def _shadows(ellipsoid: Ellipsoid) -> Floats:
    """The outline of each pair of parameters, on its wall."""
    segments = [np.empty((0, 3))]
    for pair in combinations(range(ellipsoid.dimension), 2):
        if (ellipse := ellipsoid.project(pair)).is_bounded:
            ends = np.repeat(drawing.outline(ellipse), 2, axis=0)[1:-1]
            segments.append(ends @ np.eye(3)[list(pair)])
    return np.vstack(segments)


def _solid(ellipsoid: Ellipsoid, corner: Floats) -> Ellipsoid:
    """Return the ellipsoid in three dimensions, thin along those that it lacks."""
    shape, given = np.eye(3) / (3 * _LINE_WIDTH) ** 2, ellipsoid.dimension
    shape[:given, :given] = ellipsoid.shape
    return Ellipsoid(corner + _in_space(ellipsoid.center[None])[0], shape)


_MAX_EDGE = 2.0
"""The maximum edge of the box that is drawn, in metres. A larger box would hide the arm."""
_PAYLOAD_TEXT_HEIGHT = 0.1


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
        size = 0.4 * _PAYLOAD_TEXT_HEIGHT, _PAYLOAD_TEXT_HEIGHT, _PAYLOAD_TEXT_HEIGHT
        label: dict[str, Any] = {
            "at": np.add(center, (0, 0, 0.2)),
            "text": text,
            "frame_locked": True,
        }
        canvas.add("mass", Marker.TEXT_VIEW_FACING, color, size, **label)
        # With no stamp and a locked frame, the markers move with the tool between results.
        return canvas.finish(Header(frame_id=message.header.frame_id))
