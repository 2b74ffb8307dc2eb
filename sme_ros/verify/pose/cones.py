"""Every measurement as a cone in the result's frame: ‖(u, v)‖ ≤ z for (u, v, z) = map·(X, 1)."""

from __future__ import annotations

from dataclasses import dataclass, is_dataclass
from functools import lru_cache

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.verify.arithmetic import EPS, TINY, MidRad, Reals
from sme_ros.verify.pose.chart import QUADRATICS
from sme_ros.verify.pose.keypoints import Keypoints, read_only
from sme_ros.verify.pose.views import MultiViewInput, PlacedKeypoints

ALLOWANCE = 1 + 1e-9
"""For a short sum of products of nonnegative floats: far more than its rounding."""


@dataclass(frozen=True, eq=False)
class CameraErrors:
    """For each view: where its camera is said to be, and by how much that may be wrong."""

    centers: Floats
    metres: Floats
    radians: Floats
    stated_maps: Reals
    """For each cone, its map if the camera were exactly as stated."""


@dataclass(frozen=True, eq=False)
class ConeTable:
    """Each cone holds at the true pose, for X = R·point + t, unless its owner is wrong."""

    maps: Reals
    points: Floats
    keypoints: Indices
    """The row of the input behind each cone, counted through all the views."""
    views: Indices
    owned_by_views: bool
    """Whether a budget of outliers counts views, and not keypoints."""
    max_range: float | None
    cameras: CameraErrors | None = None

    def __post_init__(self) -> None:
        _protect(self)

    @classmethod
    @lru_cache(2)
    def of(cls, measurements: Keypoints | MultiViewInput, reals: type[Reals]) -> ConeTable:
        """Of checked measurements. The search and the gate share one, so it is read-only."""
        if isinstance(measurements, MultiViewInput):
            return _table_of_rig(measurements, reals)
        keypoints, views = sources_of_cones(measurements)
        maps = _normalized(_pixel_maps([measurements], reals))
        points = measurements.model_points[keypoints]
        return cls(maps, points, keypoints, views, False, measurements.max_range)

    @property
    def owners(self) -> Indices:
        return self.views if self.owned_by_views else self.keypoints


def sources_of_cones(measurements: Keypoints | MultiViewInput) -> tuple[Indices, Indices]:
    """The keypoint and the view of each cone: those of every view's pixels, then of its depths."""
    if isinstance(measurements, Keypoints):
        return measurements.owners, 0 * measurements.owners
    placed = measurements.views
    rows = [view.keypoints.owners for view in placed] + [view.with_depth for view in placed]
    views = np.repeat(np.tile(np.arange(len(placed)), 2), [len(some) for some in rows])
    firsts = np.cumsum([0, *(len(view.keypoints) for view in placed)])
    return np.concatenate([np.zeros(0, np.intp), *rows]) + firsts[views], views


def norms(vectors: Reals) -> Floats:
    """At least the length of each vector along the last axis."""
    return np.asarray(np.sqrt(np.square(vectors.magnitudes()).sum(axis=-1)) * ALLOWANCE + TINY)


def _protect(value: object) -> None:
    if isinstance(value, np.ndarray):
        read_only(value)
    elif isinstance(value, MidRad):
        read_only(value.middle), read_only(value.radius)
    elif is_dataclass(value):
        for part in vars(value).values():
            _protect(part)


def _pixel_maps(images: list[Keypoints], reals: type[Reals]) -> Reals:
    """In each camera's own frame."""
    regions = np.concatenate([np.zeros((0, 3, 3)), *(image.region_maps[1] for image in images)])
    pixels = np.concatenate([np.zeros((0, 2)), *(image.pixels[image.owners] for image in images)])
    projections = np.array([image.projection for image in images]).reshape(-1, 3, 4)
    offsets = np.zeros(regions.shape) + np.eye(3)
    offsets[:, :2, 2] = -pixels
    counts = [len(image.owners) for image in images]
    return regions @ (reals.of(offsets) @ projections.repeat(counts, axis=0))


def _normalized(maps: Reals) -> Reals:
    """Scaled so that a cone's excess is in metres."""
    slopes = np.sqrt(np.square(maps.nearest[:, :2, :3]).sum(axis=2)).max(axis=1)
    return maps * np.where((slopes > 0) & (slopes < np.inf), 1 / slopes, 0.0)[:, None, None]


