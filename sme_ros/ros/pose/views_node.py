"""Detections from one camera or several in; verified bounds in the robot's own frame out."""

import threading
import time
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from rclpy.qos import QoSProfile
from sensor_msgs.msg import Image
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from sme_ros.io.messages import header_message, stamp_ns
from sme_ros.io.pose.messages import TF_MESSAGE, to_depth_image, to_transform
from sme_ros.io.pose.rig_files import CameraSources
from sme_ros.model.transform_tree import JUMP_NS
from sme_ros.pose import Camera, Detection
from sme_ros.pose.fusion import (
    CameraRig,
    Capture,
    CaptureLocator,
    FusedFrame,
    LocatedCapture,
    StampMatcher,
    ViewFusion,
)
from sme_ros.ros.base.diagnostics import ERROR
from sme_ros.ros.base.node import run
from sme_ros.ros.base.topics import is_installed, latched, make, message_type, sensor_data
from sme_ros.ros.base.workers import Worker, WorkerError
from sme_ros.ros.markers.poses import CameraMarkers
from sme_ros.ros.pose.cameras import CameraInput
from sme_ros.ros.pose.jobs import Demand, FusedAnswers, Reset, ViewSolver, fused_answers
from sme_ros.ros.pose.object_node import OTHER_CLOCK, ObjectNode
from sme_ros.ros.pose.settings import ViewsSettings
from sme_ros.status import InputError

_MAX_DEPTH_BYTES = 2**25


class _WaitingGroup(NamedTuple):
    """The images of one moment, the last reset before them, and when the last image came."""

    group: list[LocatedCapture]
    reset: Reset
    received: float


class RigInputs:
    """Callbacks only store what comes. One thread takes it, a moment's group at a time."""

    def __init__(
        self, node: ObjectNode[ViewsSettings], rig: CameraRig, sources: dict[str, CameraSources]
    ) -> None:
        self._node, self._health, self._rig = node, node.health, rig
        self._matcher = StampMatcher(rig.cameras, rig.tolerance, node.settings.max_wait)
        self._locator = CaptureLocator(rig, max_wait=node.settings.max_wait)
        self._groups: list[list[Capture]] = []
        self._stamps: dict[str, int] = {}
        self._received: dict[str, float] = {}
        self._changed, self._closed = threading.Condition(), False
        self.last_reset = Reset()
        self._reset_time: int | None = None
        self._transforms = node.transforms.static
        if not all(camera.is_fixed for camera in rig.cameras.values()):
            self._listen_to_transforms()
        self._cameras = {name: self._listen_to_camera(name, own) for name, own in sources.items()}
        self._health.watch(self._check_absences)

    def take(self) -> _WaitingGroup | None:
        """Wait for the next moment, and return it; or return None once closed."""
        with self._changed:
            while not self._closed:
                self._groups += self._matcher.due(time.monotonic(), self._locator.is_ready)
                if not self._groups:
                    deadline = self._matcher.deadline
                    self._changed.wait(deadline and deadline - time.monotonic())
                elif self._follows_reset(group := self._next_group()):
                    received = max(self._received[capture.name] for capture in group)
                    return _WaitingGroup(list(map(self._locate, group)), self.last_reset, received)
                else:
                    self._health.count("images dropped at a reset", len(group))
        return None

    def reset(self, now: int | None) -> None:
        """Drop the images that wait, and those still to come that were taken by the time `now`."""
        with self._changed:
            last = max(self._stamps.values(), default=None)
            self.last_reset, self._reset_time = Reset(self.last_reset.number + 1, last), now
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

    def _follows_reset(self, group: Sequence[Capture]) -> bool:
        """The first images after a reset show whether its time is on the clock of their stamps."""
        stamp, (number, last) = max(capture.stamp for capture in group), self.last_reset
        if self._reset_time is not None and stamp:
            if stamp > self._reset_time - 1e9 * OTHER_CLOCK:
                self.last_reset = Reset(number, max(self._reset_time, last or 0))
            else:
                text = (
                    "the images are not stamped by this node's clock, so one that was on its way "
                    "at the reset may be used: set use_sim_time, or synchronize the clocks"
                )
                self._health.event("resets not by stamp", text)
            self._reset_time = None
        return not 0 < stamp <= (self.last_reset.stamp or 0)

    def _locate(self, capture: Capture) -> LocatedCapture:
        stated, info_frame = self._rig.cameras[capture.name], self._cameras[capture.name].frame_id
        if not (stated.pose or stated.optical_frame) and info_frame not in ("", capture.frame_id):
            text = "its detections and its CameraInfo name different frames: set optical_frame"
            return LocatedCapture(capture, text)
        if capture.stamp == 0 and len(self._cameras) > 1:
            text = "its detections have a zero stamp, so they cannot be matched with others"
            return LocatedCapture(capture, text)
        return self._locator.locate(capture)

    def _listen_to_camera(self, name: str, sources: CameraSources) -> CameraInput:
        node, stated = self._node, self._rig.cameras[name]
        if stated.depth:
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
            frame_convention=sources.frame_convention or node.settings.frame_convention,
            optical_frame="" if stated.pose else stated.optical_frame or None,
            transforms=self._transforms,
            needs_camera_info=stated.measured is None,
        )

    def _listen_to_transforms(self) -> None:
        if not is_installed(TF_MESSAGE):
            text = "tf2_msgs is not installed, so /tf cannot be read: give each camera a pose"
            self._health.condition("tf2_msgs", text, level=ERROR)
            return
        self._transforms = self._locator.transforms
        for topic, qos in ("/tf", QoSProfile(depth=100)), ("/tf_static", latched(100)):
            handle = partial(self._on_transforms, static=topic == "/tf_static")
            self._node.subscribe(message_type(TF_MESSAGE), topic, handle, qos, batched=True)

    def _on_frame(
        self, name: str, header: Any, detections: Sequence[Detection], camera: Camera | str
    ) -> None:
        self._node.drain_inputs()  # The image's transforms may wait in a batch.
        stamp = stamp_ns(header.stamp)
        self._node.last_stamp = stamp or self._node.last_stamp
        capture = Capture(name, stamp, header.frame_id, self._node.unusable or camera, detections)
        with self._changed:
            if 0 < stamp < self._stamps.get(name, 0) - JUMP_NS:
                self._health.event("jumps in time", "time went back: all views are forgotten")
                self._stamps.clear()
                self.reset(None)
                self._locator.forget_after(stamp + JUMP_NS)
            self._received[name] = time.monotonic()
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


