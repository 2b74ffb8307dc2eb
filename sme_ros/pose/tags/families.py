"""The families of tags, by the names that the AprilTag library and OpenCV give them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from sme_ros.arrays import one_of, whole_number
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
