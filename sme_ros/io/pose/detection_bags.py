"""Bags of detections or images, with the camera and the true poses that go with them."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from types import MappingProxyType
from typing import Any

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.io.bag_writer import BagWriter, make, write_bag
from sme_ros.io.bags import Bag, Topic
from sme_ros.io.images import COMPRESSED_IMAGE, IMAGE, image_message, is_rectified_topic, to_image
from sme_ros.io.messages import Make, header_message, stamp_ns
from sme_ros.io.pose.camera_frames import FrameResolver
from sme_ros.io.pose.detectors import DEFINITIONS, DETECTORS
from sme_ros.io.pose.frames import TOPIC, Dataset, Frame, true_poses_message
from sme_ros.io.pose.image_files import detected_frame
from sme_ros.io.pose.messages import TF_MESSAGE, detections_message, to_calibrations, to_transform
from sme_ros.io.tables.times import SECOND
from sme_ros.io.text import PathLike, located
from sme_ros.model.camera import Camera
from sme_ros.model.transform_tree import TransformTree
from sme_ros.pose.calibration import ConformalBound
from sme_ros.pose.objects import ObjectModel
from sme_ros.pose.tags import TagDetector
from sme_ros.status import InputError

DETECTIONS = "sme_ros/msg/Detections"
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
CONFORMAL_BOUNDS = "sme_ros/msg/ConformalBounds"
IMAGES = IMAGE, COMPRESSED_IMAGE
_IMAGES_KEPT = 30
_TF_MESSAGES_READ = 300

_log = logging.getLogger(__name__)


def read_bag_frames(
    bag: Bag,
    source: Topic,
    camera: Camera | Topic,
    *,
    rectified: bool,
    images: Topic | None = None,
    models: Mapping[str, ObjectModel] = MappingProxyType({}),
    resolver: FrameResolver | None = None,
) -> Iterator[Frame]:
    """Yield a frame for each message of a detector, or for each image, on the topic `source`.

    The camera is fixed, or the latest on a topic (at the start, its first). A detector's frame
    gets the one of `images` that has its stamp, if that was recorded shortly before.
    """
    detector = TagDetector(models) if source.type in IMAGES else None
    topics = [topic for topic in (source, camera, images) if isinstance(topic, Topic)]
    resolver, info_frame, info_topic = resolver or FrameResolver(), "", ""
    if isinstance(camera, Topic):
        info = next(bag.messages([camera]))[2]
        info_frame, info_topic = info.header.frame_id, camera.name
        camera = _to_camera(bag, camera, info, rectified)
    content, has_warned = None, False
    recent: deque[Any] = deque(maxlen=_IMAGES_KEPT)
    published: dict[str, ConformalBound] = {}
    # With several such topics, nothing says which of them belongs to these detections.
    bounds = found if len(found := bag.topics_of(CONFORMAL_BOUNDS)) == 1 else []
    for topic, _, message in bag.messages([*topics, *bounds], DEFINITIONS):
        with located(f"{bag.path}, {topic.name}"):
            if topic == source:
                names = message.header.frame_id, info_frame, info_topic
                resolved = resolver.resolve(camera, *names)
                if not has_warned and resolver.is_mismatch(camera, *names):
                    has_warned = True
                    text = "%s: %s is in the frame %r, but its CameraInfo in %r"
                    _log.warning(text, bag.path, topic.name, *names[:2])
                frame = _frame(message, topic, resolved, detector or models, recent)
                yield replace(frame, calibrations=published)
            elif topic == images:
                recent.appendleft(message)
            elif topic in bounds:
                published = {**published, **to_calibrations(message)}
            elif (latest := camera_info_content(message)) != content:
                camera, content = _to_camera(bag, topic, message, rectified), latest
                info_frame = message.header.frame_id


def read_rigid_transforms(bag: Bag) -> TransformTree:
    """Return /tf_static and the start of /tf, on which some drivers publish their own frames."""
    tree = TransformTree()
    for topic in bag.topics_of(TF_MESSAGE):
        is_static = topic.name.endswith("static")
        with suppress(InputError):  # A fault in tf is reported where a result depends on it.
            for _, _, message in islice(bag.messages([topic]), _TF_MESSAGES_READ):
                for transform in message.transforms:
                    with suppress(InputError):
                        tree.add(to_transform(transform, static=is_static))
    return tree


def camera_info_content(info: Any) -> object:
    """Return all that a camera depends on. Arrays are bytes, so that a NaN equals itself."""
    arrays = [np.asarray(values).tobytes() for values in (info.k, info.d, info.r, info.p)]
    roi = info.roi.x_offset, info.roi.y_offset, info.roi.width, info.roi.height
    sizes = info.width, info.height, info.binning_x, info.binning_y
    return arrays, roi, sizes, info.distortion_model


def is_rectified(source: Topic) -> bool:
    """Whether the pixels on a topic are rectified, by the custom of its type or of its name."""
    if source.type in IMAGES:
        return is_rectified_topic(source.name)
    return DETECTORS[source.type].rectified


def _frame(
    message: Any,
    topic: Topic,
    camera: Camera,
    reader: TagDetector | Mapping[str, ObjectModel],
    images: Iterable[Any],
) -> Frame:
    header = message.header
    if isinstance(reader, TagDetector):
        frame = detected_frame(
            reader, to_image(message, camera.size), stamp_ns(header.stamp), camera
        )
        return replace(frame, frame_id=header.frame_id)
    objects, ignored = DETECTORS[topic.type].convert(message, reader, camera.size)
    time_ns, unknown = stamp_ns(header.stamp), (None,) * len(objects)
    image = next((image for image in images if stamp_ns(image.header.stamp) == time_ns), None)
    load_image = partial(to_image, image) if image else None
    return Frame(time_ns, camera, objects, unknown, header.frame_id, load_image, ignored=ignored)


def write_dataset(path: PathLike, dataset: Dataset, frames: Iterable[Frame]) -> None:
    """Write some of a dataset's frames, on the topics that the pose node reads."""
    with write_bag(path) as bag:
        for index, frame in enumerate(frames):
            if index == 0:
                _write_preface(bag, dataset, frame)
            header = header_message(make, frame.time_ns, frame.frame_id)
            write = partial(bag.write, time_ns=frame.time_ns)
            info = camera_info_message(make, header, frame.camera.matrix, dataset.image_size)
            write("camera_info", message=info)
            if frame.load_image:
                write("image", message=image_message(make, header, frame.load_image()))
            write("detections", message=detections_message(make, header, frame.detections))
            poses = true_poses_message(make, header, frame.true_poses)
            write(TOPIC, message=poses)