class ViewsNode(ObjectNode[ViewsSettings]):
    """One thread takes each moment's images, has a worker process solve them, and publishes."""

    def __init__(self) -> None:
        super().__init__("views_node", ViewsSettings, up=(0, 0, 1))
        self._painter = CameraMarkers()
        self._markers = self.advertise(MarkerArray, "camera_markers")
        self._inputs: RigInputs | None = None
        self.health.track(["objects moved"])
        self.create_service(Trigger, "~/reset", self._on_reset)
        try:
            self._rig, sources = self.settings.rig()
            policy = self.settings.policy()
            ViewFusion(self._rig, policy).check(self.estimator)
        except InputError as error:
            self.health.condition("rig", f"no cameras: {error}", level=ERROR)
            return
        self.timing_error = max(camera.timing_error for camera in self._rig.cameras.values())
        self._inputs = RigInputs(self, self._rig, sources)
        create = partial(ViewSolver, self._rig, policy, self.settings.max_objects, self.estimator)
        self.start_solver(create, partial(self._serve, self._inputs))

    def close(self) -> None:
        if self._inputs:
            self._inputs.close()
        super().close()

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if self._inputs:
            self._inputs.reset(self.now())
        response.success, response.message = True, "every object's views are forgotten"
        return response

    def _serve(self, inputs: RigInputs, worker: Worker[ViewSolver]) -> None:
        while True:
            with self.log_exceptions():
                if (moment := inputs.take()) is None:
                    return
                oldest = min(located.capture.stamp for located in moment.group)
                demand = self.demand(oldest, estimates=bool(self._markers.get_subscription_count()))
                solved = self._answer(worker, demand, moment)
                if moment.reset.number == inputs.last_reset.number:
                    self._publish_moment(moment, solved, demand)
                else:
                    self.health.count("images dropped at a reset", len(moment.group))

    def _answer(
        self, worker: Worker[ViewSolver], demand: Demand, moment: _WaitingGroup
    ) -> FusedAnswers:
        group = moment.group
        detections = sum(len(located.capture.detections) for located in group)
        # An object is solved again if its kept views contradict the new ones, and for each goal.
        solves = 2 * detections * (1 + len(demand.queries))
        try:
            arguments = self.estimator, demand, group, moment.reset
            return self.solve(worker, ViewSolver.solve, *arguments, solves=solves)
        except (InputError, WorkerError) as error:
            reason = f"{error}; the kept views may be lost"
            return fused_answers(FusedFrame.refused(group, reason), demand)

    def _publish_moment(self, moment: _WaitingGroup, solved: FusedAnswers, demand: Demand) -> None:
        for kind, text in solved.incidents:
            self.health.event(kind, text)
        for kind, number in solved.counts.items():
            self.health.count(kind, number)
        stamp = max(located.capture.stamp for located in moment.group)
        header = header_message(make, stamp, self._rig.frame)
        self.publish(header, solved.answers, demand, moment.received, solved.replies)
        if solved.frame:
            self._markers.publish(self._painter.draw(header, moment.group, solved.frame))


def main(args: list[str] | None = None) -> int:
    return run(ViewsNode, args)
