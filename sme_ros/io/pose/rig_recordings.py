"""A camera's transforms and depth images, from a bag or tables, read in step with its frames."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from sme_ros.io.bags import Bag, is_bag, open_bag
from sme_ros.io.images import IMAGE
from sme_ros.io.pose.reports import TF_MESSAGE, to_depth_image, to_transform
from sme_ros.io.pose.rig_files import CameraSources
from sme_ros.io.tables.reader import Row, open_table
from sme_ros.io.text import file_error, located
from sme_ros.model.frames import as_pose
from sme_ros.model.transform_tree import JUMP_NS, Transform
from sme_ros.pose.fusion.rig import CameraRig, Capture, CaptureLocator, DepthImage, LocatedCapture
from sme_ros.status import InputError

_QUATERNION, _ANGLES = ("qx", "qy", "qz", "qw"), ("roll", "pitch", "yaw")
_UNITS = {**dict.fromkeys("xyz", ("m",)), **dict.fromkeys(_ANGLES, ("rad",))}

_log = logging.getLogger(__name__)

Item = TypeVar("Item", Transform, DepthImage)


class RecordedLocator:
    """Locates the captures of the camera `name`, in order. `stack` closes what it opens."""

    def __init__(
        self, rig: CameraRig, name: str, sources: CameraSources, path: Path, stack: ExitStack
    ) -> None:
        mounted = rig.cameras[name]
        if sources.poses_file:
            parent = f"the frame of {sources.poses_file.name}"
            mounted = replace(mounted, pose=mounted.pose or (0, 0, 0, 1, 0, 0, 0), parent=parent)
        self._rig, self._name, self._path = replace(rig, cameras={name: mounted}), name, path
        self._locator = CaptureLocator(self._rig)
        self._unsteady: set[str] = set()
        self._refused: set[str] = set()

        def bag(lack: str) -> Bag:
            if not is_bag(path):
                raise file_error(path, None, f"this is no bag, so {name} needs {lack}")
            return stack.enter_context(open_bag(path))

        transforms: Iterable[Transform] = ()
        if sources.poses_file:
            transforms = read_poses_table(sources.poses_file, rig.frame, mounted.parent)
        elif not mounted.is_fixed:
            transforms = self._read_tf(bag("--camera-pose, or a rig file's pose or poses_file"))
        images: Iterable[DepthImage] = ()
        if mounted.depth and sources.depth_file:
            images = read_depth_table(sources.depth_file)
        elif mounted.depth:
            images = _read_depth_topic(bag("depth.images_file"), sources.depth)
        self._transforms, self._images = _Feed(transforms), _Feed(images)

    def locate(self, capture: Capture) -> LocatedCapture:
        locator, tree = self._locator, self._locator.transforms
        ends = locator.ends(capture)
        horizon = capture.stamp + round(1e9 * self._rig.max_transform_gap) + JUMP_NS

        def is_ahead(transform: Transform) -> bool:
            # Links elsewhere in the tree may be on another clock, and must hold nothing up.
            is_late = (transform.stamp or 0) > horizon
            return is_late and transform.child in tree.frames_towards(*ends)

        if not tree.has_reached(*ends, capture.stamp):
            for transform in self._transforms.until(is_ahead):
                self._add(transform)
        latest = capture.stamp + round(1e9 * self._rig.cameras[self._name].depth_tolerance)
        for image in self._images.until(lambda image: image.stamp > latest):
            locator.add_depth(self._name, image)
        if unsteady := self._unsteady & tree.frames_between(*ends):
            cause = f"the static transform to {min(unsteady)!r} changes during the recording"
            return LocatedCapture(capture, cause)
        return locator.locate(capture)

    def _read_tf(self, bag: Bag) -> Iterator[Transform]:
        """Take the static transforms at once, and return the others."""
        topics = bag.topics_of(TF_MESSAGE)
        if not topics:
            cause = "it has no /tf or /tf_static; give --camera-pose, or a pose in a rig file"
            raise file_error(bag.path, None, cause)
        folders = {topic.name.rpartition("/")[0] for topic in topics}
        if len(folders) > 1 and "" not in folders:
            names = ", ".join(topic.name for topic in topics)
            raise file_error(bag.path, None, f"it has several trees of transforms: {names}")

        def read(name: str, *, static: bool) -> Iterator[Transform]:
            wanted = f"{min(folders)}/{name}".lstrip("/")
            chosen = [topic for topic in topics if topic.name.lstrip("/") == wanted]
            for _, _, message in bag.messages(chosen):
                yield from (to_transform(each, static=static) for each in message.transforms)

        first: dict[str, Transform] = {}
        for transform in read("tf_static", static=True):
            if first.setdefault(transform.child, transform) != transform:
                self._unsteady.add(transform.child)
            self._add(transform)
        return read("tf", static=False)

    def _add(self, transform: Transform) -> None:
        try:
            self._locator.transforms.add(transform)
        except InputError as error:
            if transform.child not in self._refused:
                self._refused.add(transform.child)
                _log.warning("%s: left out, with any like it: %s", self._path, error)


class _Feed(Generic[Item]):
    def __init__(self, items: Iterable[Item]) -> None:
        self._items: Iterator[Item] = iter(items)
        self._next: Item | None = next(self._items, None)

    def until(self, is_ahead: Callable[[Item], bool]) -> Iterator[Item]:
        while self._next is not None and not is_ahead(self._next):
            yield self._next
            self._next = next(self._items, None)


def read_poses_table(path: Path, parent: str, child: str) -> list[Transform]:
    """A table of time, x, y and z, and of qx, qy, qz and qw or else roll, pitch and yaw."""
    transforms: dict[int, Transform] = {}
    with open_table(path, ["time", *"xyz"], [*_QUATERNION, *_ANGLES], units=_UNITS) as table:
        turn = next((n for n in (_QUATERNION, _ANGLES) if all(map(table.__contains__, n))), None)
        if turn is None:
            raise file_error(path, None, "it needs the columns qx, qy, qz, qw or roll, pitch, yaw")
        for row in table:
            with row.located():
                pose = as_pose([*map(row.number, "xyz")], [*map(row.number, turn)]).tolist()
            if (stamp := row.time_ns("time")) in transforms:
                raise row.error("there is already a pose at this time")
            transforms[stamp] = Transform(parent, child, stamp, pose)
    return [transforms[stamp] for stamp in sorted(transforms)]


def read_depth_table(path: Path) -> Iterator[DepthImage]:
    """A table of times and images: PNG or TIFF files of 16-bit counts, or of metres as floats."""
    with open_table(path, ["time", "image"]) as table:
        rows = sorted(((row.time_ns("time"), row) for row in table), key=lambda pair: pair[0])
    return (DepthImage(stamp, "", _read_depth_file(path.parent, row)) for stamp, row in rows)


def _read_depth_file(folder: Path, row: Row) -> np.ndarray:
    import cv2

    path = folder / row.text("image")
    data = np.fromfile(path, dtype=np.uint8) if path.is_file() else np.zeros(0, np.uint8)
    image = cv2.imdecode(data, cv2.IMREAD_UNCHANGED) if data.size else None
    if image is None:
        raise row.error(f"{path} is missing, or is not an image")
    if image.ndim != 2 or image.dtype not in (np.uint16, np.float32):
        raise row.error(f"{path} is no depth image, which has one channel of 16 bits or of floats")
    return image


def _read_depth_topic(bag: Bag, name: str) -> Iterator[DepthImage]:
    named = [topic.name for topic in bag.topics_of(IMAGE) if "depth" in topic.name]
    topic = bag.find_topic(IMAGE, name or (named[0] if len(named) == 1 else None))
    for _, _, message in bag.messages([topic]):
        with located(f"{bag.path}, {topic.name}"):
            image = to_depth_image(message)
        yield image
