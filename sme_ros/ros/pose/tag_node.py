"""The node that finds tags, bundles and boards in images, and publishes their keypoints."""

import time
from collections import deque
from typing import Any

import cv2
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from sme_ros.io.images import to_image
from sme_ros.io.messages import stamp_ns
from sme_ros.io.pose.messages import detections_message
from sme_ros.io.pose.objects import read_models
from sme_ros.msg import Detections
from sme_ros.pose.settings import TargetSettings
from sme_ros.pose.tags import TagDetector
from sme_ros.pose.tags.detector import with_advice
from sme_ros.ros.base.diagnostics import ERROR
from sme_ros.ros.base.node import MonitoredNode, TaskQueue, run
from sme_ros.ros.base.parameters import declare
from sme_ros.ros.base.topics import counting_refusals, make, sensor_data
from sme_ros.ros.pose.cameras import CameraHistory
from sme_ros.status import InputError

_MAX_IMAGE_BYTES = 2**27
_IMAGES_WAITING = 3
"""The queue absorbs one slow frame, and is short so that results stay fresh under overload."""


class TagNode(MonitoredNode):
    """The callback only queues an image, so that one which is skipped can be counted."""

    def __init__(self) -> None:
        super().__init__("tag_node")
        self._detector = self._create_detector(declare(self, TargetSettings))
        self._cameras = CameraHistory(rectified=False)
        self._waiting: deque[Any] = deque(maxlen=_IMAGES_WAITING)
        self._tasks = TaskQueue()
        self._detections = self.advertise(Detections, "detections")
        self.health.track(
            ["images skipped", "unknown tags", "tags seen twice"], rates=["objects found"]
        )
        self.subscribe(CameraInfo, "camera_info", self._on_camera, sensor_data())
        types = Image, CompressedImage
        images = self.subscribe(
            types, "image", self._on_image, sensor_data(), _MAX_IMAGE_BYTES, follow_reliability=True
        )
        images.require(streaming=True)
        self.in_background(self._run)

    def close(self) -> None:
        self._tasks.close()
        super().close()

    def _create_detector(self, settings: TargetSettings) -> TagDetector | None:
        try:
            if not (settings.tag or settings.objects_file):
                raise InputError("set the parameter tag, as in 36h11:0.08, or objects_file")
            return TagDetector(read_models(settings.objects_file, [settings.tag]))
        except InputError as error:
            self.health.condition("models", f"no tags to look for: {error}", level=ERROR)
            return None

    def _on_camera(self, info: CameraInfo) -> None:
        self._cameras.add(info)

    def _on_image(self, message: Any) -> None:
        if len(self._waiting) == _IMAGES_WAITING:
            self.health.event("images skipped", "overloaded: skipping the oldest image")
        self._waiting.append((message, self._cameras.at(stamp_ns(message.header.stamp))))
        self._tasks.request(self._serve_next)

    def _run(self) -> None:
        for task in self._tasks:
            with self.log_exceptions(), counting_refusals(self.health, "image"):
                task()

    def _serve_next(self) -> None:
        if not self._waiting:
            return
        message, camera = self._waiting.popleft()
        self._tasks.request(self._serve_next)
        if self._detector is None:
            raise InputError("there are no tags to look for")
        start = time.monotonic()
        image = to_image(message, None if isinstance(camera, str) else camera.size)
        detections, ignored = self._detector.detect(image)
        self._detections.publish(detections_message(make, message.header, detections))
        self.health.time("detection time", time.monotonic() - start)
        self.health.count("objects found", len(detections))
        for kind, what in ignored:
            self.health.event(kind, with_advice(kind, what))


def main(args: list[str] | None = None) -> int:
    cv2.setNumThreads(1)  # Its threads would spin on the cores that the solvers need.
    return run(TagNode, args)
