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
    """Gathers captures into groups, each with at most one capture from each camera.

    A group waits only for a camera whose next image is due. A camera that lets a wait time out is
    not waited for again until it has been on time.

    Attributes:
        absent: The names of the cameras that are not waited for.
    """

    def __init__(self, names: Collection[str], tolerance: float, max_wait: float = 0.0) -> None:
        """Start with no captures.

        Args:
            names: The names of the cameras.
            tolerance: The maximum difference of stamps within a group, in seconds.
            max_wait: The maximum time that a capture waits for others, in seconds.
        """
        self._tolerance, self._max_wait = round(1e9 * tolerance), max_wait
        self._waiting: dict[str, deque[_Arrival]] = {n: deque(maxlen=_MAX_WAITING) for n in names}
        self._recent: dict[str, deque[_Arrival]] = {n: deque(maxlen=_ARRIVALS_KEPT) for n in names}
        self.absent: set[str] = set()

    def add(self, capture: Capture, now: float) -> bool:
        """Take a capture.

        Args:
            capture: The capture.
            now: Its time of arrival, in seconds on any steady clock.

        Returns:
            Whether its camera's queue was full, so that the oldest capture there was dropped.
        """
        name, arrival = capture.name, _Arrival(capture, now)
        for other, recent in self._recent.items():
            if other != name and any(self._are_in_step(arrival, earlier) for earlier in recent):
                self.absent -= {name, other}
        is_full = len(self._waiting[name]) == _MAX_WAITING
        self._waiting[name].append(arrival)
        self._recent[name].append(arrival)
        return is_full

    def clear(self) -> int:
        """Drop all the captures that wait.

        Returns:
            How many there were.
        """
        count = sum(map(len, self._waiting.values()))
        for queue in (*self._waiting.values(), *self._recent.values()):
            queue.clear()
        return count

    @property
    def deadline(self) -> float | None:
        """The time at which the next group is due even if incomplete; None if nothing waits."""
        times = [arrival.time for arrival in self._next_group()]
        return min(times) + self._max_wait if times else None

    def due(
        self, now: float, is_ready: Callable[[Capture], bool] = lambda _: True
    ) -> Iterator[list[Capture]]:
        """Release the groups that are complete and ready, or that have waited for `max_wait`.

        Args:
            now: The time, on the clock of `add`.
            is_ready: Says whether a capture has all else that it needs, as
                `CaptureLocator.is_ready` does.

        Yields:
            The groups, oldest first.
        """
        while (deadline := self.deadline) is not None:
            group = [arrival.capture for arrival in self._next_group()]
            missing = self._expected(group)
            if now < deadline and (missing or not all(map(is_ready, group))):
                return
            self.absent |= missing
            yield self._pop()

    def in_order(self, captures: Iterable[Capture]) -> Iterator[list[Capture]]:
        """Group a recording, in which nothing arrives late.

        Args:
            captures: The captures of all the cameras, sorted by stamp.

        Yields:
            The groups, oldest first.
        """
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
