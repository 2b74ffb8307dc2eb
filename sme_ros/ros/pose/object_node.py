"""The base class of both pose nodes: it reads the models, calls workers, counts and publishes."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Generic, TypeVar

from numpy.typing import ArrayLike

from sme_ros.io.messages import status_name
from sme_ros.io.pose.calibrations import read_calibrations
from sme_ros.io.pose.messages import to_calibrations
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
from sme_ros.ros.pose.jobs import Answer, Demand, options_of
from sme_ros.ros.pose.outputs import PoseOutputs
from sme_ros.ros.pose.pictures import PosePictures
from sme_ros.ros.pose.settings import ObjectSettings
from sme_ros.status import InputError

AnyObjectSettings = TypeVar("AnyObjectSettings", bound=ObjectSettings)

_HUNG_AFTER = 5.0
"""Seconds past its deadlines after which a worker counts as hung."""


class ObjectNode(MonitoredNode, Generic[AnyObjectSettings]):
    """A subclass gathers the inputs of a frame, and passes them to `solve` and then `publish`.

    Attributes:
        settings: The parameters. They are replaced when one is set.
        estimator: The options of a solve. It is replaced when they or a calibration change.
        unusable: Why nothing can be solved, if that is so.
    """

    def __init__(self, name: str, kind: type[AnyObjectSettings], up: ArrayLike) -> None:
        """`up` is the direction in the results' frame in which labels are drawn."""
        super().__init__(name)
        self.settings = settings = declare(self, kind, self.apply_settings)
        self.unusable: str | None = None
        self.models = self._read_models()
        self.estimator = PoseEstimator(
            self.models,
            self._read_calibrations(),
            max_range=settings.max_range or None,
            solver=self.usable_solver(settings.solver),
            **_live_options(settings),
        )
        self._outputs = PoseOutputs(self, settings)
        self.pictures = PosePictures(self, self.models, up)
        self._monitor, self._monitor_lock = CoverageMonitor(), threading.Lock()
        self.health.track(["keypoints unseen", "frames skipped"], rates=["frames published"])
        self.health.watch(self._check_coverage)
        self.subscribe(ConformalBounds, "conformal_bounds", self._on_bounds, latched(10))

    def apply_settings(self, settings: AnyObjectSettings) -> None:
        """Apply new parameters, or raise an InputError if the estimator refuses them."""
        self.estimator = replace(self.estimator, **_live_options(settings))
        self.settings = settings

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

    def demand(self, *, estimates: bool) -> Demand:
        """Return what has subscribers now. `estimates` asks for the library's results as well."""
        return Demand(
            reports=self._outputs.wants_reports or self.pictures.wants_markers,
            poses=self._outputs.wants_poses,
            inverse=self.settings.inverse,
            estimates=estimates,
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
        self.health.event("frames skipped", "overloaded: skipping to the newest frame")

    def publish(self, header: Any, answers: Sequence[Answer], demand: Demand, since: float) -> None:
        """Count and publish a frame's results. Its latency runs from the monotonic time `since`."""
        for answer in answers:
            self._count(answer)
        reports = None
        if demand.reports:
            reports = PoseReports(header=header, objects=[answer.report for answer in answers])
        self._outputs.publish(header, answers, reports)
        self.health.count("frames published")
        self.health.time("latency", time.monotonic() - since)
        if reports is not None:
            self.pictures.show_markers(reports)

    def _count(self, answer: Answer) -> None:
        bounds, status = answer.bounds, status_name(answer.bounds.status)
        text = f"{bounds.model}: {bounds.status.reason}"
        self.record_status(status, text)
        if status != "INVALID":
            self.record_solve(bounds.solve_time, self.settings.deadline)
        if answer.dropped:
            self.health.event("keypoints dropped", text, number=answer.dropped)
        if answer.unseen:
            self.health.count("keypoints unseen", answer.unseen)
        if answer.outliers:
            self.health.count("keypoints proved wrong", answer.outliers)
        with self._monitor_lock:
            self._monitor._count(bounds.model, bounds.coverage, status == "EMPTY")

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


def _live_options(settings: ObjectSettings) -> dict[str, Any]:
    """Return the estimator's options that can be set while the node runs."""
    return {
        "radius": settings.radius or None,
        "effort": settings.effort,
        "max_outliers": settings.max_outliers,
        "deadline": settings.deadline or None,
    }
