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
    """A family of tags, such as 36h11. Get one from `tag_family`.

    Attributes:
        name: Its usual name.
        count: The number of its tags, whose ids start at 0.
        cells: The number of cells across the square whose corners are detected, with its border.
        dictionary: OpenCV's name for it, or None if only the AprilTag library detects it.
        upside_down: Whether OpenCV draws a tag turned by 180° from the family's own drawing.
    """

    name: str
    count: int
    cells: int
    dictionary: str | None = None
    upside_down: bool = False

    def checked_id(self, id: int) -> int:
        """Return `id`, or raise an InputError if the family has no such tag."""
        if whole_number(id, "a tag's id") >= self.count:
            raise InputError(f"{self.name} has no tag {id}: its ids are 0 to {self.count - 1}")
        return int(id)

    def opencv_dictionary(self) -> Any:
        """Return the `cv2.aruco.Dictionary`, or raise an InputError if OpenCV lacks it."""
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
    """Return the usual spelling of 36h11, tag36h11 or 4x4_50. An unknown name is kept."""
    return _SPELLINGS.get(_plain(name), name)


def tag_family(name: str) -> TagFamily:
    """Look up a family of tags.

    Args:
        name: A name such as 36h11, tag36h11 or DICT_4X4_50, in any letter case.

    Returns:
        The family.

    Raises:
        InputError: The name is unknown.
    """
    return FAMILIES[one_of(family_name(name), "tag family", FAMILIES)]


UNIT_SQUARE = np.array([(-0.5, -0.5, 0), (0.5, -0.5, 0), (0.5, 0.5, 0), (-0.5, 0.5, 0)])
"""The corners of a tag of size 1, in the AprilTag library's order."""

_LARGEST_TAG_M = 5.0


@dataclass(frozen=True, eq=False, kw_only=True)
class LooseTag(ObjectModel):
    """Any tag of a family. Its id is the detection's instance, and its corners keypoints 0 to 3.

    Attributes:
        family: The family.
        side: The side of a tag's black square, in metres.
    """

    family: TagFamily
    side: float

    @classmethod
    def of(cls, family: TagFamily, side: float) -> LooseTag:
        """Make the model of every tag of a family.

        Args:
            family: The family.
            side: The side of a tag's black square, in metres.

        Returns:
            The model, which is named after the family.

        Raises:
            InputError: The side is not positive.
        """
        corners = PlacedTag(side).corners()
        return cls(family.name, dict(enumerate(corners)), family=family, side=side)


@dataclass(frozen=True, eq=False)
class PlacedTag:
    """A tag's size, and its pose on an object: x_object = R x_tag + position.

    Attributes:
        side: The side of its black square, in metres.
        position: Its centre in the object's frame, in metres.
        xyzw: The quaternion of R.
    """

    side: float
    position: ArrayLike = (0.0, 0.0, 0.0)
    xyzw: ArrayLike = (0.0, 0.0, 0.0, 1.0)

    def corners(self) -> Floats:
        """Place the tag's corners on the object.

        Returns:
            Its bottom left, bottom right, top right and top left corners, as 4 × 3 metres.

        Raises:
            InputError: The side is not positive, or the pose is not valid.
        """
        xyzw = finite_array(self.xyzw, "a tag's quaternion", (4,))
        if abs(np.linalg.norm(xyzw) - 1) > 0.01:
            raise InputError(f"a quaternion must have length 1, not {np.linalg.norm(xyzw):.3g}")
        flat = positive_number(self.side, "a tag's size") * UNIT_SQUARE
        return Rotation.from_quat(xyzw).apply(flat) + finite_array(self.position, "position", (3,))


