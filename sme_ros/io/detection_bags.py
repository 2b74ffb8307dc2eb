"""Bags of detections, with the camera, the true poses and the images that go with them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.io import true_poses
from sme_ros.io.bag_writer import BagWriter, make, write_bag
from sme_ros.io.bags import Bag, Topic
from sme_ros.io.frames import Dataset, Frame
from sme_ros.io.messages import Make, header_message, stamp_ns
from sme_ros.io.pose_messages import detections_message, to_detections
from sme_ros.io.text import PathLike, located
from sme_ros.io.times import SECOND
from sme_ros.pose.camera import Camera

DETECTIONS = "sme_ros/msg/Detections"
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
IMAGE = "sensor_msgs/msg/Image"


def read_bag_frames(
    bag: Bag, detections: Topic, camera: Camera | Topic, *, rectified: bool
) -> Iterator[Frame]:
    """Each frame, with a fixed camera or with the latest on a topic (at the start, its first)."""
    topics = [detections]
    if isinstance(camera, Topic):
        topics.append(camera)
        camera = _to_camera(bag, next(bag.messages([camera])), rectified)
    for topic, time_ns, message in bag.messages(topics):
        if topic != detections:
            camera = _to_camera(bag, (topic, time_ns, message), rectified)
            continue
        objects, header = tuple(to_detections(message)), message.header
        yield Frame(
            stamp_ns(header.stamp), camera, objects, (None,) * len(objects), header.frame_id
        )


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
                write("image", message=_image_message(header, frame.load_image()))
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


def _to_camera(bag: Bag, record: tuple[Topic, int, Any], rectified: bool) -> Camera:
    topic, _, info = record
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


def _image_message(header: Any, image: np.ndarray) -> Any:
    height, width, _ = image.shape
    layout = {"height": height, "width": width, "step": 3 * width, "is_bigendian": 0}
    return make(IMAGE, header=header, encoding="bgr8", data=image.ravel(), **layout)
