"""One camera's detections, in our message or another detector's, each with its calibration."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from sensor_msgs.msg import CameraInfo

from sme_ros.io.messages import stamp_ns
from sme_ros.io.pose.cameras import read_camera
from sme_ros.io.pose.detectors import DETECTORS
from sme_ros.model.camera import Camera
from sme_ros.model.detection import Detection
from sme_ros.pose.objects import ObjectModel
from sme_ros.ros.cameras import CameraHistory
from sme_ros.ros.health import ERROR
from sme_ros.ros.inputs import sensor_data
from sme_ros.ros.messages import is_installed, message_type, type_name
from sme_ros.ros.runtime import MonitoredNode
from sme_ros.status import InputError


class CameraInput:
    """`handle` gets a frame's header, its detections, and its camera or why there is none.

    A `camera_file` takes the place of the topic `camera_info`.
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
    ) -> None:
        self._health, self._models, self._handle = node.health, models, handle
        self._pixels, self._topic, self._info_topic = pixels, detections, camera_info
        self._histories = {kind: CameraHistory(rectified=kind) for kind in (False, True)}
        self._rectified = pixels == "rectified"
        self._last_stamp = 0
        types = tuple(map(message_type, filter(is_installed, DETECTORS)))
        self._stored = {kind: _read(camera_file, kind) for kind in (False, True) if camera_file}
        if not self._stored:
            node.subscribe(CameraInfo, camera_info, self._on_camera, sensor_data()).require()
        stream = node.subscribe(types, detections, self._on_detections, sensor_data(100))
        stream.require(streaming=True)

    @property
    def frame_id(self) -> str:
        """That of the latest CameraInfo; empty before the first."""
        return self._histories[self._rectified].frame_id

    def _on_camera(self, info: CameraInfo) -> None:
        changed = {kind: history.add(info) for kind, history in self._histories.items()}
        if changed[self._rectified]:
            self._health.count("camera changes")
        newest = self._histories[self._rectified].at(0)
        text = f"{self._info_topic}: {newest}" if isinstance(newest, str) else None
        self._health.condition(f"{self._info_topic} unusable", text, level=ERROR)

    def _on_detections(self, message: Any) -> None:
        detector, stamp = DETECTORS[type_name(type(message))], stamp_ns(message.header.stamp)
        self._rectified = detector.rectified if self._pixels == "auto" else self._pixels != "raw"
        self._check_header(stamp, message.header.frame_id)
        camera = self._stored.get(self._rectified) or self._histories[self._rectified].at(stamp)
        size = None if isinstance(camera, str) else camera.size
        sighted = detector.convert(message, self._models, size)
        for ignored in sighted.ignored:
            self._health.event(ignored.kind, f"{ignored.kind}: {ignored.what}")
        self._handle(message.header, sighted.detections, camera)

    def _check_header(self, stamp: int, frame_id: str) -> None:
        """An odd header is reported, and its frame passed on as usual."""
        report, topic = self._health.event, self._topic
        if stamp == 0:
            report("zero stamps", f"{topic} have a zero stamp: copy the image's")
        elif stamp < self._last_stamp:
            text = f"time went back by {(self._last_stamp - stamp) / 1e9:.6g} s in {topic}"
            report("stamps out of order", text + ": a late message, or a looping bag")
        self._last_stamp = stamp or self._last_stamp
        if self.frame_id not in ("", frame_id):
            text = f"{topic} are in {frame_id!r}, but CameraInfo in {self.frame_id!r}"
            report("frame mismatches", text)


def _read(path: Path, rectified: bool) -> Camera | str:
    try:
        return read_camera(path, rectified=rectified)
    except InputError as error:
        return str(error)
