"""A camera's transforms and depth images, from a bag or tables, read in step with its frames."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Generic, TypeVar

from sme_ros.io.bags import Bag, Topic
from sme_ros.io.images import IMAGE, read_depth_image
from sme_ros.io.messages import stamp_ns
from sme_ros.io.pose.frames import Frame, check_numbering, prefixed_columns
from sme_ros.io.pose.messages import TF_MESSAGE, to_depth_image, to_transform
from sme_ros.io.pose.pose_tables import PoseTable
from sme_ros.io.pose.rig_files import CameraSources
from sme_ros.io.tables.reader import open_table
from sme_ros.io.text import file_error, located
from sme_ros.model.transform_tree import IDENTITY, JUMP_NS, Lookup, Transform, TransformTree
from sme_ros.pose.fusion.rig import (
    MAX_DEPTH_GAP,
    CameraRig,
    Capture,
    CaptureLocator,
    DepthImage,
    LocatedCapture,
)
from sme_ros.status import InputError

DEPTH_COLUMN_PREFIX = "depth."

_log = logging.getLogger(__name__)

Item = TypeVar("Item")


class _Feed(Generic[Item]):
    """A stream that is read only as far as it is needed."""

    def __init__(self, items: Iterable[Item] = ()) -> None:
        self._items: Iterator[Item] = iter(items)
        self._next: Item | None = next(self._items, None)

    def until(self, is_ahead: Callable[[Item], bool]) -> Iterator[Item]:
        while self._next is not None and not is_ahead(self._next):
            yield self._next
            self._next = next(self._items, None)


class BagTransforms:
    """A bag's /tf and /tf_static, which are read into `tree` as the stamps rise."""

    def __init__(self, bag: Bag, tree: TransformTree | None = None) -> None:
        self.tree, self._path = tree or TransformTree(), bag.path
        self._refused: set[str] = set()
        static, moving = _tf_topics(bag)
        published = sorted(
            (
                (min(stamp_ns(each.header.stamp) or time, time), to_transform(each, static=True))
                for _, time, message in bag.messages(static)
                for each in message.transforms
            ),
            key=lambda pair: pair[0],
        )
        # In reverse, each link ends at its first value, and the tree has noted any other.
        for _, transform in reversed(published):
            self._add(transform)
        first = {transform.child: transform for _, transform in reversed(published)}
        changing = {t.child for _, t in published if t != first[t.child]}
        self._updates = _Feed(pair for pair in published if pair[1].child in changing)
        self._moving = _Feed(
            to_transform(each, static=False)
            for _, _, message in bag.messages(moving)
            for each in message.transforms
        )

    def read_until(self, target: str, source: str, stamp: int, max_gap: float) -> None:
        """Read all that a lookup at `stamp` can use."""
        horizon = stamp + round(1e9 * max_gap) + JUMP_NS

        def is_ahead(transform: Transform) -> bool:
            # Links elsewhere in the tree may be on another clock, and must hold nothing up.
            is_late = (transform.stamp or 0) > horizon
            return is_late and transform.child in self.tree.frames_towards(target, source)

        for _, transform in self._updates.until(lambda pair: pair[0] > stamp):
            self._add(transform)
        for transform in self._moving.until(is_ahead):
            self._add(transform)

    def lookup(self, target: str, source: str, stamp: int, max_gap: float) -> Lookup:
        """Return the pose of `source` in `target`, as `TransformTree.lookup` does."""
        self.read_until(target, source, stamp, max_gap)
        return self.tree.lookup(target, source, stamp, max_gap)

    def _add(self, transform: Transform) -> None:
        try:
            self.tree.add(transform)
        except InputError as error:
            if transform.child not in self._refused:
                self._refused.add(transform.child)
                _log.warning("%s: left out, with any like it: %s", self._path, error)


