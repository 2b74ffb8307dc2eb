"""From a rig's stated speeds, depth errors and range to the limits that a `View` states."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sme_ros.arrays import Floats, finite_array, positive_number
from sme_ros.model.detection import Observation
from sme_ros.model.frames import FrameTransform
from sme_ros.model.transform_tree import Lookup
from sme_ros.status import InputError
from sme_ros.verify.pose.keypoints import Box, Ellipse, Region
from sme_ros.verify.pose.views import View

_UP = 1 + 1e-12  # more than the rounding of a few sums and products of positive numbers
_MARGIN = 1 + 1e-6  # more than the rounding of a 32-bit depth, or of a tangent up to `_WIDEST`
_WIDEST = math.radians(89)
_SATURATED = 2**16 - 1
_NEAREST_READING = 0.01  # metres


@dataclass(frozen=True)
class Speeds:
    """How fast something can move.

    Attributes:
        linear: The maximum linear speed, in m/s.
        angular: The maximum angular speed, in rad/s.
    """

    linear: float
    angular: float


STILL = Speeds(0.0, 0.0)


def at_image(
    lookup: Lookup, errors: tuple[float, float], speeds: Speeds | None, stamp_error: float
) -> FrameTransform:
    """Bound the camera's pose when it took an image, from transforms that are within `errors`.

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
    speeds = speeds or STILL
    return FrameTransform(
        lookup.pose[4:],
        lookup.pose[:4],
        (errors[0] + seconds * speeds.linear + lookup.position_rounding) * _UP,
        (errors[1] + seconds * speeds.angular + lookup.rotation_rounding) * _UP,
    )


def for_moved_object(
    camera: FrameTransform, seconds: float, speeds: Speeds, max_range: float | None
) -> FrameTransform:
    """Bound a camera that would see the object, `seconds` earlier or later, as this one saw it.

    Carry the camera along with the object. If that shifts by d and turns by φ about its origin,
    the camera turns by φ, and shifts by at most d + φ times its range from that origin.
    """
    angle = abs(seconds) * speeds.angular
    if angle and max_range is None:
        raise InputError("an object that turns between its views needs max_range")
    if not (metres := abs(seconds) * speeds.linear + angle * (max_range or 0.0)):
        return camera
    errors = (camera.position_error + metres) * _UP, (camera.rotation.radius + angle) * _UP
    return FrameTransform(camera.position, camera.rotation.center_xyzw, *errors)


@dataclass(frozen=True)
class RelativeMotion:
    """How fast a keypoint can move as a camera sees it. `RollingShutter` describes the fields."""

    camera_speeds: Speeds
    object_speeds: Speeds = STILL
    min_range: float | None = None


def drift(
    seen: Observation, motion: RelativeMotion, seconds: Floats | float, scale_error: float
) -> Floats:
    """Bound how far each row's true projection moves in `seconds`, in ideal pixels.

    A keypoint that moves at v relative to the optical centre has a ray that turns at no more than
    the camera's turn rate + v / `min_range`. A ray that starts within φ of the optical axis and
    turns by θ moves by at most f · (tan(φ + θ) - tan φ) in the ideal image.
    """
    travel = seconds * _keypoint_speeds(seen, motion, scale_error)
    if travel.any() and motion.min_range is None:
        raise InputError("a linear speed gives a speed in pixels only with min_range: state it")
    turn = seconds * motion.camera_speeds.angular + travel / (motion.min_range or 1.0)
    start = _ray_angles(seen)
    if (start + turn > _WIDEST).any():
        raise InputError("at the stated speeds, a keypoint can cross the whole field of view")
    focal = np.linalg.norm(seen.camera_matrix[:2, :2], 2)
    return np.array(_MARGIN * focal * np.sin(turn) / (np.cos(start + turn) * np.cos(start)))


def depth_change(
    seen: Observation, motion: RelativeMotion, seconds: float, scale_error: float, depths: Floats
) -> Floats:
    """Bound the change in each row's depth, which is at most `depths` before or after it."""
    travel = seconds * _keypoint_speeds(seen, motion, scale_error)
    focal = np.linalg.svd(seen.camera_matrix[:2, :2], compute_uv=False)[-1]
    slopes = np.tan(_ray_angles(seen)) + drift(seen, motion, seconds, scale_error) / focal
    ranges = depths * np.hypot(1, slopes) + travel
    return np.array(_MARGIN * (travel + seconds * motion.camera_speeds.angular * ranges))


