"""Files of object models."""

import logging
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from sme_ros.io.documents import Entry, read_document, write_document
from sme_ros.io.pose.tag_objects import by_id, read_board, read_bundle
from sme_ros.io.pose.tolerances import read_tolerance, tolerance_fields
from sme_ros.io.text import PathLike
from sme_ros.pose.objects import METRES_PER_UNIT, ObjectModel
from sme_ros.pose.tags import TagMatcher, tag_model
from sme_ros.status import InputError

FORMAT = "sme_ros/objects"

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
    """The models by name, in metres. A size that suggests a wrong unit is logged as a warning."""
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
    write_document(path, FORMAT, {"objects": {model.name: _fields(model) for model in models}})


def _model(name: str, entry: Entry) -> ObjectModel:
    entry.allow("unit", *_SHAPES, "family", "points", "mesh", "tolerance")
    if "unit" not in entry:
        raise entry.error(f"declare its `unit`, one of {', '.join(METRES_PER_UNIT)}")
    metres = METRES_PER_UNIT[entry["unit"].choice(METRES_PER_UNIT)]
    shapes = [key for key in _SHAPES if key in entry]
    if len(shapes) > 1:
        raise entry.error(f"give only one of {', '.join(shapes)}")
    with entry.located():
        model = _SHAPES[shapes[0] if shapes else "keypoints"](name, entry, metres)
    points = {label: metres * p.array((3,)) for label, p in entry.get("points", {}).items()}
    return replace(
        model,
        points=points,
        tolerance=read_tolerance(entry["tolerance"], points) if "tolerance" in entry else None,
        mesh=_mesh_uri(entry["mesh"]) if "mesh" in entry else None,
        mesh_scale=metres,
    )


def _read_keypoints(name: str, entry: Entry, metres: float) -> ObjectModel:
    listed = entry["keypoints"]
    if "family" in entry:
        raise entry["family"].error("it goes with `tags` or `charuco`, not with `keypoints`")
    if isinstance(listed.value, list):
        keypoints = dict(enumerate(listed.array((None, 3))))
    else:
        keypoints = {id: point.array((3,)) for id, point in by_id(listed, "keypoint").items()}
    return ObjectModel.in_unit(name, "m", {id: metres * p for id, p in keypoints.items()})


_SHAPES = {"keypoints": _read_keypoints, "tags": read_bundle, "charuco": read_board}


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
        "tolerance": model.tolerance and tolerance_fields(model.tolerance),
    }
    return {key: value for key, value in fields.items() if value}