def _tf_topics(bag: Bag) -> tuple[list[Topic], list[Topic]]:
    """The static topic and the moving one, each in a list that may be empty."""
    topics = bag.topics_of(TF_MESSAGE)
    if not topics:
        cause = "it has no /tf or /tf_static; give --poses, --camera-pose, or a pose in a rig file"
        raise file_error(bag.path, None, cause)
    folders = {topic.name.rpartition("/")[0] for topic in topics}
    if len(folders) > 1 and "" not in folders:
        names = ", ".join(topic.name for topic in topics)
        raise file_error(bag.path, None, f"it has several trees of transforms: {names}")
    static, moving = (
        [topic for topic in topics if topic.name.lstrip("/") == f"{min(folders)}/{end}".lstrip("/")]
        for end in ("tf_static", "tf")
    )
    return static, moving


def located_frames(
    rig: CameraRig,
    name: str,
    frames: Iterable[Frame],
    bag: Bag | None,
    table: PoseTable | None,
    depth_images: Iterable[DepthImage],
) -> Iterator[tuple[LocatedCapture, Frame]]:
    """Locate a camera's frames in order of time, by the table if there is one, or else by tf."""
    mounted, max_gap = rig.cameras[name], rig.max_transform_gap
    if table:
        parent = f"the frame of {table.path.name}"
        mounted = replace(mounted, pose=mounted.pose or IDENTITY, parent=parent)
    locator = CaptureLocator(replace(rig, cameras={name: mounted}))
    tf = BagTransforms(bag, locator.transforms) if bag and not (table or mounted.is_fixed) else None
    timed = (
        (row.stamp, row.pose) for row in (table.rows if table else ()) if row.stamp is not None
    )
    poses, images = _Feed(sorted(timed)), _Feed(depth_images)

    def locate(frame: Frame) -> LocatedCapture:
        stamp = frame.time_ns
        capture = Capture(
            name, stamp, frame.frame_id if bag else "", frame.camera, frame.detections
        )
        if tf:
            tf.read_until(*locator.ends(capture), stamp, max_gap)
        elif table and table.is_by_name(frame):
            if (row := table.row_of(frame)) is None:
                cause = f"{table.path.name} has no row for {Path(frame.image_name).name}"
                return LocatedCapture(capture, cause)
            locator.transforms.add(Transform(rig.frame, mounted.parent, stamp, row.pose))
        else:
            horizon = stamp + round(1e9 * max_gap) + JUMP_NS
            for time, pose in poses.until(lambda pair: pair[0] > horizon):
                locator.transforms.add(Transform(rig.frame, mounted.parent, time, pose))
        latest = stamp + round(1e9 * (mounted.depth_tolerance or MAX_DEPTH_GAP))
        for image in images.until(lambda image: image.stamp > latest):
            locator.add_depth(name, image)
        return locator.locate(capture)

    return ((locate(frame), frame) for frame in frames)


def read_depth_images(
    sources: CameraSources, bag: Bag | None, column_map: Mapping[str, str], photographs: int
) -> Iterator[DepthImage]:
    """Yield a camera's depth images from its table of files, or else from the bag."""
    if path := sources.depth_file:
        with (
            prefixed_columns(DEPTH_COLUMN_PREFIX),
            open_table(path, ["time", "image"], column_map=column_map) as table,
        ):
            rows = sorted(((row.time_ns("time"), row) for row in table), key=lambda pair: pair[0])
        check_numbering(path, [stamp for stamp, _ in rows], photographs)
        for stamp, row in rows:
            with row.located():
                values = read_depth_image(path.parent / row.text("image"))
            yield DepthImage(stamp, "", values)
    elif bag:
        named = [topic.name for topic in bag.topics_of(IMAGE) if "depth" in topic.name]
        topic = bag.find_topic(IMAGE, sources.depth or (named[0] if len(named) == 1 else None))
        for _, _, message in bag.messages([topic]):
            with located(f"{bag.path}, {topic.name}"):
                image = to_depth_image(message)
            yield image
