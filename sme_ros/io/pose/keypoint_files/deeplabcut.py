"""DeepLabCut's CSV files of predictions or of labels, for one animal or several."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from sme_ros.io.pose.keypoint_files.skeletons import (
    UNSEEN,
    Classes,
    LabelledImage,
    Point,
    Skeleton,
)
from sme_ros.io.tables.layout import NO_VALUE, Numerals, records
from sme_ros.io.tables.reader import LINES_SEARCHED
from sme_ros.io.tables.times import SECOND
from sme_ros.io.text import file_error, located, open_text
from sme_ros.status import InputError

_HEADER = re.compile(
    r'^(?: *"?individuals\b.*\s+)? *"?bodyparts"? *([,;\t|]).*\s+"?coords\b', re.I | re.MULTILINE
)

Places = dict[str, int]
"""The columns of one body part's x, y and likelihood."""


def is_deeplabcut(path: Path) -> bool:
    with open_text(path) as lines:
        return bool(_HEADER.search("".join(islice(lines, LINES_SEARCHED))))


def read_deeplabcut(path: Path, classes: Classes) -> Iterator[LabelledImage]:
    """A row for each frame, whose time is its number, and columns for each body part."""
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
        header = _HEADER.search("".join(head))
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
