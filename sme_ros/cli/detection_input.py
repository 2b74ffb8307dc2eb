"""What the commands that read detections share: a bag or a table, its camera and its truth."""

import argparse
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from sme_ros.cli.options import add_column_option, input_path
from sme_ros.cli.report import progress
from sme_ros.io.bags import Bag, is_bag, open_bag
from sme_ros.io.pose import true_poses
from sme_ros.io.pose.cameras import read_camera
from sme_ros.io.pose.detection_bags import CAMERA_INFO, DETECTIONS, IMAGE, read_bag_frames
from sme_ros.io.pose.detection_tables import read_table_frames
from sme_ros.io.pose.frames import Frame
from sme_ros.io.pose.true_poses import TruePoses
from sme_ros.io.text import file_error
from sme_ros.verify.optics.camera import Camera

_TRUTH_PREFIX = "truth."


def add_input_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=input_path, help="a bag, or a table with one keypoint a row")
    add("--objects", type=input_path, required=True, metavar="YAML", help="the object models")
    add(
        "--camera",
        type=input_path,
        metavar="YAML",
        help="a camera file of ROS's or OpenCV's (default: the bag's CameraInfo)",
    )
    add(
        "--pixels",
        choices=("raw", "rectified"),
        default="raw",
        help="which image the detector saw (default: raw)",
    )
    add(
        "--truth",
        type=input_path,
        metavar="TABLE",
        help="true poses; name its columns with --column truth.NAME=HEADER",
    )
    add("--topic", help="of the detections, if the bag has several")
    add("--camera-topic", metavar="TOPIC", help="of the CameraInfo, if the bag has several")
    add(
        "--truth-topic",
        metavar="TOPIC",
        help=f"of true poses, as PoseArray or PoseStamped (default: {true_poses.TOPIC})",
    )
    add_column_option(parser)


@contextmanager
def open_frames(
    arguments: argparse.Namespace, models: Collection[str], *, with_images: bool = False
) -> Iterator[Iterator[Frame]]:
    """The input's frames, read as they are used, with their true poses and a progress bar."""
    rectified = arguments.pixels == "rectified"
    camera = read_camera(arguments.camera, rectified=rectified) if arguments.camera else None
    columns = {n: header for n, header in arguments.columns if not n.startswith(_TRUTH_PREFIX)}
    if not is_bag(arguments.input):
        if arguments.topic or arguments.camera_topic or arguments.truth_topic:
            raise file_error(arguments.input, None, "this is a table, so it has no topics")
        frames = read_table_frames(arguments.input, _given(camera, arguments), models, columns)
        yield _prepared(frames, _truth(arguments, models, None), None)
        return
    with open_bag(arguments.input) as bag:
        topic = bag.find_topic(DETECTIONS, arguments.topic)
        has_info = camera is None and (arguments.camera_topic or bag.topics_of(CAMERA_INFO))
        info = bag.find_topic(CAMERA_INFO, arguments.camera_topic) if has_info else None
        images = bag.find_topic(IMAGE, arguments.image_topic) if with_images else None
        source = info or _given(camera, arguments)
        frames = read_bag_frames(bag, topic, source, rectified=rectified, images=images)
        yield _prepared(frames, _truth(arguments, models, bag), topic.count)


def _given(camera: Camera | None, arguments: argparse.Namespace) -> Camera:
    if camera is None:
        raise file_error(arguments.input, None, "it holds no camera; give a file with --camera")
    return camera


def _truth(
    arguments: argparse.Namespace, models: Collection[str], bag: Bag | None
) -> TruePoses | None:
    if arguments.truth:
        own = ((n, header) for n, header in arguments.columns if n.startswith(_TRUTH_PREFIX))
        columns = {name.removeprefix(_TRUTH_PREFIX): header for name, header in own}
        return TruePoses.from_table(arguments.truth, models, columns)
    if bag is None:
        return None
    # Only a topic that is named as the truth is taken for it: the node publishes poses too.
    named = [t for t in bag.topics_of(true_poses.TYPES) if t.name.endswith(f"/{true_poses.TOPIC}")]
    if not (named or arguments.truth_topic):
        return None
    name = arguments.truth_topic or (named[0].name if len(named) == 1 else None)
    return TruePoses.from_topic(bag, bag.find_topic(true_poses.TYPES, name))


def _prepared(
    frames: Iterator[Frame], truth: TruePoses | None, total: int | None
) -> Iterator[Frame]:
    matched = truth.attach(frames) if truth else frames
    return iter(progress(matched, "frames", total=total, unit="frame"))
