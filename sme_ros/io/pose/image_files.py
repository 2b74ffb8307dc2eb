"""Frames from photographs, folders of them and videos, with the tags that are found in them."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sme_ros.io.bags import METADATA, STORAGE_IDS
from sme_ros.io.images import Image
from sme_ros.io.pose.frames import Frame, read_image
from sme_ros.io.tables.times import SECOND
from sme_ros.io.text import file_error, located
from sme_ros.model.camera import Camera
from sme_ros.pose.objects import ObjectModel
from sme_ros.pose.tags import TagDetector
from sme_ros.status import InputError

_PHOTOGRAPHS = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".pgm", ".ppm", ".webp", ".jp2")
_VIDEOS = (".mp4", ".m4v", ".avi", ".mov", ".mkv", ".webm", ".mpg", ".mpeg", ".wmv", ".mjpeg")

_log = logging.getLogger(__name__)


def holds_images(path: Path) -> bool:
    """Whether it is a photograph, a video, or a folder of photographs that is no bag."""
    if not path.is_dir():
        return path.suffix.lower() in (*_PHOTOGRAPHS, *_VIDEOS)
    is_bag = any(file.name == METADATA or file.suffix in STORAGE_IDS for file in path.iterdir())
    return not is_bag and bool(_photographs(path))


def read_image_frames(
    paths: Sequence[Path], camera: Camera, models: Mapping[str, ObjectModel]
) -> Iterator[Frame]:
    """A video's frames have its own times. Photographs are at 0, 1, 2, ... seconds."""
    for path in paths:
        if len(paths) > 1 and (_is_video(path) or not holds_images(path)):
            raise file_error(path, None, "only photographs can be given several at a time")
    with located(paths[0]):
        detector = TagDetector(models)
    images: Iterator[tuple[Path, int, Image]]
    if _is_video(paths[0]):
        images = ((paths[0], time_ns, image) for time_ns, image in _video(paths[0]))
    else:
        files = [file for path in paths for file in _photographs(path)]
        images = ((file, index * SECOND, read_image(file)) for index, file in enumerate(files))
    for path, time_ns, image in images:
        with located(path):
            frame = detected_frame(detector, image, time_ns, camera)
        yield replace(frame, image_name=str(path))


def detected_frame(detector: TagDetector, image: Image, time_ns: int, camera: Camera) -> Frame:
    check_image_size(image, camera)
    objects, ignored = detector.detect(image)
    unknown = (None,) * len(objects)
    return Frame(time_ns, camera, objects, unknown, load_image=image.copy, ignored=ignored)


def check_image_size(image: Image, camera: Camera) -> None:
    """Four corners fit almost any camera, so nothing later would show that it is the wrong one."""
    height, width = image.shape[:2]
    if (size := camera.size) and size != (width, height):
        raise InputError(
            f"the image is {width} x {height}, but the camera was calibrated at "
            f"{size[0]} x {size[1]}: a scaled, cropped or turned image needs its own calibration"
        )


def _is_video(path: Path) -> bool:
    return path.suffix.lower() in _VIDEOS and not path.is_dir()


def _photographs(path: Path) -> list[Path]:
    """The file itself, or a folder's in the order of their names, with 9 before 10."""
    if not path.is_dir():
        return [path]
    files = (f for f in path.iterdir() if f.suffix.lower() in _PHOTOGRAPHS and f.name[0] != ".")
    return sorted(files, key=lambda f: (re.sub(r"\d+", lambda n: n[0].zfill(30), f.name), f.name))


def _video(path: Path) -> Iterator[tuple[int, Image]]:
    import cv2

    capture = cv2.VideoCapture(str(path.resolve()))
    try:
        capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)  # The sensor's rows, as for photographs.
        rate, listed = capture.get(cv2.CAP_PROP_FPS), int(capture.get(cv2.CAP_PROP_FRAME_COUNT))
        step = round(SECOND / rate) if rate > 0 else SECOND
        count, time_ns = 0, -step
        while (image := capture.read()[1]) is not None:
            # Some decoders give no time for their last frames.
            stated = round(1e6 * capture.get(cv2.CAP_PROP_POS_MSEC))
            count, time_ns = count + 1, stated if stated > time_ns else time_ns + step
            yield time_ns, np.asarray(image, np.uint8)
    finally:
        capture.release()
    if not count:
        raise file_error(path, None, "OpenCV finds no frame of a video in it")
    if count < listed:
        _log.warning("%s: only %d of the %d frames that it lists were read", path, count, listed)
