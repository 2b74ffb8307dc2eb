"""Limits on the depth of keypoints, from a depth image in the detector's own pixels.

A keypoint truly projects somewhere in its region, and a corner's neighbouring pixel may show the
background. So its limits are the extremes over every pixel that the region touches. A hole among
those could be the keypoint's own pixel, and leaves it with no limit.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.verify.pose.regions import Box, Ellipse, Region

_ROUNDING = 1e-6  # of a depth: more than that of a 32-bit float
_SATURATED = 2**16 - 1


@dataclass(frozen=True)
class DepthSensor:
    """How far a depth image can be trusted."""

    error: tuple[float, float, float]
    """(a, b, c): a reading of z metres is right to within a + b z + c z²."""
    alignment: float = 1.0
    """Pixels: a keypoint's depth is shown no further than this from its true projection."""
    occlusion: float = 0.0
    """Metres by which a keypoint may lie behind the surface that the image shows."""
    scale: float = 0.001
    """Metres for each count of a 16-bit image. One of floats is in metres."""

    def limits(
        self, image: np.ndarray, pixels: Floats, regions: Sequence[Region]
    ) -> tuple[Floats, Floats]:
        """Depths and their errors, as a `View` takes them: NaN for a keypoint with no limit."""
        spans = [self._span(image, *keypoint) for keypoint in zip(pixels, regions, strict=True)]
        near, far = np.reshape(spans, (-1, 2)).T
        return (near + far) / 2, (far - near) / 2 + _ROUNDING * far

    def _span(self, image: np.ndarray, pixel: Floats, region: Region) -> tuple[float, float]:
        values = _touched(image, pixel, region, self.alignment).astype(float)
        is_counts = image.dtype.kind == "u"
        if not (
            values.size and ((values > 0) & (values < (_SATURATED if is_counts else 1e6))).all()
        ):
            return math.nan, math.nan
        depths = values * self.scale if is_counts else values
        constant, linear, quadratic = self.error
        errors = constant + (linear + quadratic * depths) * depths + is_counts * self.scale
        return max((depths - errors).min(), 0.0), (depths + errors).max() + self.occlusion


def _touched(image: np.ndarray, pixel: Floats, region: Region, margin: float) -> np.ndarray:
    """The pixels whose squares come within `margin` of a region; none if it leaves the image."""
    if isinstance(region, Box):
        first, second, angle = region.half_width, region.half_height, 0.0
    elif isinstance(region, Ellipse):
        first, second, angle = region.first_semi_axis, region.second_semi_axis, region.angle
    else:
        first, second, angle = region, region, 0.0
    cos, sin = math.cos(angle), math.sin(angle)
    reach = np.hypot([first * cos, first * sin], [second * sin, second * cos]) + margin + 0.5 + 1e-9
    low, high = np.ceil(pixel - reach), np.floor(pixel + reach)
    if not ((low >= 0).all() and (high < image.shape[::-1]).all()):
        return np.zeros(0)
    (left, top), (right, bottom) = low.astype(int), high.astype(int) + 1
    window = image[top:bottom, left:right]
    if isinstance(region, Box):
        return window.ravel()
    u, v = np.arange(left, right) - pixel[0], np.arange(top, bottom)[:, None] - pixel[1]
    distances = np.hypot((cos * u + sin * v) / first, (cos * v - sin * u) / second)
    half_diagonal = 0.71
    return window[distances <= 1 + (margin + half_diagonal) / min(first, second)]
