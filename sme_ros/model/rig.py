"""From a rig's stated speeds, depth errors and range to the limits that a `View` states.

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
from sme_ros.model.frames import FrameTransform
from sme_ros.model.transform_tree import Lookup
from sme_ros.status import InputError
from sme_ros.verify.pose.keypoints import Box, Ellipse, Region
from sme_ros.verify.pose.views import View

_UP = 1 + 1e-12  # more than the rounding of a few sums and products of positive numbers


@dataclass(frozen=True)
class Speeds:
    """The most that something moves, in m/s, and turns, in rad/s."""

    linear: float
    angular: float


def at_image(
    lookup: Lookup, errors: tuple[float, float], speeds: Speeds | None, stamp_error: float
) -> FrameTransform:
    """The camera when it took an image, from transforms that are right to within `errors`.

    Bring the links from their samples to the image's time, those with one stamp together and
    one such group after another. Each step moves the camera by at most its speed times that
    group's gap, and the steps add.
    """
    seconds = lookup.gap + stamp_error
    if seconds and speeds is None:
        raise InputError(
            f"its pose is known {1000 * seconds:.3g} ms from the image, so state its speed and "
            "turn_rate (0 if it does not move)"
        )
    speeds = speeds or Speeds(0.0, 0.0)
    return _widened(
        FrameTransform(lookup.pose[4:], lookup.pose[:4], *errors),
        seconds * speeds.linear + lookup.position_rounding,
        seconds * speeds.angular + lookup.rotation_rounding,
    )


def for_moved_object(
    camera: FrameTransform, seconds: float, speeds: Speeds, max_range: float | None
) -> FrameTransform:
    """A camera that would see the object, `seconds` earlier or later, as this one saw it.

    Carry the camera along with the object. If that shifts by d and turns by φ about its origin,
    the camera turns by φ, and shifts by at most d + φ times its range from that origin.
    """
    angle = abs(seconds) * speeds.angular
    if angle and max_range is None:
        raise InputError("an object that turns between its views needs max_range")
    return _widened(camera, abs(seconds) * speeds.linear + angle * (max_range or 0.0), angle)


def _widened(camera: FrameTransform, metres: float, radians: float) -> FrameTransform:
    errors = (camera.position_error + metres) * _UP, (camera.rotation.radius + radians) * _UP
    return FrameTransform(camera.position, camera.rotation.center_xyzw, *errors)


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


def range_from_origin(
    views: Sequence[View], max_range: float | None, max_bad_views: int
) -> float | None:
    """A bad view may misplace its camera. But of the nearest `max_bad_views` + 1, one is right."""
    if max_range is None or len(views) <= max_bad_views:
        return None
    cameras = [view.placed for view in views]
    distances = sorted(math.hypot(*each.camera_pose[4:]) + each.position_error for each in cameras)
    return (max_range + distances[max_bad_views]) * _UP


def joint_coverage(coverage: float, views: int, max_bad_views: int) -> float:
    """A lower limit on the probability that no more than `max_bad_views` of `views` are wrong.

    If each breaks its regions with probability α = 1 - `coverage`, then N α are expected to, and
    by Markov's inequality more than k do with probability at most N α / (k + 1), whatever their
    dependence. A choice among the N that looks at their pixels favours the wrong ones, which
    cut deepest. So N counts all that the choice was made from, and not only those chosen.
    """
    if math.isnan(coverage):
        return math.nan
    return max(1 - views * (1 - coverage) / (max_bad_views + 1), 0.0)
