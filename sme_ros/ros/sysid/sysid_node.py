"""The node that turns a stream of states and inputs into verified bounds on the parameters."""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from itertools import zip_longest
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.task import Future
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger

from sme_ros.io.messages import stamp_ns
from sme_ros.io.sysid.messages import to_joint_sample, to_sample
from sme_ros.model.baseline import PayloadDynamics
from sme_ros.model.system import SystemModel
from sme_ros.msg import Sample
from sme_ros.ros.base.diagnostics import ERROR
from sme_ros.ros.base.node import MonitoredNode, TaskQueue, run
from sme_ros.ros.base.parameters import declare
from sme_ros.ros.base.topics import sensor_data
from sme_ros.ros.base.workers import WorkerError
from sme_ros.ros.sysid.jobs import Event, Identification, Kind, Loss, plan_of
from sme_ros.ros.sysid.outputs import SysidOutputs
from sme_ros.ros.sysid.settings import SysidSettings
from sme_ros.status import InputError
from sme_ros.sysid.report import Report, usual_age

_INPUTS: dict[str, tuple[Any, Callable[[Any], Any]]] = {
    "samples": (Sample, to_sample),
    "joint_states": (JointState, to_joint_sample),
}
_DEPTH = 5000
_MAX_MESSAGE_BYTES = 2**16
_BATCH = 1000
"""The worker is fed once this many messages wait, even if no result is due."""
_MAX_BACKLOG = {Kind.SAMPLE: 200_000, Kind.COMMAND: 400_000}
"""Commands are dropped last, since no sample can be used until the next command."""
_MAX_CATCH_UP = 10.0
"""The maximum seconds for which a reset takes the samples that were sent before it."""
_SETTLING = 0.12
"""The seconds that a reset then waits, until all that was taken has been handled."""
_LEAST_SILENCE = 3.0
"""A result says how old it is once no sample has been used for this many seconds of real time."""
_FINAL_SAVE = 4.0
"""The seconds that shutdown waits for the last save. `ros2 launch` escalates after five."""