def camera_info_message(make: Make, header: Any, k: Floats, size: tuple[int, int]) -> Any:
    """A pinhole camera, whose raw and rectified images are the same."""
    whole = {"x_offset": 0, "y_offset": 0, "height": 0, "width": 0, "do_rectify": False}
    return make(
        CAMERA_INFO,
        header=header,
        width=size[0],
        height=size[1],
        distortion_model="plumb_bob",
        d=[0.0] * 5,
        k=k.ravel().tolist(),
        r=np.eye(3).ravel().tolist(),
        p=(k @ np.eye(3, 4)).ravel().tolist(),
        binning_x=0,
        binning_y=0,
        roi=make("sensor_msgs/msg/RegionOfInterest", **whole),
    )


def _to_camera(bag: Bag, topic: Topic, info: Any, rectified: bool) -> Camera:
    with located(f"{bag.path}, {topic.name}"):
        return Camera.from_camera_info(info, rectified=rectified)


def _write_preface(bag: BagWriter, dataset: Dataset, first: Frame) -> None:
    """Say what the bag is, and give a node time to learn the camera before the first frame."""
    time_ns = first.time_ns - SECOND // 2
    header = header_message(make, time_ns, first.frame_id)
    description = make("std_msgs/msg/String", data=dataset.description)
    bag.write("description", time_ns, description, latched=True)
    info = camera_info_message(make, header, first.camera.matrix, dataset.image_size)
    bag.write("camera_info", time_ns, info)
