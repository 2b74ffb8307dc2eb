"""Puts the messages of several topics in the order of their stamps."""

from collections import deque
from collections.abc import Hashable, Iterator
from typing import Generic, NamedTuple, TypeVar

Item = TypeVar("Item")

LONGEST_HOLD = 2.0
"""Seconds. A topic on another clock would otherwise hold the rest up for ever."""


class _Held(NamedTuple):
    stamp: int
    arrival: float


class StampMerger(Generic[Item]):
    """An executor serves topics in turn, so in a backlog a slow topic overtakes a fast one.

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
        """The items that nothing still on its way is likely to precede."""
        delivering, self._delivering = self._delivering, set()
        while queues := [queue for queue in self._queues.values() if queue]:
            overdue = any(now - queue[0][0].arrival > LONGEST_HOLD for queue in queues)
            if not overdue and not all(self._queues[topic] for topic in delivering):
                return
            yield min(queues, key=lambda queue: queue[0][0].stamp).popleft()[1]
