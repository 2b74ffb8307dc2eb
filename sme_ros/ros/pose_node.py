"""Keypoint detections in; a verified rotation ball and translation ellipsoid per object out."""

import os
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from sensor_msgs.msg import CameraInfo

from sme_ros.io.messages import stamp_ns
from sme_ros.io.pose.calibrations import read_calibrations
from sme_ros.io.pose.messages import to_calibrations, to_detections
from sme_ros.io.pose.objects import read_objects
from sme_ros.msg import ConformalBounds, Detections
from sme_ros.pose.calibration import ConformalBound
from sme_ros.pose.camera import Camera
from sme_ros.pose.detection import Detection
from sme_ros.pose.estimator import PoseEstimate, PoseEstimator
from sme_ros.pose.models import ObjectModel
from sme_ros.ros.cameras import CameraHistory
from sme_ros.ros.health import ERROR
from sme_ros.ros.inputs import latched, sensor_data
from sme_ros.ros.parameters import declare
from sme_ros.ros.pose_outputs import PoseOutputs
from sme_ros.ros.pose_pictures import PosePictures
from sme_ros.ros.pose_solving import estimate_pose, prepare_estimator
from sme_ros.ros.runtime import MonitoredNode, run
from sme_ros.ros.scheduler import Scheduler
from sme_ros.ros.settings import PoseSettings
from sme_ros.ros.workers import Worker, WorkerError
from sme_ros.status import InputError

_GRACE = 5.0
"""Seconds past the deadline after which a solver process counts as hung."""


@dataclass(frozen=True)
class _Frame:
    """A Detections message, with the camera and the calibrations in force when it came."""

    header: Any
    detections: Sequence[Detection]
    camera: Camera | str
    """The camera, or why the frame cannot be solved."""
    calibrations: Mapping[str, ConformalBound]
    received: float