class SysidNode(MonitoredNode):
    """Callbacks only queue samples. A thread feeds them to a worker, and publishes its results."""

    def __init__(self) -> None:
        super().__init__("sysid_node")
        self._settings = settings = declare(self, SysidSettings, self._on_settings)
        self._events: deque[Event] = deque()
        self._tasks = TaskQueue()
        self._finished = threading.Event()
        self._estimate_is_stale = True
        self._usable = self._solving = self._save_is_stale = False
        self._closing = False
        self._lost: set[tuple[Kind, bool]] = set()
        self._received: float | None = None
        self._usual_age, self._warnings = _LEAST_SILENCE, 0
        self._newest_data: tuple[float | None, float] = None, 0.0
        """The stamp of the newest equation, and the real time of the first result that had it."""
        self._skipped: Mapping[str, int] = {}
        self.health.track(["messages dropped", "saves"])

        model = self._start_worker()
        is_arm = model is not None and isinstance(model.equations, PayloadDynamics)
        topic = "joint_states" if is_arm else settings.input
        message_type, self._convert = _INPUTS[topic]
        self._listen(message_type, topic, Kind.SAMPLE)
        if settings.use_commands:
            self._listen(message_type, "commands", Kind.COMMAND)
        group = MutuallyExclusiveCallbackGroup()  # Messages keep flowing while a reset waits.
        self.create_service(Trigger, "~/reset", self._on_reset, callback_group=group)
        self.every(1 / settings.publish_rate, self._on_publish_timer)
        if settings.state_file:
            self.every(settings.save_period, partial(self._tasks.request, self._save))

    def close(self) -> None:
        self._tasks.close(last=self._save)
        if self._usable and self._settings.state_file and not self._finished.wait(_FINAL_SAVE):
            self.get_logger().warning("a solve is still running, so the last save stands")
        self._closing = True
        super().close()

    def _start_worker(self) -> SystemModel | None:
        """Return the model, or publish why there is none."""
        settings = self._settings
        try:
            plan = plan_of(settings, self.usable_solver(settings.solver))
        except (InputError, ModuleNotFoundError) as error:
            self._outputs = SysidOutputs(self, None, settings)
            self._fail(f"no usable system model: {error}")
            return None
        self._outputs = SysidOutputs(self, plan, settings)
        self._worker = self.create_worker(partial(Identification, plan))
        self._usable = True
        self._usual_age += usual_age(plan.model) + 2 / settings.publish_rate
        self.in_background(self._run_tasks)
        self._request_update()
        return plan.model

    def _listen(self, message_type: Any, topic: str, kind: Kind) -> None:
        stream = self.subscribe(
            message_type,
            topic,
            partial(self._on_message, kind),
            sensor_data(_DEPTH),
            _MAX_MESSAGE_BYTES,
            stamp=_stamp if self._settings.use_commands else None,
            on_loss=partial(self._on_loss, kind),
            batched=True,
        )
        stream.require(streaming=kind is Kind.SAMPLE)

    def _on_message(self, kind: Kind, message: Any) -> None:
        if not self._usable:
            raise InputError("there is no usable system model")
        if (backlog := len(self._events)) >= _MAX_BACKLOG[kind]:
            self.health.event("messages dropped", "overloaded: the solver is far behind its input")
            self._on_loss(kind, True)
            return
        sample = self._convert(message)
        if kind is Kind.SAMPLE:
            self._outputs.remember(sample.time, message.header)
            self._received = time.monotonic()
        self._lost.clear()
        self._enqueue(kind, sample)
        if backlog >= _BATCH:
            self._tasks.request(self._feed)

    def _on_loss(self, kind: Kind, located: bool) -> None:
        """Losses in a row are queued once, so that the queue stays bounded."""
        if self._usable and (kind, located) not in self._lost:
            self._lost.add((kind, located))
            self._enqueue(kind, Loss(located))

    def _on_settings(self, settings: SysidSettings) -> None:
        restarts = settings.max_outliers != self._settings.max_outliers
        self._settings, self._estimate_is_stale = settings, True
        if restarts and self._usable:
            self.get_logger().warning("max_outliers has changed, so the set starts again")
            self._outputs.begin_epoch()

    def _enqueue(self, kind: Kind, content: Any = None) -> None:
        self._events.append((kind, content))
        self._estimate_is_stale = self._save_is_stale = True

    async def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if not self._usable:
            response.message = "there is no usable system model"
            return response
        # A service call overtakes the samples that wait in the middleware or are being merged.
        end = time.monotonic() + _MAX_CATCH_UP
        while self.drain_inputs() and time.monotonic() < end:
            pass
        await self._after(_SETTLING)
        self._enqueue(Kind.RESET)
        self._outputs.begin_epoch()
        self._tasks.request(self._save)
        self._request_update()
        response.success, response.message = True, "every sample so far is forgotten"
        return response

    def _after(self, seconds: float) -> Any:
        """Return a future that is done after this much real time."""
        future: Any = Future(executor=self.executor)

        def finish() -> None:
            if not future.done():
                future.set_result(None)
                self.destroy_timer(timer)

        timer = self.every(seconds, finish)
        return future

    def _on_publish_timer(self) -> None:
        """Publish one result: a new one if its solve can start now, or else the last again."""
        stamp, since = self._newest_data
        age, note = time.monotonic() - since, ""
        if stamp is not None and age > self._usual_age:
            note = f"no sample has been used for {age:.0f} s of real time"
        self._outputs.note = note
        self.health.condition("age", note)
        if self._usable and self._estimate_is_stale and not self._solving:
            self._request_update()
        else:
            self._outputs.repeat()

    def _request_update(self) -> None:
        self._solving = True
        self._tasks.request(self._update)

    def _run_tasks(self) -> None:
        for task in self._tasks:
            with self.log_exceptions():
                try:
                    task()
                except (InputError, WorkerError) as error:
                    if self._closing:
                        break
                    self._estimate_is_stale = isinstance(error, WorkerError)
                    self._fail(str(error))
        self._finished.set()

    def _fail(self, reason: str) -> None:
        self.health.condition("failure", reason, level=ERROR)
        self.health.count("INVALID")
        self._outputs.publish_invalid(reason)

    def _feed(self) -> None:
        events = [self._events.popleft() for _ in range(len(self._events))]
        self._worker.call(Identification.apply, events, self._settings.max_outliers)

    def _update(self) -> None:
        settings, epoch = self._settings, self._outputs.epoch
        received, self._received, self._estimate_is_stale = self._received, None, False
        try:
            self._feed()
            report, answers = self._worker.call(
                Identification.estimate, settings.effort, settings.deadline or None
            )
            self.health.condition("failure", None)
            self._account(report)
            self._outputs.publish(report, answers, epoch)
        finally:
            self._solving = False
        if received is not None:
            self.health.time("latency", time.monotonic() - received)
        self.health.condition("state", self._worker.call(Identification.refusal), level=ERROR)

    def _save(self) -> None:
        if not (self._settings.state_file and self._save_is_stale):
            return
        self._save_is_stale = False
        self._feed()
        try:
            saved = self._worker.call(Identification.save)
        except InputError as error:
            self._save_is_stale = True
            self.health.event("saves failed", f"the state was not saved: {error}", level=ERROR)
        else:
            self.health.count("saves", int(saved))

    def _account(self, report: Report) -> None:
        self.record_status(report.result.status.name, report.result.reason)
        self.record_solve(report.result.solve_time, self._settings.deadline)
        if report.result.end_time != self._newest_data[0]:
            self._newest_data, self._outputs.note = (report.result.end_time, time.monotonic()), ""
        self._warnings = max(self._warnings, len(report.warnings))
        for place, text in zip_longest(range(self._warnings), report.warnings):
            self.health.condition(f"warning {place}", text)
        for cause, total in report.skipped.items():
            if (new := total - self._skipped.get(cause, 0)) <= 0:
                continue
            if cause == "other_joints" and report.samples_seen:  # Several publishers do this.
                self.health.count(f"skipped: {cause}", new)
            else:
                self.health.event(f"skipped: {cause}", report.details[cause], number=new)
        self._skipped = report.skipped


def _stamp(message: Any) -> int:
    return stamp_ns(message.header.stamp)


def main(args: list[str] | None = None) -> int:
    return run(SysidNode, args)
