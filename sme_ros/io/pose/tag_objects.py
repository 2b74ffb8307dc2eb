"""The entries of an objects file that describe tags: bundles and ChArUco boards."""

import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.arrays import Floats
from sme_ros.io.documents import Entry
from sme_ros.pose.tags import CharucoBoard, PlacedTag, TagBundle, TagFamily, tag_family

_ROTATIONS = ("xyzw", "rpy_deg", "rotation_vector")


def read_bundle(name: str, entry: Entry, metres: float) -> TagBundle:
    """`metres` is the length of the entry's unit."""
    family, tags = _family(entry), {}
    for id, tag in by_id(entry["tags"], "tag").items():
        tag.allow("size", "position", *_ROTATIONS)
        if "position" not in tag and len(entry["tags"].items()) > 1:
            raise tag.error("give its `position`: each tag of a bundle needs one")
        position = metres * tag.get("position", [0, 0, 0]).array((3,))
        with tag.located():
            placed = PlacedTag(metres * tag["size"].positive(), position, _quaternion(tag))
            tags[family.checked_id(id)] = placed
            placed.corners()
    return TagBundle.of(name, family, tags)


def read_board(name: str, entry: Entry, metres: float) -> CharucoBoard:
    board = entry["charuco"].allow("columns", "rows", "square", "marker", "first_id", "legacy")
    with board.located():
        return CharucoBoard.of(
            name,
            _family(entry),
            (board["columns"].integer(2), board["rows"].integer(2)),
            metres * board["square"].positive(),
            metres * board["marker"].positive(),
            first_id=board.get("first_id", 0).integer(),
            legacy=board.get("legacy", False).flag(),
        )


def by_id(entry: Entry, noun: str) -> dict[int, Entry]:
    """The values of a mapping whose keys are ids."""
    entries = {}
    for key, value in entry.items():
        if not key.isdecimal():
            raise value.error(f"a {noun}'s id must be a whole number, 0 or more")
        if int(key) in entries:
            raise value.error(f"{noun} {int(key)} is given twice")
        entries[int(key)] = value
    return entries


def _family(entry: Entry) -> TagFamily:
    with entry["family"].located():
        return tag_family(entry["family"].text())


def _quaternion(tag: Entry) -> Floats:
    match [key for key in _ROTATIONS if key in tag]:
        case []:
            return np.array([0.0, 0.0, 0.0, 1.0])
        case ["xyzw"]:
            return tag["xyzw"].array((4,))
        case ["rpy_deg"]:  # About the fixed x, y and z in turn, as in URDF.
            return Rotation.from_euler("xyz", tag["rpy_deg"].array((3,)), degrees=True).as_quat()
        case ["rotation_vector"]:
            return Rotation.from_rotvec(tag["rotation_vector"].array((3,))).as_quat()
    raise tag.error(f"give its rotation once, as one of {', '.join(_ROTATIONS)}")