class PoseNode(MonitoredNode):
    """Callbacks only queue frames. A thread for each worker solves them, and one more publishes."""

    def __init__(self) -> None:
        super().__init__("pose_node")
        self._settings = settings = declare(self, PoseSettings)
        self._unusable: str | None = None
        self._models = self._read_models()
        self._calibrations = self._read_calibrations()
        self._cameras = CameraHistory(rectified=settings.pixels == "rectified")
        self._last_stamp = 0
        self._outputs = PoseOutputs(self, publish_tf=settings.publish_tf)
        self._pictures = PosePictures(self, self._models, overlay=settings.overlay)
        self.health.track(["frames skipped"], rates=["frames published"])

        self.subscribe(CameraInfo, "camera_info", self._on_camera, sensor_data()).require()
        self.subscribe(ConformalBounds, "conformal_bounds", self._on_bounds, latched(10))
        detections = self.subscribe(Detections, "detections", self._on_detections, sensor_data(100))
        detections.require(streaming=True)

        prepare = partial(prepare_estimator, self._create_estimator())
        count = settings.workers or min(len(os.sched_getaffinity(0)), 4)
        self._scheduler: Scheduler[_Frame, PoseEstimate] = Scheduler(capacity=count)
        for _ in range(count):
            self.in_background(self._solve_objects, self.create_worker(prepare))
        self.in_background(self._publish_frames)

    def close(self) -> None:
        self._scheduler.close()
        self._pictures.close()
        super().close()

    def _read_models(self) -> dict[str, ObjectModel]:
        try:
            if not self._settings.objects_file:
                raise InputError("set the parameter objects_file")
            models = read_objects(self._settings.objects_file)
        except InputError as error:
            self._unusable = f"no object models: {error}"
            self.health.condition("models", self._unusable, level=ERROR)
            return {}
        warnings = filter(None, (model.size_warning() for model in models.values()))
        self.health.condition("models", "; ".join(warnings))
        return models

    def _read_calibrations(self) -> dict[str, ConformalBound]:
        path = self._settings.calibration_file
        try:
            return read_calibrations(path) if path else {}
        except InputError as error:
            self.health.condition("calibration", f"calibration_file: {error}", level=ERROR)
            return {}

    def _create_estimator(self) -> PoseEstimator:
        settings = self._settings
        return PoseEstimator(
            self._models,
            radius=settings.radius or None,
            effort=settings.effort,
            max_range=settings.max_range or None,
            max_outliers=settings.max_outliers,
            deadline=settings.deadline or None,
            solver=self.usable_solver(settings.solver),
        )

    def _on_camera(self, info: CameraInfo) -> None:
        if self._cameras.add(info):
            self.health.count("camera changes")
        newest = self._cameras.at(0)
        self.health.condition("camera", newest if isinstance(newest, str) else None, level=ERROR)

    def _on_bounds(self, message: Any) -> None:
        calibrations = to_calibrations(message)
        known = {name: bound for name, bound in calibrations.items() if name in self._models}
        self._calibrations = self._calibrations | known
        if unknown := calibrations.keys() - known.keys():
            text = f"a calibration came for the unknown model {min(unknown)!r}"
            self.health.event("calibrations ignored", text, number=len(unknown))

    def _on_detections(self, message: Any) -> None:
        received, stamp = time.monotonic(), stamp_ns(message.header.stamp)
        self._check_header(stamp, message.header.frame_id)
        camera = self._unusable or self._cameras.at(stamp)
        detections = to_detections(message)
        frame = _Frame(message.header, detections, camera, self._calibrations, received)
        if self._scheduler.offer(frame, len(detections)):
            self.health.event("frames skipped", "overloaded: skipping to the newest frame")

    def _check_header(self, stamp: int, frame_id: str) -> None:
        """Frames are independent, so an odd header is reported, and its frame solved as usual."""
        if stamp == 0:
            self.health.event("zero stamps", "detections have a zero stamp: copy the image's")
        elif stamp < self._last_stamp:
            text = f"time went back by {(self._last_stamp - stamp) / 1e9:.6g} s in detections"
            self.health.event("stamps out of order", text + ": a late message, or a looping bag")
        self._last_stamp = stamp or self._last_stamp
        if self._cameras.frame_id not in ("", frame_id):
            text = f"detections are in {frame_id!r}, but CameraInfo in {self._cameras.frame_id!r}"
            self.health.event("frame mismatches", text)

    def _solve_objects(self, worker: Worker[PoseEstimator]) -> None:
        with suppress(InputError, WorkerError):  # a call will meet the same error, and report it
            worker.start()
        while job := self._scheduler.claim():
            batch, index = job
            self._scheduler.finish(batch, index, self._solve(worker, batch.frame, index))

    def _solve(self, worker: Worker[PoseEstimator], frame: _Frame, index: int) -> PoseEstimate:
        detection, deadline = frame.detections[index], self._settings.deadline
        if isinstance(frame.camera, str):
            return PoseEstimate(detection, None, frame.camera)
        if index >= (limit := self._settings.max_objects):
            return PoseEstimate(detection, None, f"the frame is past max_objects, which is {limit}")
        arguments = detection, frame.camera, frame.calibrations.get(detection.model)
        try:
            estimate = worker.call(
                estimate_pose, *arguments, timeout=deadline + _GRACE if deadline else None
            )
        except (InputError, WorkerError) as error:
            return PoseEstimate(detection, None, str(error))
        if estimate.result is not None:
            self.record_solve(estimate.result.solve_time, deadline)
        return estimate

    def _publish_frames(self) -> None:
        while batch := self._scheduler.deliver():
            frame, estimates = batch.frame, batch.ordered_results
            with self.surviving():
                for estimate in estimates:
                    self._account(estimate)
                message = self._outputs.publish(frame.header, estimates)
                self.health.count("frames published")
                self.health.time("latency", time.monotonic() - frame.received)
                self._pictures.show(message, frame.camera, estimates)

    def _account(self, estimate: PoseEstimate) -> None:
        text = f"{estimate.detection.model}: {estimate.reason}"
        self.record_status(estimate.status_name, text)
        if estimate.dropped:
            self.health.event("keypoints dropped", text, number=len(estimate.dropped))


def main(args: list[str] | None = None) -> int:
    return run(PoseNode, args)
