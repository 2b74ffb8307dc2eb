"""What all nodes share: diagnostics, timers that ignore the ROS clock, and a clean shutdown."""

import gc
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from functools import partial
from queue import SimpleQueue
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile
from rclpy.signals import SignalHandlerOptions
from rclpy.timer import Timer

from sme_ros.ros.base.diagnostics import ERROR, Health
from sme_ros.ros.base.parameters import misspellings
from sme_ros.ros.base.reader import BATCH_PERIOD, Reader
from sme_ros.ros.base.topics import (
    MAX_MESSAGE_BYTES,
    OVERRIDABLE,
    Input,
    StampMerger,
    apply_short_overrides,
    counting_refusals,
    override_name,
)
from sme_ros.ros.base.workers import State, Worker
from sme_ros.solvers import check_solver
from sme_ros.status import InputError

_STATUSES = ("BOUNDED", "UNBOUNDED", "EMPTY", "INVALID")
_RCLPY_PARAMETERS = ("use_sim_time", "start_type_description_service")


class MonitoredNode(Node):
    """A node that reports its health on /diagnostics once a second, and outlives its errors."""

    def __init__(self, name: str) -> None:
        # Declaring all that was given is the one public way to learn what that is.
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        given = self.get_parameters_by_prefix("").items()
        self._given = {key: item.value for key, item in given if key not in _RCLPY_PARAMETERS}
        for key in self._given:
            self.undeclare_parameter(key)
        self.health = Health(self.get_logger())
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._last_report_time: int | None = None
        self._merger: StampMerger[tuple[str, Callable[[Any], None], Any]] = StampMerger()
        self._streams: list[Input] = []
        self.reader = Reader(self, self.log_exceptions)
        self._healthy_reports = 0
        self._merge_timer = self.every(BATCH_PERIOD, self._release_merged)
        self._threads: list[threading.Thread] = []
        self._workers: list[Worker[Any]] = []
        self.health.track([*_STATUSES, "deadline overruns"])
        self.health.watch(self._check_clock)
        self.every(1.0, self._report)

    def subscribe(
        self,
        message_type: Any,
        topic: str,
        handle: Callable[[Any], None],
        qos: QoSProfile,
        max_bytes: int = MAX_MESSAGE_BYTES,
        *,
        stamp: Callable[[Any], int] | None = None,
        on_loss: Callable[[bool], None] | None = None,
        follow_reliability: bool = False,
        batched: bool = False,
    ) -> Input:
        """Subscribe to a type, or to whichever of a tuple of types is published.

        The messages of all inputs that have a `stamp` are handled in its order. While a `batched`
        input is fast, its messages are handled every 20 ms. `Input` explains the other arguments.
        """
        types = message_type if isinstance(message_type, tuple) else (message_type,)
        names = topic, f"/{topic}", self.resolve_topic_name(topic)
        if any(override_name(name, "subscription", "reliability") in self._given for name in names):
            follow_reliability = False
        qos = apply_short_overrides(qos, topic, "subscription", self._given)
        if stamp is not None:
            handle = partial(self._merge, topic, stamp, handle)
            # With the earliest stamp, a loss follows the message before it at once.
            on_loss = on_loss and partial(self._merge, topic, lambda _: 0, on_loss)
        stream = Input(
            self,
            self.health,
            self.reader,
            types,
            topic,
            handle,
            qos,
            max_bytes=max_bytes,
            on_loss=on_loss,
            batched=batched,
            follow_reliability=follow_reliability,
        )
        self._streams.append(stream)
        return stream

    def drain_inputs(self) -> int:
        """Take what waits in the `batched` inputs now, and return the number of messages."""
        return sum(stream.drain() or 0 for stream in self._streams if stream.batched)

    def advertise(self, message_type: Any, topic: str, qos: QoSProfile | None = None) -> Publisher:
        qos = apply_short_overrides(qos or QoSProfile(depth=10), topic, "publisher", self._given)
        return self.create_publisher(message_type, topic, qos, qos_overriding_options=OVERRIDABLE)

    def now(self) -> int:
        """Return the node's time in nanoseconds. Only simulated time needs rclpy's slow way."""
        clock: Any = self.get_clock()
        return int(clock.now().nanoseconds) if clock.ros_time_is_active else time.time_ns()

    def every(self, period: float, callback: Callable[[], None]) -> Timer:
        """Call back in real time, even while simulated time stands still or jumps."""
        return self.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def report_unused_parameters(self) -> None:
        """Once all is declared, name what was given and has no effect."""
        declared = self.get_parameters_by_prefix("")
        unused = [name for name in self._given if name not in declared]
        overrides = [name for name in unused if name.startswith("qos_overrides.")]
        others = [name for name in unused if name not in overrides]
        self.health.condition("spelling", misspellings(others, declared), level=ERROR)
        for name in overrides:
            text = f"{name} has no effect: this node has no such topic or policy"
            if nearest := get_close_matches(name, declared, n=1, cutoff=0.8):
                text += f". Did you mean {nearest[0]}?"
            self.health.event("QoS overrides unused", text)

    def in_background(self, loop: Callable[..., None], *arguments: Any) -> None:
        """Run `loop` in a thread. A subclass's `close` must make it return."""
        self._threads.append(threading.Thread(target=loop, args=arguments, daemon=True))
        self._threads[-1].start()

    def create_worker(self, create: Callable[[], State]) -> Worker[State]:
        lost = partial(self.health.event, "solver processes lost", level=ERROR)
        self._workers.append(Worker(create, lost))
        return self._workers[-1]

    def usable_solver(self, name: str) -> str:
        """Return `name`, or the native solver if that cannot run. One verifier checks both."""
        try:
            check_solver(name)
        except InputError as error:
            self.health.condition("solver", f"using the native solver in place of {name}: {error}")
            return "native"
        return name

    def record_status(self, status: str, reason: str) -> None:
        if status == "BOUNDED":
            self.health.count(status)
        else:
            self.health.event(status, f"{status}: {reason}")

    def record_solve(self, seconds: float, deadline: float) -> None:
        self.health.time("solve time", seconds)
        if 0 < deadline < seconds:
            text = f"a solve overran its deadline of {deadline:g} s, taking {seconds:.3g} s"
            self.health.event("deadline overruns", text)

    @contextmanager
    def log_exceptions(self) -> Iterator[None]:
        """Report an exception as an internal error, and carry on."""
        try:
            yield
        except Exception as error:
            self.health.event("internal errors", f"internal error: {error!r}", level=ERROR)
            self.get_logger().error(traceback.format_exc(), throttle_duration_sec=5.0)

    def has_results(self) -> bool:
        """Return whether the node has made something of its input, and not only refused it."""
        return bool(self.health.counted("BOUNDED")) or not self.health.counted("INVALID")

    def prepare_to_close(self) -> None:
        """Finish what needs callbacks, which still run."""

    def close(self) -> None:
        """Finish, once no callback can run any more."""
        for worker in self._workers:
            worker.close()
        for thread in self._threads:
            thread.join()

    def _merge(
        self, topic: str, stamp: Callable[[Any], int], handle: Callable[[Any], None], message: Any
    ) -> None:
        self._merger.add(topic, stamp(message), (topic, handle, message), time.monotonic())
        if self._merge_timer.is_canceled():
            self._merge_timer.reset()
            if self.executor:
                self.executor.wake()

    def _release_merged(self) -> None:
        self.drain_inputs()
        if not self._merger:
            self._merge_timer.cancel()
        for topic, handle, message in self._merger.release(time.monotonic()):
            with self.log_exceptions(), counting_refusals(self.health, topic):
                handle(message)

    def _report(self) -> None:
        status = self.health.report(self.get_fully_qualified_name())
        report = DiagnosticArray(status=[status])
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)
        if status.level != ERROR:
            self._announce_once()

    def _announce_once(self) -> None:
        """Log that the node works. That takes two reports, as a message may yet be refused."""
        names = [stream.name for stream in self._streams if stream.is_delivering]
        if names and self.has_results() and not any(stream.is_awaited for stream in self._streams):
            self._healthy_reports += 1
            if self._healthy_reports == 2:
                self.get_logger().info(f"working: receiving {', '.join(names)}")

    def _check_clock(self) -> None:
        now, text = self.now(), None
        if now == 0:
            text = "use_sim_time is set, and nothing has come on /clock"
        elif now == self._last_report_time:
            text = "the clock is paused"
        self._last_report_time = now
        self.health.condition("clock", text)


