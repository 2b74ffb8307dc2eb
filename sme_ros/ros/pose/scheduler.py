"""Shares the objects of the newest frame among workers, and delivers frames in order."""

import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

Frame = TypeVar("Frame")
Result = TypeVar("Result")


@dataclass(eq=False)
class Batch(Generic[Frame, Result]):
    """A frame, and the results so far of its `size` objects, by index."""

    frame: Frame
    size: int
    claimed: int = 0
    results: dict[int, Result] = field(default_factory=dict)

    @property
    def ordered_results(self) -> Sequence[Result]:
        return [self.results[index] for index in range(self.size)]


class Scheduler(Generic[Frame, Result]):
    """At most one frame waits, and a newer one takes its place; a frame once begun is finished.

    A worker that finds every object of the frames in hand claimed begins the waiting one, so no
    core idles while another finishes. At most `capacity` frames are begun and not yet delivered.
    """

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._waiting: Batch[Frame, Result] | None = None
        self._begun: deque[Batch[Frame, Result]] = deque()
        self._closed = False
        self._claimable = threading.Condition()

    def offer(self, frame: Frame, size: int) -> bool:
        """Queue a frame of `size` objects, and say whether that skipped an older one."""
        with self._claimable:
            skipped = self._waiting is not None
            self._waiting = Batch(frame, size)
            self._claimable.notify(max(size, 1))
        return skipped

    def claim(self) -> tuple[Batch[Frame, Result], int] | None:
        """Wait for an object to solve, and return its batch and index; or None once closed.

        A frame with no objects is claimed once too, so that its claimant delivers it.
        """
        with self._claimable:
            while not self._closed:
                if self._begun and (batch := self._begun[-1]).claimed < max(batch.size, 1):
                    batch.claimed += 1
                    return batch, batch.claimed - 1
                if self._waiting is not None and len(self._begun) < self._capacity:
                    self._begun.append(self._waiting)
                    self._waiting = None
                else:
                    self._claimable.wait()
        return None

    def deliver(self) -> Batch[Frame, Result] | None:
        """Return the oldest frame that was begun, if it has all its results."""
        with self._claimable:
            if not self._begun or len(self._begun[0].results) < self._begun[0].size:
                return None
            if self._waiting is not None:
                self._claimable.notify_all()
            return self._begun.popleft()

    def close(self) -> None:
        with self._claimable:
            self._closed = True
            self._claimable.notify_all()
