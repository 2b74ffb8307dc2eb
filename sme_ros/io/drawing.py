"""The shapes, colours and words that all pictures of a bound share, and how a figure is saved."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.io.output import atomic_output
from sme_ros.io.text import PathLike, file_error
from sme_ros.pose.objects import ObjectModel
from sme_ros.pose.tags.targets import UNIT_SQUARE, CharucoBoard, TagBundle

Color = tuple[float, float, float]
"""Red, green and blue, from 0 to 1."""

BOUND_COLOR: Color = (1.0, 0.75, 0.1)
POINT_COLOR: Color = (0.9, 0.4, 1.0)
MODEL_COLOR: Color = (0.8, 0.8, 0.8)
AXIS_COLORS: tuple[Color, ...] = ((1.0, 0.35, 0.35), (0.35, 0.9, 0.35), (0.4, 0.6, 1.0))
STATUS_COLORS: Mapping[str, Color] = {
    "BOUNDED": (1.0, 1.0, 1.0),
    "UNBOUNDED": (1.0, 0.7, 0.3),
    "EMPTY": (1.0, 0.4, 0.4),
    "INVALID": (1.0, 0.4, 0.4),
}

_MAX_WIREFRAME_KEYPOINTS = 100
_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")


def circle(count: int = 32) -> Floats:
    """Return points around the unit circle. The last repeats the first."""
    angles = np.linspace(0, math.tau, count + 1)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def outline(ellipse: Ellipsoid) -> Floats:
    """Return points around a bounded ellipse in the plane. The last repeats the first."""
    lengths, directions = ellipse.principal_axes()
    return ellipse.center + (circle(64) * lengths) @ directions.T


def surface(ellipsoid: Ellipsoid, count: int = 32) -> Floats:
    """Return a grid of points on a bounded ellipsoid in space, by latitude and longitude."""
    longitudes = circle(count)
    meridian = longitudes[: count // 2 + 1]
    sphere = np.array([np.insert(across * longitudes, 0, along, 1) for along, across in meridian])
    lengths, directions = ellipsoid.principal_axes()
    return ellipsoid.center + (sphere * lengths) @ directions.T


def cone_rim(axis: int, radius: float) -> Floats:
    """Return the unit vectors at `radius` radians from a coordinate axis."""
    return np.roll(np.insert(math.sin(radius) * circle(), 0, math.cos(radius), 1), axis, 1)


def axis_length(model: ObjectModel) -> float:
    """Return the length with which to draw a model's axes, in metres."""
    return 0.75 * model.size or 0.1


def wireframe(model: ObjectModel) -> Floats:
    """Return the edges of the keypoints' convex hull as pairs of points, unless they are many.

    For a bundle they are its tags' edges, and for a board its rim.
    """
    from scipy.spatial import ConvexHull, QhullError

    if isinstance(model, TagBundle):
        return _sides(np.array([model.corners(id) for id in model.tag_ids]))
    if isinstance(model, CharucoBoard):
        return _sides((UNIT_SQUARE[None] + 0.5) * model.square * (model.columns, model.rows, 0))
    points = model.positions(model.keypoints)
    if not 3 <= len(points) <= _MAX_WIREFRAME_KEYPOINTS:
        return np.empty((0, 2, 3))
    centred = points - points.mean(axis=0)
    _, extents, directions = np.linalg.svd(centred)
    is_flat = extents[2] <= 0.01 * extents[0]
    try:
        hull = ConvexHull(centred @ directions[:2].T if is_flat else centred)
    except QhullError:  # They lie on a line.
        return np.empty((0, 2, 3))
    if is_flat:
        return points[hull.simplices]
    normals = defaultdict(list)
    for triangle, plane in zip(hull.simplices, hull.equations, strict=True):
        for edge in combinations(sorted(triangle), 2):
            normals[edge].append(plane[:3])
    creases = [edge for edge, sides in normals.items() if sides[0] @ sides[-1] < 0.9999]
    return points[np.array(creases)]


def _sides(polygons: Floats) -> Floats:
    return np.stack([polygons, np.roll(polygons, 1, axis=1)], axis=2).reshape(-1, 2, 3)


def pose_bounds_lines(translation: Ellipsoid, rotation: RotationBall) -> list[str]:
    """Return the longest semi-axis and the radius, rounded up, in ASCII for RViz and OpenCV."""
    where, how = "unbounded", "unbounded"
    if translation.is_bounded:
        reach = translation.principal_axes()[0][0]
        where = f"+/-{rounded_up(reach * 1000)} mm" if reach < 1 else f"+/-{rounded_up(reach)} m"
    if rotation.is_bounded:
        how = f"+/-{rounded_up(math.degrees(rotation.radius))} deg"
    return [f"position {where}", f"rotation {how}"]


def interval_text(lower: float, upper: float) -> str:
    """Return the interval with its ends rounded outward to about a hundredth of the width."""
    width = upper - lower
    low, high = (
        _rounded(end, width if 0 < width < math.inf else end, direction)
        for end, direction in ((lower, ROUND_FLOOR), (upper, ROUND_CEILING))
    )
    return f"[{low}, {high}]"


def printable(text: str, limit: int = 200) -> str:
    """Return the text as one line of printable ASCII, of at most `limit` characters."""
    text = " ".join(text[: 2 * limit].encode("ascii", "replace").decode().split())
    text = re.sub(r"[^ -~]", "?", text)
    return text if len(text) <= limit else text[: limit - 3] + "..."


def rounded_up(value: float) -> str:
    """Return the value rounded up to three digits."""
    return _rounded(value, value, ROUND_CEILING)


def _rounded(value: float, scale: float, direction: str) -> str:
    """`value`, cut at the third digit of `scale`."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    exact = Decimal(repr(float(value)))
    place = max(Decimal(float(scale)).adjusted() - 2, exact.adjusted() - 16)
    cut = exact.quantize(Decimal(1).scaleb(place), direction)
    return f"{cut:f}" if -5 < cut.adjusted() < 7 else f"{cut:e}"


def check_figure_path(path: PathLike) -> None:
    """Refuse a name that `save_figure` would, before the work of making the figure."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise file_error(path, None, f"a plot's name must end in one of {', '.join(_SUFFIXES)}")


def save_figure(figure: Any, path: PathLike) -> None:
    check_figure_path(path)
    with atomic_output(path) as draft:
        figure.savefig(draft, dpi=110)
