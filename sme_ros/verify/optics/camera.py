"""A calibrated camera, as seen in the pixels of one kind of image: raw or rectified."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, Indices, finite_array
from sme_ros.status import InputError
from sme_ros.verify.optics.lens import Lens
from sme_ros.verify.optics.lens_names import lens_model
from sme_ros.verify.optics.undistortion import undistort_regions
from sme_ros.verify.pose.keypoints import as_projection, as_regions
from sme_ros.verify.pose.regions import Region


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
