"""Keypoint regions and pose bounds, drawn on the image that the detector saw."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid
from sme_ros.io import drawing
from sme_ros.io.drawing import Color
from sme_ros.io.images import Image
from sme_ros.model.camera import Camera
from sme_ros.model.pose_bound import PoseSet
from sme_ros.pose.estimator import PoseEstimate
from sme_ros.pose.objects import Ignored, ObjectModel
from sme_ros.pose.tags.detector import IgnoredTag
from sme_ros.status import Status
from sme_ros.verify.pose.conclusions import PoseMode
from sme_ros.verify.pose.keypoints import Box, Ellipse, Region

_REGION_COLOR: Color = (0.2, 1.0, 1.0)
_FONT = cv2.FONT_HERSHEY_SIMPLEX
_MAX_CAPTIONS = 3
"""With more objects, each gets a short label in place of a caption that might cover others."""
_FRACTION_BITS = 4
_FARTHEST_PX = 30_000
"""Beyond this OpenCV's fixed-point coordinates overflow."""

_Projection = Callable[[Floats], Floats]


def draw_overlay(
    image: Image,
    estimates: Sequence[PoseEstimate],
    camera: Camera,
    models: Mapping[str, ObjectModel],
    *,
    camera_pose: Floats | None = None,
    ignored: Sequence[Ignored] = (),
) -> Image:
    """Return a BGR copy of an image, with each object's keypoints, bounds and caption.

    `camera_pose` is the camera's (qx, qy, qz, qw, x, y, z) in the frame of the bounds, if that is
    not its own. Each tag among `ignored` is outlined, with the reason why it was left out.
    """

    def project(points: Floats) -> Floats:
        if camera_pose is not None:
            points = (points - camera_pose[4:]) @ Rotation.from_quat(camera_pose[:4]).as_matrix()
        return camera.project(points)

    sheet = _Sheet(image)
    for item in ignored:
        if isinstance(item, IgnoredTag) and item.pixels is not None:
            sheet.silhouette(item.pixels, drawing.STATUS_COLORS["INVALID"])
            sheet.write_above(item.kind, item.pixels, drawing.STATUS_COLORS["INVALID"])
    for estimate in estimates:
        if estimate.result and estimate.result.status is not Status.EMPTY:
            _draw_bounds(sheet, estimate.result, project, models[estimate.detection.model])
        for keypoint, region in zip(estimate.detection.keypoints, estimate.regions, strict=False):
            is_blamed = keypoint.id in (*estimate.outliers, *estimate.conflict)
            color = drawing.STATUS_COLORS["EMPTY"] if is_blamed else _REGION_COLOR
            sheet.line(_boundary(region) + np.array([keypoint.u, keypoint.v]), color)
    if len(estimates) > _MAX_CAPTIONS:
        _write_labels(sheet, estimates)
    else:
        _write_captions(sheet, estimates)
    return sheet.image


def _write_labels(sheet: "_Sheet", estimates: Sequence[PoseEstimate]) -> None:
    counts = Counter(estimate.status_name for estimate in estimates)
    summary = ", ".join(f"{count} {status}" for status, count in counts.items())
    sheet.write(summary, 0, sheet.image.shape[0] - sheet.line_height, (1.0, 1.0, 1.0))
    for estimate in estimates:
        label, result = estimate.status_name, estimate.result
        if result and result.status is Status.BOUNDED:
            position = drawing.pose_bounds_lines(result.translation, result.rotation)[0]
            label = position.removeprefix("position ")
        color = drawing.STATUS_COLORS[estimate.status_name]
        sheet.write_above(f"{estimate.detection.instance}: {label}", _pixels(estimate), color)


def _write_captions(sheet: "_Sheet", estimates: Sequence[PoseEstimate]) -> None:
    for row, estimate in enumerate(estimates):
        color, caption = drawing.STATUS_COLORS[estimate.status_name], _caption(estimate)
        if len(estimates) > 1:
            sheet.write_above(str(row + 1), _pixels(estimate), color)
            caption = f"{row + 1}  {caption}"
        sheet.write(caption, 0, row * sheet.line_height, color)


def _pixels(estimate: PoseEstimate) -> Floats:
    return np.reshape([(k.u, k.v) for k in estimate.detection.keypoints], (-1, 2))


def _draw_bounds(
    sheet: "_Sheet", result: PoseSet, project: _Projection, model: ObjectModel
) -> None:
    """Where the set falls into modes, each is drawn: the ball around them all would show little."""
    parts: Sequence[PoseSet | PoseMode] = result.modes or [result]
    for part in parts:
        if part.translation.is_bounded and part.rotation.is_bounded:
            _draw_axes(sheet, part, project, model)
    for point in result.points:
        _draw_ellipsoid(sheet, point, project, drawing.POINT_COLOR)
    _draw_ellipsoid(sheet, result.translation, project, drawing.BOUND_COLOR)


