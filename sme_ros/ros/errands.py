"""Slow work that callbacks ask for, and one thread does."""

import threading
from collections.abc import Callable, Iterator

Errand = Callable[[], None]


class Errands:
    """A queue in which an errand waits at most once, however often it is asked for."""

    def __init__(self) -> None:
        self._waiting: list[Errand] = []
        self._closed = False
        self._changed = threading.Condition()

    def request(self, errand: Errand) -> None:
        with self._changed:
            if errand not in self._waiting and not self._closed:
                self._waiting.append(errand)
                self._changed.notify()

    def close(self, last: Errand = lambda: None) -> None:
        """Replace whatever waits by one last errand."""
        with self._changed:
            self._waiting, self._closed = [last], True
            self._changed.notify()

    def __iter__(self) -> Iterator[Errand]:
        finished = False
        while not finished:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting)
                errand, finished = self._waiting.pop(0), self._closed
            yield errand
