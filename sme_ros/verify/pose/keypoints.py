"""The keypoints of one image, their pixel regions, and the cones that those regions define."""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any, ClassVar, TypeVar
from weakref import WeakSet

import numpy as np

from sme_ros.arrays import Floats, Indices, finite_array, positive_number
from sme_ros.status import InputError
from sme_ros.verify.arithmetic import EPS, Reals

Array = TypeVar("Array", bound=np.ndarray)

MAX_KEYPOINTS = 10_000
_LARGEST_VALUE = 1e12

CONE = ((0, 1), (1, 2))
"""‖(u, v)‖ ≤ z is the matrix inequality [[z + u, v], [v, z - u]] ⪰ 0."""
_CONE_ENTRIES = np.array([[1.0, 0, 1], [0, 1, 0], [-1, 0, 1]])

CHECKED: WeakSet[object] = WeakSet()
"""This set holds the inputs that were made by their own checks. Their arrays are read-only."""


@dataclass(frozen=True)
class Box:
    """A rectangle around a pixel, along the image axes.

    Attributes:
        half_width: The maximum error in u, in pixels.
        half_height: The maximum error in v, in pixels.
    """

    half_width: float
    half_height: float

    def __post_init__(self) -> None:
        _store_sizes(self, "a box's", "half_width", "half_height")


@dataclass(frozen=True)
class Ellipse:
    """An ellipse around a pixel.

    Attributes:
        first_semi_axis: The maximum error along the first axis, in pixels.
        second_semi_axis: The maximum error across it, in pixels.
        angle: The direction of the first axis, in radians from +u towards +v.
    """

    first_semi_axis: float
    second_semi_axis: float
    angle: float = 0.0

    def __post_init__(self) -> None:
        _store_sizes(self, "an ellipse's", "first_semi_axis", "second_semi_axis")
        object.__setattr__(self, "angle", float(finite_array(self.angle, "an ellipse's angle", ())))


def _store_sizes(region: Box | Ellipse, owner: str, *names: str) -> None:
    """Store them as doubles, since a detector's float32 rounds by more than the proofs allow."""
    for name in names:
        label = name.replace("semi_", "semi-").replace("_", " ")
        object.__setattr__(region, name, positive_number(getattr(region, name), f"{owner} {label}"))


Region = float | Box | Ellipse
"""A plain number is the radius of a disc."""


@dataclass(frozen=True, eq=False)
class Keypoints:
    """One image: the 3 × 4 `projection` takes each model point into a region around its pixel."""

    model_points: Floats
    pixels: Floats
    regions: tuple[Region, ...]
    projection: Floats
    max_range: float | None
    max_bad_views: ClassVar[int] = 0

    @classmethod
    def checked(
        cls, model_points: Any, pixels: Any, radii: Any, camera_matrix: Any, max_range: Any
    ) -> Keypoints:
        """Copy the arguments of `enclose_pose`, or raise an InputError."""
        points = finite_array(model_points, "model_points", (None, 3))
        if len(points) > MAX_KEYPOINTS:
            raise InputError(f"{len(points)} keypoints are more than the limit of {MAX_KEYPOINTS}")
        keypoints = cls(
            points,
            finite_array(pixels, "pixels", (len(points), 2)),
            as_regions(radii, len(points)),
            as_projection(camera_matrix),
            None if max_range is None else positive_number(max_range, "max_range"),
        )
        for name in ("model_points", "pixels", "projection"):
            seal(getattr(keypoints, name), name)
        CHECKED.add(keypoints)
        return keypoints

    def rechecked(self) -> Keypoints:
        """Check the fields again, since a file or a search may have filled them with anything."""
        if self in CHECKED:
            return self
        return self.checked(
            self.model_points, self.pixels, self.regions, self.projection, self.max_range
        )

    def __len__(self) -> int:
        return len(self.pixels)

    @property
    def owners(self) -> Indices:
        """The keypoint behind each cone. A box makes two, and any other region one."""
        return self.region_maps[0]

    @cached_property
    def reaches(self) -> Floats:
        """For each keypoint, how far its region extends from its pixel, along u or v."""
        sizes = [r if isinstance(r, float) else max(astuple(r)[:2]) for r in self.regions]
        return read_only(np.array(sizes))

    def cones(self, chosen: Indices, reals: type[Reals]) -> Reals:
        """Return each chosen cone's 3 × 4 map from a camera point (x, y, z, 1) to its `CONE`."""
        owners, maps = self.region_maps
        offsets = np.tile(np.eye(3), (len(chosen), 1, 1))
        offsets[:, :2, 2] = -self.pixels[owners[chosen]]
        return (_CONE_ENTRIES @ maps[chosen]) @ (reals.of(offsets) @ self.projection)

    @cached_property
    def region_maps(self) -> tuple[Indices, Floats]:
        """For each cone, its keypoint and the map from depth·(pixel error, 1) to (u, v, z)."""
        if set(map(type, self.regions)) <= {float}:
            maps = np.zeros((len(self), 3, 3))
            maps[:, 0, 0], maps[:, 1, 1], maps[:, 2, 2] = 1, 1, np.array(self.regions)
            return read_only(np.arange(len(self))), read_only(maps)
        each = [_maps_of(region) for region in self.regions]
        owners = np.repeat(np.arange(len(each)), [len(maps) for maps in each])
        maps = np.array([one for maps in each for one in maps], float).reshape(-1, 3, 3)
        return read_only(owners), read_only(maps)


