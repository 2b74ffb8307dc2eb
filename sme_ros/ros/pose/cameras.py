"""One camera's detections, each paired with the CameraInfo that was valid for its image."""

import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sensor_msgs.msg import CameraInfo

from sme_ros.io.messages import stamp_ns
from sme_ros.io.pose.camera_frames import FrameResolver
from sme_ros.io.pose.cameras import read_camera
from sme_ros.io.pose.detection_bags import camera_info_content
from sme_ros.io.pose.detectors import DETECTORS
from sme_ros.model.camera import Camera
from sme_ros.model.detection import Detection
from sme_ros.model.transform_tree import TransformTree
from sme_ros.pose.objects import ObjectModel
from sme_ros.pose.tags.detector import with_advice
from sme_ros.ros.base.diagnostics import ERROR
from sme_ros.ros.base.node import MonitoredNode
from sme_ros.ros.base.topics import is_installed, message_type, sensor_data, type_name
from sme_ros.status import InputError

_MEMORY = 5.0
"""Seconds for which a replaced camera still serves the detections of its own images."""
_MAX_CHANGES = 1000
_TF_SEARCH_PERIOD = 1.0  # seconds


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
        if (content := camera_info_content(info)) == self._content:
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
        """Return the camera at this stamp, or why there is none. Zero means the newest."""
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


class CameraInput:
    """Calls `handle` with a frame's header, its detections, and its camera or why there is none.

    A `camera_file` takes the place of the topic `camera_info`. Without `needs_camera_info`, that
    topic may be silent or uncalibrated. The other options are those of a `FrameResolver`.
    """

    def __init__(
        self,
        node: MonitoredNode,
        models: Mapping[str, ObjectModel],
        handle: Callable[[Any, Sequence[Detection], Camera | str], None],
        *,
        pixels: str,
        detections: str = "detections",
        camera_info: str = "camera_info",
        camera_file: Path | None = None,
        needs_camera_info: bool = True,
        frame_convention: str = "auto",
        optical_frame: str | None = None,
        transforms: TransformTree | None = None,
    ) -> None:
        self._health, self._models, self._handle = node.health, models, handle
        self._pixels, self._topic, self._info_topic = pixels, detections, camera_info
        self._histories = {kind: CameraHistory(rectified=kind) for kind in (False, True)}
        self._rectified = pixels == "rectified"
        self._resolver = FrameResolver(pixels, frame_convention, optical_frame, transforms)
        self._needs_info, self._is_mismatch = needs_camera_info, False
        self._resolved_topic = ""
        self._last_stamp, self._next_search = 0, 0.0
        types = tuple(map(message_type, filter(is_installed, DETECTORS)))
        self._stored = {kind: _read(camera_file, kind) for kind in (False, True) if camera_file}
        if not self._stored:
            info = node.subscribe(CameraInfo, camera_info, self._on_camera, sensor_data())
            self._resolved_topic = node.resolve_topic_name(camera_info)
            if needs_camera_info:
                info.require()
        stream = node.subscribe(types, detections, self._on_detections, sensor_data(100))
        stream.require(streaming=True)

    @property
    def frame_id(self) -> str:
        """The frame of the latest CameraInfo if it contradicts the detections', or else empty."""
        return self._histories[self._rectified].frame_id if self._is_mismatch else ""

    def _on_camera(self, info: CameraInfo) -> None:
        changed = {kind: history.add(info) for kind, history in self._histories.items()}
        if changed[self._rectified]:
            self._health.count("camera changes")
        newest = self._histories[self._rectified].at(0)
        is_unusable = self._needs_info and isinstance(newest, str)
        text = f"{self._info_topic}: {newest}" if is_unusable else None
        self._health.condition(f"{self._info_topic} unusable", text, level=ERROR)

    def _on_detections(self, message: Any) -> None:
        detector, stamp = DETECTORS[type_name(type(message))], stamp_ns(message.header.stamp)
        self._rectified = detector.rectified if self._pixels == "auto" else self._pixels != "raw"
        camera = self._stored.get(self._rectified) or self._histories[self._rectified].at(stamp)
        camera = self._in_frame(camera, message.header.frame_id)
        self._check_header(stamp, message.header.frame_id)
        size = None if isinstance(camera, str) else camera.size
        sighted = detector.convert(message, self._models, size)
        for ignored in sighted.ignored:
            self._health.event(ignored.kind, with_advice(*ignored))
        self._handle(message.header, sighted.detections, camera)

    def _in_frame(self, camera: Camera | str, frame_id: str) -> Camera | str:
        """Return the camera in the frame that the detections name."""
        names = frame_id, self._histories[self._rectified].frame_id, self._resolved_topic
        if isinstance(camera, str):
            self._is_mismatch = False
            return camera
        if (now := time.monotonic()) >= self._next_search:
            self._next_search = now + _TF_SEARCH_PERIOD
            self._resolver.refresh()
        self._is_mismatch = self._resolver.is_mismatch(camera, *names)
        return self._resolver.resolve(camera, *names)

    def _check_header(self, stamp: int, frame_id: str) -> None:
        """Report an odd header. Its frame is still passed on."""
        report, topic = self._health.event, self._topic
        if stamp == 0:
            report("zero stamps", f"{topic} have a zero stamp: copy the image's")
        elif stamp < self._last_stamp:
            text = f"time went back by {(self._last_stamp - stamp) / 1e9:.6g} s in {topic}"
            report("stamps out of order", text + ": a late message, or a looping bag")
        self._last_stamp = stamp or self._last_stamp
        if self._is_mismatch:
            text = f"{topic} are in {frame_id!r}, but CameraInfo in {self.frame_id!r}"
            report("frame mismatches", text)


def _read(path: Path, rectified: bool) -> Camera | str:
    try:
        return read_camera(path, rectified=rectified)
    except InputError as error:
        return str(error)
