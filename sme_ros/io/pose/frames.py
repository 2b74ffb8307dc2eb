"""The frames of a recording of detections, and the true poses that go with them."""

from __future__ import annotations

import logging
import math
import re
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.io.bags import Bag, Topic
from sme_ros.io.images import Image
from sme_ros.io.messages import Make, stamp_ns
from sme_ros.io.tables.reader import Row, open_table
from sme_ros.io.tables.times import SECOND, seconds
from sme_ros.io.text import FileError, PathLike, file_error, located
from sme_ros.model.camera import Camera
from sme_ros.model.detection import Detection
from sme_ros.pose.calibration import ConformalBound
from sme_ros.pose.objects import Ignored, ObjectModel, lookup
from sme_ros.status import InputError

TOPIC = "true_poses"
TYPES = ("geometry_msgs/msg/PoseArray", "geometry_msgs/msg/PoseStamped")
COLUMNS = ("qx", "qy", "qz", "qw", "x", "y", "z")
OBJECT_ALIASES = {"time": ["frame"], "model": ["object"]}

_PARENTS = [f"{dump}{name}" for dump in ("", "field.") for name in ("", "pose.", "pose.pose.")]
_POSITIONS = [*(f"{p}position." for p in _PARENTS), "translation.", "transform.translation.", "t"]
_ORIENTATIONS = [*(f"{p}orientation." for p in _PARENTS), "rotation.", "transform.rotation."]
POSE_ALIASES = {
    **{axis: [prefix + axis for prefix in _POSITIONS] for axis in "xyz"},
    **{f"q{axis}": [prefix + axis for prefix in _ORIENTATIONS] for axis in "xyzw"},
}
"""The headers of a pose in TUM's trajectories, and in tables that are dumped from messages."""

_UNITS = {name: ["1" if name.startswith("q") else "m"] for name in COLUMNS}
_SAME_TIME_NS = 10_000  # Wide enough for times that were saved as floating-point seconds.

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Frame:
    """The objects detected in one image."""

    time_ns: int
    camera: Camera
    detections: tuple[Detection, ...]
    true_poses: tuple[Floats | None, ...]
    """Each detection's (qx, qy, qz, qw, tx, ty, tz), or None where it is not known."""
    frame_id: str = "camera"
    load_image: Callable[[], Image] | None = None
    """A function that returns the image in BGR, if there is one."""
    calibrations: Mapping[str, ConformalBound] = field(default_factory=dict)
    """The calibrations that the recording has published so far."""
    ignored: tuple[Ignored, ...] = ()
    """What the detector saw beside the detections."""
    image_name: str = ""
    """The path of the image's file, if the input names one."""

    def on_grey(self) -> Frame:
        """Return the frame with a blank image to draw on, if the camera's size is known."""
        if self.camera.size is None:
            return self
        return replace(
            self, load_image=partial(np.full, (*self.camera.size[::-1], 3), 64, np.uint8)
        )


@dataclass(frozen=True, eq=False)
class Dataset:
    """Published data, read into our terms. Its cameras are pinholes."""

    models: list[ObjectModel]
    frames: list[Frame]
    image_size: tuple[int, int]
    """The width and height, which are zero if not known."""
    description: str
    """Where the detections come from."""


@contextmanager
def prefixed_columns(prefix: str) -> Iterator[None]:
    """Correct the advice in the errors of a table whose option is --column PREFIX.NAME=HEADER."""
    try:
        yield
    except FileError as error:
        raise FileError(re.sub(r"(--column '?)", rf"\g<1>{prefix}", str(error))) from None


def check_numbering(
    path: PathLike, stamps: Collection[int], count: int, advice: str = "Number its rows from 0"
) -> None:
    """Refuse a table whose times are not those of `count` photographs, which begin at 0."""
    if not (count and stamps) or max(stamps) < count * SECOND:
        return
    cause = (
        f"its times run from {seconds(min(stamps)):f} to {seconds(max(stamps)):f} s, but the "
        f"{count} photographs count as 0 to {count - 1} s, in the order of their names. {advice}"
    )
    if min(stamps) > 0:
        raise file_error(path, None, cause)
    _log.warning("%s: %s", path, cause)


@dataclass(frozen=True)
class _Entry:
    """One true pose, with whatever identifies its object."""

    pose: Floats | None
    model: str | None = None
    instance: int | None = None
    frame_id: str = ""


