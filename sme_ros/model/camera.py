"""A calibrated camera, and regions of its ideal image that hold regions of its raw image.

Draw a polygon around the region, clear of it by a margin, and undistort its corners by any means.
The lens takes the straight side between two of those points to a curve that strays from the
polygon's side by at most

    (the corners' residual) + M · (the side's length)² / 8,

where M bounds the lens's second derivative. If that is less than the margin, the curve winds
around every point of the region, so each has a preimage in the convex hull of the undistorted
corners. The lens is one-to-one on its field, so there is no other preimage in the field.
Turning the camera keeps lines straight, so it carries that hull to the hull of its corners.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, Indices, Mask, finite_array, one_of
from sme_ros.model.lens import ROUNDING, Complexes, Lens, lens_model
from sme_ros.model.rectification import FRAME_CONVENTIONS, Rectification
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
_MIN_DEPTH = 0.01
"""A ray whose z shrinks below this share when the camera is turned is taken to be out of view."""
_SAME_PX = 0.05
_MAX_OFF_CENTRE = 0.15
"""A principal point is doubted when it is further from the centre than this share of the image."""


def undistort_regions(
    lens: Lens | None,
    camera_matrix: Floats,
    pixels: Floats,
    regions: Sequence[Region],
    rotation: Floats | None = None,
) -> tuple[Mask, Floats, list[Region]]:
    """Return which regions lie within the lens's field, and the centres and enclosures of those.

    A box is enclosed in a box, and a disc or an ellipse in an ellipse. `rotation` takes directions
    from the ideal camera's axes to the real one's.
    """
    is_box = np.array([isinstance(region, Box) for region in regions], dtype=bool)
    axes = np.array([_axes(region) for region in regions])
    centers = pixels[:, 0] + 1j * pixels[:, 1]
    with np.errstate(all="ignore"):  # An absurd region overflows, and is then not proved.
        if lens:
            proved, hulls = _prove_hulls(lens, camera_matrix, centers, axes, is_box)
        else:
            hulls = centers[:, None] + _outlines(axes, is_box, np.full(len(axes), _LEAST_MARGIN_PX))
            proved = np.asarray(np.isfinite(hulls).all(axis=1))
        if rotation is not None:
            homography = camera_matrix @ rotation.T @ np.linalg.inv(camera_matrix)
            u, v, z = np.tensordot(homography, [hulls.real, hulls.imag, np.ones(hulls.shape)], 1)
            proved, hulls = proved & (z > _MIN_DEPTH).all(axis=1), (u + 1j * v) / z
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
    """A box or an ellipse around each row of points."""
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
    """Keypoints as an ideal pinhole camera would see them.

    Attributes:
        kept: The indices of the given keypoints that these are. The others reach beyond the lens
            model's field.
        pixels: The centre of each region, in the ideal image.
        regions: The region of each keypoint, in pixels of the ideal image.
    """

    kept: Indices
    pixels: Floats
    regions: list[Region]


@dataclass(frozen=True, eq=False)
class Camera:
    """A projection and a lens. Make one with `raw`, `rectified` or `from_camera_info`.

    Attributes:
        matrix: K (3 × 3) or P (3 × 4), which projects points of the camera's frame onto the ideal
            pixels that `undistort` returns. `enclose_pose` takes it with those pixels.
        size: The width and height of its images, if they are known.
        warnings: Doubts about the calibration or its frame. Each result repeats them.
    """

    matrix: Floats
    _lens: Lens | None = None
    size: tuple[int, int] | None = None
    warnings: tuple[str, ...] = ()
    _rotation: Floats | None = None  # from the axes of the camera's frame to those of its image
    _rectification: Rectification | None = None  # None if raw and rectified rays are the same

    @classmethod
    def raw(cls, k: ArrayLike, d: ArrayLike = (), *, distortion_model: str = "plumb_bob") -> Camera:
        """Make the camera of an image as it leaves the sensor.

        Args:
            k: The camera matrix K, as 3 × 3 or as nine values by rows, in pixels.
            d: The distortion coefficients, in OpenCV's order.
            distortion_model: "plumb_bob", "rational_polynomial" or "equidistant".

        Returns:
            The camera, whose frame is its optical frame: x right, y down and z forward.

        Raises:
            InputError: The camera is uncalibrated, or the coefficients do not suit the model.
        """
        matrix, coefficients = _projection(k, "K", 3), _flat(d)
        model = distortion_model and lens_model(distortion_model)
        return cls(matrix, Lens.from_coefficients(model, coefficients))

    @classmethod
    def rectified(cls, p: ArrayLike) -> Camera:
        """Make the camera of a rectified image.

        Args:
            p: The projection P, as 3 × 4 or as twelve values by rows. Its last column is a stereo
                camera's offset.

        Returns:
            The camera, whose frame is the one that P projects from.

        Raises:
            InputError: The camera is uncalibrated, or P is not such a projection.
        """
        return cls(_projection(p, "P", 4))

    @classmethod
    def from_camera_info(
        cls, info: Any, *, rectified: bool, frame_convention: str = "auto"
    ) -> Camera:
        """Make the camera of the images that a `sensor_msgs/CameraInfo` comes with.

        The region of interest and the binning are applied as ROS's image_geometry applies them.

        Args:
            info: The message, or any object with its fields.
            rectified: Whether the images are rectified, so that P applies and not K and D.
            frame_convention: The camera's frame, if R is a rotation or P has a stereo offset:
                "sensor" is its own, "rectified" is that frame turned by R, and "stereo" is the
                rectified frame of the pair's reference camera. "auto" is "sensor" for raw images
                and "stereo" for rectified ones, with a warning if the choice matters.

        Returns:
            The camera, with any doubts about the calibration in its `warnings`.

        Raises:
            InputError: The camera is uncalibrated, or its calibration is not valid.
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
        camera = cls(
            crop @ full.matrix / binning,
            full._lens,
            (width, height) if width and height else None,
            doubts_of_centre(full.matrix, (getattr(info, "width", 0), getattr(info, "height", 0))),
            _rectification=_rectification(info, rectified, full._lens),
        )
        return camera._in_frame(one_of(frame_convention, "frame_convention", FRAME_CONVENTIONS))

    def project(self, points: ArrayLike) -> Floats:
        """Project points onto the camera's real image.

        Args:
            points: Points in the camera's frame, in metres, with x, y and z along the last axis.

        Returns:
            Their pixels, with NaN for a point behind the camera or beyond the lens model's field.
        """
        points, intrinsics = np.asarray(points, dtype=float), self.matrix[:, :3]
        if self.matrix[:, 3:].any():
            points = points + np.linalg.solve(intrinsics, self.matrix[:, 3])
        if self._rotation is not None:
            points = points @ self._rotation.T
        rays = points[..., :2] / np.where(points[..., 2:] > 0, points[..., 2:], np.nan)
        if self._lens:
            with np.errstate(invalid="ignore"):
                ideal = rays[..., 0] + 1j * rays[..., 1]
                seen = np.abs(ideal) < self._lens.field_radius
                moved = self._lens.distort(np.where(seen, ideal, np.nan))
            rays = np.stack([moved.real, moved.imag], -1)
        return rays @ intrinsics[:2, :2].T + intrinsics[:2, 2]

    def undistort(
        self, pixels: ArrayLike, radii: ArrayLike | Region | Sequence[Region]
    ) -> Undistorted:
        """Carry regions of the camera's real image to the ideal image of `matrix`.

        A point in the lens's field that projects into a given region has its ideal projection
        in the returned one. The field is the cone about the optical axis within which the lens
        model is proved not to fold over.

        Args:
            pixels: The centres of the regions, as n × 2 pixels.
            radii: A radius in pixels, a `Box` or an `Ellipse`, for all regions or for each.

        Returns:
            The indices `kept` of those that lie within the field, and their ideal `pixels` and
            `regions`.

        Raises:
            InputError: A pixel is not finite, or a region is not valid.
        """
        centers = finite_array(pixels, "pixels", (None, 2))
        regions = list(as_regions(radii, len(centers)))
        if (self._lens is None and self._rotation is None) or not regions:
            return Undistorted(np.arange(len(regions)), centers, regions)
        proved, centers, regions = undistort_regions(
            self._lens, self.matrix[:, :3], centers, regions, self._rotation
        )
        return Undistorted(np.flatnonzero(proved), centers, regions)

    def _in_frame(self, convention: str, is_own: bool | None = None) -> Camera:
        """Return this camera with another reading of its frame, and the doubts of that reading."""
        if (rectification := self._rectification) is None:
            return self
        doubts: tuple[str, ...] = ()
        if convention == "auto":
            convention, doubts = rectification.reading(is_own)
        rotation, shift = rectification.to_image(convention)
        matrix = self.matrix[:, :3]
        if rectification.is_applied or shift.any():
            matrix = np.column_stack([matrix, matrix @ shift])
        others = [each for each in self.warnings if each not in rectification.reading(None)[1]]
        return replace(self, matrix=matrix, warnings=(*others, *doubts), _rotation=rotation)

    def _depths_in_frame(
        self, pixels: Floats, regions: Sequence[Region], depths: Floats, errors: Floats
    ) -> tuple[Floats, Floats]:
        """Convert depths along the image's axis to the frame's z, for regions of ideal pixels."""
        if self._rotation is None:
            return depths, errors
        slope = self._rotation[2] @ np.linalg.inv(self.matrix[:, :3])
        ratios = pixels @ slope[:2] + slope[2]  # of the depth to z, which is affine in the pixel
        spreads = np.linalg.norm(slope[:2]) * np.array([math.hypot(*_axes(r)[:2]) for r in regions])
        least = np.where(ratios - spreads > _MIN_DEPTH, ratios - spreads, np.nan)
        return depths / ratios, (errors + depths * (spreads + ROUNDING) / ratios) / least


