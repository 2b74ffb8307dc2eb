"""Everything that sysid_node publishes about its parameters."""

import threading
from collections import deque
from dataclasses import replace
from typing import Any

from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from sme_ros.arrays import one_of
from sme_ros.io.messages import header_message, nanoseconds, stamp_ns
from sme_ros.io.sysid.messages import (
    invalid_parameter_set_message,
    linear_bounds_message,
    parameter_set_message,
    payload_message,
)
from sme_ros.model.baseline import PayloadDynamics
from sme_ros.msg import LinearBounds, ParameterSet, Payload
from sme_ros.ros.base.node import MonitoredNode
from sme_ros.ros.base.topics import latched, make
from sme_ros.ros.markers import ParameterMarkers
from sme_ros.ros.markers.parameters import PayloadMarkers
from sme_ros.ros.sysid.jobs import Plan
from sme_ros.ros.sysid.settings import SysidSettings
from sme_ros.status import InputError
from sme_ros.sysid.queries import Answers
from sme_ros.sysid.report import Report

_REMEMBERED = 20_000


class _Outlet:
    """A latched topic, and its markers, which are drawn only if someone listens."""

    def __init__(
        self, node: MonitoredNode, kind: Any, topic: str, markers: str = "", painter: Any = None
    ) -> None:
        self._publisher, self._painter = node.advertise(kind, topic, latched()), painter
        self._markers = node.advertise(MarkerArray, markers) if markers else None
        self._drawn: tuple[Any, Any] = None, None

    def send(self, message: Any) -> None:
        self._publisher.publish(message)
        if self._markers and self._markers.get_subscription_count():
            if message is not self._drawn[0]:
                self._drawn = message, self._painter.draw(message)
            self._markers.publish(self._drawn[1])


class SysidOutputs:
    """Holds the latest result, to repeat it. A reset begins an epoch, and voids older results."""

    def __init__(self, node: MonitoredNode, plan: Plan | None, settings: SysidSettings) -> None:
        self._health, model = node.health, plan.model if plan else None
        self._name, self._parameters = (model.name, model.parameters) if model else ("", ())
        axes, lifetime = self._axes(settings.marker_axes), max(3 / settings.publish_rate, 2)
        plots = ParameterMarkers(settings.marker_frame, axes, lifetime=lifetime)
        self._sets = _Outlet(node, ParameterSet, "parameter_set", "parameter_markers", plots)
        self._last_good = _Outlet(node, ParameterSet, "last_good_set")
        self._queries = plan.queries if plan else None
        self._bounds = _Outlet(node, LinearBounds, "linear_bounds") if self._queries else None
        self._payload, self._tool = None, ""
        if model and isinstance(model.equations, PayloadDynamics):
            painter, self._tool = PayloadMarkers(lifetime), model.equations.baseline.arm.frame
            self._payload = _Outlet(node, Payload, "payload", "payload_markers", painter)
        self._stamps: deque[tuple[float, int]] = deque(maxlen=_REMEMBERED)
        self._frame_id = ""
        self._latest: list[tuple[_Outlet, Any]] = []
        self._last_good_span: object = None
        self._lock = threading.Lock()
        self.epoch = 0
        self.note = ""
        """A remark that is added to the reason of each result that is sent from now on."""
        self._reason = ""
        self._health.track(rates=["results published"])

    def remember(self, time: float, header: Any) -> None:
        """Keep a sample's header, since its time as a float has lost the last nanoseconds."""
        self._stamps.append((time, stamp_ns(header.stamp)))
        self._frame_id = header.frame_id

    def begin_epoch(self) -> None:
        """Void every result whose solve began before now."""
        with self._lock:
            self.epoch += 1
            self._latest = []

    def publish(self, report: Report, answers: Answers, epoch: int) -> None:
        """Publish a result whose solve began in `epoch`."""
        good = report.last_good
        if good and (span := (good.start_time, good.end_time)) != self._last_good_span:
            self._last_good_span = span
            kept = replace(report, result=good, samples_seen=good.samples_seen)
            self._last_good.send(self._message(kept))
        messages = self._with_companions(self._message(report), answers, report)
        with self._lock:
            if epoch == self.epoch:
                self._send(messages)

    def publish_invalid(self, reason: str) -> None:
        """Publish a result that claims nothing."""
        header = Header(frame_id=self._frame_id)
        message = invalid_parameter_set_message(make, header, self._name, self._parameters, reason)
        answers = self._queries.unanswered() if self._queries else None
        with self._lock:
            self._send(self._with_companions(message, answers, None))

    def repeat(self) -> None:
        """Publish the latest result again, unless a reset has voided it."""
        with self._lock:
            if self._latest:
                self._send(self._latest)

    def _with_companions(
        self, message: Any, answers: Answers | None, report: Report | None
    ) -> list[tuple[_Outlet, Any]]:
        """Return a `ParameterSet` message with those of the other topics that go with it."""
        messages = [(self._sets, message)]
        if self._bounds and answers:
            messages.append((self._bounds, linear_bounds_message(make, message, answers)))
        if self._payload:
            payload = report.payload if report else None
            messages.append((self._payload, payload_message(make, message, self._tool, payload)))
        return messages

    def _send(self, messages: list[tuple[_Outlet, Any]]) -> None:
        status = messages[0][1].status  # The messages of one result share it.
        if messages is not self._latest:
            self._latest, self._reason = messages, status.reason
        status.reason = "; ".join(filter(None, [self._reason, self.note]))
        for outlet, message in messages:
            outlet.send(message)
        self._health.count("results published")

    def _axes(self, text: str) -> list[str]:
        names = text.replace(",", " ").split()
        try:
            return [one_of(name, "parameter in marker_axes", self._parameters) for name in names]
        except InputError as error:
            self._health.condition("marker_axes", str(error))
            return []

    def _message(self, report: Report) -> Any:
        end = report.result.end_time
        exact = (stamp for time, stamp in reversed(self._stamps.copy()) if time == end)
        header = header_message(make, next(exact, nanoseconds(end)), self._frame_id)
        return parameter_set_message(make, header, self._name, report)
