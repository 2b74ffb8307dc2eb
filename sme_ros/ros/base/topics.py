"""Subscriptions that account for every message, and that say why none is arriving."""

import time
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from functools import cache
from importlib import import_module
from typing import Any, Generic, NamedTuple, TypeVar

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription

from sme_ros.arrays import one_of, whole_number
from sme_ros.ros.base.diagnostics import ERROR, Health
from sme_ros.ros.base.reader import Reader, take_waiting
from sme_ros.status import InputError

try:
    import rclpy.event_handler as events
except ImportError:  # Humble
    import rclpy.qos_event as events  # type: ignore[no-redef]

Item = TypeVar("Item")

MAX_MESSAGE_BYTES = 2**20
LONGEST_HOLD = 2.0
"""Maximum seconds that a merged message waits, since another topic may be on another clock."""
SILENCE = 3.0
"""Seconds without a message after which a stream counts as stopped."""

_CHOICES = {
    "reliability": (ReliabilityPolicy.RELIABLE, ReliabilityPolicy.BEST_EFFORT),
    "durability": (DurabilityPolicy.TRANSIENT_LOCAL, DurabilityPolicy.VOLATILE),
    "history": (HistoryPolicy.KEEP_ALL, HistoryPolicy.KEEP_LAST),
    "depth": (),
}
"""The policies that can be overridden, and their values, the weaker last."""

OVERRIDABLE = QoSOverridingOptions(tuple(QoSPolicyKind[name.upper()] for name in _CHOICES))


@cache
def message_type(name: str) -> Any:
    """Return the class of a type such as std_msgs/msg/Header."""
    package, _, kind = name.rpartition("/")
    return getattr(import_module(package.replace("/", ".")), kind)


def type_name(kind: Any) -> str:
    """Return the name from which `message_type` gives this class."""
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"


def is_installed(name: str) -> bool:
    try:
        message_type(name)
    except (ImportError, AttributeError, ValueError):
        return False
    return True


def make(name: str, /, **fields: Any) -> Any:
    return message_type(name)(**fields)


def override_name(topic: str, entity: str, policy: str) -> str:
    return f"qos_overrides.{topic}.{entity}.{policy}"


def apply_short_overrides(
    qos: QoSProfile, topic: str, entity: str, unused: dict[str, Any]
) -> QoSProfile:
    """Apply the overrides that name `topic` without a namespace, and remove them from `unused`.

    rclpy knows only the full name, so one file could not serve a node in two namespaces.
    """
    qos = copy(qos)
    for policy, choices in _CHOICES.items():
        by_word: Mapping[str, Any] = {choice.name.lower(): choice for choice in choices}
        for name in (override_name(short, entity, policy) for short in (topic, f"/{topic}")):
            if (word := unused.pop(name, None)) is not None:
                value = (
                    by_word[one_of(word, name, by_word)] if choices else whole_number(word, name)
                )
                setattr(qos, policy, value)
    return qos


def incompatibility(topic: str, offered: QoSProfile, requested: QoSProfile) -> str | None:
    """Return why nothing can arrive from a publisher that offers this, if that is so."""
    for policy in ("reliability", "durability"):
        weaker = _CHOICES[policy][-1]
        if getattr(offered, policy) == weaker != getattr(requested, policy):
            value = weaker.name.lower()
            return (
                f"QoS mismatch on {topic}: a publisher is {value}, so nothing arrives from it. "
                f"Change it, or set {override_name(topic, 'subscription', policy)} to {value}"
            )
    return None


