"""What the commands that read detections share: images, a bag or a table, and its camera."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sme_ros.cli.options import add_column_option, add_settings, camera_path, input_path
from sme_ros.io.bags import Bag, Topic, is_bag, open_bag
from sme_ros.io.images import is_rectified_topic
from sme_ros.io.pose.camera_frames import FrameResolver
from sme_ros.io.pose.cameras import read_camera
from sme_ros.io.pose.detection_bags import (
    CAMERA_INFO,
    DETECTIONS,
    IMAGES,
    is_rectified,
    read_bag_frames,
    read_rigid_transforms,
)
from sme_ros.io.pose.detectors import DETECTORS
from sme_ros.io.pose.frames import TOPIC, TYPES, Frame, TruePoses
from sme_ros.io.pose.image_files import count_photographs, holds_images, read_image_frames
from sme_ros.io.pose.keypoint_files import read_keypoint_frames
from sme_ros.io.pose.labels import holds_labels
from sme_ros.io.pose.objects import read_models
from sme_ros.io.summary import UsageError, progress
from sme_ros.io.text import FileError, file_error
from sme_ros.model.camera import Camera
from sme_ros.model.transform_tree import TransformTree
from sme_ros.pose.objects import ObjectModel
from sme_ros.pose.settings import EstimatorSettings
from sme_ros.pose.tags.targets import TagTarget

_TRUTH_PREFIX = "truth."

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Recording:
    """An open input. `count` is its number of frames, if that is known before they are read."""

    frames: Iterator[Frame]
    bag: Bag | None = None
    count: int | None = None

    @property
    def photographs(self) -> int:
        """The number of photographs, or 0 for an input whose frames have times of their own."""
        return 0 if self.bag else self.count or 0


@dataclass(frozen=True, kw_only=True)
class RecordingSource:
    """Where the frames of one camera come from, and how they are to be read.

    `paths` are several photographs, or one folder, video, bag or file of keypoints. The camera is
    `camera`, or else the bag's CameraInfo, or else `fallback_camera`. `optical_frame` is as in
    `FrameResolver`, and the other fields are the options of the same names.
    """

    paths: tuple[Path, ...]
    camera: Camera | Path | None = None
    fallback_camera: Camera | None = None
    pixels: str = "auto"
    frame_convention: str = "auto"
    optical_frame: str | None = None
    topic: str | None = None
    camera_topic: str | None = None
    image_topic: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, arguments: argparse.Namespace) -> RecordingSource:
        """Return the source that the options of `add_source_options` describe."""
        return cls(
            paths=tuple(arguments.inputs),
            camera=arguments.camera,
            pixels=arguments.pixels,
            frame_convention=arguments.frame_convention,
            topic=arguments.topic,
            camera_topic=arguments.camera_topic,
            image_topic=getattr(arguments, "image_topic", None),
            columns={n: header for n, header in arguments.columns if not _is_of_truth(n)},
        )

    @contextmanager
    def open(
        self, models: Mapping[str, ObjectModel], *, with_images: bool = False
    ) -> Iterator[Recording]:
        """Open the input. Its frames are read as they are used.

        With `with_images`, a detector's frames from a bag also get the images to draw on.
        """
        path, are_several = self.paths[0], len(self.paths) > 1
        has_tags = any(isinstance(model, TagTarget) for model in models.values())
        # The folder of a network's run has images beside its labels.
        has_labels = not (are_several or has_tags) and path.is_dir() and holds_labels(path)
        has_images = not has_labels and (are_several or holds_images(path))
        if is_bag(path) and not (has_images or has_labels):
            with open_bag(path) as bag:
                topic = self._frames_topic(bag, models)
                yield Recording(self._bag_frames(bag, topic, models, with_images), bag, topic.count)
            return
        if self.topic or self.camera_topic:
            raise _no_topics(path)
        camera = self._resolver().resolve(self._stated_camera(rectified=self.pixels == "rectified"))
        if has_images:
            frames = read_image_frames(self.paths, camera, models)
            yield Recording(frames, count=count_photographs(self.paths) or None)
        else:
            yield Recording(read_keypoint_frames(path, camera, models, self.columns))

    def _bag_frames(
        self, bag: Bag, topic: Topic, models: Mapping[str, ObjectModel], with_images: bool
    ) -> Iterator[Frame]:
        rectified = is_rectified(topic) if self.pixels == "auto" else self.pixels == "rectified"
        camera: Camera | Topic
        if self.camera or not (self.camera_topic or bag.topics_of(CAMERA_INFO)):
            camera = self._stated_camera(rectified=rectified)
        else:
            camera = bag.find_topic(CAMERA_INFO, self.camera_topic or _info_beside(bag, topic))
        images = None
        if with_images and topic.type not in IMAGES:
            if self.image_topic:
                images = bag.find_topic(IMAGES, self.image_topic)
            elif types := [type for type in IMAGES if bag.topics_of(type)]:
                images = bag.find_topic(types[0])
        resolver = self._resolver(None if self.optical_frame == "" else read_rigid_transforms(bag))
        names = [each.name for each in bag.topics_of(IMAGES) if "depth" not in each.name]
        if names and all(map(is_rectified_topic, names)):
            resolver.rectified_topic = names[0]
        frames = read_bag_frames(
            bag, topic, camera, rectified=rectified, images=images, models=models, resolver=resolver
        )
        return map(Frame.on_grey, frames) if with_images and not bag.topics_of(IMAGES) else frames

    def _resolver(self, transforms: TransformTree | None = None) -> FrameResolver:
        return FrameResolver(self.pixels, self.frame_convention, self.optical_frame, transforms)

    def _frames_topic(self, bag: Bag, models: Mapping[str, ObjectModel]) -> Topic:
        """Return the named topic, or else our detections, another detector's, or images of tags."""
        if self.topic:
            return bag.find_topic([*DETECTORS, *IMAGES], self.topic)
        are_tags = {isinstance(model, TagTarget) for model in models.values()}
        others = [type for type, format in DETECTORS.items() if format.reports_tags in are_tags]
        for types in [DETECTIONS], others:
            if bag.topics_of(types):
                return bag.find_topic(types)
        if True in are_tags and bag.topics_of(IMAGES):
            return bag.find_topic(IMAGES, self.image_topic)
        return bag.find_topic([*DETECTORS, *(IMAGES if True in are_tags else ())])

    def _stated_camera(self, *, rectified: bool) -> Camera:
        camera = self.camera or self.fallback_camera
        if camera is None:
            raise file_error(self.paths[0], None, "it holds no camera; give a file with --camera")
        if isinstance(camera, Camera):
            return camera
        try:
            return read_camera(camera, rectified=rectified)
        except FileError as error:
            if self.pixels != "auto" or not rectified:
                raise
            hint = "this topic's pixels are taken as rectified; if they are not, add --pixels raw"
            raise FileError(f"{error} ({hint})") from None