def _draw_axes(
    sheet: "_Sheet", bound: PoseSet | PoseMode, project: _Projection, model: ObjectModel
) -> None:
    origin = bound.translation.center
    rotation = Rotation.from_quat(bound.rotation.center_xyzw.copy()).as_matrix()
    for start, end in drawing.wireframe(model) @ rotation.T + origin:
        sheet.line(project(np.linspace(start, end, 5)), drawing.MODEL_COLOR)
    axes = drawing.axis_length(model) * rotation.T
    for axis, color in enumerate(drawing.AXIS_COLORS):
        rim = origin + drawing.cone_rim(axis, bound.rotation.radius) @ axes
        sheet.silhouette(project(np.vstack([origin, rim])), color)
        sheet.line(project(rim), color)


def _draw_ellipsoid(
    sheet: "_Sheet", ellipsoid: Ellipsoid, project: _Projection, color: Color
) -> None:
    if ellipsoid.is_bounded:
        sheet.silhouette(project(drawing.surface(ellipsoid).reshape(-1, 3)), color)


def _boundary(region: Region) -> Floats:
    if isinstance(region, Box):
        corners = np.array([(1, 1), (-1, 1), (-1, -1), (1, -1), (1, 1)], dtype=float)
        return corners * (region.half_width, region.half_height)
    if isinstance(region, Ellipse):
        cos, sin = np.cos(region.angle), np.sin(region.angle)
        upright = drawing.circle() * (region.first_semi_axis, region.second_semi_axis)
        return upright @ np.array([(cos, sin), (-sin, cos)])
    return region * drawing.circle()


def _caption(estimate: PoseEstimate) -> str:
    detection, result = estimate.detection, estimate.result
    title = f"{drawing.printable(detection.model, 30)} {detection.instance}: {estimate.status_name}"
    if result is None or result.status is Status.EMPTY:
        return f"{title}, {drawing.printable(estimate.reason, 80)}"
    modes = [f"{len(result.modes)} modes"] if result.modes else []
    return ", ".join(
        [title, *drawing.pose_bounds_lines(result.translation, result.rotation), *modes]
    )


class _Sheet:
    """An image to draw on. A shape that is partly out of the camera's field is left out."""

    def __init__(self, image: Image) -> None:
        self.image = np.dstack([image] * 3) if image.ndim == 2 else image.copy()
        self._size = np.array(image.shape[1::-1])
        self._zoom = max(self._size.max() / 640, 1.0)
        self.line_height = round(16 * self._zoom)

    def line(self, pixels: Floats, color: Color) -> None:
        if _is_drawable(pixels):
            points, width = [_fixed_point(pixels)], round(self._zoom)
            cv2.polylines(
                self.image, points, False, _bgr(color), width, cv2.LINE_AA, _FRACTION_BITS
            )

    def silhouette(self, pixels: Floats, color: Color) -> None:
        """Tint the convex hull, and outline it."""
        if not _is_drawable(pixels):
            return
        hull = cv2.convexHull(pixels.astype(np.float32)).reshape(-1, 2).astype(float)
        corner = np.clip(hull.min(axis=0), 0, self._size).astype(int)
        right, bottom = np.clip(hull.max(axis=0) + 2, 0, self._size).astype(int)
        patch = self.image[corner[1] : bottom, corner[0] : right]
        if patch.size:
            filled, outline = patch.copy(), _fixed_point(hull - corner)
            cv2.fillConvexPoly(filled, outline, _bgr(color), cv2.LINE_8, _FRACTION_BITS)
            patch[:] = cv2.addWeighted(patch, 0.7, filled, 0.3, 0)
        self.line(np.vstack([hull, hull[0]]), color)

    def write(self, text: str, left: int, top: int, color: Color) -> None:
        """Write one line on a darkened background."""
        scale, width, margin = 0.42 * self._zoom, round(self._zoom), self.line_height // 4
        length = cv2.getTextSize(text, _FONT, scale, width)[0][0]
        self.image[top : top + self.line_height, left : left + length + 2 * margin] //= 3
        at = left + margin, top + self.line_height - margin
        cv2.putText(self.image, text, at, _FONT, scale, _bgr(color), width, cv2.LINE_AA)

    def write_above(self, text: str, pixels: Floats, color: Color) -> None:
        """Write above the pixels that are in the image."""
        seen = pixels[((pixels >= 0) & (pixels < self._size)).all(axis=1)]
        if len(seen):
            corner = seen.min(axis=0) - self.line_height * np.array([0.5, 1.5])
            left, top = np.maximum(corner, 0).astype(int).tolist()
            self.write(text, left, top, color)


def _is_drawable(pixels: Floats) -> bool:
    return bool((np.abs(pixels) < _FARTHEST_PX).all())


def _fixed_point(pixels: Floats) -> np.ndarray:
    return np.round(pixels * 2**_FRACTION_BITS).astype(np.int32)


def _bgr(color: Color) -> list[float]:
    return [255 * channel for channel in reversed(color)]
