"""All that views_node listens to: each camera's detections and depth, and the transforms."""

import threading
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

from rclpy.qos import QoSProfile
from sensor_msgs.msg import Image

from sme_ros.io.messages import stamp_ns
from sme_ros.io.pose.reports import TF_MESSAGE, to_depth_image, to_transform
from sme_ros.io.pose.rig_files import CameraSources
from sme_ros.model.transform_tree import JUMP_NS
from sme_ros.pose import Camera, Detection
from sme_ros.pose.fusion import CameraRig, Capture, CaptureLocator, LocatedCapture, StampMatcher
from sme_ros.ros.base.diagnostics import ERROR
from sme_ros.ros.base.topics import is_installed, latched, message_type, sensor_data
from sme_ros.ros.pose.cameras import CameraInput
from sme_ros.ros.pose.object_node import ObjectNode
from sme_ros.ros.pose.settings import ViewsSettings
from sme_ros.status import InputError

_MAX_DEPTH_BYTES = 2**25


class RigInputs:
    """Callbacks only store what comes. One thread takes it, a moment's group at a time."""

    def __init__(
        self, node: ObjectNode[ViewsSettings], rig: CameraRig, sources: dict[str, CameraSources]
    ) -> None:
        self._node, self._health, self._rig = node, node.health, rig
        self._matcher = StampMatcher(rig.cameras, rig.tolerance, node.settings.max_wait)
        self._locator = CaptureLocator(rig)
        self._groups: list[list[Capture]] = []
        self._stamps: dict[str, int] = {}
        self._changed, self._closed = threading.Condition(), False
        self.resets = 0
        self._cameras = {name: self._listen_to_camera(name, own) for name, own in sources.items()}
        if not all(camera.is_fixed for camera in rig.cameras.values()):
            self._listen_to_transforms()
        self._health.watch(self._check_absences)

    def take(self) -> tuple[list[LocatedCapture], int] | None:
        """Wait for the next group, and return it with the number of resets; None once closed."""
        with self._changed:
            while not self._closed:
                self._groups += self._matcher.due(time.monotonic(), self._locator.is_ready)
                if self._groups:
                    return list(map(self._locator.locate, self._next_group())), self.resets
                deadline = self._matcher.deadline
                self._changed.wait(deadline and deadline - time.monotonic())
        return None

    def reset(self) -> None:
        """Drop the images that wait, so that none from before is used with one from after."""
        with self._changed:
            self.resets += 1
            waiting = self._matcher.clear() + sum(map(len, self._groups))
            self._health.count("images dropped at a reset", waiting)
            self._groups = []

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()

    def _next_group(self) -> list[Capture]:
        """Return the oldest group whose cameras are not all in a later one, so none starves."""
        while True:
            group = self._groups.pop(0)
            names = {capture.name for capture in group}
            if not any(names <= {capture.name for capture in later} for later in self._groups):
                return group
            self._node.count_skipped_frame()

    def _listen_to_camera(self, name: str, sources: CameraSources) -> CameraInput:
        node = self._node
        if self._rig.cameras[name].depth:
            handle = partial(self._on_depth, name)
            depth = node.subscribe(Image, sources.depth, handle, sensor_data(), _MAX_DEPTH_BYTES)
            depth.require(streaming=True)
        return CameraInput(
            node,
            node.models,
            partial(self._on_frame, name),
            pixels=sources.pixels or node.settings.pixels,
            detections=sources.detections,
            camera_info=sources.camera_info,
            camera_file=sources.camera_file,
        )

    def _listen_to_transforms(self) -> None:
        if not is_installed(TF_MESSAGE):
            text = "tf2_msgs is not installed, so /tf cannot be read: give each camera a pose"
            self._health.condition("tf2_msgs", text, level=ERROR)
            return
        for topic, qos in ("/tf", QoSProfile(depth=100)), ("/tf_static", latched(100)):
            handle = partial(self._on_transforms, static=topic == "/tf_static")
            self._node.subscribe(message_type(TF_MESSAGE), topic, handle, qos)

    def _on_frame(
        self, name: str, header: Any, detections: Sequence[Detection], camera: Camera | str
    ) -> None:
        stamp, stated = stamp_ns(header.stamp), self._rig.cameras[name]
        is_placed_by_header = not (stated.pose or stated.optical_frame)
        if is_placed_by_header and self._cameras[name].frame_id not in ("", header.frame_id):
            camera = "its detections and its CameraInfo name different frames: set optical_frame"
        if stamp == 0 and len(self._cameras) > 1:
            camera = "its detections have a zero stamp, so they cannot be matched with others"
        capture = Capture(name, stamp, header.frame_id, self._node.unusable or camera, detections)
        with self._changed:
            if 0 < stamp < self._stamps.get(name, 0) - JUMP_NS:
                self._health.event("jumps in time", "time went back: all views are forgotten")
                self.reset()
                self._locator.forget_after(stamp + JUMP_NS)
                self._stamps.clear()
            self._stamps[name] = stamp or self._stamps.get(name, 0)
            if self._matcher.add(capture, time.monotonic()):
                self._node.count_skipped_frame()
            self._changed.notify()

    def _on_depth(self, name: str, message: Image) -> None:
        with self._changed:
            self._locator.add_depth(name, to_depth_image(message))
            self._changed.notify()

    def _on_transforms(self, message: Any, *, static: bool) -> None:
        with self._changed:
            for each in message.transforms:
                try:
                    self._locator.transforms.add(to_transform(each, static=static))
                except InputError as error:
                    self._health.event("transforms refused", str(error))
            if self._matcher.deadline:
                self._changed.notify()

    def _check_absences(self) -> None:
        with self._changed:
            names = ", ".join(sorted(self._matcher.absent))
        text = f"going on without {names}: no image within the tolerance came within max_wait"
        self._health.condition("cameras absent", names and text)
