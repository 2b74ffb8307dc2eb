"""Families of tags, and the object models that are made of them. Lengths are in metres."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from sme_ros.arrays import Floats, finite_array, one_of, positive_number, whole_number
from sme_ros.pose.objects import METRES_PER_UNIT, ObjectModel
from sme_ros.pose.tags.grids import GridBoard
from sme_ros.status import InputError


@dataclass(frozen=True)
class TagFamily:
    name: str
    count: int
    """Ids run from 0 to count - 1."""
    cells: int
    """Across the square whose corners are detected, its border included."""
    dictionary: str | None = None
    """OpenCV's name for it. Without one, only the AprilTag library detects it."""
    upside_down: bool = False
    """OpenCV's drawing of a tag is the family's own, turned by 180°."""

    def checked_id(self, id: int) -> int:
        if whole_number(id, "a tag's id") >= self.count:
            raise InputError(f"{self.name} has no tag {id}: its ids are 0 to {self.count - 1}")
        return int(id)

    def opencv_dictionary(self) -> Any:
        import cv2

        if not hasattr(cv2, "aruco"):
            raise InputError(
                f"OpenCV {cv2.__version__} has no aruco module here: install python3-opencv, "
                "opencv-contrib-python-headless, or OpenCV 4.7 or later"
            )
        if not hasattr(cv2.aruco, self.dictionary or "-"):
            raise InputError(f"OpenCV {cv2.__version__} does not have the family {self.name}")
        return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, str(self.dictionary)))


_APRILTAG_2 = {"16h5": (30, 6), "25h9": (35, 7), "36h10": (2320, 8), "36h11": (587, 8)}
_APRILTAG_3 = {
    "Circle21h7": (38, 5),
    "Circle49h12": (65535, 5),
    "Custom48h12": (42211, 6),
    "Standard41h12": (2115, 5),
    "Standard52h13": (48714, 6),
}
_OPENCV = {
    **{f"DICT_{n}X{n}_{k}": (k, n + 2) for n in (4, 5, 6, 7) for k in (50, 100, 250, 1000)},
    "DICT_ARUCO_ORIGINAL": (1024, 7),
    "DICT_ARUCO_MIP_36h12": (250, 8),
    **{f"DICT_APRILTAG_{name}": sizes for name, sizes in _APRILTAG_2.items()},
}
FAMILIES = {
    family.name: family
    for family in (
        *(TagFamily(f"tag{n}", *s, f"DICT_APRILTAG_{n}", True) for n, s in _APRILTAG_2.items()),
        *(TagFamily(f"tag{name}", *sizes) for name, sizes in _APRILTAG_3.items()),
        *(TagFamily(name, *sizes, name) for name, sizes in _OPENCV.items()),
    )
}


def _plain(name: str) -> str:
    return name.strip().lower().removeprefix("tag").removeprefix("dict_")


_SPELLINGS = {_plain(name): name for name in FAMILIES}


def family_name(name: str) -> str:
    """The usual spelling of 36h11, tag36h11 or 4x4_50, in any case. Any other name is kept."""
    return _SPELLINGS.get(_plain(name), name)


def tag_family(name: str) -> TagFamily:
    return FAMILIES[one_of(family_name(name), "tag family", FAMILIES)]


UNIT_SQUARE = np.array([(-0.5, -0.5, 0), (0.5, -0.5, 0), (0.5, 0.5, 0), (-0.5, 0.5, 0)])
"""The corners of a tag of size 1, in the AprilTag library's order."""

_LARGEST_TAG_M = 5.0


@dataclass(frozen=True, eq=False, kw_only=True)
class LooseTag(ObjectModel):
    """Any tag of a family. Its id is the detection's instance, and its corners keypoints 0 to 3."""

    family: TagFamily
    side: float

    @classmethod
    def of(cls, family: TagFamily, side: float) -> LooseTag:
        corners = PlacedTag(side).corners()
        return cls(family.name, dict(enumerate(corners)), family=family, side=side)


@dataclass(frozen=True, eq=False)
class PlacedTag:
    """A tag's size, and its pose on an object: x_object = R x_tag + position."""

    side: float
    position: ArrayLike = (0.0, 0.0, 0.0)
    xyzw: ArrayLike = (0.0, 0.0, 0.0, 1.0)

    def corners(self) -> Floats:
        xyzw = finite_array(self.xyzw, "a tag's quaternion", (4,))
        if abs(np.linalg.norm(xyzw) - 1) > 0.01:
            raise InputError(f"a quaternion must have length 1, not {np.linalg.norm(xyzw):.3g}")
        flat = positive_number(self.side, "a tag's size") * UNIT_SQUARE
        return Rotation.from_quat(xyzw).apply(flat) + finite_array(self.position, "position", (3,))


