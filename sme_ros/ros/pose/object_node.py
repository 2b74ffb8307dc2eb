"""The base class of both pose nodes: it reads the models, calls workers, counts and publishes."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Generic, TypeVar

from numpy.typing import ArrayLike

from sme_ros.io.drawing import pose_bounds_lines
from sme_ros.io.messages import stamp_ns, status_name, to_ellipsoid
from sme_ros.io.pose.calibrations import read_calibrations
from sme_ros.io.pose.messages import to_calibrations, to_rotation_ball
from sme_ros.io.pose.objects import read_models
from sme_ros.msg import ConformalBounds, PoseReports
from sme_ros.pose.calibration import ConformalBound
from sme_ros.pose.coverage import CoverageMonitor
from sme_ros.pose.estimator import PoseEstimator
from sme_ros.pose.objects import ObjectModel, lookup
from sme_ros.ros.base.diagnostics import ERROR
from sme_ros.ros.base.node import MonitoredNode
from sme_ros.ros.base.parameters import declare
from sme_ros.ros.base.topics import latched
from sme_ros.ros.base.workers import Result, State, Worker, WorkerError
from sme_ros.ros.pose.action import PoseAction
from sme_ros.ros.pose.jobs import Answer, Demand, options_of
from sme_ros.ros.pose.outputs import PoseOutputs, PosePictures
from sme_ros.ros.pose.queries import PoseQuery, Reply, joined, standing_query
from sme_ros.ros.pose.settings import ObjectSettings
from sme_ros.ros.pose.transforms import TransformWatch
from sme_ros.status import InputError

AnyObjectSettings = TypeVar("AnyObjectSettings", bound=ObjectSettings)

OTHER_CLOCK = 60.0
"""Seconds behind the node's clock beyond which a stamp is taken to be on another clock."""
_OLD = 1.0
"""Age of an image, in seconds, beyond which its results state that age."""
_EARLY = 0.05
"""Seconds by which a stamp may lead the node's clock without a warning."""
_HUNG_AFTER = 5.0
"""Seconds past its deadlines after which a worker counts as hung."""


