"""What the nodes that bound objects' poses share: models, calibrations, options and outputs."""

import threading
from dataclasses import replace
from typing import Any, Generic, TypeVar

from sme_ros.io.pose.calibrations import read_calibrations
from sme_ros.io.pose.messages import to_calibrations
from sme_ros.io.pose.objects import read_models
from sme_ros.msg import ConformalBounds
from sme_ros.pose.calibration import ConformalBound
from sme_ros.pose.coverage import CoverageMonitor
from sme_ros.pose.estimator import PoseEstimate, PoseEstimator
from sme_ros.pose.objects import ObjectModel, lookup
from sme_ros.ros.base.diagnostics import ERROR
from sme_ros.ros.base.node import MonitoredNode
from sme_ros.ros.base.parameters import declare
from sme_ros.ros.base.topics import latched
from sme_ros.ros.pose.outputs import PoseOutputs
from sme_ros.ros.pose.settings import ObjectSettings
from sme_ros.status import InputError

AnyObjectSettings = TypeVar("AnyObjectSettings", bound=ObjectSettings)


class ObjectNode(MonitoredNode, Generic[AnyObjectSettings]):
    """`settings` and `estimator` are replaced when a parameter is set or a calibration comes."""

    def __init__(self, name: str, kind: type[AnyObjectSettings]) -> None:
        super().__init__(name)
        self.settings = settings = declare(self, kind, self.apply_settings)
        self.unusable: str | None = None
        """Why nothing can be solved, if that is so."""
        self.models = self._read_models()
        self.estimator = PoseEstimator(
            self.models,
            self._read_calibrations(),
            max_range=settings.max_range or None,
            solver=self.usable_solver(settings.solver),
            **_live_options(settings),
        )
        self.outputs = PoseOutputs(
            self, publish_tf=settings.publish_tf, tf_prefix=settings.tf_prefix
        )
        self._monitor, self._monitor_lock = CoverageMonitor(), threading.Lock()
        self.health.track(["keypoints unseen"])
        self.health.watch(self._check_coverage)
        self.subscribe(ConformalBounds, "conformal_bounds", self._on_bounds, latched(10))

    def apply_settings(self, settings: AnyObjectSettings) -> None:
        """The estimator refuses what its method does not allow."""
        self.estimator = replace(self.estimator, **_live_options(settings))
        self.settings = settings

    def account(self, estimate: PoseEstimate) -> None:
        text = f"{estimate.detection.model}: {estimate.reason}"
        self.record_status(estimate.status_name, text)
        if estimate.dropped:
            self.health.event("keypoints dropped", text, number=len(estimate.dropped))
        if estimate.unseen:
            self.health.count("keypoints unseen", len(estimate.unseen))
        if estimate.outliers:
            self.health.count("keypoints proved wrong", len(estimate.outliers))
        with self._monitor_lock:
            self._monitor.add(estimate)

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
    """Those of the estimator's that can be set while the node runs."""
    return {
        "radius": settings.radius or None,
        "effort": settings.effort,
        "max_outliers": settings.max_outliers,
        "deadline": settings.deadline or None,
    }
