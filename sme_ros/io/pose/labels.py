"""Keypoints as COCO and Ultralytics list them: for each class, all of them, in a fixed order.

No pixel is shifted. COCO's keypoints are pixel indices, as ours are; Ultralytics divides the same
numbers by the image's size; and a network gives back the convention of the labels that it learnt.
"""

from __future__ import annotations

import logging
import math
import re
import shlex
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sme_ros.arrays import one_of
from sme_ros.io.bags import METADATA, STORAGE_IDS
from sme_ros.io.documents import Entry
from sme_ros.io.images import Size, read_image
from sme_ros.io.pose.detectors import is_on_edge
from sme_ros.io.pose.frames import Frame
from sme_ros.io.tables.times import SECOND, infer_unit
from sme_ros.io.text import file_error, located, open_text, read_text
from sme_ros.pose import Camera, Detection, Keypoint
from sme_ros.pose.objects import ObjectModel, lookup
from sme_ros.status import InputError

Point = tuple[float, float, float]
"""A point is u, v and a confidence, which is zero if the keypoint was not seen."""

UNSEEN: Point = (0.0, 0.0, 0.0)

_log = logging.getLogger(__name__)
_CLASS_NAMES = "classes.txt"
_BOX_END = 5  # A line starts with the class, and the box's centre and size.


class Skeleton(NamedTuple):
    model: str
    keypoints: tuple[Keypoint, ...]
    track: int | None = None


class LabelledImage(NamedTuple):
    time_ns: int
    skeletons: Sequence[Skeleton]
    file: Path | None = None


class Classes:
    """Which model each of a detector's classes is."""

    def __init__(
        self, path: Path, models: Mapping[str, ObjectModel], by_model: Mapping[str, str]
    ) -> None:
        self.models = models
        self._path, self._by_model = path, by_model

    def match(self, names: Mapping[int, str], first: int = 0) -> dict[int, str]:
        """The model for each class's number, given its name, which is empty if the file has none.

        The user's choice comes first, then a model of that name or number, then the only model for
        the only class. A class with no name is the model in its place, counted from `first`.
        """
        with located(self._path):
            known = {
                c: one_of(m, "model in --column", self.models) for m, c in self._by_model.items()
            }
        known = {name: name for name in self.models if name not in known.values()} | known
        order, matched = list(self.models), {}
        for number, name in names.items():
            model = lookup(known, name) or known.get(str(number))
            if model is None and len(order) == len(names) == 1:
                model = order[0]
            if model is None:
                has_place = not (name or self._by_model) and 0 <= number - first < len(order)
                model = order[number - first] if has_place else name or f"class {number}"
                outcome = f"is read as the model {model!r}" if has_place else "has no model"
                option = shlex.quote(f"MODEL={name or number}")
                note = "%s: the class %s %s; to choose one, give --column %s"
                _log.warning(note, self._path, name or number, outcome, option)
            matched[number] = model
        return matched

    def skeleton(
        self, model: str, points: Sequence[Point], track: int | None = None, ids: Sequence[int] = ()
    ) -> Skeleton:
        """Without `ids`, the points are the model's in the order of its ids, and then padding."""
        if not ids:
            ids = (
                sorted(self.models[model].keypoints) if model in self.models else range(len(points))
            )
            if len(points) < len(ids) or len(points) > max(len(ids), self.longest):
                raise InputError(
                    f"it lists {len(points)} keypoints, but the model {model!r} has {len(ids)}"
                )
        keypoints = tuple(Keypoint(id, *point) for id, point in zip(ids, points, strict=False))
        return Skeleton(model, keypoints, track)

    @property
    def longest(self) -> int:
        """A detector of several classes gives each as many keypoints as the largest has."""
        return max(len(model.keypoints) for model in self.models.values())


def _to_point(u: float, v: float, score: float) -> Point:
    """A label has a flag in place of a score: 2 if in view, and 1 if hidden but placed."""
    return UNSEEN if math.isnan(u + v + score) else (u, v, 1.0 if score == 2 else score)


def _numbers(entry: Entry, count: int | None = None) -> list[float]:
    """A list of numbers in which null and NaN, for a keypoint that was not seen, are NaN."""
    with suppress(TypeError, ValueError, OverflowError):
        values = np.array(entry.value, dtype=float)
        if values.ndim == 1 and count in (None, len(values)) and not np.isinf(values).any():
            return values.tolist()
    return entry.array((count,)).tolist()  # This says what is wrong, and where.


def _image_times(names: Collection[str]) -> dict[str, int]:
    """The number that ends each image's name, as a table's time; or else 0, 1, 2, ... seconds."""
    ends = {name: re.search(r"\d+(\.\d+)?$", name) for name in names}
    times = {name: Decimal(end[0]) for name, end in ends.items() if end}
    if len(set(times.values())) == len(names) > 0:
        unit = infer_unit([min(times.values())])
        if unit and max(times.values()) * unit < 2**31 * SECOND:
            return {
                name: round(times[name] * unit) for name in sorted(names, key=times.__getitem__)
            }
    return {name: index * SECOND for index, name in enumerate(sorted(names))}


def to_frames(images: Iterable[LabelledImage], camera: Camera) -> Iterator[Frame]:
    """Yield frames. An instance is the track if all objects have one, or else a running count."""
    for time_ns, skeletons, file in images:
        tracks = {(each.model, each.track) for each in skeletons if each.track is not None}
        counts: Counter[str] = Counter()
        detections = []
        for model, keypoints, track in skeletons:
            instance = counts[model] if track is None or len(tracks) < len(skeletons) else track
            counts[model] += 1
            detections.append(Detection(model, instance, keypoints))
        load_image = partial(read_image, file) if file and file.is_file() else None
        unknown = (None,) * len(detections)
        frame = Frame(time_ns, camera, tuple(detections), unknown, load_image=load_image)
        yield replace(frame, image_name=str(file or ""))