class ObjectNode(MonitoredNode, Generic[AnyObjectSettings]):
    """A subclass gathers the inputs of a frame, and passes them to `solve` and then `publish`.

    It also keeps `last_stamp` current, and sets `timing_error` to the seconds by which an exposure
    may precede its stamp. `unusable` says why nothing can be solved, if that is so.
    """

    def __init__(self, name: str, kind: type[AnyObjectSettings], up: ArrayLike) -> None:
        """`up` is the direction in the results' frame in which labels are drawn."""
        super().__init__(name)
        self.settings = settings = declare(self, kind, self.apply_settings)
        self.unusable: str | None = None
        self.last_stamp, self.timing_error = 0, settings.readout_time
        self.models = self._read_models()
        self.estimator = PoseEstimator(
            self.models,
            self._read_calibrations(),
            solver=self.usable_solver(settings.solver),
            **settings.estimator_options(),
        )
        self.transforms = TransformWatch(self)
        self._outputs = PoseOutputs(self, settings, self.transforms)
        self._action = PoseAction(self, self.models, self._image_time)
        self._verified: PoseQuery | None = None
        try:
            self._verified = self._query_of(settings)
        except InputError as error:
            self.health.condition("verified_object", str(error), level=ERROR)
        self._latest_bounds: dict[str, Any] = {}
        self.pictures = PosePictures(self, self.models, up)
        self._monitor, self._monitor_lock = CoverageMonitor(), threading.Lock()
        self.health.track(["keypoints unseen", "frames skipped"], rates=["frames published"])
        self.health.watch(self._check_coverage)
        self.health.watch(self._describe_objects)
        self.subscribe(ConformalBounds, "conformal_bounds", self._on_bounds, latched(10))

    def apply_settings(self, settings: AnyObjectSettings) -> None:
        """Apply new parameters, or raise an InputError if they cannot be used."""
        estimator = replace(self.estimator, **settings.estimator_options())
        if _verified_settings(settings) != _verified_settings(self.settings):
            self._verified = self._query_of(settings)
            self.health.condition("verified_object", None)
        self.estimator, self.settings = estimator, settings

    def has_results(self) -> bool:
        return bool(self.health.counted("frames published")) and super().has_results()

    def prepare_to_close(self) -> None:
        self._action.abort_all()

    def close(self) -> None:
        self.pictures.close()
        super().close()

    def start_solver(
        self, create: Callable[[], State], serve: Callable[[Worker[State]], None]
    ) -> None:
        """Start a worker process that holds `create()`, and a thread that calls `serve` with it."""
        worker = self.create_worker(create)

        def run() -> None:
            with suppress(InputError, WorkerError):  # The first call reports the same error.
                worker.start()
            serve(worker)

        self.in_background(run)

    def demand(self, stamp: int, *, estimates: bool) -> Demand:
        """Return what to build for a frame whose oldest image has this stamp."""
        queries = self._action.queries(stamp)
        if self._verified and self._outputs.wants_verified_pose:
            queries.append(self._verified)
        return Demand(
            reports=self._outputs.wants_reports or self.pictures.wants_markers,
            poses=self._outputs.wants_poses,
            best_fit=self.settings.best_fit,
            inverse=self.settings.inverse,
            estimates=estimates,
            queries=queries,
        )

    def solve(
        self,
        worker: Worker[Any],
        job: Callable[..., Result],
        estimator: PoseEstimator,
        *arguments: Any,
        solves: int = 1,
    ) -> Result:
        """Run a job of at most so many `solves`, or raise an InputError or a WorkerError."""
        timeout = solves * estimator.deadline + _HUNG_AFTER if estimator.deadline else None
        return worker.call(job, options_of(estimator), *arguments, timeout=timeout)

    def count_skipped_frame(self) -> None:
        if self.health.counted("frames published"):
            self.health.event("frames skipped", "overloaded: skipping to the newest frame")
        else:  # The workers are still starting.
            self.health.count("frames skipped")

    def publish(
        self,
        header: Any,
        answers: Sequence[Answer],
        demand: Demand,
        received: float,
        other_replies: Sequence[Reply] = (),
    ) -> None:
        """Count and publish the results of a frame that was `received` at this monotonic time."""
        replies = [*other_replies, *(reply for answer in answers for reply in answer.replies)]
        for answer in answers:
            self._count(answer)
        if note := self._note_on_age(header):
            for status in (answer.bounds.status for answer in answers):
                status.reason = joined(status.reason, note)
            replies = [replace(reply, reason=joined(reply.reason, note)) for reply in replies]
        self._action.observe(header, demand.queries, replies)
        self._outputs.publish_verified_pose(header, [reply for reply in replies if not reply.query])
        reports = None
        if demand.reports:
            reports = PoseReports(header=header, objects=[answer.report for answer in answers])
        self._outputs.publish(header, answers, reports)
        self.health.count("frames published")
        self.health.time("latency", time.monotonic() - received)
        if reports is not None:
            self.pictures.show_markers(reports)

    def _count(self, answer: Answer) -> None:
        bounds, status = answer.bounds, status_name(answer.bounds.status)
        name, text = f"{bounds.model}_{bounds.instance}", f"{bounds.model}: {bounds.status.reason}"
        self.record_status(status, text)
        if len(self._latest_bounds) < self.settings.max_objects or name in self._latest_bounds:
            self._latest_bounds[name] = bounds
        for warning in answer.warnings:
            self.health.warn(warning)
        if status != "INVALID":
            self.record_solve(bounds.solve_time, self.settings.deadline)
        if answer.dropped:
            self.health.event("keypoints dropped", text, number=answer.dropped)
        self.health.count("keypoints unseen", answer.unseen)
        self.health.count("keypoints proved wrong", answer.outliers)
        with self._monitor_lock:
            self._monitor._count(bounds.model, bounds.coverage, status == "EMPTY")

    def _note_on_age(self, header: Any) -> str | None:
        if not (stamp := stamp_ns(header.stamp)):
            return None
        age = (self.now() - stamp) / 1e9
        self.health.time("image age", age)
        if _OLD < age < OTHER_CLOCK:
            note = f"the newest image is {age:.1f} s old"
        elif age < -_EARLY - self.timing_error and not self.get_parameter("use_sim_time").value:
            note = (
                f"the image is stamped {-age:.2g} s in the future, so its age is not known: "
                "synchronize the clocks"
            )
        else:
            return None
        self.health.event("doubtful stamps", note)
        return note

    def _describe_objects(self) -> dict[str, str]:
        """Return the size of the latest bound on each object seen since the last report."""
        latest, self._latest_bounds = self._latest_bounds.copy(), {}
        return {f"object {name[:100]}": _size_in_words(bounds) for name, bounds in latest.items()}

    def _image_time(self) -> int:
        """Return the stamp that an image must exceed to count as taken from now on."""
        now = max(self.now(), self.last_stamp)
        return now + round(1e9 * self.timing_error)

    def _query_of(self, settings: ObjectSettings) -> PoseQuery | None:
        if not settings.verified_object:
            return None
        try:
            return standing_query(self.models, *_verified_settings(settings))
        except InputError as error:
            raise InputError(f"verified_object: {error}") from None

    def _check_coverage(self) -> None:
        with self._monitor_lock:
            warnings = self._monitor.warnings()
        self.health.condition("coverage", "; ".join(warnings))

    def _read_models(self) -> dict[str, ObjectModel]:
        path, tag = self.settings.objects_file, self.settings.tag
        try:
            if not (path or tag):
                raise InputError("set the parameter objects_file, or tag")
            models = read_models(path, [tag])
        except InputError as error:
            self.unusable = f"no object models: {error}"
            self.health.condition("models", self.unusable, level=ERROR)
            return {}
        warnings = filter(None, (model.size_warning() for model in models.values()))
        self.health.condition("models", "; ".join(warnings))
        return models

    def _read_calibrations(self) -> dict[str, ConformalBound]:
        path = self.settings.calibration_file
        try:
            return read_calibrations(path) if path else {}
        except InputError as error:
            self.health.condition("calibration", f"calibration_file: {error}", level=ERROR)
            return {}

    def _on_bounds(self, message: Any) -> None:
        for name, calibration in to_calibrations(message).items():
            if lookup(self.models, name):
                self.estimator = self.estimator.with_calibrations({name: calibration})
            else:
                text = f"a calibration came for the unknown model {name!r}"
                self.health.event("calibrations ignored", text)


def _verified_settings(settings: ObjectSettings) -> tuple[str, float, float]:
    limits = settings.verified_position_tolerance, settings.verified_angle_tolerance
    return settings.verified_object, *limits


def _size_in_words(bounds: Any) -> str:
    if (status := status_name(bounds.status)) in ("INVALID", "EMPTY"):
        return status
    shapes = to_ellipsoid(bounds.translation), to_rotation_ball(bounds.rotation)
    return ", ".join(pose_bounds_lines(*shapes))
