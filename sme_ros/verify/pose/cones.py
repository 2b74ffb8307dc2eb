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
from sme_ros.verify.arithmetic import Exact, Reals
from sme_ros.verify.pose.keypoints import Keypoints
from sme_ros.verify.pose.rational import above, inner, norm, root, scaled_rotation, translation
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
    """A cone's (u, v, z) as three rows, in the sense of `rows`."""

    rows: Reals
    """These hold at the true pose, unless the cone's owner is wrong."""
    stated_rows: Reals
    """These would hold if the camera were exactly as stated."""


class ExactCones:
    """The cones of a problem in fractions, in the order of `sources_of_cones`."""

    def __init__(
        self,
        measurements: Measurements,
        anchor: Floats,
        origin: Floats,
        scale_error: float,
    ) -> None:
        self.anchor, self.origin = Exact.of(anchor), Exact.of(origin)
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
        point = view.keypoints.model_points[keypoint]
        stretch = Exact.of([0, 0, 0, self.scale_error * norm(point - self.anchor)])
        # This has the factor |q|², which no cone minds.
        turn = scaled_rotation(view.camera_pose[:4]).transposed()
        to_camera = turn @ translation(-self.camera_center(view))
        maps = _loosened(_widened(local, view, keypoint), stretch), _loosened(local, stretch)
        return Cone(*(self.rows_of(each @ to_camera, point) for each in maps))

    def rows_of(self, planes: Reals, point: Floats) -> Reals:
        """Return the row of plane·(X, 1) for each plane, where X is this model point's position."""
        return planes[..., None] * Exact.concatenate([point - self.anchor, [1]])

    def camera_center(self, view: PlacedKeypoints) -> Reals:
        return view.camera_pose[4:] - self.origin


def position_error(view: PlacedKeypoints) -> Fraction:
    """Return the error of the camera frame's origin, in metres.

    With a stereo offset in P, the optical centre is off that origin, so a turn moves the origin.
    """
    (fx, skew, cx, x), (_, fy, cy, y), (*_, z) = Exact.of(abs(view.keypoints.projection)).fractions
    y = (y + cy * z) / fy
    x = (x + skew * y + cx * z) / fx
    return above(Fraction(view.position_error) + 2 * Fraction(view.rotation_error) * (x + y + z))


def _pixel_map(image: Keypoints, row: int) -> Reals:
    """Return a region's cone in the camera's frame, scaled so that its excess is in metres."""
    keypoints, regions = image.region_maps
    u, v = image.pixels[keypoints[row]]
    cone = Exact.of(regions[row]) @ [[1, 0, -u], [0, 1, -v], [0, 0, 1]] @ image.projection
    return cone * above(1 / max(norm(cone[0, :3]), norm(cone[1, :3])))


def _depth_map(view: PlacedKeypoints, row: int) -> Reals:
    """Return |z - depth| ≤ error as a cone in the camera's frame."""
    depth, error = view.depths[row], view.depth_errors[row]
    return Exact.of([[0, 0, 1, -depth], [0, 0, 0, 0], [0, 0, 0, error]])


def _loosened(cone: Reals, distance: Reals) -> Reals:
    """Return a cone that still holds after its point X has moved by at most distance·(X, 1)."""
    u, v, z = cone[0, :3], cone[1, :3], cone[2, :3]
    slope = root(max(inner(u, u), inner(v, v)) + abs(inner(u, v))) + norm(z)
    return cone + distance * [[0], [0], [slope]]


def _widened(cone: Reals, view: PlacedKeypoints, keypoint: int) -> Reals:
    """Return a cone that holds for the stated camera, whose errors are δ metres and ε radians.

    A point at true depth d is within η = δ + swing·d of where the stated camera has it, if swing
    is ε times its distance over its depth. Its stated depth d₀ has d ≤ d₀ + η. So
    η ≤ δ + (d₀ + δ)·swing / (1 - swing).
    """
    image = view.keypoints
    (fx, skew, cx, _), (_, fy, cy, _), _ = Exact.of(image.projection).fractions
    u, v, reach = map(Fraction, [*image.pixels[keypoint], image.reaches[keypoint]])
    y = (abs(v - cy) + reach) / fy
    x = (abs(u - cx) + reach + abs(skew) * y) / fx
    swing = Fraction(view.rotation_error) * root(1 + x * x + y * y)
    if 2 * swing >= 1:
        return cone * 0
    shift = Exact.of([0, 0, 0, position_error(view)])
    return _loosened(cone, shift + (shift + image.projection[2]) * above(swing / (1 - swing)))
