"""Which CameraInfo goes with an image, when the camera can change."""

import time
from collections import deque
from dataclasses import dataclass
from typing import Any

from sme_ros.io.messages import stamp_ns
from sme_ros.model.camera import Camera
from sme_ros.status import InputError

_MEMORY = 5.0
"""Seconds for which a replaced camera still serves the detections of its own images."""
_MAX_CHANGES = 1000


@dataclass(frozen=True)
class _Change:
    stamp: int
    received: float
    camera: Camera | str
    """The camera, or why it was refused."""


class CameraHistory:
    """The recent changes of a camera. Detections lag their images, so the newest may not apply."""

    def __init__(self, *, rectified: bool) -> None:
        self._rectified = rectified
        self._changes: deque[_Change] = deque()
        self._content: object = None
        self._has_forgotten = False
        self.frame_id = ""

    def add(self, info: Any) -> bool:
        """Take a CameraInfo, and say whether it replaced another camera."""
        stamp, self.frame_id = stamp_ns(info.header.stamp), info.header.frame_id
        replaces = bool(self._changes)
        if replaces and stamp < self._changes[-1].stamp:  # time jumped back
            self._changes = deque([_Change(stamp, 0.0, self._changes[-1].camera)])
            self._has_forgotten = False
        if (content := _content(info)) == self._content:
            return False
        self._content = content
        camera: Camera | str
        try:
            camera = Camera.from_camera_info(info, rectified=self._rectified)
        except InputError as error:
            camera = f"CameraInfo refused: {error}"
        self._changes.append(_Change(stamp, time.monotonic(), camera))
        self._forget()
        return replaces

    def at(self, stamp: int) -> Camera | str:
        """The camera of the image with this stamp, or why there is none. Zero means the newest."""
        changes = self._changes
        if not changes:
            return "no CameraInfo has been received"
        self._forget()
        if self._has_forgotten and 0 < stamp < changes[0].stamp:
            return "the camera has changed since this stamp, and the earlier one is forgotten"
        in_force = (change for change in reversed(changes) if stamp == 0 or change.stamp <= stamp)
        return next(in_force, changes[0]).camera

    def _forget(self) -> None:
        changes = self._changes
        while len(changes) > _MAX_CHANGES or (
            len(changes) > 1 and time.monotonic() - changes[1].received > _MEMORY
        ):
            self._has_forgotten |= isinstance(changes.popleft().camera, Camera)


def _content(info: Any) -> object:
    """All that the projection depends on. Bytes, so that a NaN equals itself."""
    arrays = [bytes(values) for values in (info.k, info.d, info.p)]
    window = info.binning_x, info.binning_y, info.roi.x_offset, info.roi.y_offset
    return arrays, window, info.distortion_model
