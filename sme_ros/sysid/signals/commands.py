"""Inputs that arrive on a stream of their own."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Mapping

from sme_ros.sysid.signals.samples import Point, Tally
from sme_ros.sysid.signals.timeline import Link

MAX_WAITING = 10_000


class CommandHold:
    """Gives each state the mean, over the step that follows it, of commands held until replaced.

    Either stream may lag the other by `latency` seconds, so states wait that long for commands.
    When the order of commands is in doubt they are forgotten: samples are lost, never mispaired.
    """

    def __init__(self, inputs: int, latency: float, tally: Tally) -> None:
        self._latency = latency
        self._tally = tally
        self._commands: list[deque[tuple[float, float]]] = [
            deque(maxlen=MAX_WAITING) for _ in range(inputs)
        ]
        self._states: deque[tuple[Point, Link]] = deque()
        self._used_until = self._distrust_until = -math.inf
        self._broken = False

    def add_command(self, time: float, values: Mapping[int, float]) -> None:
        if time == 0 and self._states and self._states[-1][0].time > self._latency:
            self._tally.add("zero_stamp", "a command has no stamp: set header.stamp")
            self._forget_commands()
            return
        histories = [self._commands[place] for place in values]
        if any(history and time < history[-1][0] for history in histories):
            self._tally.add("late_command", f"the command at {time:.6f} came after a newer one")
            self._forget_commands()
            if self._states:
                self._distrust_until = self._states[-1][0].time + self._latency
            return
        if time < self._used_until:
            lag = self._states[-1][0].time - time if self._states else self._latency
            self._tally.add("late_command", f"a command lagged {lag:.3g} s: raise command_latency")
            self._broken = True
        for history, value in zip(histories, values.values(), strict=True):
            history.append((time, value))

    def add_state(self, point: Point, link: Link) -> Iterator[tuple[Point, Link]]:
        """Yield the states that have waited long enough, with their inputs appended."""
        if link is Link.JUMP:
            yield from self.finish()
            self._forget_commands()
            self._used_until = self._distrust_until = -math.inf
        states = self._states
        states.append((point, link))
        while len(states) > 1 and (
            states[1][0].time + self._latency <= point.time or len(states) > MAX_WAITING
        ):
            yield from self._release()

    def finish(self) -> Iterator[tuple[Point, Link]]:
        while self._states:
            yield from self._release()

    def _forget_commands(self) -> None:
        for history in self._commands:
            history.clear()

    def _release(self) -> Iterator[tuple[Point, Link]]:
        point, link = self._states.popleft()
        continues = self._states and self._states[0][1] is Link.STEP
        self._used_until = end = self._states[0][0].time if continues else point.time
        if point.time <= self._distrust_until or not all(
            history and history[0][0] <= point.time for history in self._commands
        ):
            self._tally.add("no_command", f"no command is known at {point.time:.6f}")
            self._broken = True
            return
        inputs = [_mean(history, point.time, end) for history in self._commands]
        link, self._broken = (Link.GAP if self._broken else link), False
        yield Point(point.time, [*point.values, *inputs], point.bound), link


def _mean(history: deque[tuple[float, float]], start: float, end: float) -> float:
    """The mean of a held signal over [start, end). Commands replaced before `end` are removed."""
    while len(history) > 1 and history[1][0] <= start:
        history.popleft()
    mean = history[0][1]
    while len(history) > 1 and history[1][0] < end:
        _, before = history.popleft()
        time, after = history[0]
        mean += (after - before) * (end - time) / (end - start)
    return mean
