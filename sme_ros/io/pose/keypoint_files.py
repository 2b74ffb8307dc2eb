"""Files of keypoints: our own table, DeepLabCut's, and the labels of COCO and Ultralytics."""

from __future__ import annotations

import csv
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, groupby, islice
from pathlib import Path

from sme_ros.io.documents import read_document
from sme_ros.io.images import read_image
from sme_ros.io.pose.frames import OBJECT_ALIASES, Frame, ModelNames
from sme_ros.io.pose.labels import (
    UNSEEN,
    Classes,
    LabelledImage,
    Point,
    Skeleton,
    holds_labels,
    is_summary,
    read_coco,
    read_labels,
    read_summary,
    to_frames,
)
from sme_ros.io.tables.layout import NO_VALUE, Numerals, records
from sme_ros.io.tables.reader import LINES_SEARCHED, Row, open_table
from sme_ros.io.tables.times import SECOND
from sme_ros.io.text import PathLike, file_error, located, open_text
from sme_ros.pose import BoundType, Camera, Detection, Keypoint
from sme_ros.pose.objects import ObjectModel
from sme_ros.status import InputError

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
_DEEPLABCUT_HEADER = re.compile(
    r'^(?: *"?individuals\b.*\s+)? *"?bodyparts"? *([,;\t|]).*\s+"?coords\b', re.I | re.MULTILINE
)

Places = dict[str, int]
"""The columns of one body part's x, y and likelihood."""


def read_keypoint_frames(
    path: PathLike, camera: Camera, models: Mapping[str, ObjectModel], column_map: Mapping[str, str]
) -> Iterator[Frame]:
    """Return the frames of a file of any of these kinds, or of a folder of Ultralytics' labels.

    For another tool's file, `column_map` gives each model's class, by name or by number.
    """
    path = Path(path)
    classes = Classes(path, models, column_map)
    if path.suffix.lower() == ".json":
        document = read_document(path)
        read = read_summary if is_summary(document) else read_coco
        return to_frames(read(document, camera, classes), camera)
    if "keypoint" not in column_map and holds_labels(path):
        return to_frames(read_labels(path, camera, classes), camera)
    if _is_deeplabcut(path):
        return to_frames(_read_deeplabcut(path, classes), camera)
    return read_table_frames(path, camera, models, column_map)


def read_table_frames(
    path: PathLike, camera: Camera, models: Collection[str], column_map: Mapping[str, str]
) -> Iterator[Frame]:
    """Read our table, which has a row for each keypoint, with the rows of a frame together."""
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


def _is_deeplabcut(path: Path) -> bool:
    with open_text(path) as lines:
        return bool(_DEEPLABCUT_HEADER.search("".join(islice(lines, LINES_SEARCHED))))


def _read_deeplabcut(path: Path, classes: Classes) -> Iterator[LabelledImage]:
    """Read a table with a row for each frame, whose time is its number, and columns for parts."""
    rows = _rows(path)
    header: dict[str, list[str]] = {}
    for _, cells in rows:
        header[cells[0].lower()] = cells
        if "coords" in header:
            break
    with located(path):
        individuals = _individuals(header)
    models = _models(list(individuals), classes)
    numerals, start = Numerals(), [cell.lower() for cell in header["coords"]].index("x")
    for count, (line, cells) in enumerate(rows):
        with located(path, line):
            skeletons = [
                _skeleton(model, track, parts, cells, numerals, classes)
                for track, (model, parts) in enumerate(
                    zip(models, individuals.values(), strict=True)
                )
            ]
        seen = [s for s in skeletons if len(models) == 1 or any(k.confidence for k in s.keypoints)]
        # Labels have the path of an image in place of a number, in one column or in three.
        name = "/".join(cells[:start]).replace("\\", "/")
        number = re.search(r"(\d+)(\.\w+)?$", name)
        image = None if name.isdecimal() else path.parent / Path(name).name
        yield LabelledImage((int(number[1]) if number else count) * SECOND, seen, image)


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    with open_text(path) as lines:
        head = list(islice(lines, LINES_SEARCHED))
        header = _DEEPLABCUT_HEADER.search("".join(head))
        assert header is not None
        above = header.string.count("\n", 0, header.start())
        reader, width = records(chain([""] * above, head[above:], lines), header[1]), 0
        try:
            for record in reader:
                if any(cells := [cell.strip() for cell in record]):
                    if len(cells) != (width := width or len(cells)):
                        cause = f"the header has {width} columns, but this row has {len(cells)}"
                        raise file_error(path, reader.line_num, cause)
                    yield reader.line_num, cells
        except csv.Error as error:
            raise file_error(path, reader.line_num, f"check the quotes: {error}") from None


def _individuals(header: dict[str, list[str]]) -> dict[str, dict[str, Places]]:
    individuals: dict[str, dict[str, Places]] = {}
    owners = header.get("individuals", [""] * len(header["coords"]))
    columns = list(enumerate(zip(owners, header["bodyparts"], header["coords"], strict=True)))
    for index, (owner, part, coordinate) in columns[1:]:
        if coordinate.lower() in ("x", "y", "z", "likelihood"):
            places = individuals.setdefault(owner, {}).setdefault(part, {})
            if places.setdefault(coordinate.lower(), index) != index:
                raise InputError(f"the body part {part!r} has two columns {coordinate!r}")
    kinds = {frozenset(places) for parts in individuals.values() for places in parts.values()}
    if not kinds or any(kind - {"likelihood"} != {"x", "y"} for kind in kinds):
        raise InputError("each body part must have x and y, in pixels, and at most a likelihood")
    return individuals


def _models(individuals: Sequence[str], classes: Classes) -> list[str]:
    """All animals are of one class, but `single` holds the body parts that belong to none."""
    if len(classes.models) == 1:
        [model] = classes.match({0: ""}).values()
        is_alone = len(individuals) == 1
        return [model if is_alone or name != "single" else name for name in individuals]
    return list(classes.match(dict(enumerate(individuals))).values())


def _skeleton(
    model: str,
    track: int,
    parts: dict[str, Places],
    cells: Sequence[str],
    numerals: Numerals,
    classes: Classes,
) -> Skeleton:
    """Body parts that are named by the model's ids are those; others are taken in order."""

    def point(places: Places) -> Point:
        if any(cells[index].lower() in NO_VALUE for index in places.values()):
            return UNSEEN
        values = {key: numerals.number(cells[index]) for key, index in places.items()}
        return values["x"], values["y"], values.get("likelihood", 1.0)

    known = classes.models[model].keypoints if model in classes.models else {}
    ids = [int(part) for part in parts if part.isdecimal() and int(part) in known]
    points = [point(places) for places in parts.values()]
    return classes.skeleton(model, points, track, ids if len(ids) == len(parts) else ())
