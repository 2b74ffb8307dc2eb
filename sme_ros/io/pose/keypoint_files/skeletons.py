"""Keypoints as other tools list them: for each class, all of them, in a fixed order."""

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
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sme_ros.arrays import one_of
from sme_ros.io.documents import Entry
from sme_ros.io.images import read_image
from sme_ros.io.pose.frames import Frame
from sme_ros.io.tables.times import SECOND, infer_unit
from sme_ros.io.text import located
from sme_ros.pose import Camera, Detection, Keypoint
from sme_ros.pose.objects import ObjectModel, lookup
from sme_ros.status import InputError

Point = tuple[float, float, float]
"""u, v and a confidence, which is zero if the keypoint was not seen."""

UNSEEN: Point = (0.0, 0.0, 0.0)

_log = logging.getLogger(__name__)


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

        The user's word comes first, then a model of that name or number, then the only model for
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


def to_point(u: float, v: float, score: float) -> Point:
    """A label has a flag in place of a score: 2 if in view, and 1 if hidden but placed."""
    return UNSEEN if math.isnan(u + v + score) else (u, v, 1.0 if score == 2 else score)


def numbers(entry: Entry, count: int | None = None) -> list[float]:
    """A list of numbers in which null and NaN, for a keypoint that was not seen, are NaN."""
    with suppress(TypeError, ValueError, OverflowError):
        values = np.array(entry.value, dtype=float)
        if values.ndim == 1 and count in (None, len(values)) and not np.isinf(values).any():
            return values.tolist()
    return entry.array((count,)).tolist()  # This says what is wrong, and where.


def image_times(names: Collection[str]) -> dict[str, int]:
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
    """An object's instance is its track, if all in the image have their own, or else its turn."""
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
