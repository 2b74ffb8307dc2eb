"""Files of object models, with their bundles, boards and tolerances."""

import logging
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.arrays import Floats, one_of
from sme_ros.io.documents import Entry, read_document, write_document
from sme_ros.io.text import PathLike, without_controls
from sme_ros.model.tolerance import TOLERANCE_AXES, Tolerance
from sme_ros.pose.objects import METRES_PER_UNIT, ObjectModel
from sme_ros.pose.tags import (
    CharucoBoard,
    Chessboard,
    CircleGrid,
    PlacedTag,
    TagBundle,
    TagFamily,
    TagMatcher,
    tag_family,
    tag_model,
)
from sme_ros.pose.tags.grids import ORIENTATIONS
from sme_ros.status import InputError

FORMAT = "sme_ros/objects"

_ROTATIONS = ("xyzw", "rpy_deg", "rotation_vector")

_log = logging.getLogger(__name__)


def read_models(objects_file: PathLike | None, tags: Iterable[str] = ()) -> dict[str, ObjectModel]:
    """The models of a file, and one for each FAMILY:SIZE in `tags`. Either may be left empty."""
    models = read_objects(objects_file) if objects_file else {}
    # Commas or spaces part several tags, but only before another FAMILY:, so 0,08 stays whole.
    for text in re.split(r"\s*[,\s]\s*(?=[^,\s]*:)", " ".join(tags).strip()):
        if text:
            model = tag_model(text)
            if models.setdefault(model.name, model) is not model:
                raise InputError(
                    f"{model.name} is given twice; list tags of other sizes in an objects file"
                )
    if not models:
        raise InputError("there are no objects: give an objects file, or a tag such as 36h11:0.08")
    return models


def read_objects(path: PathLike) -> dict[str, ObjectModel]:
    """Read an objects file. A size that suggests a wrong unit is logged as a warning.

    Args:
        path: The YAML or JSON file.

    Returns:
        The models by name, in metres.

    Raises:
        InputError: The file cannot be read, or is not valid. The error names the line.
    """
    objects = read_document(path, FORMAT).allow("objects")["objects"]
    models = {name: _model(name, entry) for name, entry in objects.items()}
    if not models:
        raise objects.error("there are none")
    with objects.located():
        TagMatcher(models)  # It refuses a tag that is on two objects.
    for warning in filter(None, (model.size_warning() for model in models.values())):
        _log.warning("%s: %s", path, warning)
    return models


def write_objects(path: PathLike, models: Iterable[ObjectModel]) -> None:
    """Write models as plain keypoints."""
    write_document(path, FORMAT, {"objects": {model.name: _fields(model) for model in models}})


def _model(name: str, entry: Entry) -> ObjectModel:
    entry.allow("unit", *_SHAPES, "family", "points", "mesh", "tolerance", "scale_error")
    for label, owner in [(name, entry), *entry.get("points", {}).items()]:
        if without_controls(label) != label or "\n" in label:
            raise owner.error("a name may not hold a control character")
    if "unit" not in entry:
        raise entry.error(f"declare its `unit`, one of {', '.join(METRES_PER_UNIT)}")
    metres = METRES_PER_UNIT[entry["unit"].choice(METRES_PER_UNIT)]
    shapes = [key for key in _SHAPES if key in entry]
    if len(shapes) > 1:
        raise entry.error(f"give only one of {', '.join(shapes)}")
    shape = shapes[0] if shapes else "keypoints"
    if "family" in entry and shapes and shape not in ("tags", "charuco"):
        raise entry["family"].error(f"it goes with `tags` or `charuco`, not with `{shape}`")
    with entry.located():
        model = _SHAPES[shape](name, entry, metres)
    points = {label: metres * p.array((3,)) for label, p in entry.get("points", {}).items()}
    return replace(
        model,
        points=points,
        tolerance=_read_tolerance(entry["tolerance"], points) if "tolerance" in entry else None,
        mesh=_mesh_uri(entry["mesh"]) if "mesh" in entry else None,
        mesh_scale=metres,
        scale_error=_scale_error(entry.get("scale_error", 0)),
    )


def _scale_error(entry: Entry) -> float:
    """Read a fraction such as 0.01, or a percentage such as 1%."""
    if isinstance(entry.value, str) and entry.value.rstrip().endswith("%"):
        fraction = replace(entry, value=entry.value.rstrip()[:-1]).number() / 100
    else:
        fraction = entry.number()
    if not 0 <= fraction < 1:
        raise entry.error("expected a fraction from 0 to below 1, such as 0.01, or 1%")
    return fraction


def _read_keypoints(name: str, entry: Entry, metres: float) -> ObjectModel:
    listed = entry["keypoints"]
    if isinstance(listed.value, list):
        keypoints = dict(enumerate(listed.array((None, 3))))
    else:
        keypoints = {id: point.array((3,)) for id, point in _by_id(listed, "keypoint").items()}
    return ObjectModel.in_unit(name, "m", {id: metres * p for id, p in keypoints.items()})


