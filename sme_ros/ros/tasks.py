"""Slow work that callbacks ask for, and one thread does."""

import threading
from collections.abc import Callable, Iterator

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