def _keypoint_speeds(seen: Observation, motion: RelativeMotion, scale_error: float) -> Floats:
    """Each row's maximum linear speed relative to the optical centre."""
    levers = (1 + scale_error) * np.linalg.norm(seen.model_points, axis=1)
    camera, objects = motion.camera_speeds, motion.object_speeds
    return np.array(camera.linear + objects.linear + objects.angular * levers)


@dataclass(frozen=True)
class RollingShutter(RelativeMotion):
    """A camera that exposes its rows one after another, while it or the object moves.

    The keypoints of one image then belong to different instants, and no rigid pose need fit them.
    Each one's region is widened until it holds the keypoint's projection at a common instant.

    Attributes:
        camera_speeds: The camera's maximum speeds.
        object_speeds: An object's maximum speeds, in the same frame as the camera's.
        min_range: The minimum distance from the camera to a keypoint, in metres. It is required
            unless the camera only turns and the objects are still.
        readout_time: Seconds from the exposure of the first row to that of the last.
    """

    readout_time: float = field(kw_only=True)

    def __post_init__(self) -> None:
        positive_number(self.readout_time, "readout_time")
        camera, objects = self.camera_speeds, self.object_speeds
        speeds = camera.linear, objects.linear, objects.angular, camera.angular
        if finite_array(speeds, "the speeds", (4,)).min() < 0:
            raise InputError("a maximum speed cannot be negative")
        if self.min_range is not None:
            positive_number(self.min_range, "min_range")
        elif any(speeds[:3]):
            raise InputError(
                "a rolling shutter needs min_range, the minimum distance from the camera to a "
                "keypoint: the nearer an object is, the faster it crosses the image"
            )


def widened_for_readout(
    seen: Observation, shutter: RollingShutter, scale_error: float, shares: Floats | float = 1.0
) -> Observation:
    """Widen the regions to an instant that is within `shares` of the readout from each row's own.

    With whole shares, the regions hold at every instant of the readout.
    """
    drifts = drift(seen, shutter, shares * shutter.readout_time, scale_error).tolist()
    return replace(seen, radii=list(map(_grown, seen.radii, drifts)))


def readout_shares(seen: Observation, size: tuple[int, int] | None, stretch: float) -> Floats:
    """Bound each row's time from one instant of the readout, as a share of the whole.

    That instant is when the object's middle is exposed or, if the object is large or the image's
    `size` is unknown, the middle of the readout. The image may have been turned by right angles,
    so either axis may be the one that is scanned. Distances on the sensor are at most `stretch`
    times those in the image.
    """
    halves = np.full(len(seen.kept), 0.5)
    if size is None or not len(seen.kept):
        return halves
    pixels = np.reshape(seen.detection.pixels(), (-1, 2))[seen.kept]
    middle = np.clip((pixels.min(axis=0) + pixels.max(axis=0)) / 2, 0, np.subtract(size, 1))
    reaches = np.array([_reach(seen.regions[index]) + 1 for index in seen.kept])
    shares = stretch * ((abs(pixels - middle) + reaches[:, None]) / size).max(axis=1)
    return shares if shares.max() < 0.5 else halves


def _ray_angles(seen: Observation) -> Floats:
    """The largest angle from the optical axis in each row's region."""
    focal, center = seen.camera_matrix[:2, :2], seen.camera_matrix[:2, 2]
    slopes = np.linalg.norm((seen.pixels - center) @ np.linalg.inv(focal).T, axis=1)
    reaches = np.array([_reach(region) for region in seen.radii])
    return np.array(np.arctan(slopes + reaches / np.linalg.svd(focal, compute_uv=False)[-1]))


def _reach(region: Region) -> float:
    if isinstance(region, Box):
        return math.hypot(region.half_width, region.half_height)
    if isinstance(region, Ellipse):
        return max(region.first_semi_axis, region.second_semi_axis)
    return region