def _read_bundle(name: str, entry: Entry, metres: float) -> TagBundle:
    """Read a bundle. `metres` is the length of the entry's unit."""
    family, tags = _family(entry), {}
    for id, tag in _by_id(entry["tags"], "tag").items():
        tag.allow("size", "position", *_ROTATIONS)
        if "position" not in tag and len(entry["tags"].items()) > 1:
            raise tag.error("give its `position`: each tag of a bundle needs one")
        position = metres * tag.get("position", [0, 0, 0]).array((3,))
        with tag.located():
            placed = PlacedTag(metres * tag["size"].positive(), position, _quaternion(tag))
            tags[family.checked_id(id)] = placed
            placed.corners()
    return TagBundle.of(name, family, tags)


def _read_board(name: str, entry: Entry, metres: float) -> CharucoBoard:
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


def _read_chessboard(name: str, entry: Entry, metres: float) -> Chessboard:
    board = entry["chessboard"].allow("inner_corners", "square", "orientation")
    counts = [count.integer(3) for count in board["inner_corners"].elements()]
    if len(counts) != 2:
        raise board["inner_corners"].error("expected two counts, such as [9, 6]")
    model = Chessboard.of(name, (counts[0], counts[1]), metres * board["square"].positive())
    return replace(model, orientation=_orientation(board))


def _read_circles(name: str, entry: Entry, metres: float) -> CircleGrid:
    board = entry["circles"].allow("columns", "rows", "spacing", "asymmetric", "orientation")
    model = CircleGrid.of(
        name,
        (board["columns"].integer(3), board["rows"].integer(3)),
        metres * board["spacing"].positive(),
        asymmetric=board.get("asymmetric", False).flag(),
    )
    return replace(model, orientation=_orientation(board))


def _orientation(board: Entry) -> str:
    return board["orientation"].choice(ORIENTATIONS) if "orientation" in board else ""


def _by_id(entry: Entry, noun: str) -> dict[int, Entry]:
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


def _read_tolerance(entry: Entry, points: Mapping[str, Floats]) -> Tolerance:
    """Read a tolerance. `points` are the model's named ones, in metres."""
    entry.allow("point", "metres", "degrees", "radians", "axes")
    if "degrees" in entry and "radians" in entry:
        raise entry.error("give the angle in `degrees` or in `radians`, not both")
    name = entry.get("point", "").text()
    if name and not points:
        raise entry["point"].error(f"the model has no `points`, so none is named {name!r}")
    angle = (
        math.radians(_limit(entry.get("degrees")))
        if "degrees" in entry
        else _limit(entry.get("radians"))
    )
    metres = entry.get("metres")
    each = metres.elements() if isinstance(metres.value, list) else [metres] * 3
    position = [_limit(limit) for limit in each]
    with entry.located():
        point = points[one_of(name, "point", points)] if name else np.zeros(3)
        return Tolerance(
            position, angle, point, entry.get("axes", "frame").choice(TOLERANCE_AXES), name
        )


def _tolerance_fields(tolerance: Tolerance) -> dict[str, Any]:
    """Return the data that `_read_tolerance` reads."""
    fields = {
        "point": tolerance.point_name,
        "metres": [limit if limit < math.inf else None for limit in tolerance.position.tolist()],
        "radians": tolerance.angle if tolerance.angle < math.inf else None,
        "axes": tolerance.axes,
    }
    return {key: value for key, value in fields.items() if value}


def _limit(entry: Entry) -> float:
    """A blank is no limit."""
    return math.inf if entry.value is None else entry.number(finite=False)


_SHAPES = {
    "keypoints": _read_keypoints,
    "tags": _read_bundle,
    "charuco": _read_board,
    "chessboard": _read_chessboard,
    "circles": _read_circles,
}


def _mesh_uri(entry: Entry) -> str | None:
    if "://" in entry.text():
        return entry.text()
    if entry.file().is_file():
        return entry.file().resolve().as_uri()
    _log.warning("%s", entry.error(f"{entry.file()} does not exist, so it will not be drawn"))
    return None


def _fields(model: ObjectModel) -> dict[str, Any]:
    """A model in the unit that it was declared in, which is its mesh's."""
    unit = next(name for name, scale in METRES_PER_UNIT.items() if scale == model.mesh_scale)
    fields = {
        "unit": unit,
        "keypoints": {id: point / model.mesh_scale for id, point in model.keypoints.items()},
        "points": {name: point / model.mesh_scale for name, point in model.points.items()},
        "mesh": model.mesh,
        "scale_error": model.scale_error,
        "tolerance": model.tolerance and _tolerance_fields(model.tolerance),
    }
    return {key: value for key, value in fields.items() if value}
