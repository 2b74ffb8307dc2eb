"""Keypoint detections in; a verified rotation ball and translation ellipsoid per object out."""

import os
import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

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
from sme_ros.ros.pose.settings import PoseSettings
from sme_ros.status import InputError

Frame = TypeVar("Frame")
Result = TypeVar("Result")


@dataclass(eq=False)
class Batch(Generic[Frame, Result]):
    """A frame, and the results so far of its `size` objects, by index."""

    frame: Frame
    size: int
    claimed: int = 0
    results: dict[int, Result] = field(default_factory=dict)

    @property
    def ordered_results(self) -> Sequence[Result]:
        return [self.results[index] for index in range(self.size)]


class Scheduler(Generic[Frame, Result]):
    """At most one frame waits, and a newer one takes its place; a frame once begun is finished.

    A worker that finds every object of the frames in hand claimed begins the waiting one, so no
    core idles while another finishes. At most `capacity` frames are begun and not yet delivered.
    """

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._waiting: Batch[Frame, Result] | None = None
        self._begun: deque[Batch[Frame, Result]] = deque()
        self._closed = False
        self._claimable = threading.Condition()

    def offer(self, frame: Frame, size: int) -> bool:
        """Queue a frame of `size` objects, and say whether that skipped an older one."""
        with self._claimable:
            skipped = self._waiting is not None
            self._waiting = Batch(frame, size)
            self._claimable.notify(max(size, 1))
        return skipped

    def claim(self) -> tuple[Batch[Frame, Result], int] | None:
        """Wait for an object to solve, and return its batch and index; or None once closed.

        A frame with no objects is claimed once too, so that its claimant delivers it.
        """
        with self._claimable:
            while not self._closed:
                if self._begun and (batch := self._begun[-1]).claimed < max(batch.size, 1):
                    batch.claimed += 1
                    return batch, batch.claimed - 1
                if self._waiting is not None and len(self._begun) < self._capacity:
                    self._begun.append(self._waiting)
                    self._waiting = None
                else:
                    self._claimable.wait()
        return None

    def deliver(self) -> Batch[Frame, Result] | None:
        """Return the oldest frame that was begun, if it has all its results."""
        with self._claimable:
            if not self._begun or len(self._begun[0].results) < self._begun[0].size:
                return None
            if self._waiting is not None:
                self._claimable.notify_all()
            return self._begun.popleft()

    def close(self) -> None:
        with self._claimable:
            self._closed = True
            self._claimable.notify_all()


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