def run(create: Callable[[], MonitoredNode], args: list[str] | None = None) -> int:
    """Spin a node until SIGINT or SIGTERM, and return the exit code: 0, or 2 for a bad setting."""
    # rclpy's own handlers would shut the context down under threads that are still publishing.
    signals: SimpleQueue[int] = SimpleQueue()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.put(number))
    try:
        rclpy.init(args=args, signal_handler_options=SignalHandlerOptions.NO)
        node = create()
    except (InputError, RuntimeError) as error:  # rclpy raises the latter for bad arguments
        print(f"error: {error}", file=sys.stderr)
        return 2
    node.report_unused_parameters()
    sys.setswitchinterval(5e-4)  # Otherwise a worker idles for 5 ms while a picture is drawn.
    gc.freeze()  # A full collection of all that was imported would take longer than a frame.
    with _spinning(node):
        signals.get()
        node.prepare_to_close()
    node.close()
    node.destroy_node()
    rclpy.shutdown()
    return 0


@contextmanager
def _spinning(node: MonitoredNode) -> Iterator[None]:
    executor, stopping = SingleThreadedExecutor(), threading.Event()
    stop = node.create_guard_condition(stopping.set)
    executor.add_node(node)

    def spin() -> None:
        while not stopping.is_set():
            with node.log_exceptions():
                task, _, _ = executor.wait_for_ready_callbacks()
                with node.reader.turn:
                    task()
                if error := task.exception():
                    raise error

    with node.reader.running():
        thread = threading.Thread(target=spin, daemon=True)
        thread.start()
        yield
        stop.trigger()
        thread.join()
    executor.shutdown()


Task = Callable[[], None]


class TaskQueue:
    """A queue in which a task waits at most once, however often it is asked for."""

    def __init__(self) -> None:
        self._waiting: list[Task] = []
        self._closed = False
        self._changed = threading.Condition()

    def request(self, task: Task) -> None:
        with self._changed:
            if task not in self._waiting and not self._closed:
                self._waiting.append(task)
                self._changed.notify()

    def close(self, last: Task = lambda: None) -> None:
        """Replace whatever waits by one last task."""
        with self._changed:
            self._waiting, self._closed = [last], True
            self._changed.notify()

    def __iter__(self) -> Iterator[Task]:
        finished = False
        while not finished:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting)
                task, finished = self._waiting.pop(0), self._closed
            yield task
