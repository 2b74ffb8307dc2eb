"""A thread that takes a node's messages, at a fraction of an executor's cost.

For each message, rclpy's executor twice builds a wait set of all that the node has. This thread
waits on the subscriptions alone. That is not rclpy's public interface, so it is tried first, and
where it does not work the subscriptions stay with the executor.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any, Protocol, cast

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.subscription import Subscription

BATCH_PERIOD = 0.02
"""Seconds between the batches of a fast input."""
_BURST = 0.005
"""Seconds between two messages below which an input counts as fast."""
_MAX_TAKEN = 5000
"""Maximum number of messages in a batch, so that a flood cannot starve the other callbacks."""


class Pausable(MutuallyExclusiveCallbackGroup):
    """A callback group that the executor leaves alone while it is `paused`."""

    paused = False

    def can_execute(self, entity: Any) -> bool:
        return not self.paused and super().can_execute(entity)


def take_waiting(subscription: Subscription) -> list[bytes] | None:
    """Take the messages that wait in a raw subscription, or return None if rclpy cannot do that."""
    messages: list[bytes] = []
    handle: Any = subscription.handle
    try:
        with handle:
            for _ in range(_MAX_TAKEN):
                if (taken := handle.take_message(subscription.msg_type, True)) is None:
                    break
                messages.append(taken[0])
    except (AttributeError, TypeError):
        return None
    return messages


class Drainable(Protocol):
    """A raw subscription in the reader's `group`. One that is `batched` may wait for 20 ms."""

    subscription: Subscription
    batched: bool

    def drain(self) -> int | None:
        """Handle the messages that wait and return their number, or None if rclpy cannot."""


class Reader:
    """Serves its `sources` in their order, and never while another callback of the node runs.

    The executor must therefore hold the lock `turn` for each of its own callbacks.
    """

    def __init__(self, node: Node, guarded: Callable[[], AbstractContextManager[None]]) -> None:
        """`guarded` makes a context that reports an exception and suppresses it."""
        self._node, self._guarded = node, guarded
        self.sources: list[Drainable] = []
        self.group, self.turn = Pausable(), threading.Lock()
        self._wake = node.create_guard_condition(lambda: None, self.group)
        self._waiting, self._stopping = threading.Lock(), False
        self._last_served: dict[Drainable, float] = {}
        self._resting_until: dict[Drainable, float] = {}

    @contextmanager
    def running(self) -> Iterator[None]:
        """Serve the sources during the block. Enter it before the executor spins."""
        thread = threading.Thread(target=self._run, daemon=True)
        self.group.paused = self._works()
        if self.group.paused:
            thread.start()
        yield
        if self.group.paused:
            self._stopping = True
            self._wake.trigger()
            thread.join()

    @contextmanager
    def interrupted(self) -> Iterator[None]:
        """Let a callback replace a subscription, which a wait would otherwise keep alive."""
        self._wake.trigger()
        with self._waiting:
            yield

    def _works(self) -> bool:
        count, context = len(self.sources), cast(Any, self._node.context.handle)
        try:
            events = sum(len(source.subscription.event_handlers) for source in self.sources)
            self._wait_set: Any = rclpy_implementation.WaitSet(count, 1, 0, 0, 0, events, context)
            self._wait(self.sources, 0)
        except (AttributeError, TypeError):
            return False
        with self._guarded():
            return all(source.drain() is not None for source in self.sources)
        return True

    def _run(self) -> None:
        while not self._stopping:
            with self._guarded():
                now = time.monotonic()
                resting = {s: until for s, until in self._resting_until.items() if until > now}
                timeout = round(1e9 * (min(resting.values()) - now)) if resting else -1
                ready, events = self._wait([s for s in self.sources if s not in resting], timeout)
                with self.turn:
                    for callback, event in events:
                        callback(event)
                    for source in ready:
                        self._serve(source)

    def _wait(
        self, sources: list[Drainable], nanoseconds: int
    ) -> tuple[list[Drainable], list[Any]]:
        """Return the sources that have messages, and their events with the callback of each."""
        wait_set = self._wait_set
        with self._waiting, ExitStack() as in_use:
            handles: list[Any] = [source.subscription.handle for source in sources]
            handlers: list[Any] = [h for s in sources for h in s.subscription.event_handlers]
            wait_set.clear_entities()
            wait_set.add_guard_condition(self._wake.handle)
            for handle in handles:
                in_use.enter_context(handle)
                wait_set.add_subscription(handle)
            for handler in handlers:
                in_use.enter_context(handler)
                handler.add_to_wait_set(wait_set)
            wait_set.wait(nanoseconds)
            ready = [s for n, s in enumerate(sources) if wait_set.is_ready("subscription", n)]
            events = [(h.callback, h.take_data()) for h in handlers if h.is_ready(wait_set)]
        return ready, [(callback, event) for callback, event in events if event is not None]

    def _serve(self, source: Drainable) -> None:
        count, now = source.drain() or 0, time.monotonic()
        if source.batched:
            if count > 1 or now - self._last_served.get(source, 0.0) < _BURST:
                self._resting_until[source] = now + BATCH_PERIOD
            self._last_served[source] = now