def sensor_data(depth: int = 5) -> QoSProfile:
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def latched(depth: int = 1) -> QoSProfile:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Input:
    """A subscription that counts every message, and reports why none is arriving.

    `handle` gets each message, and refuses one by raising `InputError`. Messages are taken as
    bytes, so that one past `max_bytes` is refused before it is decoded. `on_loss` learns of a
    message that `handle` will never get, and whether its place in the stream is known.

    DDS allows a node one type on a topic. So of several `types` it begins with the first, and
    changes to another when that is all that the publishers offer. With `follow_reliability` it is
    reliable while they all are: best effort loses most messages that are as large as an image.
    """

    def __init__(
        self,
        node: Node,
        health: Health,
        reader: Reader,
        types: Sequence[Any],
        topic: str,
        handle: Callable[[Any], None],
        qos: QoSProfile,
        *,
        max_bytes: int,
        on_loss: Callable[[bool], None] | None,
        batched: bool,
        follow_reliability: bool,
    ) -> None:
        self._on_loss = on_loss or (lambda located: None)
        self._reader, self.batched = reader, batched
        self._node, self._health, self._handle = node, health, handle
        self._types = {type_name(kind): kind for kind in types}
        self._topic, self._max_bytes = topic, max_bytes
        self._follows_reliability = follow_reliability
        self._received: float | None = None
        self.is_awaited = False
        self._taken: deque[bytes] = deque()
        self._type = types[0]
        self.subscription = self._subscribe(qos, OVERRIDABLE)
        reader.sources.append(self)
        health.track([f"{topic} refused", f"{topic} lost"], rates=[f"{topic} received"])
        health.watch(self._check_publishers)

    @property
    def is_delivering(self) -> bool:
        """Whether a message has come that was not refused."""
        counted = self._health.counted
        return counted(f"{self._topic} received") > counted(f"{self._topic} refused")

    @property
    def name(self) -> str:
        return self.subscription.topic_name

    def drain(self) -> int | None:
        """Handle the messages that wait and return their number, or None if rclpy cannot."""
        if (messages := take_waiting(self.subscription)) is None:
            return None
        self._taken.extend(messages)
        while self._taken:  # If a bug raises here, the rest of the batch waits for the next call.
            self._accept(self._taken.popleft())
        return len(messages)

    def require(self, *, streaming: bool = False) -> None:
        """Report the wait for a first message, and with `streaming` for any after a silence."""

        def check() -> None:
            text, name = None, self.name
            if self._received is None:
                text = f"waiting for {self._type.__name__} on {name}{self._advice()}"
            elif streaming and time.monotonic() - self._received > SILENCE:
                text = f"waiting for {name}, which has gone silent"
            self.is_awaited = text is not None
            self._health.condition(f"{self._topic} waiting", text)

        self._health.watch(check)

    def _follow(self, publishers: Sequence[Any]) -> None:
        """Subscribe anew if another type or reliability would suit these publishers better."""
        if not publishers:
            return
        offered, present = {each.topic_type for each in publishers}, self.subscription.qos_profile
        kind = self._type if type_name(self._type) in offered else self._types[min(offered)]
        qos = copy(present)
        if self._follows_reliability:
            reliable, lossy = ReliabilityPolicy.RELIABLE, ReliabilityPolicy.BEST_EFFORT
            can_resend = all(each.qos_profile.reliability == reliable for each in publishers)
            qos.reliability = reliable if can_resend else lossy
        if (kind, qos.reliability) != (self._type, present.reliability):
            with self._reader.interrupted():
                self._node.destroy_subscription(self.subscription)
                self._type = kind
                self.subscription = self._subscribe(qos, None)
            manner = qos.reliability.name.lower()
            self._node.get_logger().info(f"taking {type_name(kind)} on {self._topic}, {manner}")

    def _subscribe(self, qos: QoSProfile, options: QoSOverridingOptions | None) -> Subscription:
        return self._node.create_subscription(
            self._type,
            self._topic,
            self._accept,
            qos,
            raw=True,
            callback_group=self._reader.group,
            qos_overriding_options=options,
            event_callbacks=events.SubscriptionEventCallbacks(
                message_lost=self._count_lost, use_default_callbacks=False
            ),
        )

    def _accept(self, data: bytes) -> None:
        self._received = time.monotonic()
        self._health.count(f"{self._topic} received")
        with counting_refusals(self._health, self._topic):
            try:
                message = self._decode(data)
            except InputError:
                self._on_loss(True)
                raise
            self._handle(message)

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
        self._on_loss(False)

    def _publishers(self) -> list[Any]:
        return self._node.get_publishers_info_by_topic(self.name)

    def _advice(self) -> str:
        offers = [publisher.qos_profile.durability for publisher in self._publishers()]
        if not offers:
            return ", which has no publisher"
        asked = self.subscription.qos_profile.durability
        if DurabilityPolicy.TRANSIENT_LOCAL in offers and asked == DurabilityPolicy.VOLATILE:
            name = override_name(self.name, "subscription", "durability")
            return (
                f" (to get a message latched earlier, set {name} to transient_local, and "
                "reliability to reliable)"
            )
        return ""

    def _check_publishers(self) -> None:
        publishers = self._publishers()
        self._follow([each for each in publishers if each.topic_type in self._types])
        mismatch = next(filter(None, map(self._mismatch, publishers)), None)
        self._health.condition(f"{self._topic} mismatch", mismatch, level=ERROR)

    def _mismatch(self, publisher: Any) -> str | None:
        """Return why nothing can arrive from `publisher`, if that is so."""
        name, carried = self.name, publisher.topic_type
        if carried == type_name(self._type):
            return incompatibility(name, publisher.qos_profile, self.subscription.qos_profile)
        text = f"type mismatch on {name}: it carries {carried}, not {self._type.__name__}"
        if carried in self._types:
            return f"{text}. Two types share the topic: remap one of their publishers"
        if not is_installed(carried):
            return f"{text}. That type is not installed where this node runs"
        return text


@contextmanager
def counting_refusals(health: Health, topic: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        health.event(f"{topic} refused", f"{topic} refused: {error}")


class _Held(NamedTuple):
    stamp: int
    arrival: float


class StampMerger(Generic[Item]):
    """Puts the messages of several topics in the order of their stamps.

    An executor serves topics in turn, so in a backlog a slow topic would overtake a fast one.
    A topic that has delivered since the last release may have more behind it, and nothing passes
    its newest stamp. Each topic keeps its own order, even if its stamps go back.
    """

    def __init__(self) -> None:
        self._queues: dict[Hashable, deque[tuple[_Held, Item]]] = {}
        self._delivering: set[Hashable] = set()

    def __bool__(self) -> bool:
        return any(self._queues.values())

    def add(self, topic: Hashable, stamp: int, item: Item, now: float) -> None:
        self._queues.setdefault(topic, deque()).append((_Held(stamp, now), item))
        self._delivering.add(topic)

    def release(self, now: float) -> Iterator[Item]:
        """Yield the items that nothing still on its way is likely to precede."""
        delivering, self._delivering = self._delivering, set()
        while queues := [queue for queue in self._queues.values() if queue]:
            overdue = any(now - queue[0][0].arrival > LONGEST_HOLD for queue in queues)
            if not overdue and not all(self._queues[topic] for topic in delivering):
                return
            yield min(queues, key=lambda queue: queue[0][0].stamp).popleft()[1]
