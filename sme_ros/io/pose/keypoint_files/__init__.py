"""Files of keypoints: our own table, and what Ultralytics, COCO and DeepLabCut write.

No pixel is shifted. COCO's keypoints are pixel indices, as ours are; Ultralytics divides the same
numbers by the image's size; and a network gives back the convention of the labels that it learnt.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path

from sme_ros.io.documents import read_document
from sme_ros.io.pose.detection_tables import read_table_frames
from sme_ros.io.pose.frames import Frame
from sme_ros.io.pose.keypoint_files.coco import read_coco
from sme_ros.io.pose.keypoint_files.deeplabcut import is_deeplabcut, read_deeplabcut
from sme_ros.io.pose.keypoint_files.skeletons import Classes, to_frames
from sme_ros.io.pose.keypoint_files.ultralytics import (
    holds_labels,
    is_summary,
    read_labels,
    read_summary,
)
from sme_ros.io.text import PathLike
from sme_ros.pose import Camera
from sme_ros.pose.objects import ObjectModel

__all__ = ["holds_labels", "read_keypoint_frames"]


def read_keypoint_frames(
    path: PathLike, camera: Camera, models: Mapping[str, ObjectModel], column_map: Mapping[str, str]
) -> Iterator[Frame]:
    """The frames of a file of any of these kinds, or of a folder of Ultralytics' labels.

    For another tool's file, `column_map` gives each model's class, by name or by number.
    """
    path = Path(path)
    classes = Classes(path, models, column_map)
    if path.suffix.lower() == ".json":
        document = read_document(path)
        read = read_summary if is_summary(document) else read_coco
        return to_frames(read(document, camera, classes), camera)
    if "keypoint" not in column_map and holds_labels(path):
        return to_frames(read_labels(path, camera, classes), camera)
    if is_deeplabcut(path):
        return to_frames(read_deeplabcut(path, classes), camera)
    return read_table_frames(path, camera, models, column_map)