def read_coco(document: Entry, camera: Camera, classes: Classes) -> Iterator[LabelledImage]:
    """Read COCO's annotations or results. An image's time is its id, and crowds are skipped."""
    is_results = isinstance(document.value, list)
    if not (is_results or "annotations" in document):
        raise document.error("this is neither COCO's JSON, with `annotations`, nor Ultralytics'")
    listed = (document if is_results else document["annotations"]).elements()
    items = [i for i in listed if i.get("keypoints").value and not _is_crowd(i)]
    if not items:
        raise document.error("none of its objects has `keypoints`")
    images, categories = (
        {} if is_results else {_id(e["id"]): e for e in document.get(key, []).elements()}
        for key in ("images", "categories")
    )
    names = {id: category.get("name", "").text() for id, category in categories.items()}
    used = sorted({_category(item) for item in items})
    models = classes.match({n: names.get(str(n), "") for n in used}, first=min(used[0], 1))
    by_image: dict[str, list[Entry]] = {id: [] for id in images}
    for item in items:
        by_image.setdefault(_id(item["image_id"]), []).append(item)
    for id, time_ns in _image_times(by_image).items():
        file, size = None, camera.size
        if image := images.get(id):
            size = _coco_size(image, camera)
            file = image["file_name"].file() if "file_name" in image else None
        skeletons = [
            _coco_skeleton(item, models[_category(item)], classes, size) for item in by_image[id]
        ]
        yield LabelledImage(time_ns, skeletons, file)


def _id(entry: Entry) -> str:
    return entry.value if isinstance(entry.value, str) else str(entry.integer())


def _is_crowd(item: Entry) -> bool:
    return item.get("iscrowd").value not in (None, 0, "0")


def _category(item: Entry) -> int:
    return item.get("category_id", 1).integer()


def _coco_skeleton(item: Entry, model: str, classes: Classes, size: Size) -> Skeleton:
    """Each keypoint is x, y and a flag or a score, which is 0 if it was not seen.

    Ultralytics writes this format too, with any keypoint outside the image moved onto its edge.
    """
    values = _numbers(item["keypoints"])
    if len(values) % 3:
        raise item["keypoints"].error(f"it has {len(values)} numbers, not three a keypoint")
    points = [_to_point(*values[start : start + 3]) for start in range(0, len(values), 3)]
    points = [UNSEEN if is_on_edge(u, v, size) else (u, v, score) for u, v, score in points]
    track = item["track_id"].integer() if "track_id" in item else None
    with item["keypoints"].located():
        return classes.skeleton(model, points, track)


def _coco_size(image: Entry, camera: Camera) -> Size:
    """A dataset is often resized when it is exported, which the camera's matrix does not follow."""
    width, height = (image.get(side, 0).integer() for side in ("width", "height"))
    if camera.size and width and height and (width, height) != camera.size:
        calibrated = " x ".join(map(str, camera.size))
        raise image.error(f"it is {width} x {height}, but the camera is calibrated at {calibrated}")
    return (width, height) if width and height else camera.size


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
    """Read Ultralytics' labels, which have a file for each image and a line for each object."""
    with located(path):
        size = _known_size(camera)
    files = {file.stem: file for file in _label_files(path)}
    used = {int(row[0]) for file in files.values() for _, row in _rows(file)}
    folder = next(iter(files.values())).parent
    listing = folder / _CLASS_NAMES
    names = dict(enumerate(read_text(listing).splitlines())) if listing.exists() else {}
    models = classes.match({number: names.get(number, "").strip() for number in sorted(used)})
    beside = Path(*("images" if part == "labels" else part for part in folder.parts))
    images = {file.stem: file for file in beside.glob("*") if file.suffix != ".txt"}
    for stem, time_ns in _image_times(files).items():
        skeletons = []
        for line, row in _rows(files[stem]):
            with located(files[stem], line):
                skeletons.append(
                    _label_skeleton(models[int(row[0])], row[_BOX_END:], size, classes)
                )
        yield LabelledImage(time_ns, skeletons, images.get(stem))


def is_summary(document: Entry) -> bool:
    items = (item for image in _summaries(document) for item in image)
    first = next(items, None) if isinstance(document.value, list) else None
    return first is not None and isinstance(first.value, dict) and "class" in first


def read_summary(document: Entry, camera: Camera, classes: Classes) -> Iterator[LabelledImage]:
    """Read `Results.to_json` of one image, or a list of those. Image n is at n seconds."""
    images = _summaries(document)
    items = [item for image in images for item in image]
    models = classes.match({i["class"].integer(): i.get("name", "").text() for i in items})
    # `normalize=True` leaves no other mark.
    is_normalized = not any(x > 1 for item in items for x in _numbers(item["keypoints"]["x"]))
    with document.located():
        width, height = _known_size(camera) if is_normalized else (1, 1)

    def skeleton(item: Entry) -> Skeleton:
        keypoints = item["keypoints"]
        us = [x * width for x in _numbers(keypoints["x"])]
        vs = [y * height for y in _numbers(keypoints["y"], len(us))]
        rows = zip(us, vs, _numbers(keypoints.get("visible", [1] * len(us)), len(us)), strict=True)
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


def _label_skeleton(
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
    return _to_point(u, v, score) if 0 < u < size[0] and 0 < v < size[1] else UNSEEN


def _known_size(camera: Camera) -> tuple[int, int]:
    if camera.size is None:
        raise InputError(
            "its keypoints are fractions of the image's size; "
            "add image_width and image_height to the camera's file"
        )
    return camera.size
