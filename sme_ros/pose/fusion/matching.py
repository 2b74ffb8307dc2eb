"""Gathers the captures that several cameras made at about one time."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

from sme_ros.pose.fusion.rig import Capture

_MAX_WAITING = 100
_ARRIVALS_KEPT = 8
_JITTER = 0.2
"""The share of its period by which a camera's next image may be early."""


class _Arrival(NamedTuple):
    capture: Capture
    time: float


class StampMatcher:
    """Each capture joins one group: at most one from each camera, within `tolerance` seconds.

    A group waits `max_wait` seconds at most, and only for a camera whose next image is due. One
    that lets a wait run out is not waited for again until it has been on time.
    """

    def __init__(self, names: Collection[str], tolerance: float, max_wait: float = 0.0) -> None:
        self._tolerance, self._max_wait = round(1e9 * tolerance), max_wait
        self._waiting: dict[str, deque[_Arrival]] = {n: deque(maxlen=_MAX_WAITING) for n in names}
        self._recent: dict[str, deque[_Arrival]] = {n: deque(maxlen=_ARRIVALS_KEPT) for n in names}
        self.absent: set[str] = set()
        """The cameras that are not waited for."""

    def add(self, capture: Capture, now: float) -> bool:
        """Take a capture, and say whether that pushed out one that had waited too long."""
        name, arrival = capture.name, _Arrival(capture, now)
        for other, recent in self._recent.items():
            if other != name and any(self._are_in_step(arrival, earlier) for earlier in recent):
                self.absent -= {name, other}
        is_full = len(self._waiting[name]) == _MAX_WAITING
        self._waiting[name].append(arrival)
        self._recent[name].append(arrival)
        return is_full

    def clear(self) -> int:
        """Drop all that waits, and return how many captures that was."""
        count = sum(map(len, self._waiting.values()))
        for queue in (*self._waiting.values(), *self._recent.values()):
            queue.clear()
        return count

    @property
    def deadline(self) -> float | None:
        """When the next group goes, complete or not; None if nothing waits."""
        times = [arrival.time for arrival in self._next_group()]
        return min(times) + self._max_wait if times else None

    def due(
        self, now: float, is_ready: Callable[[Capture], bool] = lambda _: True
    ) -> Iterator[list[Capture]]:
        """The groups that are complete and ready, or have waited long enough, oldest first."""
        while (deadline := self.deadline) is not None:
            group = [arrival.capture for arrival in self._next_group()]
            missing = self._expected(group)
            if now < deadline and (missing or not all(map(is_ready, group))):
                return
            self.absent |= missing
            yield self._pop()

    def in_order(self, captures: Iterable[Capture]) -> Iterator[list[Capture]]:
        """The groups of a recording that is sorted by stamp, in which nothing is late."""
        for capture in captures:
            while (group := self._next_group()) and (
                self._waiting[capture.name]
                or abs(capture.stamp - group[0].capture.stamp) > self._tolerance
            ):
                yield self._pop()
            self.add(capture, 0.0)
        while self._next_group():
            yield self._pop()

    def _next_group(self) -> list[_Arrival]:
        """The oldest capture, and then the next of each other camera that matches it."""
        heads = [queue[0] for queue in self._waiting.values() if queue]
        heads.sort(key=lambda head: head.capture.stamp)
        return [
            head for head in heads if head.capture.stamp - heads[0].capture.stamp <= self._tolerance
        ]

    def _pop(self) -> list[Capture]:
        names = [arrival.capture.name for arrival in self._next_group()]
        return [self._waiting[name].popleft().capture for name in names]

    def _expected(self, group: list[Capture]) -> set[str]:
        """The cameras that may yet add to a group."""
        latest = group[0].stamp + self._tolerance
        others = self._waiting.keys() - self.absent - {capture.name for capture in group}
        return {name for name in others if not self._waiting[name] and self._is_due(name, latest)}

    def _is_due(self, name: str, stamp: int) -> bool:
        stamps = [arrival.capture.stamp for arrival in self._recent[name]]
        period = min((later - earlier for earlier, later in pairwise(stamps)), default=0)
        return not stamps or stamp - stamps[-1] >= (1 - _JITTER) * max(period, 0)

    def _are_in_step(self, arrival: _Arrival, earlier: _Arrival) -> bool:
        apart = abs(arrival.capture.stamp - earlier.capture.stamp)
        return apart <= self._tolerance and arrival.time - earlier.time <= self._max_wait
