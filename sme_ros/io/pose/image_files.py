"""Frames from photographs, folders of them and videos, with the tags that are found in them."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sme_ros.io.bags import METADATA, STORAGE_IDS
from sme_ros.io.images import Image, check_size, read_image
from sme_ros.io.pose.frames import Frame
from sme_ros.io.tables.times import SECOND
from sme_ros.io.text import file_error, located
from sme_ros.model.camera import Camera, doubts_of_centre
from sme_ros.pose.objects import ObjectModel
from sme_ros.pose.tags import TagDetector

_PHOTOGRAPHS = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".pgm", ".ppm", ".webp", ".jp2")
_VIDEOS = (".mp4", ".m4v", ".avi", ".mov", ".mkv", ".webm", ".mpg", ".mpeg", ".wmv", ".mjpeg")
_COUNTED_VIDEOS = (".mp4", ".m4v", ".avi", ".mov")
"""These list their frames. For the others, OpenCV multiplies the duration by a nominal rate."""
_UNREAD = (
    *(".avif", ".heic", ".heif", ".jxl", ".gif", ".jfif", ".exr", ".hdr", ".pbm", ".pnm", ".tga"),
    *(".dng", ".raw", ".cr2", ".cr3", ".nef", ".arw", ".raf", ".orf", ".rw2"),
    *(".h264", ".h265", ".264", ".265", ".hevc", ".ts", ".mts", ".m2ts", ".flv", ".ogv", ".3gp"),
)
_MEDIA = (*_PHOTOGRAPHS, *_VIDEOS, *_UNREAD)
_FORMATS_READ = (
    f"the formats that are read are {' '.join(_PHOTOGRAPHS)} and, for one video that is given by "
    f"itself, {' '.join(_VIDEOS)}"
)

_log = logging.getLogger(__name__)


def holds_images(path: Path) -> bool:
    """Return whether it is a photograph, a video, or a folder of them that is not a bag."""
    if not path.is_dir():
        return path.suffix.lower() in _MEDIA
    is_bag = any(file.name == METADATA or file.suffix in STORAGE_IDS for file in path.iterdir())
    return not is_bag and bool(_media(path))


def count_photographs(paths: Sequence[Path]) -> int:
    files = (file for path in paths for file in (_media(path) if path.is_dir() else [path]))
    return sum(file.suffix.lower() in _PHOTOGRAPHS for file in files)


def read_image_frames(
    paths: Sequence[Path], camera: Camera, models: Mapping[str, ObjectModel]
) -> Iterator[Frame]:
    """Yield the frames. A video's have its own times, and photographs are at 0, 1, 2... seconds."""
    for path in paths:
        if len(paths) > 1 and (_is_video(path) or not holds_images(path)):
            raise file_error(path, None, "only photographs can be given several at a time")
    with located(paths[0]):
        detector = TagDetector(models)
    images: Iterator[tuple[Path, int, Image]]
    if _is_video(paths[0]):
        images = ((paths[0], time_ns, image) for time_ns, image in _video(paths[0], camera))
    else:
        files = [file for path in paths for file in _photographs(path)]
        images = ((f, n * SECOND, read_image(f, camera.size)) for n, f in enumerate(files))
    for path, time_ns, image in images:
        with located(path):
            frame = detected_frame(detector, image, time_ns, camera)
        yield replace(frame, image_name=str(path))


def detected_frame(detector: TagDetector, image: Image, time_ns: int, camera: Camera) -> Frame:
    """Return the frame of an image, after checking that it can be the camera's."""
    check_size(size := (image.shape[1], image.shape[0]), camera.size)
    if camera.size is None and (doubts := doubts_of_centre(camera.matrix, size)):
        camera = replace(camera, warnings=camera.warnings + doubts)
    objects, ignored = detector.detect(image)
    unknown = (None,) * len(objects)
    return Frame(time_ns, camera, objects, unknown, load_image=image.copy, ignored=ignored)


def _is_video(path: Path) -> bool:
    return path.suffix.lower() in _VIDEOS and not path.is_dir()


def _photographs(path: Path) -> list[Path]:
    """Return the file or a folder's photographs, and warn of the pictures that are skipped."""
    files = _media(path) if path.is_dir() else [path]
    readable = [file for file in files if file.suffix.lower() in _PHOTOGRAPHS]
    if skipped := [file.name for file in files if file.suffix.lower() not in _PHOTOGRAPHS]:
        names = ", ".join([*skipped[:5], "..."] if len(skipped) > 5 else skipped)
        if not readable:
            raise file_error(path, None, f"cannot read {names}: {_FORMATS_READ}")
        _log.warning("%s", file_error(path, None, f"skipped {names}: {_FORMATS_READ}"))
    return readable


def _media(folder: Path) -> list[Path]:
    """Return a folder's pictures and videos in the order of their names, with 9 before 10."""
    files = (f for f in folder.iterdir() if f.suffix.lower() in _MEDIA and f.name[0] != ".")
    return sorted(files, key=lambda f: (re.sub(r"\d+", lambda n: n[0].zfill(30), f.name), f.name))


def _video(path: Path, camera: Camera) -> Iterator[tuple[int, Image]]:
    import cv2

    capture = cv2.VideoCapture(str(path.resolve()))
    try:
        capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)  # The sensor's rows, as for photographs.
        rate, listed = capture.get(cv2.CAP_PROP_FPS), int(capture.get(cv2.CAP_PROP_FRAME_COUNT))
        step = round(SECOND / rate) if rate > 0 else SECOND
        width, height = map(capture.get, (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT))
        if width > 0:
            with located(path):
                check_size((int(width), int(height)), camera.size)
        count, time_ns, longest_step = 0, -step, step
        while (image := capture.read()[1]) is not None:
            # Some decoders give no time for their last frames.
            stated = round(1e6 * capture.get(cv2.CAP_PROP_POS_MSEC))
            longest_step = max(longest_step, stated - time_ns)
            count, time_ns = count + 1, stated if stated > time_ns else time_ns + step
            yield time_ns, np.asarray(image, np.uint8)
    finally:
        capture.release()
    if not count:
        raise file_error(path, None, "OpenCV finds no frame of a video in it")
    ends_early = time_ns + 2 * longest_step < 0.95 * listed * step
    if count < listed and (ends_early or path.suffix.lower() in _COUNTED_VIDEOS):
        _log.warning("%s: only %d of the %d frames that it lists were read", path, count, listed)