def doubts_of_centre(matrix: Floats, size: tuple[int, int]) -> tuple[str, ...]:
    """Return a warning if the principal point is far from the centre of an image of this size."""
    if not all(size) or (np.abs(matrix[:2, 2] / size - 0.5) <= _MAX_OFF_CENTRE).all():
        return ()
    return (
        "the camera's principal point, ({:.0f}, {:.0f}), is far from the centre of its {} x {} "
        "image. It may have been calibrated at another resolution or binning: a calibration must "
        "be that of the full image, with any crop or binning stated apart".format(
            *matrix[:2, 2], *size
        ),
    )


def _rectification(info: Any, is_applied: bool, lens: Lens | None) -> Rectification | None:
    """Read R and P. Drivers leave them blank, or fill them with anything, for a lone camera."""
    offset: Floats = np.zeros(3)
    rotation, changes_pinhole = np.eye(3), False
    with suppress(InputError):
        given = finite_array(_flat(getattr(info, "r", ())), "R", (9,)).reshape(3, 3)
        left, scales, right = np.linalg.svd(given)
        if np.abs(scales - 1).max() < 0.02 and np.linalg.det(given) > 0:
            rotation = left @ right  # Files round it, and OAK sets its diagonal to 1.
    with suppress(InputError):
        p = _projection(getattr(info, "p", ()), "P", 4)
        offset = np.linalg.solve(p[:, :3], p[:, 3])
        k = _projection(getattr(info, "k", ()), "K", 3)
        changes_pinhole = bool(np.abs(k - p[:, :3]).max() > _SAME_PX)
    is_turned = bool(np.abs(rotation - np.eye(3)).max() > ROUNDING)
    seems_applied = not (is_applied or lens) and (changes_pinhole or is_turned)
    if not (is_turned or offset.any() or seems_applied):
        return None
    return Rectification(rotation if is_turned else np.eye(3), offset, is_applied, seems_applied)


def _flat(values: ArrayLike) -> np.ndarray:
    return np.array(values, dtype=object).ravel()


def _projection(values: ArrayLike, name: str, columns: int) -> Floats:
    matrix = finite_array(_flat(values), f"the camera's {name}", (3 * columns,)).reshape(3, columns)
    if matrix[0, 0] == 0 or matrix[1, 1] == 0:
        raise InputError(f"the camera is uncalibrated: the focal length in its {name} is zero")
    return as_projection(matrix)[:, :columns]
