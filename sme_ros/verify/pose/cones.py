"""Every measurement as a cone in the result's frame.

A cone is ‖(u, v)‖ ≤ z for (u, v, z) = map·(X, 1), where X is the position of its model point.
`ExactCones` derives them in fractions, for the exact check. `ConeTable` holds those of the live
check, rounded to floats, for a search.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from sme_ros import _check  # type: ignore[attr-defined]
from sme_ros.arrays import Floats, Indices
from sme_ros.verify.pose.keypoints import Keypoints
from sme_ros.verify.pose.rational import Rationals, above, norm, rationals, root, scaled_rotation
from sme_ros.verify.pose.views import Measurements, PlacedKeypoints, views_of

ORIGIN = np.zeros(3)
ALL_OWNERS = 10**6
"""No input has this many keypoints or views, so a larger budget of outliers means the same."""


@dataclass(frozen=True, eq=False)
class CameraErrors:
    """For each view, where its camera is said to be, and by how much that may be wrong."""

    centers: Floats
    metres: Floats
    radians: Floats
    stated_maps: Floats
    """For each cone, the map that would hold if its camera were exactly as stated."""


@dataclass(frozen=True, eq=False)
class ConeTable:
    """The cones of a problem in floats. They guide a search, and no check reads them."""

    maps: Floats
    points: Floats
    keypoints: Indices
    views: Indices
    owned_by_views: bool
    """Whether a budget of outliers counts views, and not keypoints."""
    max_range: float | None
    cameras: CameraErrors | None
    """This is None if no camera has an error."""

    @classmethod
    def of(
        cls,
        measurements: Measurements,
        *,
        anchor: Floats = ORIGIN,
        origin: Floats = ORIGIN,
        scale_error: float = 0.0,
    ) -> ConeTable:
        """Build the table of checked measurements. `check_cells` describes the keywords."""
        *cones, errors = _check.rounded_cones(measurements, anchor, origin, scale_error)
        cameras = CameraErrors(*errors)
        is_uncertain = cameras.metres.any() or cameras.radians.any()
        maps, points, keypoints, views = cones
        by_views, limit = measurements.max_bad_views > 0, measurements.max_range
        return cls(
            maps, points, keypoints, views, by_views, limit, cameras if is_uncertain else None
        )

    @property
    def owners(self) -> Indices:
        """For each cone, the keypoint or the view that would be an outlier if it did not hold."""
        return self.views if self.owned_by_views else self.keypoints


def sources_of_cones(measurements: Measurements) -> tuple[Indices, Indices]:
    """Return the keypoint of each cone, counted through all the views, and its view.

    The cones of every view's pixels come first, and then those of every view's depths.
    """
    placed = views_of(measurements)
    rows = [view.keypoints.owners for view in placed] + [view.with_depth for view in placed]
    views = np.repeat(np.tile(np.arange(len(placed)), 2), [len(some) for some in rows])
    firsts = np.cumsum([0, *(len(view.keypoints) for view in placed)])
    return np.concatenate([np.zeros(0, np.intp), *rows]) + firsts[views], views


@dataclass(frozen=True, eq=False)
class Cone:
    map: Rationals
    """This holds at the true pose, unless the cone's owner is wrong."""
    stated_map: Rationals
    """This would hold if the camera were exactly as stated."""
    arm: Rationals
    """The model point, from the anchor."""


