"""Files of object models."""

import logging
from collections.abc import Iterable
from typing import Any

from sme_ros.arrays import Floats
from sme_ros.io.documents import Entry, read_document, write_document
from sme_ros.io.text import PathLike
from sme_ros.pose.models import METRES_PER_UNIT, ObjectModel

FORMAT = "sme_ros/objects"

_log = logging.getLogger(__name__)


def read_objects(path: PathLike) -> dict[str, ObjectModel]:
    """The models by name, in metres. A size that suggests a wrong unit is logged as a warning."""
    objects = read_document(path, FORMAT).allow("objects")["objects"]
    models = {name: _model(name, entry) for name, entry in objects.items()}
    if not models:
        raise objects.error("there are none")
    for warning in filter(None, (model.size_warning() for model in models.values())):
        _log.warning("%s: %s", path, warning)
    return models


def write_objects(path: PathLike, models: Iterable[ObjectModel]) -> None:
    write_document(path, FORMAT, {"objects": {model.name: _fields(model) for model in models}})


def _model(name: str, entry: Entry) -> ObjectModel:
    entry.allow("unit", "keypoints", "points", "mesh")
    if "unit" not in entry:
        raise entry.error(f"declare its `unit`, one of {', '.join(METRES_PER_UNIT)}")
    with entry.located():
        return ObjectModel.in_unit(
            name,
            entry["unit"].choice(METRES_PER_UNIT),
            _keypoints(entry["keypoints"]),
            points={label: point.array((3,)) for label, point in entry.get("points", {}).items()},
            mesh=_mesh_uri(entry["mesh"]) if "mesh" in entry else None,
        )


def _keypoints(entry: Entry) -> dict[int, Floats]:
    if isinstance(entry.value, list):
        return dict(enumerate(entry.array((None, 3))))
    keypoints = {}
    for key, point in entry.items():
        if not key.isdecimal():
            raise point.error("a keypoint's id must be a whole number, 0 or more")
        if int(key) in keypoints:
            raise point.error(f"keypoint {int(key)} is given twice")
        keypoints[int(key)] = point.array((3,))
    return keypoints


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
    }
    return {key: value for key, value in fields.items() if value}
