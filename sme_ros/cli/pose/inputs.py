"""What the commands that read detections share: images, a bag or a table, and its camera."""

import argparse
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from sme_ros.cli.options import add_column_option, camera_path, input_path
from sme_ros.io.bags import Bag, Topic, is_bag, open_bag
from sme_ros.io.pose.cameras import read_camera
from sme_ros.io.pose.detection_bags import (
    CAMERA_INFO,
    DETECTIONS,
    IMAGES,
    is_rectified,
    read_bag_frames,
)
from sme_ros.io.pose.detectors import DETECTORS
from sme_ros.io.pose.frames import TOPIC, TYPES, Frame, TruePoses
from sme_ros.io.pose.image_files import holds_images, read_image_frames
from sme_ros.io.pose.keypoint_files import holds_labels, read_keypoint_frames
from sme_ros.io.pose.objects import read_models
from sme_ros.io.summary import UsageError, progress
from sme_ros.io.text import FileError, file_error
from sme_ros.model.camera import Camera
from sme_ros.pose.objects import ObjectModel
from sme_ros.pose.tags.targets import TagTarget

_TRUTH_PREFIX = "truth."


class _Inputs(argparse.Action):
    """Sets `inputs`, and `input` to the first of them, by which errors name the run."""

    def __call__(self, _: Any, arguments: Any, paths: Any, option: str | None = None) -> None:
        arguments.inputs, arguments.input = paths, paths[0]


def add_input_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "inputs",
        nargs="+",
        action=_Inputs,
        type=input_path,
        metavar="INPUT",
        help="images, a folder of them, a video, a bag, or a file of keypoints",
    )
    add(
        "--tag",
        dest="tags",
        action="append",
        default=[],
        metavar="FAMILY:SIZE",
        help="every tag of a family, such as 36h11:0.08 or DICT_4X4_50:0.08; "
        "SIZE is the side of its black square, in metres",
    )
    add("--objects", type=input_path, metavar="YAML", help="object models, bundles and boards")
    add(
        "--camera",
        type=camera_path,
        metavar="FILE[:NAME]",
        help="a camera file of ROS's, OpenCV's or Kalibr's (default: the bag's CameraInfo)",
    )
    add(
        "--pixels",
        choices=("raw", "rectified"),
        help="which image the detector saw (default: raw; but rectified for apriltag_ros's "
        "detections, and for images on a topic such as image_rect)",
    )
    add(
        "--truth",
        type=input_path,
        metavar="TABLE",
        help="true poses; name its columns with --column truth.NAME=HEADER",
    )
    add("--topic", help="of the detections or images, if the bag has several")
    add("--camera-topic", metavar="TOPIC", help="of the CameraInfo, if the bag has several")
    add(
        "--truth-topic",
        metavar="TOPIC",
        help=f"of true poses, as PoseArray or PoseStamped (default: {TOPIC})",
    )
    add_column_option(parser)


def input_models(arguments: argparse.Namespace) -> dict[str, ObjectModel]:
    if not (arguments.objects or arguments.tags):
        raise UsageError("give --tag FAMILY:SIZE, such as --tag 36h11:0.08, or --objects YAML")
    return read_models(arguments.objects, arguments.tags)


@contextmanager
def open_frames(
    arguments: argparse.Namespace, models: Mapping[str, ObjectModel], *, with_images: bool = False
) -> Iterator[Iterator[Frame]]:
    """The input's frames, read as they are used, with their true poses and a progress bar."""
    with _open(arguments, models, with_images) as (frames, bag, total):
        truth = read_truth(arguments, models, bag)
        matched = truth.attach(frames) if truth else frames
        yield iter(progress(matched, "frames", total=total, unit="frame"))


@contextmanager
def read_frames(
    arguments: argparse.Namespace, models: Mapping[str, ObjectModel], *, with_images: bool = False
) -> Iterator[Iterator[Frame]]:
    """The input's frames alone."""
    with _open(arguments, models, with_images) as (frames, _, _):
        yield frames


