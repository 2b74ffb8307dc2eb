"""A recording of detections, frame by frame, whichever kind of file it came from."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.io.images import Image, decode_image
from sme_ros.io.text import PathLike, file_error, located
from sme_ros.model.camera import Camera
from sme_ros.model.detection import Detection
from sme_ros.pose.calibration import ConformalBound
from sme_ros.pose.objects import Ignored, ObjectModel


@dataclass(frozen=True, eq=False)
class Frame:
    """The objects detected in one image."""

    time_ns: int
    camera: Camera
    detections: tuple[Detection, ...]
    true_poses: tuple[Floats | None, ...]
    """Each detection's (qx, qy, qz, qw, tx, ty, tz), or None where it is not known."""
    frame_id: str = "camera"
    load_image: Callable[[], Image] | None = None
    """Gives the image in BGR, if there is one."""
    calibrations: Mapping[str, ConformalBound] = field(default_factory=dict)
    """Those that the recording has published so far."""
    ignored: tuple[Ignored, ...] = ()
    """What the detector saw beside the detections."""
    image_name: str = ""
    """The file in which we found the detections ourselves."""

    def on_grey(self) -> Frame:
        """With a blank image to draw on, if the camera's size is known."""
        if self.camera.size is None:
            return self
        return replace(
            self, load_image=partial(np.full, (*self.camera.size[::-1], 3), 64, np.uint8)
        )


@dataclass(frozen=True, eq=False)
class Dataset:
    """Published data, read into our terms. Its cameras are pinholes."""

    models: list[ObjectModel]
    frames: list[Frame]
    image_size: tuple[int, int]
    """Width and height; zero if not known."""
    description: str
    """Where the detections come from."""


def read_image(path: PathLike) -> Image:
    try:
        data = np.fromfile(path, dtype=np.uint8)
    except OSError as error:
        raise file_error(path, None, f"cannot be read: {error.strerror}") from None
    with located(path):
        return decode_image(data)
