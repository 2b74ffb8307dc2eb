"""Keypoint detections in; a verified rotation ball and translation ellipsoid per object out."""

import os
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from sme_ros.io.pose.reports import pose_report_message
from sme_ros.model.camera import Camera
from sme_ros.model.detection import Detection
from sme_ros.pose.estimator import PoseEstimate, PoseEstimator
from sme_ros.ros.base.node import run
from sme_ros.ros.base.topics import make
from sme_ros.ros.base.workers import Worker, WorkerError
from sme_ros.ros.pose.cameras import CameraInput
from sme_ros.ros.pose.jobs import Answer, estimate_pose, options_of, prepare_estimator
from sme_ros.ros.pose.object_node import ObjectNode
from sme_ros.ros.pose.pictures import PosePictures
from sme_ros.ros.pose.scheduler import Scheduler
from sme_ros.ros.pose.settings import PoseSettings
from sme_ros.status import InputError

_GRACE = 5.0
"""Seconds past the deadline after which a solver process counts as hung."""


@dataclass(frozen=True)
class _Frame:
    """An image's detections, with the camera and the estimator in force when they came."""

    header: Any
    detections: Sequence[Detection]
    camera: Camera | str
    """The camera, or why the frame cannot be solved."""
    estimator: PoseEstimator
    received: float


class PoseNode(ObjectNode[PoseSettings]):
    """Callbacks only queue frames. A thread for each worker solves them, and one more publishes."""

    def __init__(self) -> None:
        super().__init__("pose_node", PoseSettings)
        settings = self.settings
        self.estimator = replace(self.estimator, method=settings.method)
        self._pictures = PosePictures(self, self.models, overlay=settings.overlay)
        self.health.track(["frames skipped"], rates=["frames published"])
        CameraInput(self, self.models, self._on_frame, pixels=settings.pixels)

        count = settings.workers or min(len(os.sched_getaffinity(0)), 4)
        self._scheduler: Scheduler[_Frame, Answer] = Scheduler(capacity=count)
        for _ in range(count):
            self.in_background(
                self._solve_objects, self.create_worker(partial(prepare_estimator, self.estimator))
            )
        self.in_background(self._publish_frames)

    def close(self) -> None:
        self._scheduler.close()
        self._pictures.close()
        super().close()

    def _on_frame(self, header: Any, detections: Sequence[Detection], camera: Camera | str) -> None:
        frame = _Frame(
            header, detections, self.unusable or camera, self.estimator, time.monotonic()
        )
        if self._scheduler.offer(frame, len(detections)):
            self.health.event("frames skipped", "overloaded: skipping to the newest frame")

    def _solve_objects(self, worker: Worker[PoseEstimator]) -> None:
        with suppress(InputError, WorkerError):  # a call will meet the same error, and report it
            worker.start()
        while job := self._scheduler.claim():
            batch, index = job
            try:
                answer = self._solve(worker, batch.frame, index)
            except (InputError, WorkerError) as error:
                answer = PoseEstimate(batch.frame.detections[index], None, str(error)), None
            self._scheduler.finish(batch, index, answer)

    def _solve(self, worker: Worker[PoseEstimator], frame: _Frame, index: int) -> Answer:
        if isinstance(frame.camera, str):
            raise InputError(frame.camera)
        if index >= (limit := self.settings.max_objects):
            raise InputError(f"the frame is past max_objects, which is {limit}")
        deadline = frame.estimator.deadline or 0.0
        estimate, inverse = worker.call(
            estimate_pose,
            options_of(frame.estimator),
            frame.detections[index],
            frame.camera,
            self.settings.inverse,
            timeout=deadline + _GRACE if deadline else None,
        )
        if estimate.result is not None:
            self.record_solve(estimate.result.solve_time, deadline)
        return estimate, inverse

    def _publish_frames(self) -> None:
        while batch := self._scheduler.deliver():
            frame, answers = batch.frame, batch.ordered_results
            with self.log_exceptions():
                estimates = [estimate for estimate, _ in answers]
                for estimate in estimates:
                    self.account(estimate)
                reports = [pose_report_message(make, *answer) for answer in answers]
                message = self.outputs.publish(frame.header, reports)
                self.health.count("frames published")
                self.health.time("latency", time.monotonic() - frame.received)
                self._pictures.show(message, frame.camera, estimates)


def main(args: list[str] | None = None) -> int:
    return run(PoseNode, args)
