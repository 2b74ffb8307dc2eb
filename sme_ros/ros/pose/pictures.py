"""The pose nodes' markers and overlay, drawn in a thread so that no bound waits for them."""

import time
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike
from rclpy.publisher import Publisher
from sensor_msgs.msg import CompressedImage, Image
from visualization_msgs.msg import MarkerArray

from sme_ros.io.images import image_message, to_image
from sme_ros.io.pose.overlay import draw_overlay
from sme_ros.model.camera import Camera
from sme_ros.pose.estimator import PoseEstimate
from sme_ros.pose.objects import ObjectModel
from sme_ros.ros.base.node import MonitoredNode, TaskQueue
from sme_ros.ros.base.topics import make, sensor_data
from sme_ros.ros.markers.poses import PoseMarkers
from sme_ros.status import InputError

_IMAGES_KEPT = 30
_MAX_IMAGE_BYTES = 2**25
_SHARE_OF_A_CORE = 1 / 3
"""Drawing an object costs as much as bounding it, so a busy scene is drawn less often."""


class PosePictures:
    """Draws the newest frame, and only for topics that have subscribers."""

    def __init__(
        self, node: MonitoredNode, models: Mapping[str, ObjectModel], up: ArrayLike
    ) -> None:
        self._node, self._models = node, models
        self._painter = PoseMarkers(models, up)
        self._markers = node.advertise(MarkerArray, "pose_markers")
        self._overlays: Publisher | None = None
        self._images: deque[Any] = deque(maxlen=_IMAGES_KEPT)
        self._awaited: Any = None  # This is the stamp of a result that overtook its image.
        self._tasks = TaskQueue()
        node.in_background(self._run)

    def offer_overlay(self) -> None:
        """Subscribe to `image`, and advertise `overlay`."""
        self._overlays = self._node.advertise(Image, "overlay")
        types = Image, CompressedImage
        self._node.subscribe(
            types, "image", self._keep, sensor_data(), _MAX_IMAGE_BYTES, follow_reliability=True
        ).require()

    @property
    def wants_markers(self) -> bool:
        return bool(self._markers.get_subscription_count())

    @property
    def wants_overlay(self) -> bool:
        return bool(self._overlays and self._overlays.get_subscription_count())

    def show_markers(self, reports: Any) -> None:
        """Draw a PoseReports message, unless a newer one comes first."""
        self._reports = reports
        if self.wants_markers:
            self._tasks.request(self._draw_markers)

    def show_overlay(self, header: Any, camera: Camera, estimates: Sequence[PoseEstimate]) -> None:
        """Draw on the image that has this header's stamp, unless newer estimates come first."""
        self._newest = header.stamp, camera, estimates
        self._tasks.request(self._draw_overlay)

    def close(self) -> None:
        self._tasks.close()

    def _keep(self, image: Any) -> None:
        self._images.append(image)
        if image.header.stamp == self._awaited:
            self._tasks.request(self._draw_overlay)

    def _run(self) -> None:
        for task in self._tasks:
            start = time.thread_time()
            with self._node.log_exceptions():
                task()
            time.sleep((time.thread_time() - start) * (1 / _SHARE_OF_A_CORE - 1))

    def _draw_markers(self) -> None:
        self._markers.publish(self._painter.draw(self._reports))

    def _draw_overlay(self) -> None:
        assert self._overlays is not None
        stamp, camera, estimates = self._newest
        if self._awaited not in (None, stamp):
            self._miss(f"none of the last {_IMAGES_KEPT} images has the detections' stamp")
        self._awaited = stamp
        matches = (image for image in reversed(self._images.copy()) if image.header.stamp == stamp)
        if (image := next(matches, None)) is None:
            return
        self._awaited = None
        try:
            drawn = draw_overlay(to_image(image), estimates, camera, self._models)
            self._overlays.publish(image_message(make, image.header, drawn))
        except InputError as error:
            self._miss(str(error))

    def _miss(self, cause: str) -> None:
        self._node.health.event("overlays missed", f"no overlay: {cause}")