def _table_of_rig(rig: MultiViewInput, reals: type[Reals]) -> ConeTable:
    images = [view.keypoints for view in rig.views]
    keypoints, views = sources_of_cones(rig)
    points = np.concatenate([np.zeros((0, 3)), *(image.model_points for image in images)])
    local = reals.concatenate([_normalized(_pixel_maps(images, reals)), _depth_maps(rig.views)])

    poses = np.array([view.camera_pose for view in rig.views]).reshape(-1, 7)
    to_camera = _inverse_transforms(poses, reals)[views]
    maps, cameras = local @ to_camera, None
    if any(view.position_error or view.rotation_error for view in rig.views):
        metres, radians = np.array([_errors(view) for view in rig.views]).T
        cameras = CameraErrors(poses[:, 4:], metres, radians, maps)
        secants = _secants(images)[keypoints]
        depth_rows = np.array([image.projection[2] for image in images])[views]
        maps = _widened(local, depth_rows, metres[views], radians[views] * secants) @ to_camera
    by_view = rig.max_bad_views > 0
    return ConeTable(maps, points[keypoints], keypoints, views, by_view, rig.max_range, cameras)


def _depth_maps(views: tuple[PlacedKeypoints, ...]) -> Floats:
    """|z - depth| ≤ error."""
    depths = np.concatenate([[], *(view.depths for view in views)])
    maps = np.zeros((len(depths), 3, 4))
    maps[:, 0, 2], maps[:, 0, 3] = 1, -depths
    maps[:, 2, 3] = np.concatenate([[], *(view.depth_errors for view in views)])
    return maps


def _inverse_transforms(poses: Floats, reals: type[Reals]) -> Reals:
    """|q|² times the 4 × 4 map from the common frame to each camera's. No cone minds the factor."""
    products = reals.of(poses[:, :4, None]) * poses[:, None, :4]
    turns = np.zeros((4, 4, 16))
    turns[:3, :3], turns[3, 3] = QUADRATICS[:9].reshape(3, 3, 16).swapaxes(0, 1), QUADRATICS[9]
    shifts = np.zeros((len(poses), 4, 4)) + np.eye(4)
    shifts[:, :3, 3] = -poses[:, 4:]
    return (products.reshape(-1, 16) @ turns.reshape(16, 16).T).reshape(-1, 4, 4) @ shifts


def _errors(view: PlacedKeypoints) -> tuple[float, float]:
    """Of the camera's frame. With a stereo offset in P, the optical centre is off its origin."""
    (fx, skew, cx, x), (_, fy, cy, y), (*_, z) = abs(view.keypoints.projection).tolist()
    y = (y + cy * z) / fy
    offset = (x + skew * y + cx * z) / fx + y + z
    return (view.position_error + 2 * view.rotation_error * offset) * ALLOWANCE, view.rotation_error


def _secants(images: list[Keypoints]) -> Floats:
    """For each keypoint, at least the distance over the depth of any point in its region."""
    projections = np.array([image.projection[:2] for image in images])
    (fx, skew, cx, _), (_, fy, cy, _) = projections.repeat(list(map(len, images)), 0).transpose(
        1, 2, 0
    )
    u, v = np.concatenate([image.pixels for image in images]).T
    reaches = np.concatenate([image.reaches for image in images])
    y = (abs(v - cy) + reaches) / fy
    x = (abs(u - cx) + reaches + abs(skew) * y) / fx
    return np.asarray(np.sqrt(1 + x * x + y * y) * ALLOWANCE)


def _widened(maps: Reals, depth_rows: Floats, metres: Floats, swings: Floats) -> Reals:
    """Cones that hold for the stated camera, whatever its error is.

    A point at true depth d is within η = δ + ε·secant·d of where the stated camera has it, and
    d ≤ d₀ + η for its stated depth d₀. So η ≤ δ + g·(d₀ + δ), with g ≥ swing / (1 - swing) and
    swing = ε·secant. Over that distance, ‖(u, v)‖ - z rises by at most (‖U‖ + ‖Z‖)·η.
    """
    usable = swings < 0.5
    gains = np.where(usable, swings / (1 - swings) * ALLOWANCE, 0.0)
    lateral = maps[:, :2, :3]
    gram = (lateral @ lateral.transposed()).magnitudes().sum(axis=2).max(axis=1)
    slopes = np.where(usable, (np.sqrt(gram * (1 + 4 * EPS)) + norms(maps[:, 2, :3])), 0.0)
    distance = metres[:, None] * np.eye(4)[3]
    reach = (maps.of(depth_rows) + distance) * gains[:, None] + distance
    widening = (reach * (slopes * ALLOWANCE)[:, None])[:, None] * np.eye(3)[2, :, None]
    return (maps + widening) * usable[:, None, None].astype(float)