@dataclass(frozen=True, eq=False, kw_only=True)
class TagBundle(ObjectModel):
    """Tags on one rigid object. Corner k of tag n is keypoint 4 n + k.

    Attributes:
        family: The family of its tags.
        tag_ids: The ids of its tags.
    """

    family: TagFamily
    tag_ids: tuple[int, ...]

    @classmethod
    def of(cls, name: str, family: TagFamily, tags: Mapping[int, PlacedTag]) -> TagBundle:
        """Make the model of a bundle.

        Args:
            name: The model's name.
            family: The family of its tags.
            tags: The size and pose of each tag, by its id.

        Returns:
            The model.

        Raises:
            InputError: There are no tags, or an id, a size or a pose is not valid.
        """
        if not tags:
            raise InputError(f"model {name!r} has no tags")
        keypoints = {
            4 * family.checked_id(id) + k: corner
            for id, tag in tags.items()
            for k, corner in enumerate(tag.corners())
        }
        return cls(name, keypoints, family=family, tag_ids=tuple(tags))

    def corners(self, tag_id: int) -> Floats:
        """Return the corners of the tag `tag_id` from its bottom left, as 4 × 3 metres."""
        return self.positions(range(4 * tag_id, 4 * tag_id + 4))


@dataclass(frozen=True, eq=False, kw_only=True)
class CharucoBoard(ObjectModel):
    """A chessboard with a tag in each white square. Its keypoints are the inner corners.

    Ids and frame are those of OpenCV since 4.6: corners count by rows from the top left, and the
    origin is the board's top left corner, with x right, y down and z into the board.

    Attributes:
        family: The family of its tags.
        columns: The number of squares in a row.
        rows: The number of rows of squares.
        square: The side of a square, in metres.
        marker: The side of a tag, in metres.
        squares: The column and row of each tag, by its id.
    """

    family: TagFamily
    columns: int
    rows: int
    square: float
    marker: float
    squares: Mapping[int, tuple[int, int]]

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
        """Make the model of a ChArUco board.

        Args:
            name: The model's name.
            family: One of OpenCV's families.
            size: The number of columns and of rows of squares.
            square: The side of a square, in metres.
            marker: The side of a tag, in metres.
            first_id: The id of the first tag.
            legacy: Whether the board has the pattern that OpenCV drew before 4.6.

        Returns:
            The model.

        Raises:
            InputError: A size is not valid, or the family does not have the tags.
        """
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
        """The ids of its tags."""
        return tuple(self.squares)

    def corners(self, tag_id: int) -> Floats:
        """Return the corners of the tag `tag_id` from its bottom left, as 4 × 3 metres."""
        center = self.square * (np.array(self.squares[tag_id]) + 0.5)
        return np.append(center, 0) + self.marker * UNIT_SQUARE * (1, -1, 1)


TaggedObject = LooseTag | TagBundle | CharucoBoard
TagTarget = TaggedObject | GridBoard
"""Any object that `TagDetector` can find in an image."""


def tag_model(text: str) -> LooseTag:
    """Make the model of every tag of a family.

    Args:
        text: FAMILY:SIZE, such as 36h11:0.08, 36h11:80mm or DICT_4X4_50:0.08. The size is the side
            of the black square, in metres unless it has a unit.

    Returns:
        The model.

    Raises:
        InputError: The family is unknown, or the size is not a plausible length.
    """
    family, colon, size = text.partition(":")
    if not colon:
        raise InputError(f"expected a tag's FAMILY:SIZE, such as 36h11:0.08, not {text!r}")
    return LooseTag.of(tag_family(family), printed_length(size))


def printed_length(text: str) -> float:
    """Read a number of metres, or a length with a unit such as 80mm, as metres."""
    number = text.strip().lower().rstrip("mcin")
    unit = text.strip().lower()[len(number) :] or "m"
    try:
        length = positive_number(float(number) * METRES_PER_UNIT[unit], "a size")
    except (ValueError, KeyError):
        raise InputError(f"expected a size such as 0.08 (metres) or 80mm, not {text!r}") from None
    if length >= _LARGEST_TAG_M and number == text.strip():
        raise InputError(f"a size is in metres: write {number}mm, {number}cm or {number}m")
    return length