class ExactCones:
    """The cones of a problem in fractions, in the order of `sources_of_cones`."""

    def __init__(
        self,
        measurements: Measurements,
        anchor: Floats,
        origin: Floats,
        scale_error: float,
    ) -> None:
        self.anchor, self.origin = rationals(anchor), rationals(origin)
        self.scale_error, self.max_range = Fraction(scale_error), measurements.max_range
        self.placed = views_of(measurements)
        keypoints, self.views = sources_of_cones(measurements)
        by_views = measurements.max_bad_views > 0
        self.owners = self.views if by_views else keypoints
        self.owner_count = len(self.placed) if by_views else len(measurements)
        self._sources = [
            (view, row, is_depth)
            for is_depth in (False, True)
            for view in self.placed
            for row in range(len(view.with_depth if is_depth else view.keypoints.owners))
        ]

    def build(self, index: int) -> Cone:
        view, row, is_depth = self._sources[index]
        keypoint = view.with_depth[row] if is_depth else view.keypoints.owners[row]
        local = _depth_map(view, row) if is_depth else _pixel_map(view.keypoints, row)
        arm = rationals(view.keypoints.model_points[keypoint]) - self.anchor
        stretch = self.scale_error * norm(arm)
        maps = _loosened(_widened(local, view, keypoint), stretch), _loosened(local, stretch)
        to_camera = self._to_camera(view)
        return Cone(maps[0] @ to_camera, maps[1] @ to_camera, arm)

    def camera_center(self, view: PlacedKeypoints) -> Rationals:
        return rationals(view.camera_pose[4:]) - self.origin

    def _to_camera(self, view: PlacedKeypoints) -> Rationals:
        """Return |q|² times the 4 × 4 map into the camera's frame. No cone minds the factor."""
        q = rationals(view.camera_pose[:4])
        turn = scaled_rotation(q).T
        return np.vstack(
            [np.column_stack([turn, -turn @ self.camera_center(view)]), [0, 0, 0, q @ q]]
        )


def position_error(view: PlacedKeypoints) -> Fraction:
    """Return the error of the camera frame's origin, in metres.

    With a stereo offset in P, the optical centre is off that origin, so a turn moves the origin.
    """
    (fx, skew, cx, x), (_, fy, cy, y), (*_, z) = abs(rationals(view.keypoints.projection))
    y = (y + cy * z) / fy
    x = (x + skew * y + cx * z) / fx
    return above(Fraction(view.position_error) + 2 * Fraction(view.rotation_error) * (x + y + z))


def _pixel_map(image: Keypoints, row: int) -> Rationals:
    """Return a region's cone in the camera's frame, scaled so that its excess is in metres."""
    keypoints, regions = image.region_maps
    u, v = image.pixels[keypoints[row]]
    from_pixel = rationals([[1, 0, -u], [0, 1, -v], [0, 0, 1]])
    cone = rationals(regions[row]) @ from_pixel @ rationals(image.projection)
    return cone * above(1 / max(norm(cone[0, :3]), norm(cone[1, :3])))


def _depth_map(view: PlacedKeypoints, row: int) -> Rationals:
    """Return |z - depth| ≤ error as a cone in the camera's frame."""
    depth, error = view.depths[row], view.depth_errors[row]
    return rationals([[0, 0, 1, -depth], [0, 0, 0, 0], [0, 0, 0, error]])


def _slope(cone: Rationals) -> Fraction:
    """Return at least how fast ‖(u, v)‖ - z can rise, per metre that the point moves."""
    u, v, z = cone[:, :3]
    return root(max(u @ u, v @ v) + abs(u @ v)) + norm(z)


def _secant(image: Keypoints, keypoint: int) -> Fraction:
    """Return at least the distance over the depth of any point in a keypoint's region."""
    (fx, skew, cx, _), (_, fy, cy, _), _ = rationals(image.projection)
    (u, v), reach = rationals(image.pixels[keypoint]), Fraction(image.reaches[keypoint])
    y = (abs(v - cy) + reach) / fy
    x = (abs(u - cx) + reach + abs(skew) * y) / fx
    return root(1 + x * x + y * y)


def _widened(cone: Rationals, view: PlacedKeypoints, keypoint: int) -> Rationals:
    """Return a cone that holds for the stated camera, whatever its error is.

    With errors of δ metres and ε radians, a point at true depth d is within η = δ + swing·d of
    where the stated camera has it, for swing = ε·secant. Its stated depth d₀ has d ≤ d₀ + η. So
    η ≤ δ + gain·(d₀ + δ), for gain = swing / (1 - swing).
    """
    swing = Fraction(view.rotation_error) * _secant(view.keypoints, keypoint)
    if 2 * swing >= 1:
        return 0 * cone
    shift = np.array([0, 0, 0, position_error(view)])
    distance = shift + above(swing / (1 - swing)) * (
        rationals(view.keypoints.projection[2]) + shift
    )
    return np.array([cone[0], cone[1], cone[2] + _slope(cone) * distance])


def _loosened(cone: Rationals, distance: Fraction) -> Rationals:
    """Return a cone that holds for the stated model point, if the true one is this close to it."""
    return np.array([cone[0], cone[1], cone[2] + [0, 0, 0, _slope(cone) * distance]])
