"""Inputs that come as a stream of their own, and are held from one command until the next."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping

from sme_ros.model.samples import TICKS, Link, Point, Tally

MAX_WAITING = 10_000
"""The maximum number of states, and of commands for each input, that wait to be paired."""
MAX_LAG = 10 * TICKS
"""Streams that are further apart than this, beyond the latency, are on different clocks."""

History = deque[tuple[int, float]]
"""The stamps and values of one input. A value is NaN while the input is not known."""


class ZeroOrderHold:
    """Gives each state the mean, over the step that follows it, of commands held until replaced.

    Either stream may lag the other by `latency` seconds, so states wait that long for commands.
    When a command is in doubt, samples are lost, never mispaired: `cut_since(stamp)` must void the
    steps from there on that have been released.
    """

    def __init__(
        self, inputs: int, latency: float, tally: Tally, cut_since: Callable[[int], None]
    ) -> None:
        self._latency = round(latency * TICKS)
        self._tally, self._cut_since = tally, cut_since
        self._commands: list[History] = [deque(maxlen=MAX_WAITING) for _ in range(inputs)]
        self._states: deque[Point] = deque()
        self._broken = False
        self._restart()

    def _restart(self) -> None:
        self._used_until: float = -math.inf
        """The end of the last step that was released."""
        self._distrust_until: float = -math.inf
        self._disordered: float = math.inf
        """The stamp of a command from the past. It is late, unless the states jump back too."""
        self._first_since_state: int | None = None
        self._leading: float = -math.inf
        """The stamp that `_first_since_state` had before."""

    def in_force(self, stamp: int) -> list[float]:
        """Return the inputs at a time that has not been released, with NaN for unknown ones."""
        return [
            next((value for start, value in reversed(history) if start <= stamp), math.nan)
            for history in self._commands
        ]

    def add_command(self, stamp: int, values: Mapping[int, float]) -> None:
        """Take new values for some of the inputs, by their place."""
        newest = self._states[-1].stamp if self._states else self._used_until
        histories = [self._commands[place] for place in values]
        if stamp == 0 and newest > self._latency:
            self._tally.add("zero_stamp", "a command has no stamp: set header.stamp")
            self.lose()
            return
        is_late = stamp < self._used_until
        if any(history and stamp < history[-1][0] for history in histories):
            text = f"the command at {stamp / TICKS:.6f} came after a newer one"
            self._tally.add("late_command", text)
            self._distrust_until = newest + self._latency
            if is_late:
                self._disordered = min(self._disordered, stamp)
            self.lose()
            return
        if is_late and stamp < self._disordered:
            self._count_offset(stamp - newest)
            self._cut_since(stamp)
            self._broken = True
        if self._first_since_state is None:
            self._first_since_state = stamp
        # What follows a late command is likely to be late too, so it is not held either.
        for history, value in zip(histories, values.values(), strict=True):
            history.append((stamp, math.nan if is_late else value))

    def lose(self, reach: int | None = None) -> None:
        """Note that the next command is missing, or one within `reach` of the newest state."""
        for history in self._commands:
            history.clear()
        if reach is not None and self._states:
            self._cut_since(self._states[-1].stamp - reach)
            self._distrust_until = self._states[-1].stamp + reach

    def add_state(self, point: Point) -> Iterator[Point]:
        """Yield the states that have waited long enough, with their inputs."""
        if point.link is Link.JUMP:
            # The jump may prove to be late states. The cut then applies to the steps before it.
            self._cut_since(int(min(point.stamp, self._disordered)))
            self._disordered = math.inf
            yield from self.finish()
            self.lose()
            self._restart()
            self._used_until = point.stamp
        if self._used_until == -math.inf and not self._states:
            self._check_first_commands(point.stamp)
        self._check_lead(point.stamp)
        states = self._states
        states.append(point)
        while len(states) > 1 and (
            states[1].stamp + self._latency <= point.stamp or len(states) > MAX_WAITING
        ):
            yield from self._release()

    def finish(self) -> Iterator[Point]:
        """Yield every state that still waits."""
        self._settle_disorder()
        while self._states:
            yield from self._release()

    def _settle_disorder(self) -> None:
        """Commands went back in time and the states did not, so some were late."""
        if self._disordered < math.inf:
            self._cut_since(int(self._disordered))
        self._disordered = math.inf

    def _count_offset(self, lead: float) -> None:
        side = "after" if lead > 0 else "before"
        text = f"a command was stamped {abs(lead) / TICKS:.3g} s {side} the states of its moment"
        if abs(lead) > MAX_LAG + self._latency:
            self._tally.add("other_clock", f"{text}: the two topics use different clocks")
        else:
            advice = "the two topics use different clocks, or command_latency is too short"
            self._tally.add("late_command", f"{text}: {advice}")

    def _check_first_commands(self, now: int) -> None:
        lag = max((now - history[-1][0] for history in self._commands if history), default=0)
        if lag > MAX_LAG + self._latency:
            self._count_offset(-lag)
            self.lose()

    def _check_lead(self, now: int) -> None:
        """Commands may be fed ahead in batches, but the states reach one before the next comes."""
        if self._first_since_state is None:
            return
        leading, self._leading = self._leading, self._first_since_state
        self._first_since_state = None
        if leading > now + self._latency:
            self._count_offset(self._leading - now)
            self.lose()

    def _release(self) -> Iterator[Point]:
        point = self._states.popleft()
        if point.stamp > self._distrust_until:
            self._settle_disorder()
        continues = self._states and self._states[0].link is Link.STEP
        self._used_until = end = self._states[0].stamp if continues else point.stamp
        inputs = [_mean(history, point.stamp, end) for history in self._commands]
        if point.stamp <= self._distrust_until or any(map(math.isnan, inputs)):
            self._tally.add("no_command", f"no command is known at {point.time:.6f}")
            self._broken = True
            return
        if self._broken:
            point.link, self._broken = Link.GAP, False
        point.input = inputs
        yield point


def _mean(history: History, start: int, end: int) -> float:
    """The mean of a held signal over [start, end). Commands replaced before `end` are removed."""
    while len(history) > 1 and history[1][0] <= start:
        history.popleft()
    if not history or history[0][0] > start:
        return math.nan
    mean = history[0][1]
    while len(history) > 1 and history[1][0] < end:
        _, before = history.popleft()
        stamp, after = history[0]
        mean += (after - before) * ((end - stamp) / (end - start))
    return mean
