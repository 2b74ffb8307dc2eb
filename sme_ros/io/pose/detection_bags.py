"""Bags of detections, with the camera, the true poses and the images that go with them."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.io.bag_writer import BagWriter, make, write_bag
from sme_ros.io.bags import Bag, Topic
from sme_ros.io.images import image_message, to_image
from sme_ros.io.messages import Make, header_message, stamp_ns
from sme_ros.io.pose import true_poses
from sme_ros.io.pose.frames import Dataset, Frame
from sme_ros.io.pose.messages import detections_message, to_calibrations, to_detections
from sme_ros.io.text import PathLike, located
from sme_ros.io.times import SECOND
from sme_ros.pose.calibration import ConformalBound
from sme_ros.verify.optics.camera import Camera

DETECTIONS = "sme_ros/msg/Detections"
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
CONFORMAL_BOUNDS = "sme_ros/msg/ConformalBounds"
IMAGE = "sensor_msgs/msg/Image"
_IMAGES_KEPT = 30


def read_bag_frames(
    bag: Bag,
    detections: Topic,
    camera: Camera | Topic,
    *,
    rectified: bool,
    images: Topic | None = None,
) -> Iterator[Frame]:
    """Each frame, with a fixed camera or with the latest on a topic (at the start, its first).

    A frame's image is the one of its stamp, if that was recorded shortly before.
    """
    topics = [topic for topic in (detections, camera, images) if isinstance(topic, Topic)]
    if isinstance(camera, Topic):
        camera = _to_camera(bag, camera, next(bag.messages([camera]))[2], rectified)
    recent: deque[Any] = deque(maxlen=_IMAGES_KEPT)
    published: dict[str, ConformalBound] = {}
    # With several such topics, nothing says which of them belongs to these detections.
    bounds = found if len(found := bag.topics_of(CONFORMAL_BOUNDS)) == 1 else []
    for topic, _, message in bag.messages([*topics, *bounds]):
        if topic == images:
            recent.appendleft(message)
        elif topic in bounds:
            with located(f"{bag.path}, {topic.name}"):
                published = {**published, **to_calibrations(message)}
        elif topic != detections:
            camera = _to_camera(bag, topic, message, rectified)
        else:
            objects, header = tuple(to_detections(message)), message.header
            image = next((image for image in recent if image.header.stamp == header.stamp), None)
            load_image = partial(to_image, image) if image else None
            time_ns, unknown = stamp_ns(header.stamp), (None,) * len(objects)
            yield Frame(time_ns, camera, objects, unknown, header.frame_id, load_image, published)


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
            poses = true_poses.true_poses_message(make, header, frame.true_poses)
            write(true_poses.TOPIC, message=poses)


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