def _maps_of(region: Region) -> list[tuple[float, ...]]:
    if isinstance(region, Box):
        width, height = region.half_width, region.half_height
        return [(1, 0, 0, 0, 0, 0, 0, 0, width), (0, 1, 0, 0, 0, 0, 0, 0, height)]
    if isinstance(region, Ellipse):
        a, b = region.first_semi_axis, region.second_semi_axis
        cos, sin = math.cos(region.angle), math.sin(region.angle)
        one = 1 + 16 * EPS * (a / b + b / a)  # more than the rounding of the entries beside it
        return [(cos / a, sin / a, 0, -sin / b, cos / b, 0, 0, 0, one)]
    return [(1, 0, 0, 0, 1, 0, 0, 0, region)]


def seal(array: Floats, name: str) -> Floats:
    """Refuse values that products could overflow, and let no search change the rest."""
    if abs(array).max(initial=0) > _LARGEST_VALUE:
        raise InputError(f"a value in {name} is beyond the limit of {_LARGEST_VALUE:g}")
    return read_only(array)


def read_only(array: Array) -> Array:
    """Forbid changes to the array, and return it."""
    array.flags.writeable = False
    return array


def as_regions(radii: Any, count: int) -> tuple[Region, ...]:
    """Return a region for each of `count` keypoints, or raise an InputError."""
    if isinstance(radii, Box | Ellipse):
        return (radii,) * count
    if isinstance(radii, list | tuple) and any(
        issubclass(kind, Box | Ellipse) for kind in set(map(type, radii))
    ):
        if len(radii) != count:
            raise InputError(f"there are {count} keypoints, but {len(radii)} radii")
        return tuple(
            r if isinstance(r, Box | Ellipse) else positive_number(r, "a radius") for r in radii
        )
    if np.isscalar(radii) or getattr(radii, "ndim", None) == 0:
        return (positive_number(radii, "the radius"),) * count
    discs = finite_array(radii, "radii", (count,))
    if (discs <= 0).any():
        raise InputError(f"radii must be positive, but radii[{discs.argmin()}] is {discs.min():g}")
    return tuple(discs.tolist())


def as_projection(camera_matrix: Any) -> Floats:
    """Return K or P as a 3 × 4 matrix, or raise an InputError."""
    matrix = finite_array(camera_matrix, "camera_matrix", (3, None))
    if matrix.shape[1] not in (3, 4):
        raise InputError(f"camera_matrix must be K (3 × 3) or P (3 × 4), not {matrix.shape}")
    if matrix[2, :3].tolist() != [0, 0, 1] or matrix[1, 0] or min(matrix[0, 0], matrix[1, 1]) <= 0:
        raise InputError(
            "camera_matrix must begin [[fx, s, cx], [0, fy, cy], [0, 0, 1]] with positive focal "
            f"lengths; is it uncalibrated, or transposed? It is {matrix.tolist()}"
        )
    projection = np.zeros((3, 4))
    projection[:, : matrix.shape[1]] = matrix
    return projection
