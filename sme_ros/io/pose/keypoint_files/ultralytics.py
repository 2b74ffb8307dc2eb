"""Ultralytics' pose labels and `save_txt` results, and the JSON of `Results.to_json`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from sme_ros.io.bags import METADATA, STORAGE_IDS
from sme_ros.io.documents import Entry
from sme_ros.io.pose.keypoint_files.skeletons import (
    UNSEEN,
    Classes,
    LabelledImage,
    Point,
    Skeleton,
    image_times,
    numbers,
    to_point,
)
from sme_ros.io.tables.times import SECOND
from sme_ros.io.text import file_error, located, open_text, read_text
from sme_ros.pose import Camera
from sme_ros.status import InputError

_CLASS_NAMES = "classes.txt"
_BOX_END = 5  # A line starts with the class, and the box's centre and size.


def holds_labels(path: Path) -> bool:
    """Whether it is a file of labels, a folder of them, or a run's folder with `labels` in it."""
    if path.is_dir() and any(f.name == METADATA or f.suffix in STORAGE_IDS for f in path.iterdir()):
        return False
    lines = (line for file in _label_files(path) for line in _first_words(file))
    words = next(lines, [])
    try:
        box = [float(word) for word in words][1:_BOX_END]
    except ValueError:
        return False
    return len(words) > _BOX_END and words[0].isdecimal() and all(0 <= x <= 1 for x in box)


def read_labels(path: Path, camera: Camera, classes: Classes) -> Iterator[LabelledImage]:
    """A file for each image, and a line for each object."""
    with located(path):
        size = _image_size(camera)
    files = {file.stem: file for file in _label_files(path)}
    used = {int(row[0]) for file in files.values() for _, row in _rows(file)}
    folder = next(iter(files.values())).parent
    listing = folder / _CLASS_NAMES
    names = dict(enumerate(read_text(listing).splitlines())) if listing.exists() else {}
    models = classes.match({number: names.get(number, "").strip() for number in sorted(used)})
    beside = Path(*("images" if part == "labels" else part for part in folder.parts))
    images = {file.stem: file for file in beside.glob("*") if file.suffix != ".txt"}
    for stem, time_ns in image_times(files).items():
        skeletons = []
        for line, row in _rows(files[stem]):
            with located(files[stem], line):
                skeletons.append(_skeleton(models[int(row[0])], row[_BOX_END:], size, classes))
        yield LabelledImage(time_ns, skeletons, images.get(stem))


def is_summary(document: Entry) -> bool:
    items = (item for image in _summaries(document) for item in image)
    first = next(items, None) if isinstance(document.value, list) else None
    return first is not None and isinstance(first.value, dict) and "class" in first


def read_summary(document: Entry, camera: Camera, classes: Classes) -> Iterator[LabelledImage]:
    """One image's list of objects, or a list of such lists. Image n is at n seconds."""
    images = _summaries(document)
    items = [item for image in images for item in image]
    models = classes.match({i["class"].integer(): i.get("name", "").text() for i in items})
    # `normalize=True` leaves no other mark.
    is_normalized = not any(x > 1 for item in items for x in numbers(item["keypoints"]["x"]))
    with document.located():
        width, height = _image_size(camera) if is_normalized else (1, 1)

    def skeleton(item: Entry) -> Skeleton:
        keypoints = item["keypoints"]
        us = [x * width for x in numbers(keypoints["x"])]
        vs = [y * height for y in numbers(keypoints["y"], len(us))]
        rows = zip(us, vs, numbers(keypoints.get("visible", [1] * len(us)), len(us)), strict=True)
        points = [_point(*row, camera.size or (math.inf, math.inf)) for row in rows]
        track = item["track_id"].integer() if "track_id" in item else None
        with keypoints.located():
            return classes.skeleton(models[item["class"].integer()], points, track)

    return (LabelledImage(n * SECOND, [*map(skeleton, image)]) for n, image in enumerate(images))


def _summaries(document: Entry) -> list[list[Entry]]:
    items = document.elements() if isinstance(document.value, list) else []
    is_nested = all(isinstance(item.value, list) for item in items)
    return [item.elements() for item in items] if is_nested else [items]


def _label_files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path] if path.suffix.lower() == ".txt" else []
    folder = path / "labels" if (path / "labels").is_dir() else path
    files = (file for file in folder.glob("*.txt") if not file.name.startswith("."))
    return sorted(file for file in files if file.name != _CLASS_NAMES)


def _first_words(file: Path) -> list[list[str]]:
    with open_text(file) as lines:
        return list(islice(filter(None, map(str.split, lines)), 1))


def _rows(file: Path) -> Iterator[tuple[int, list[float]]]:
    for line, text in enumerate(read_text(file).splitlines(), 1):
        if words := text.split():
            try:
                row = [float(word) for word in words]
            except ValueError:
                row = []
            if not (row and words[0].isdecimal()):
                raise file_error(file, line, "expected a class's number, a box and keypoints")
            yield line, row


def _skeleton(
    model: str, values: Sequence[float], size: tuple[int, int], classes: Classes
) -> Skeleton:
    """Each keypoint is x, y and perhaps a score. The box's score and a track may follow them."""
    if model not in classes.models:
        return Skeleton(model, ())
    own = len(classes.models[model].keypoints)
    shapes = [(count, step) for step in (3, 2) for count in (classes.longest, own)]
    for count, step in shapes:
        if 0 <= len(values) - count * step <= 2:
            break
    else:
        raise InputError(
            f"it has {len(values)} numbers after the box, but the {own} keypoints of the model "
            f"{model!r} need {3 * own}, or {2 * own} with no scores"
        )
    rows = [[*values[k * step : (k + 1) * step], 1][:3] for k in range(count)]
    if any(abs(x) > 2 or abs(y) > 2 for x, y, _ in rows):
        raise InputError("its keypoints are not fractions of the image's size")
    points = [_point(x * size[0], y * size[1], score, size) for x, y, score in rows]
    is_tracked = len(values) > count * step and values[-1].is_integer() and 1 <= values[-1] < 2**32
    return classes.skeleton(model, points, int(values[-1]) if is_tracked else None)


def _point(u: float, v: float, score: float, size: tuple[float, float]) -> Point:
    """Ultralytics moves a keypoint outside the image onto its edge, and a weak one to (0, 0)."""
    return to_point(u, v, score) if 0 < u < size[0] and 0 < v < size[1] else UNSEEN


def _image_size(camera: Camera) -> tuple[int, int]:
    if camera.size is None:
        raise InputError(
            "its keypoints are fractions of the image's size; "
            "add image_width and image_height to the camera's file"
        )
    return camera.size