class _Inputs(argparse.Action):
    """Sets `inputs`, and sets `input` to the first of them, by which errors name the run."""

    def __call__(self, _: Any, arguments: Any, paths: Any, option: str | None = None) -> None:
        arguments.inputs, arguments.input = paths, paths[0]


def add_source_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `RecordingSource.of` and `input_models` read."""
    add = parser.add_argument
    add(
        "inputs",
        nargs="+",
        action=_Inputs,
        type=input_path,
        metavar="INPUT",
        help="Images, a folder of them, a video, a bag, or a file of keypoints.",
    )
    repeated = {"action": "append", "default": [], "metavar": "FAMILY:SIZE"}
    add_settings(parser, EstimatorSettings, "tag", dest="tags", **repeated)
    add_settings(parser, EstimatorSettings, "objects_file", flags=["--objects"], dest="objects")
    add(
        "--camera",
        type=camera_path,
        metavar="FILE[:NAME]",
        help="A camera file from ROS, OpenCV or Kalibr. Default: the bag's CameraInfo.",
    )
    add_settings(parser, EstimatorSettings, "pixels", "frame_convention")
    add("--topic", help="The topic of the detections or images, if the bag has several.")
    add("--camera-topic", metavar="TOPIC", help="The CameraInfo topic, if the bag has several.")
    add_column_option(parser)


def add_input_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of the source, and those that `read_truth` reads."""
    add_source_options(parser)
    parser.add_argument(
        "--truth",
        type=input_path,
        metavar="TABLE",
        help="A table of true poses. Name its columns with --column truth.NAME=HEADER.",
    )
    parser.add_argument(
        "--truth-topic",
        metavar="TOPIC",
        help=f"The topic of the true poses, as PoseArray or PoseStamped. Default: {TOPIC}.",
    )


def input_models(arguments: argparse.Namespace) -> dict[str, ObjectModel]:
    """Return the models of --objects and --tag."""
    if not (arguments.objects or arguments.tags):
        raise UsageError("give --tag FAMILY:SIZE, such as --tag 36h11:0.08, or --objects YAML")
    return read_models(arguments.objects, arguments.tags)


@contextmanager
def open_frames(
    arguments: argparse.Namespace, models: Mapping[str, ObjectModel], *, with_images: bool = False
) -> Iterator[Iterator[Frame]]:
    """Open the input of a command, with true poses, a progress bar and the camera's warnings."""
    with RecordingSource.of(arguments).open(models, with_images=with_images) as recording:
        truth = read_truth(arguments, models, recording)
        frames = truth.attach(recording.frames) if truth else recording.frames
        yield _warning_once(progress(frames, "frames", total=recording.count, unit="frame"))


def _warning_once(frames: Iterable[Frame]) -> Iterator[Frame]:
    logged = set()
    for frame in frames:
        for warning in frame.camera.warnings:
            if warning not in logged:
                logged.add(warning)
                _log.warning("%s", warning)
        yield frame


def read_truth(
    arguments: argparse.Namespace, models: Collection[str], recording: Recording
) -> TruePoses | None:
    """Return the true poses of --truth, or else those in the bag, if there are any."""
    bag = recording.bag
    if arguments.truth_topic and bag is None:
        raise _no_topics(arguments.input)
    if arguments.truth:
        own = ((name, header) for name, header in arguments.columns if _is_of_truth(name))
        columns = {name.removeprefix(_TRUTH_PREFIX): header for name, header in own}
        return TruePoses.from_table(arguments.truth, models, columns, recording.photographs)
    if bag is None:
        return None
    # Only a topic that is named as the truth is taken for it: the node publishes poses too.
    named = [t for t in bag.topics_of(TYPES) if t.name.endswith(f"/{TOPIC}")]
    if not (named or arguments.truth_topic):
        return None
    name = arguments.truth_topic or (named[0].name if len(named) == 1 else None)
    return TruePoses.from_topic(bag, bag.find_topic(TYPES, name))


def _info_beside(bag: Bag, topic: Topic) -> str | None:
    """Return the CameraInfo that image_transport pairs with an image topic, if the bag has it."""
    folder = topic.name.removesuffix("/compressed").rpartition("/")[0]
    name = f"{folder}/camera_info"
    return name if topic.type in IMAGES and name in bag.topics else None


def _is_of_truth(column: str) -> bool:
    return column.startswith(_TRUTH_PREFIX)


def _no_topics(path: Path) -> FileError:
    return file_error(path, None, "this is not a bag, so it has no topics")