def _grown(region: Region, margin: float) -> Region:
    """A region of the same kind that holds every point within `margin` of this one."""
    if isinstance(region, Box):
        return Box((region.half_width + margin) * _UP, (region.half_height + margin) * _UP)
    if isinstance(region, Ellipse):
        # For any p > 0, (a + m)² ≤ (1 + p)·a² + (1 + 1/p)·m², in every direction at once.
        axes = region.first_semi_axis, region.second_semi_axis
        mean = math.sqrt(axes[0] * axes[1])
        first, second = (math.sqrt((mean + margin) * (a * a / mean + margin)) for a in axes)
        return Ellipse(first * _UP, second * _UP, region.angle)
    return (region + margin) * _UP


@dataclass(frozen=True)
class DepthSensor:
    """How far a depth image can be trusted.

    It is assumed that some pixel near a keypoint shows that keypoint's own depth, to within
    `occlusion` and `protrusion`. The keypoint may be anywhere in its region, so its limits are the
    extremes over every pixel that the region touches. A hole among those leaves it with no limit.

    Attributes:
        error: The terms (a, b, c), where a reading of z metres is right to within a + b z + c z².
        alignment: The maximum distance in pixels from a keypoint's true projection to its depth.
        occlusion: Metres by which a keypoint may lie behind the surface that the image shows.
        scale: Metres for each count of a 16-bit image.
        protrusion: Metres by which a keypoint may lie in front of the surface that the image
            shows, as a tip that is thinner than a pixel does, or a corner of a bounding box.
        float_scale: Metres for each unit of an image of floats. Values that it would put under
            1 cm, which no depth camera measures, are taken as metres.
    """

    error: tuple[float, float, float]
    alignment: float = 1.0
    occlusion: float = 0.0
    scale: float = 0.001
    protrusion: float = 0.0
    float_scale: float = 1.0

    def limits(
        self, image: np.ndarray, pixels: Floats, regions: Sequence[Region]
    ) -> tuple[Floats, Floats]:
        """Bound the depth of each keypoint.

        Args:
            image: Rows of 16-bit counts or of floats, aligned with the detector's image.
            pixels: The keypoints in that image, as n × 2.
            regions: The bound on each keypoint's error, in pixels.

        Returns:
            The depths and their errors in metres, as a `View` takes them. Both are NaN for a
            keypoint with no limit.
        """
        spans = [self._span(image, *keypoint) for keypoint in zip(pixels, regions, strict=True)]
        near, far = np.reshape(spans, (-1, 2)).T
        return (near + far) / 2, (far - near) / 2 + (_MARGIN - 1) * far

    def _span(self, image: np.ndarray, pixel: Floats, region: Region) -> tuple[float, float]:
        values = _touched(image, pixel, region, self.alignment).astype(float)
        if image.dtype.kind == "u":
            largest, unit, step = float(_SATURATED), self.scale, self.scale
        else:
            is_scaled = values.min(initial=np.inf) * self.float_scale >= _NEAREST_READING
            largest, unit, step = 1e6, self.float_scale if is_scaled else 1.0, 0.0
        if not (values.size and ((values > 0) & (values < largest)).all()):
            return math.nan, math.nan
        depths = values * unit
        constant, linear, quadratic = self.error
        errors = constant + (linear + quadratic * depths) * depths + step
        near, far = (depths - errors).min(), (depths + errors).max()
        return max(near - self.protrusion, 0.0), far + self.occlusion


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
    """Bound an object's distance from the views' common origin, given that from any camera.

    A bad view may misplace its camera, but of the nearest `max_bad_views` + 1, one is right.
    """
    if max_range is None or len(views) <= max_bad_views:
        return None
    cameras = [view.placed for view in views]
    distances = sorted(math.hypot(*each.camera_pose[4:]) + each.position_error for each in cameras)
    return (max_range + distances[max_bad_views]) * _UP


def joint_coverage(coverage: float, views: int, max_bad_views: int) -> float:
    """Bound from below the probability that at most `max_bad_views` of `views` are wrong.

    If each breaks its regions with probability α = 1 - `coverage`, then N α are expected to, and
    by Markov's inequality more than k do with probability at most N α / (k + 1), whatever their
    dependence. A choice among the N that looks at their pixels favours the wrong ones, which
    cut deepest. So N counts all that the choice was made from, and not only those chosen.
    """
    if math.isnan(coverage):
        return math.nan
    return max(1 - views * (1 - coverage) / (max_bad_views + 1), 0.0)
