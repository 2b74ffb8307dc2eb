"""The messages of other people's detectors, as our detections. Each is read by its attributes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.io.images import Size
from sme_ros.io.pose.messages import to_detections
from sme_ros.model.detection import Detection, Keypoint
from sme_ros.pose.objects import Ignored, ObjectModel, Sighted, lookup
from sme_ros.pose.tags.detector import APRILTAG_FIRST_PIXEL, TagMatcher, TagSighting
from sme_ros.pose.tags.targets import family_name
from sme_ros.status import InputError

Models = Mapping[str, ObjectModel]


class _Converter(Protocol):
    def __call__(self, message: Any, models: Models, size: Size = None, /) -> Sighted: ...


@dataclass(frozen=True)
class DetectorFormat:
    convert: _Converter
    rectified: bool
    """Whether that detector is usually given rectified images."""
    reports_tags: bool = False


def _from_sme_ros(message: Any, models: Models, size: Size = None) -> Sighted:
    return Sighted(tuple(to_detections(message)))


def _from_apriltag_ros(message: Any, models: Models, size: Size = None) -> Sighted:
    """christianrauch/apriltag_ros copies the AprilTag library's corners.

    Its default pose, `pnp`, is in our frame for a tag.
    """
    sightings = [
        TagSighting(
            family_name(tag.family), int(tag.id), _pixels(tag.corners, APRILTAG_FIRST_PIXEL)
        )
        for tag in message.detections
    ]
    return TagMatcher(models).match(sightings)


def _from_tagslam(message: Any, models: Models, size: Size = None) -> Sighted:
    """versatran01/apriltag, which TagSLAM uses in ROS 1, has two detectors with one corner order.

    Its `family` is "mit" for the one whose first pixel is at 0. The true family is not stated,
    but the number of bits along a side is.
    """
    sightings = []
    for tag in message.apriltags:
        family = {4: "tag16h5", 5: "tag25h9", 6: "tag36h11"}.get(tag.bits, f"{tag.bits} bits")
        first_pixel = 0.0 if tag.family == "mit" else APRILTAG_FIRST_PIXEL
        sightings.append(TagSighting(family, int(tag.id), _pixels(tag.corners, first_pixel)))
    return TagMatcher(models).match(sightings)


def _from_yolo_ros(message: Any, models: Models, size: Size = None) -> Sighted:
    """mgonzs13/yolo_ros counts keypoints from 1, where the network and its labels count from 0.

    A class is the model of its name. A network learns the half pixel of its labels, so none is
    added. The instance is the tracker's id, or else counts the objects of a class.
    """
    detections, ignored = [], []
    is_tracked = all(_is_instance(each.id) for each in message.detections)
    counts: Counter[str] = Counter()
    for each in message.detections:
        name = each.class_name
        keypoints = tuple(_yolo_keypoint(keypoint, size) for keypoint in each.keypoints.data)
        if lookup(models, name) is None:
            ignored.append(Ignored("unknown classes", name))
        elif not keypoints:
            ignored.append(Ignored("objects without keypoints", name))
        else:
            instance = int(each.id) if is_tracked else counts[name]
            detections.append(Detection(name, instance, keypoints))
            counts[name] += 1
    return Sighted(tuple(detections), tuple(ignored))


def is_on_edge(u: float, v: float, size: Size) -> bool:
    """Return whether a keypoint is where Ultralytics puts one that lies outside the image."""
    width, height = size or (0, 0)
    return u in (0, width) or v in (0, height)


def _yolo_keypoint(message: Any, size: Size) -> Keypoint:
    if message.id < 1:
        raise InputError(f"yolo_msgs counts keypoints from 1, but one has the id {message.id}")
    u, v = float(message.point.x), float(message.point.y)
    confidence = 0.0 if is_on_edge(u, v, size) else float(message.score)
    return Keypoint(int(message.id) - 1, u, v, confidence)


def _is_instance(text: str) -> bool:
    return text.isdecimal() and len(text) < 10


def _pixels(points: Iterable[Any], first_pixel: float) -> Floats:
    return np.array([(point.x, point.y) for point in points], dtype=float) - first_pixel


DETECTORS = {
    "sme_ros/msg/Detections": DetectorFormat(_from_sme_ros, rectified=False),
    "apriltag_msgs/msg/AprilTagDetectionArray": DetectorFormat(
        _from_apriltag_ros, rectified=True, reports_tags=True
    ),
    "apriltag_msgs/msg/ApriltagArrayStamped": DetectorFormat(
        _from_tagslam, rectified=False, reports_tags=True
    ),
    "yolo_msgs/msg/DetectionArray": DetectorFormat(_from_yolo_ros, rectified=False),
}
"""The format of each type of message."""

_FIELDS = {
    "apriltag_msgs": {
        "AprilTagDetectionArray": "std_msgs/Header header, AprilTagDetection[] detections",
        "AprilTagDetection": "string family, int32 id, int32 hamming, float32 goodness, "
        "float32 decision_margin, Point centre, Point[4] corners, float64[9] homography",
        "Point": "float64 x, float64 y",
    },
    "yolo_msgs": {
        "DetectionArray": "std_msgs/Header header, Detection[] detections",
        "Detection": "int32 class_id, string class_name, float64 score, string id, "
        "BoundingBox2D bbox, BoundingBox3D bbox3d, Mask mask, KeyPoint2DArray keypoints, "
        "KeyPoint3DArray keypoints3d",
        "BoundingBox2D": "Pose2D center, Vector2 size",
        "BoundingBox3D": "geometry_msgs/Pose center, geometry_msgs/Vector3 size, string frame_id",
        "Mask": "int32 height, int32 width, Point2D[] data",
        "KeyPoint2DArray": "KeyPoint2D[] data",
        "KeyPoint2D": "int32 id, Point2D point, float64 score",
        "KeyPoint3DArray": "KeyPoint3D[] data, string frame_id",
        "KeyPoint3D": "int32 id, geometry_msgs/Point point, float64 score",
        "Pose2D": "Point2D position, float64 theta",
        "Point2D": "float64 x, float64 y",
        "Vector2": "float64 x, float64 y",
    },
}
DEFINITIONS = {
    f"{package}/msg/{name}": fields.replace(", ", "\n")
    for package, messages in _FIELDS.items()
    for name, fields in messages.items()
}
"""The text of each .msg file, for bags that hold no definitions, such as Humble's."""
