"""Keypoint detections in; a verified rotation ball and translation ellipsoid per object out."""

import os
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from sme_ros.io.messages import stamp_ns
from sme_ros.model.camera import Camera
from sme_ros.model.detection import Detection
from sme_ros.pose.estimator import PoseEstimator
from sme_ros.ros.base.node import run
from sme_ros.ros.base.workers import Reused, Worker, WorkerError
from sme_ros.ros.markers.poses import OPTICAL_UP
from sme_ros.ros.pose.cameras import CameraInput
from sme_ros.ros.pose.jobs import Answer, Demand, estimate_pose, prepare_estimator, refusal
from sme_ros.ros.pose.object_node import ObjectNode
from sme_ros.ros.pose.scheduler import Scheduler
from sme_ros.ros.pose.settings import PoseSettings
from sme_ros.status import InputError


class _Job(NamedTuple):
    """An image's detections, with all that was in force when they came."""

    header: Any
    detections: Sequence[Detection]
    camera: Camera | InputError
    estimator: PoseEstimator
    demand: Demand
    received: float


class PoseNode(ObjectNode[PoseSettings]):
    """Callbacks only queue frames. A thread for each worker solves and publishes them."""

    def __init__(self) -> None:
        super().__init__("pose_node", PoseSettings, OPTICAL_UP)
        settings = self.settings
        self.estimator = replace(self.estimator, method=settings.method, shutter=settings.shutter())
        if settings.overlay:
            self.pictures.offer_overlay()
        CameraInput(
            self,
            self.models,
            self._on_frame,
            pixels=settings.pixels,
            camera_file=Path(settings.camera_file) if settings.camera_file else None,
            frame_convention=settings.frame_convention,
            transforms=self.transforms.static,
        )

        count = settings.workers or min(len(os.sched_getaffinity(0)), 4)
        self._scheduler: Scheduler[_Job, Answer] = Scheduler(capacity=count)
        self._publishing = threading.Lock()
        for _ in range(count):
            self.start_solver(partial(prepare_estimator, self.estimator), self._solve_objects)

    def close(self) -> None:
        self._scheduler.close()
        super().close()

    def _on_frame(self, header: Any, detections: Sequence[Detection], camera: Camera | str) -> None:
        camera, stamp = self.unusable or camera, stamp_ns(header.stamp)
        self.last_stamp = stamp or self.last_stamp
        job = _Job(
            header,
            detections,
            InputError(camera) if isinstance(camera, str) else camera,
            self.estimator,
            self.demand(stamp, estimates=self.pictures.wants_overlay),
            time.monotonic(),
        )
        if self._scheduler.offer(job, len(detections)):
            self.count_skipped_frame()

    def _solve_objects(self, worker: Worker[PoseEstimator]) -> None:
        while claimed := self._scheduler.claim():
            batch, index = claimed
            if batch.size:
                batch.results[index] = self._answer(worker, batch.frame, index)
            with self._publishing:
                self._publish_finished_frames()

    def _answer(self, worker: Worker[PoseEstimator], job: _Job, index: int) -> Answer:
        detection, demand, limit = job.detections[index], job.demand, self.settings.max_objects
        if isinstance(job.camera, InputError):
            return refusal(detection, str(job.camera), demand)
        if index >= limit:
            return refusal(detection, f"the frame is past max_objects, which is {limit}", demand)
        try:
            camera = Reused(job.camera)
            return self.solve(worker, estimate_pose, job.estimator, demand, detection, camera)
        except (InputError, WorkerError) as error:
            return refusal(detection, str(error), demand)

    def _publish_finished_frames(self) -> None:
        while batch := self._scheduler.deliver():
            job, answers = batch.frame, batch.ordered_results
            with self.log_exceptions():
                self.publish(job.header, answers, job.demand, job.received)
                if job.demand.estimates and isinstance(job.camera, Camera):
                    estimates = [answer.estimate for answer in answers if answer.estimate]
                    self.pictures.show_overlay(job.header, job.camera, estimates)


def main(args: list[str] | None = None) -> int:
    return run(PoseNode, args)
