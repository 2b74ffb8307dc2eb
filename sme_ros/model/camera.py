"""A calibrated camera, and regions of its ideal image that hold regions of its raw image.

Draw a polygon round the region, clear of it by a margin, and undistort its corners by any means.
The lens takes the straight side between two of those points to a curve that strays from the
polygon's side by at most

    (the corners' residual) + M · (the side's length)² / 8,

where M bounds the lens's second derivative. If that is less than the margin, the curve winds
round every point of the region, so each has a preimage in the convex hull of the undistorted
corners. The lens is one-to-one on its field, so there is no other preimage in the field.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, Indices, Mask, finite_array
from sme_ros.model.lens import ROUNDING, Complexes, Lens, lens_model
from sme_ros.status import InputError
from sme_ros.verify.pose.keypoints import Box, Ellipse, Region, as_projection, as_regions

_CORNERS = 32
_TURNS = np.exp(2j * math.pi * np.arange(_CORNERS) / _CORNERS)
_ROUND_POLYGON = _TURNS / math.cos(math.pi / _CORNERS)
_SQUARE_POLYGON = _TURNS / np.maximum(np.abs(_TURNS.real), np.abs(_TURNS.imag))
_NEXT = np.roll(np.arange(_CORNERS), -1)
_FIRST_MARGIN = 0.003  # of the smaller semi-axis
_LEAST_MARGIN_PX = 1e-3
_ROUNDING_PX = 1e-6
_ATTEMPTS = 4


def undistort_regions(
    lens: Lens, camera_matrix: Floats, pixels: Floats, regions: Sequence[Region]
) -> tuple[Mask, Floats, list[Region]]:
    """Which regions lie within the lens's field, and the centres and enclosures of those.

    A box is enclosed in a box, and a disc or an ellipse in an ellipse.
    """
    is_box = np.array([isinstance(region, Box) for region in regions], dtype=bool)
    axes = np.array([_axes(region) for region in regions])
    centers = pixels[:, 0] + 1j * pixels[:, 1]
    with np.errstate(all="ignore"):  # An absurd region overflows, and is then not proved.
        proved, hulls = _prove_hulls(lens, camera_matrix, centers, axes, is_box)
    return proved, *_enclose_hulls(hulls[proved], is_box[proved])


def _axes(region: Region) -> tuple[float, float, float]:
    if isinstance(region, Box):
        return region.half_width, region.half_height, 0.0
    if isinstance(region, Ellipse):
        return region.first_semi_axis, region.second_semi_axis, region.angle
    return region, region, 0.0


def _outlines(axes: Floats, is_box: Mask, margins: Floats) -> Complexes:
    """Polygons about the origin that hold all within `margins` of each region."""
    # For any p > 0, (a + m)² ≤ (1 + p)·a² + (1 + 1/p)·m², in every direction at once.
    p = margins / np.sqrt(axes[:, 0] * axes[:, 1])
    first, second = np.sqrt((1 + p) * (axes[:, :2].T ** 2 + margins**2 / p))[..., None]
    unit = np.where(is_box[:, None], _SQUARE_POLYGON, _ROUND_POLYGON)
    return (first * unit.real + 1j * second * unit.imag) * np.exp(1j * axes[:, 2:])


def _prove_hulls(
    lens: Lens, camera_matrix: Floats, centers: Complexes, axes: Floats, is_box: Mask
) -> tuple[Mask, Complexes]:
    """Ideal pixels whose convex hull holds each region, widening the margins that fall short."""
    (fx, skew, cx), (_, fy, cy) = camera_matrix[:2].tolist()
    largest_focal = max(fx, fy) + abs(skew)
    margins = np.maximum(_FIRST_MARGIN * axes[:, :2].min(axis=1), _LEAST_MARGIN_PX)
    hulls = np.empty((len(centers), _CORNERS), dtype=complex)
    proved = np.zeros(len(centers), dtype=bool)
    pending = np.arange(len(centers))
    for attempt in range(_ATTEMPTS):
        corners = centers[pending, None] + _outlines(axes, is_box, margins)[pending]
        y = (corners.imag - cy) / fy
        distorted = (corners.real - cx - skew * y) / fx + 1j * y
        ideal = lens.approximate_inverse(distorted, steps=3 * 2**attempt)
        deviation = largest_focal * _deviation(lens, ideal, distorted) + _ROUNDING_PX
        hulls[pending] = fx * ideal.real + complex(skew, fy) * ideal.imag + complex(cx, cy)
        proved[pending] = deviation < margins[pending]
        margins[pending] = 1.5 * deviation
        pending = pending[~proved[pending] & np.isfinite(deviation)]
        if not pending.size:
            break
    return proved, hulls


def _deviation(lens: Lens, ideal: Complexes, distorted: Complexes) -> Floats:
    """How far the image of each polygon `ideal` can be from the polygon `distorted`."""
    residual = np.abs(lens.distort(ideal) - distorted).max(axis=1) + ROUNDING
    side = np.abs(ideal[:, _NEXT] - ideal).max(axis=1)
    radii = np.abs(ideal)
    bending = lens.bending(radii.min(axis=1) - side, radii.max(axis=1) + ROUNDING)
    return residual + bending * side**2 / 8


def _enclose_hulls(hulls: Complexes, is_box: Mask) -> tuple[Floats, list[Region]]:
    """A box or an ellipse round each row of points."""
    # A row is nearly c + α·exp(it) + β·exp(-it): an ellipse along the mean direction of α and β.
    angles = np.where(is_box, 0.0, np.angle((hulls @ _TURNS.conj()) * (hulls @ _TURNS)) / 2)
    turns = np.exp(1j * angles)
    aligned = hulls * turns.conj()[:, None]
    coordinates = np.stack([aligned.real, aligned.imag])
    low, high = coordinates.min(axis=2), coordinates.max(axis=2)
    middle, halves = (low + high) / 2, (high - low) / 2
    reach = np.hypot(*(coordinates - middle[..., None]) / halves[..., None]).max(axis=1)
    halves *= np.where(is_box, 1.0, reach) * (1 + _ROUNDING_PX / halves.min(axis=0))
    centers = (middle[0] + 1j * middle[1]) * turns
    return np.stack([centers.real, centers.imag], axis=1), [
        Box(first, second) if box else Ellipse(first, second, angle)
        for first, second, angle, box in zip(*halves.tolist(), angles.tolist(), is_box, strict=True)
    ]


class Undistorted(NamedTuple):
    """Keypoints as an ideal pinhole camera would see them."""

    kept: Indices
    """Which of the given keypoints these are. The others reach beyond the lens model's field."""
    pixels: Floats
    regions: list[Region]