@contextmanager
def _open(
    arguments: argparse.Namespace, models: Mapping[str, ObjectModel], with_images: bool
) -> Iterator[tuple[Iterator[Frame], Bag | None, int | None]]:
    """The frames and, if they come from a bag, the bag and their number."""
    path, are_several = arguments.input, len(arguments.inputs) > 1
    has_tags = any(isinstance(model, TagTarget) for model in models.values())
    # The folder of a network's run has images beside its labels.
    has_labels = not (are_several or has_tags) and path.is_dir() and holds_labels(path)
    has_images = not has_labels and (are_several or holds_images(path))
    if is_bag(path) and not (has_images or has_labels):
        with open_bag(arguments.input) as bag:
            source = _source(arguments, bag, models)
            yield _bag_frames(arguments, bag, source, models, with_images), bag, source.count
        return
    if arguments.topic or arguments.camera_topic or arguments.truth_topic:
        raise file_error(arguments.input, None, "this is no bag, so it has no topics")
    camera = _camera_file(arguments, rectified=arguments.pixels == "rectified")
    if has_images:
        frames = read_image_frames(arguments.inputs, camera, models)
    else:
        columns = {n: header for n, header in arguments.columns if not n.startswith(_TRUTH_PREFIX)}
        frames = read_keypoint_frames(arguments.input, camera, models, columns)
    yield frames, None, None


def _bag_frames(
    arguments: argparse.Namespace,
    bag: Bag,
    source: Topic,
    models: Mapping[str, ObjectModel],
    with_images: bool,
) -> Iterator[Frame]:
    rectified = arguments.pixels == "rectified" if arguments.pixels else is_rectified(source)
    camera: Camera | Topic
    if arguments.camera or not (arguments.camera_topic or bag.topics_of(CAMERA_INFO)):
        camera = _camera_file(arguments, rectified=rectified)
    else:
        camera = bag.find_topic(CAMERA_INFO, arguments.camera_topic or _info_beside(bag, source))
    images = None
    if with_images and source.type not in IMAGES:
        if name := arguments.image_topic:
            images = bag.find_topic(IMAGES, name)
        elif types := [type for type in IMAGES if bag.topics_of(type)]:
            images = bag.find_topic(types[0])
    frames = read_bag_frames(bag, source, camera, rectified=rectified, images=images, models=models)
    return map(Frame.on_grey, frames) if with_images and not bag.topics_of(IMAGES) else frames


def _source(arguments: argparse.Namespace, bag: Bag, models: Mapping[str, ObjectModel]) -> Topic:
    """The topic that is named; or else our detections, another detector's, or images of tags."""
    if arguments.topic:
        return bag.find_topic([*DETECTORS, *IMAGES], arguments.topic)
    are_tags = {isinstance(model, TagTarget) for model in models.values()}
    others = [type for type, format in DETECTORS.items() if format.reports_tags in are_tags]
    for types in [DETECTIONS], others:
        if bag.topics_of(types):
            return bag.find_topic(types)
    if True in are_tags and bag.topics_of(IMAGES):
        return bag.find_topic(IMAGES, getattr(arguments, "image_topic", None))
    return bag.find_topic([*DETECTORS, *(IMAGES if True in are_tags else ())])


def _info_beside(bag: Bag, source: Topic) -> str | None:
    """The CameraInfo that image_transport pairs with an image topic, if the bag has it."""
    folder = source.name.removesuffix("/compressed").rpartition("/")[0]
    name = f"{folder}/camera_info"
    return name if source.type in IMAGES and name in bag.topics else None


def _camera_file(arguments: argparse.Namespace, *, rectified: bool) -> Camera:
    if arguments.camera is None:
        raise file_error(arguments.input, None, "it holds no camera; give a file with --camera")
    try:
        return read_camera(arguments.camera, rectified=rectified)
    except FileError as error:
        if arguments.pixels or not rectified:
            raise
        hint = "this topic's pixels are taken as rectified; if they are not, add --pixels raw"
        raise FileError(f"{error} ({hint})") from None


def read_truth(
    arguments: argparse.Namespace, models: Collection[str], bag: Bag | None
) -> TruePoses | None:
    if arguments.truth:
        own = ((n, header) for n, header in arguments.columns if n.startswith(_TRUTH_PREFIX))
        columns = {name.removeprefix(_TRUTH_PREFIX): header for name, header in own}
        return TruePoses.from_table(arguments.truth, models, columns)
    if bag is None:
        return None
    # Only a topic that is named as the truth is taken for it: the node publishes poses too.
    named = [t for t in bag.topics_of(TYPES) if t.name.endswith(f"/{TOPIC}")]
    if not (named or arguments.truth_topic):
        return None
    name = arguments.truth_topic or (named[0].name if len(named) == 1 else None)
    return TruePoses.from_topic(bag, bag.find_topic(TYPES, name))