class TruePoses:
    """Poses by time, matched to detections by name or, if they have none, by order."""

    def __init__(self, path: PathLike, entries: Mapping[int, Sequence[_Entry]]) -> None:
        self._path, self._entries, self._times = path, entries, sorted(entries)

    @classmethod
    def from_table(
        cls,
        path: PathLike,
        models: Collection[str],
        column_map: Mapping[str, str],
        photographs: int = 0,
    ) -> TruePoses:
        names = ModelNames(models)
        entries: dict[int, list[_Entry]] = {}
        columns = ["time", *COLUMNS], ["model", "instance"]
        aliases = OBJECT_ALIASES | POSE_ALIASES
        with (
            prefixed_columns("truth."),
            open_table(
                path, *columns, aliases=aliases, units=_UNITS, column_map=column_map
            ) as table,
        ):
            for row in table:
                if not any(map(row.has, COLUMNS)):
                    continue
                with row.located():
                    pose = _checked([row.number(name) for name in COLUMNS])
                model = names.of(row) if "model" in table else None
                instance = row.integer("instance") if row.has("instance") else 0
                others = entries.setdefault(row.time_ns("time"), [])
                if any((other.model, other.instance) == (model, instance) for other in others):
                    raise row.error("this object already has a true pose at this time")
                others.append(_Entry(pose, model, instance))
        check_numbering(path, entries, photographs)
        return cls(path, entries)

    @classmethod
    def from_topic(cls, bag: Bag, topic: Topic) -> TruePoses:
        entries: dict[int, list[_Entry]] = {}
        for _, _, message in bag.messages([topic]):
            time_ns, frame_id = stamp_ns(message.header.stamp), message.header.frame_id
            poses = message.poses if hasattr(message, "poses") else [message.pose]
            with located(f"{bag.path}, {topic.name} at {seconds(time_ns):f} s"):
                if time_ns in entries:
                    raise InputError("two messages have this stamp, so neither can be matched")
                entries[time_ns] = [_Entry(to_pose(pose), frame_id=frame_id) for pose in poses]
        return cls(bag.path, entries)

    def attach(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """Yield the frames, each with the true poses that have its time."""
        for frame in frames:
            index = bisect_left(self._times, frame.time_ns - _SAME_TIME_NS)
            near = [t for t in self._times[index : index + 1] if t <= frame.time_ns + _SAME_TIME_NS]
            if near and frame.detections and (entries := self._entries[near[0]]):
                frame = replace(frame, true_poses=self._match(frame, entries))
            yield frame

    def _match(self, frame: Frame, entries: Sequence[_Entry]) -> tuple[Floats | None, ...]:
        first, count = entries[0], len(frame.detections)
        if first.frame_id and frame.frame_id and first.frame_id != frame.frame_id:
            cause = f"are in the frame {first.frame_id!r}, not the camera's, {frame.frame_id!r}"
        elif first.instance is None and len(entries) != count:
            cause = f"number {len(entries)}, for {count} detections; give NaN for an unknown one"
        elif first.instance is None:
            return tuple(entry.pose for entry in entries)
        elif first.model is None and len({d.model for d in frame.detections}) > 1:
            cause = "need a column 'model', since several models are detected"
        else:
            return tuple(_named(detection, entries) for detection in frame.detections)
        raise file_error(
            self._path, None, f"the true poses at {seconds(frame.time_ns):f} s {cause}"
        )


class ModelNames:
    """Reads the column `model`, and points to the first row of each name that is not known."""

    def __init__(self, models: Collection[str]) -> None:
        self._known = {name: name for name in models}

    def of(self, row: Row) -> str:
        """Return the name as the objects file has it, whichever Unicode form the row is in."""
        name = row.text("model")
        if name not in self._known:
            known = lookup(self._known, name)
            if known is None:
                _log.warning("%s", row.error(f"the objects file has no model {name!r}"))
            self._known[name] = known or name
        return self._known[name]


def true_poses_message(make: Make, header: Any, poses: Iterable[Floats | None]) -> Any:
    """Make a `PoseArray` in the order of a frame's detections. An unknown pose is all NaN."""
    rows = ([math.nan] * 7 if pose is None else pose.tolist() for pose in poses)
    messages = [
        make(
            "geometry_msgs/msg/Pose",
            position=make("geometry_msgs/msg/Point", x=x, y=y, z=z),
            orientation=make("geometry_msgs/msg/Quaternion", x=qx, y=qy, z=qz, w=qw),
        )
        for qx, qy, qz, qw, x, y, z in rows
    ]
    return make(TYPES[0], header=header, poses=messages)


def to_pose(message: Any) -> Floats | None:
    q, t = message.orientation, message.position
    values = [q.x, q.y, q.z, q.w, t.x, t.y, t.z]
    return _checked(values) if np.isfinite(values).all() else None


def _named(detection: Detection, entries: Sequence[_Entry]) -> Floats | None:
    poses = {
        entry.model or "": entry.pose for entry in entries if entry.instance == detection.instance
    }
    return poses[""] if "" in poses else lookup(poses, detection.model)


def _checked(values: list[float]) -> Floats:
    length = math.hypot(*values[:4])
    if abs(length - 1) > 0.01:
        raise InputError(f"the quaternion has length {length:.3g}, not 1")
    return np.array([*(value / length for value in values[:4]), *values[4:]])
