"""Plays a bag into a live graph, for machines with no `ros2 bag`."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import rclpy
from rclpy.duration import Duration
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock

from sme_ros.io.bags import Bag, Topic
from sme_ros.io.messages import time_message
from sme_ros.io.tables.times import SECOND
from sme_ros.ros.base.topics import latched, make, message_type
from sme_ros.status import InputError

CLOCK = "/clock"
_CLOCK_PERIOD = 0.01
_DEPTH = 1000


@contextmanager
def plain_node(name: str) -> Iterator[Node]:
    """A node in a context of its own, which leaves Ctrl-C to Python."""
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node(name, context=context, start_parameter_services=False)
    try:
        yield node
    finally:
        node.destroy_node()
        context.shutdown()


class Player:
    """Publishes the recorded bytes of each topic of `names`, reliably, under the name it maps to.

    With `clock`, the time of recording goes out on /clock as well.
    """

    def __init__(self, node: Node, bag: Bag, names: Mapping[Topic, str], *, clock: bool) -> None:
        self._bag = bag
        self._publishers = {topic: _advertise(node, topic, name) for topic, name in names.items()}
        self._clock = node.create_publisher(Clock, CLOCK, 10) if clock else None
        self._last_tick = 0.0
        self.published: Counter[str] = Counter()
        self.time_ns = bag.start_ns
        """The time of recording that has been reached."""

    def subscribers(self) -> dict[str, int]:
        """Count the subscribers of each topic except /clock, to which any node may subscribe."""
        publishers = (p for p in self._publishers.values() if p.topic_name != CLOCK)
        return {p.topic_name: p.get_subscription_count() for p in publishers}

    def wait_for_subscribers(self, quiet: float) -> None:
        """Wait for a first subscriber, and then until no other has come for `quiet` seconds."""
        count, changed = 0, time.monotonic()
        while not count or time.monotonic() - changed < quiet:
            time.sleep(0.05)
            self._tick()
            if count != (count := sum(self.subscribers().values())):
                changed = time.monotonic()

    def play(self, rate: float) -> None:
        """Play from the first message to the last, at `rate` times the recorded speed."""
        start: tuple[float, int] | None = None
        for topic, time_ns, data in self._bag.raw(self._publishers):
            started, first_ns = start = start or (time.monotonic(), time_ns)
            due = started + (time_ns - first_ns) / SECOND / rate
            while (early := due - time.monotonic()) > 0:
                self.time_ns = max(time_ns - round(early * rate * SECOND), self.time_ns)
                self._tick()
                time.sleep(min(early, _CLOCK_PERIOD))
            self.time_ns = time_ns
            self._tick()
            publisher = self._publishers[topic]
            publisher.publish(bytes(data))
            self.published[publisher.topic_name] += 1

    def finish(self) -> None:
        """Give reliable subscribers time to get what they have missed."""
        self._last_tick = 0.0
        self._tick()
        for publisher in self._publishers.values():
            publisher.wait_for_all_acked(Duration(seconds=5))

    def _tick(self) -> None:
        if self._clock and (now := time.monotonic()) - self._last_tick >= _CLOCK_PERIOD:
            self._last_tick = now
            self._clock.publish(Clock(clock=time_message(make, self.time_ns)))


def _advertise(node: Node, topic: Topic, name: str) -> Publisher:
    qos = latched(_DEPTH) if topic.latched else QoSProfile(depth=_DEPTH)
    try:
        return node.create_publisher(message_type(topic.type), name, qos)
    except InvalidTopicNameException:
        raise InputError(f"{name!r} is not a valid name for a topic") from None
