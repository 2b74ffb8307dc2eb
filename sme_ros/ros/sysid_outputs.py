"""Everything that sysid_node publishes about its parameters."""

import threading
from collections import deque
from dataclasses import replace
from typing import Any

from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from sme_ros.arrays import one_of
from sme_ros.io.messages import header_message, nanoseconds, stamp_ns
from sme_ros.io.sysid.messages import invalid_parameter_set_message, parameter_set_message
from sme_ros.msg import ParameterSet
from sme_ros.ros.inputs import latched
from sme_ros.ros.markers import ParameterMarkers
from sme_ros.ros.messages import make
from sme_ros.ros.runtime import MonitoredNode
from sme_ros.ros.sysid_settings import SysidSettings
from sme_ros.status import InputError
from sme_ros.sysid.session import Report
from sme_ros.verify.equations.model import SystemModel

_REMEMBERED = 20_000


class SysidOutputs:
    """Holds the latest result, to repeat it. A reset begins an epoch, and voids older results."""

    def __init__(
        self, node: MonitoredNode, model: SystemModel | None, settings: SysidSettings
    ) -> None:
        self._health = node.health
        self._name, self._parameters = (model.name, model.parameters) if model else ("", ())
        self._sets = node.advertise(ParameterSet, "parameter_set", latched())
        self._last_good = node.advertise(ParameterSet, "last_good_set", latched())
        self._markers = node.advertise(MarkerArray, "parameter_markers")
        axes, lifetime = self._axes(settings.marker_axes), max(3 / settings.publish_rate, 2)
        self._painter = ParameterMarkers(settings.marker_frame, axes, lifetime=lifetime)
        self._drawn: tuple[Any, Any] = None, None
        self._stamps: deque[tuple[float, int]] = deque(maxlen=_REMEMBERED)
        self._frame_id = ""
        self._latest: Any = None
        self._last_good_span: object = None
        self._lock = threading.Lock()
        self.epoch = 0
        self._health.track(rates=["results published"])

    def remember(self, time: float, header: Any) -> None:
        """Keep a sample's header, since its time as a float has lost the last nanoseconds."""
        self._stamps.append((time, stamp_ns(header.stamp)))
        self._frame_id = header.frame_id

    def begin_epoch(self) -> None:
        with self._lock:
            self.epoch += 1
            self._latest = None

    def publish(self, report: Report, epoch: int) -> None:
        """Publish a result whose solve began in `epoch`."""
        good = report.last_good
        if good and (span := (good.start_time, good.end_time)) != self._last_good_span:
            self._last_good_span = span
            kept = replace(report, result=good, samples_seen=good.samples_seen)
            self._last_good.publish(self._message(kept))
        message = self._message(report)
        with self._lock:
            if epoch == self.epoch:
                self._send(message)

    def publish_invalid(self, reason: str) -> None:
        header = Header(frame_id=self._frame_id)
        message = invalid_parameter_set_message(make, header, self._name, self._parameters, reason)
        with self._lock:
            self._send(message)

    def repeat(self) -> None:
        with self._lock:
            if self._latest is not None:
                self._send(self._latest)

    def _send(self, message: Any) -> None:
        self._latest = message
        self._sets.publish(message)
        self._health.count("results published")
        if self._markers.get_subscription_count():
            if message is not self._drawn[0]:
                self._drawn = message, self._painter.draw(message)
            self._markers.publish(self._drawn[1])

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