@dataclass(frozen=True, eq=False, kw_only=True)
class TagBundle(ObjectModel):
    """Tags on one rigid object. Corner k of tag n is keypoint 4 n + k."""

    family: TagFamily
    tag_ids: tuple[int, ...]

    @classmethod
    def of(cls, name: str, family: TagFamily, tags: Mapping[int, PlacedTag]) -> TagBundle:
        if not tags:
            raise InputError(f"model {name!r} has no tags")
        keypoints = {
            4 * family.checked_id(id) + k: corner
            for id, tag in tags.items()
            for k, corner in enumerate(tag.corners())
        }
        return cls(name, keypoints, family=family, tag_ids=tuple(tags))

    def corners(self, tag_id: int) -> Floats:
        return self.positions(range(4 * tag_id, 4 * tag_id + 4))


@dataclass(frozen=True, eq=False, kw_only=True)
class CharucoBoard(ObjectModel):
    """A chessboard with a tag in each white square. Its keypoints are the inner corners.

    Ids and frame are those of OpenCV since 4.6: corners count by rows from the top left, and the
    origin is the board's top left corner, with x right, y down and z into the board.
    """

    family: TagFamily
    columns: int
    rows: int
    square: float
    marker: float
    squares: Mapping[int, tuple[int, int]]
    """The column and row of each tag, by its id."""

    @classmethod
    def of(
        cls,
        name: str,
        family: TagFamily,
        size: tuple[int, int],
        square: float,
        marker: float,
        *,
        first_id: int = 0,
        legacy: bool = False,
    ) -> CharucoBoard:
        """`size` is columns and rows. `legacy` is the pattern that OpenCV drew before 4.6."""
        columns, rows = (whole_number(count, "the number of squares", 2) for count in size)
        if not positive_number(marker, "a marker's size") < positive_number(square, "a square"):
            raise InputError("a board's markers must be smaller than its squares")
        if family.dictionary is None:
            raise InputError(f"a ChArUco board takes one of OpenCV's families, not {family.name}")
        family.checked_id(family.checked_id(first_id) + columns * rows // 2 - 1)
        parity = 0 if legacy and rows % 2 == 0 else 1
        white = [(x, y) for y in range(rows) for x in range(columns) if (x + y) % 2 == parity]
        inner = [(x, y, 0) for y in range(1, rows) for x in range(1, columns)]
        return cls(
            name,
            dict(enumerate(square * np.array(inner, dtype=float))),
            family=family,
            columns=columns,
            rows=rows,
            square=square,
            marker=marker,
            squares=dict(enumerate(white, first_id)),
        )

    @property
    def tag_ids(self) -> tuple[int, ...]:
        return tuple(self.squares)

    def corners(self, tag_id: int) -> Floats:
        center = self.square * (np.array(self.squares[tag_id]) + 0.5)
        return np.append(center, 0) + self.marker * UNIT_SQUARE * (1, -1, 1)


TaggedObject = LooseTag | TagBundle | CharucoBoard
TagTarget = TaggedObject | GridBoard
"""Any object that `TagDetector` can find in an image."""


def tag_model(text: str) -> LooseTag:
    """The model for FAMILY:SIZE, such as 36h11:0.08, 36h11:80mm or DICT_4X4_50:0.08."""
    family, colon, size = text.partition(":")
    if not colon:
        raise InputError(f"expected a tag's FAMILY:SIZE, such as 36h11:0.08, not {text!r}")
    return LooseTag.of(tag_family(family), printed_length(size))


def printed_length(text: str) -> float:
    """Metres, from a number of metres or one with a unit, such as 80mm."""
    number = text.strip().lower().rstrip("mcin")
    unit = text.strip().lower()[len(number) :] or "m"
    try:
        length = positive_number(float(number) * METRES_PER_UNIT[unit], "a size")
    except (ValueError, KeyError):
        raise InputError(f"expected a size such as 0.08 (metres) or 80mm, not {text!r}") from None
    if length >= _LARGEST_TAG_M and number == text.strip():
        raise InputError(f"a size is in metres: write {number}mm, {number}cm or {number}m")
    return length