@dataclass(frozen=True, eq=False)
class Camera:
    """A projection and a lens. Make one with `raw`, `rectified` or `from_camera_info`."""

    matrix: Floats
    """K (3 × 3) or P (3 × 4): the projection onto ideal pixels, as `enclose_pose` takes it."""
    _lens: Lens | None = None
    size: tuple[int, int] | None = None
    """The width and height of its images, if they are known."""
    warnings: tuple[str, ...] = ()
    """Doubts about the calibration or its frame. Each result from this camera repeats them."""

    @classmethod
    def raw(cls, k: ArrayLike, d: ArrayLike = (), *, distortion_model: str = "plumb_bob") -> Camera:
        """The camera of an image as it leaves the sensor, from K and OpenCV's coefficients."""
        matrix, coefficients = _projection(k, "K", 3), _flat(d)
        model = distortion_model and lens_model(distortion_model)
        return cls(matrix, Lens.from_coefficients(model, coefficients))

    @classmethod
    def rectified(cls, p: ArrayLike) -> Camera:
        """The camera of a rectified image. P's last column is a stereo camera's offset."""
        return cls(_projection(p, "P", 4))

    @classmethod
    def from_camera_info(cls, info: Any, *, rectified: bool) -> Camera:
        """The camera of the images that a `sensor_msgs/CameraInfo` comes with.

        The region of interest and the binning are applied as ROS's image_geometry applies them.
        """
        if rectified:
            full = cls.rectified(info.p)
        else:
            full = cls.raw(info.k, info.d, distortion_model=info.distortion_model)
        binning = np.array([[max(info.binning_x, 1)], [max(info.binning_y, 1)], [1]])
        crop = np.array(
            [[1, 0, -int(info.roi.x_offset)], [0, 1, -int(info.roi.y_offset)], [0, 0, 1]]
        )
        width, height = (
            int(getattr(info.roi, side, 0) or getattr(info, side, 0)) // int(bins)
            for side, bins in zip(("width", "height"), binning[:2, 0], strict=True)
        )
        size = (width, height) if width and height else None
        return cls(crop @ full.matrix / binning, full._lens, size)

    def project(self, points: ArrayLike) -> Floats:
        """The pixels of points in the camera's frame; NaN behind it or beyond the lens's field."""
        points = np.asarray(points, dtype=float)
        if self._lens is None:
            image = points @ self.matrix[:, :3].T + self.matrix[:, 3:].sum(axis=1)
            return image[..., :2] / np.where(image[..., 2:] > 0, image[..., 2:], np.nan)
        with np.errstate(invalid="ignore"):
            depth = np.where(points[..., 2] > 0, points[..., 2], np.nan)
            ideal = (points[..., 0] + 1j * points[..., 1]) / depth
            seen = np.abs(ideal) < self._lens.field_radius
            moved = self._lens.distort(np.where(seen, ideal, np.nan))
        return np.stack([moved.real, moved.imag], -1) @ self.matrix[:2, :2].T + self.matrix[:2, 2]

    def undistort(
        self, pixels: ArrayLike, radii: ArrayLike | Region | Sequence[Region]
    ) -> Undistorted:
        """Regions of ideal pixels that hold the given regions of this camera's image.

        A point in the lens's field that projects into a given region has its ideal projection
        in the returned one. The field is the cone about the optical axis within which the lens
        model is proved not to fold over.
        """
        centers = finite_array(pixels, "pixels", (None, 2))
        regions = list(as_regions(radii, len(centers)))
        if self._lens is None or not regions:
            return Undistorted(np.arange(len(regions)), centers, regions)
        proved, centers, regions = undistort_regions(self._lens, self.matrix, centers, regions)
        return Undistorted(np.flatnonzero(proved), centers, regions)


def _flat(values: ArrayLike) -> np.ndarray:
    return np.array(values, dtype=object).ravel()


def _projection(values: ArrayLike, name: str, columns: int) -> Floats:
    matrix = finite_array(_flat(values), f"the camera's {name}", (3 * columns,)).reshape(3, columns)
    if matrix[0, 0] == 0 or matrix[1, 1] == 0:
        raise InputError(f"the camera is uncalibrated: the focal length in its {name} is zero")
    return as_projection(matrix)[:, :columns]
