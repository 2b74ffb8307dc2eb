"""Subscriptions that account for every message, and say why none is coming."""

import heapq
import time
from collections.abc import Callable, Iterator
from functools import partial
from operator import itemgetter
from typing import Any

from rclpy.node import Node
from rclpy.qos import (
    DurabilityPolicy,
    QoSPolicyKind,
    QoSProfile,
    ReliabilityPolicy,
)
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.serialization import deserialize_message

from sme_ros.ros.health import ERROR, Health
from sme_ros.status import InputError

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

MAX_MESSAGE_BYTES = 2**20
_MAX_CATCH_UP = 5000
_SILENCE = 3.0
"""Seconds without a message after which a stream counts as stopped."""

OVERRIDABLE = QoSOverridingOptions(
    (
        QoSPolicyKind.RELIABILITY,
        QoSPolicyKind.DURABILITY,
        QoSPolicyKind.HISTORY,
        QoSPolicyKind.DEPTH,
    )
)


def sensor_data(depth: int = 5) -> QoSProfile:
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def latched(depth: int = 1) -> QoSProfile:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Input:
    """One topic. `handle` gets each message, and refuses one by raising `InputError`.

    Messages are taken as bytes, so that one past `max_bytes` is refused before it is decoded.
    """

    def __init__(
        self,
        node: Node,
        health: Health,
        message_type: Any,
        topic: str,
        handle: Callable[[Any], None],
        qos: QoSProfile,
        max_bytes: int,
        intake: "Intake",
    ) -> None:
        self._node, self._health, self._handle = node, health, handle
        self._type, self._topic, self._max_bytes = message_type, topic, max_bytes
        self._received: float | None = None
        self._subscription = node.create_subscription(
            message_type,
            topic,
            partial(intake.receive, self),
            qos,
            raw=True,
            qos_overriding_options=OVERRIDABLE,
            event_callbacks=SubscriptionEventCallbacks(message_lost=self._count_lost),
        )
        intake.inputs.append(self)
        health.track([f"{topic} refused", f"{topic} lost"], rates=[f"{topic} received"])
        health.watch(self._check_publishers)

    def require(self, *, streaming: bool = False) -> None:
        """Report the wait for a first message, and with `streaming` for any after a silence."""

        def check() -> None:
            text, name = None, self._subscription.topic_name
            if self._received is None:
                text = f"waiting for {self._type.__name__} on {name}{self._advice()}"
            elif streaming and time.monotonic() - self._received > _SILENCE:
                text = f"waiting for {name}, which has gone silent"
            self._health.condition(f"{self._topic} waiting", text)

        self._health.watch(check)

    def take_waiting(self) -> Iterator[tuple[int, "Input", bytes]]:
        """The messages in the middleware's queue, each with the time that it arrived."""
        with self._subscription.handle:
            for _ in range(_MAX_CATCH_UP):
                if (taken := self._subscription.handle.take_message(self._type, True)) is None:
                    return
                data, info = taken
                yield info["received_timestamp"] or info["source_timestamp"], self, data

    def accept(self, data: bytes) -> None:
        self._received = time.monotonic()
        self._health.count(f"{self._topic} received")
        try:
            self._handle(self._decode(data))
        except InputError as error:
            self._health.event(f"{self._topic} refused", f"{self._topic} refused: {error}")

    def _decode(self, data: bytes) -> Any:
        if len(data) > self._max_bytes:
            raise InputError(f"{len(data)} bytes is past the size limit of {self._max_bytes}")
        try:
            return deserialize_message(data, self._type)
        except (RuntimeError, ValueError) as error:
            raise InputError(f"not a valid {self._type.__name__}: {error}") from None

    def _count_lost(self, event: Any) -> None:
        text = f"messages on {self._topic} were lost in transport; reliable QoS would resend them"
        self._health.event(f"{self._topic} lost", text, number=event.total_count_change)

    def _publishers(self) -> list[Any]:
        return self._node.get_publishers_info_by_topic(self._subscription.topic_name)

    def _advice(self) -> str:
        offers = [publisher.qos_profile.durability for publisher in self._publishers()]
        if not offers:
            return ", which has no publisher"
        asked = self._subscription.qos_profile.durability
        if DurabilityPolicy.TRANSIENT_LOCAL in offers and asked == DurabilityPolicy.VOLATILE:
            return (
                f" (to get a message latched earlier, set {self._override('durability')} to "
                "transient_local, and reliability to reliable)"
            )
        return ""

    def _check_publishers(self) -> None:
        mismatch = next(filter(None, map(self._mismatch, self._publishers())), None)
        self._health.condition(f"{self._topic} mismatch", mismatch, level=ERROR)

    def _mismatch(self, publisher: Any) -> str | None:
        """Why nothing can arrive from `publisher`, if that is so."""
        name, expected = self._subscription.topic_name, self._type.__name__
        if publisher.topic_type.rpartition("/")[2] != expected:
            return f"type mismatch on {name}: it carries {publisher.topic_type}, not {expected}"
        for policy, weaker in (
            ("reliability", ReliabilityPolicy.BEST_EFFORT),
            ("durability", DurabilityPolicy.VOLATILE),
        ):
            offered = getattr(publisher.qos_profile, policy)
            if offered == weaker != getattr(self._subscription.qos_profile, policy):
                value = weaker.name.lower()
                return (
                    f"QoS mismatch on {name}: a publisher is {value}, so nothing arrives from it. "
                    f"Change it, or set {self._override(policy)} to {value}"
                )
        return None

    def _override(self, policy: str) -> str:
        return f"qos_overrides.{self._subscription.topic_name}.subscription.{policy}"


class Intake:
    """Handles all that waits on a node's inputs at once, in the order that it arrived.

    rclpy's executor spends far longer on a message than an input does, and serves topics in turn.
    Left to it, a starved node would never catch up, and one topic would overtake another.
    """

    def __init__(self, gather: float) -> None:
        self._gather = gather
        self.inputs: list[Input] = []

    def receive(self, source: Input, data: bytes) -> None:
        source.accept(data)
        if self._gather:
            time.sleep(self._gather)
        # Merged, not sorted: a resent message arrives late, yet must keep its place in its topic.
        queues = [list(peer.take_waiting()) for peer in self.inputs]
        for _, peer, later in heapq.merge(*queues, key=itemgetter(0)):
            peer.accept(later)
