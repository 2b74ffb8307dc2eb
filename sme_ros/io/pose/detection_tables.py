"""Tables of detections: one keypoint a row, with the rows of a frame together."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path

from sme_ros.io.images import read_image
from sme_ros.io.pose.frames import OBJECT_ALIASES, Frame, ModelNames
from sme_ros.io.tables.reader import Row, open_table
from sme_ros.io.text import PathLike
from sme_ros.pose import BoundType, Camera, Detection, Keypoint

_BOUND_COLUMNS = {
    BoundType.DISC: ("radius",),
    BoundType.BOX: ("half_width", "half_height"),
    BoundType.ELLIPSE: ("first_semi_axis", "second_semi_axis", "ellipse_angle"),
}
_ALIASES = {
    **OBJECT_ALIASES,
    "keypoint": ["keypoint_id", "id"],
    "u": ["x"],
    "v": ["y"],
    "confidence": ["conf", "score", "likelihood"],
    "visible": ["visibility", "seen"],
}
_UNITS = {
    **dict.fromkeys(["u", "v", *sum(_BOUND_COLUMNS.values(), ())], ("px",)),
    "ellipse_angle": ("rad",),
    "confidence": ("1",),
}


def read_table_frames(
    path: PathLike, camera: Camera, models: Collection[str], column_map: Mapping[str, str]
) -> Iterator[Frame]:
    """Yield the frames of a table. It needs no column `model` if there is only one of `models`."""
    required = ["time", "keypoint", "u", "v"]
    optional = ["instance", "confidence", "visible", "image", *sum(_BOUND_COLUMNS.values(), ())]
    (optional if len(models) == 1 else required).append("model")
    finished: set[tuple[int, str, int]] = set()
    names = ModelNames(models)
    with open_table(
        path, required, optional, aliases=_ALIASES, units=_UNITS, column_map=column_map
    ) as table:
        for time_ns, group in groupby(table, lambda row: row.time_ns("time")):
            rows, detections = list(group), []
            for (model, instance), own in _by_object(rows, names, next(iter(models))).items():
                if (time_ns, model, instance) in finished:
                    raise own[0].error("this object's rows are apart; sort the table by time")
                finished.add((time_ns, model, instance))
                seen = (row for row in own if row.has("u") or row.has("v"))
                detections.append(Detection(model, instance, tuple(map(_keypoint, seen))))
            image = Path(path).parent / rows[0].text("image") if rows[0].has("image") else None
            load_image = partial(read_image, image) if image else None
            unknown = (None,) * len(detections)
            frame = Frame(time_ns, camera, tuple(detections), unknown, load_image=load_image)
            yield replace(frame, image_name=str(image or ""))


def _by_object(
    rows: Iterable[Row], names: ModelNames, default_model: str
) -> dict[tuple[str, int], list[Row]]:
    objects: dict[tuple[str, int], list[Row]] = {}
    for row in rows:
        model = names.of(row) if "model" in row.table else default_model
        instance = row.integer("instance") if row.has("instance") else 0
        if instance >= 2**32:
            raise row.error(f"the instance {instance} does not fit in 32 bits")
        objects.setdefault((model, instance), []).append(row)
    return objects


def _is_unseen(row: Row) -> bool:
    is_hidden = row.has("visible") and row.cell("visible").lower() in ("0", "0.0", "false", "no")
    return is_hidden or (row.has("confidence") and row.number("confidence") <= 0)


def _keypoint(row: Row) -> Keypoint:
    """Read a keypoint. An unseen one gets no confidence, so the estimator skips and counts it."""
    if _is_unseen(row):
        return Keypoint(row.integer("keypoint"), 0.0, 0.0, 0.0)
    kinds = [kind for kind, names in _BOUND_COLUMNS.items() if any(map(row.has, names))]
    if len(kinds) > 1:
        raise row.error(f"it has two bounds: {kinds[0].name.lower()} and {kinds[1].name.lower()}")
    kind = kinds[0] if kinds else BoundType.CALIBRATED
    names = _BOUND_COLUMNS.get(kind, ())
    if missing := [name for name in names if name not in row.table]:
        raise row.error(f"its {kind.name.lower()} needs the column {missing[0]!r}")
    has_confidence = row.has("confidence") or ("confidence" in row.table and not kinds)
    return Keypoint(
        row.integer("keypoint"),
        row.number("u"),
        row.number("v"),
        row.number("confidence") if has_confidence else 1.0,
        kind,
        *map(row.number, names),
    )
