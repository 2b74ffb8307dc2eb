"""A model's signals, joined from partial samples and from a separate stream of commands."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from sme_ros.model.samples import TICKS, JointSample, Link, Point, Tally
from sme_ros.model.system import SystemModel
from sme_ros.model.timeline import Timeline
from sme_ros.status import InputError


class JointReader:
    """Finds `signals` in a message, by the names of their joints."""

    def __init__(self, model: SystemModel, signals: Sequence[str], tally: Tally) -> None:
        self._model, self._signals, self._tally = model, signals, tally
        self._layout: tuple[list[str], list[tuple[int, str, int]]] = [], []

    def values(self, message: JointSample) -> dict[int, float]:
        """The values that the message holds, by their place in `signals`. Some may be NaN."""
        names, found = list(message.name), {}
        if names != self._layout[0]:
            self._layout = names, self._locate(names)
        for place, quantity, index in self._layout[1]:
            array = getattr(message, quantity)
            if len(array) == len(names):
                found[place] = value = float(array[index])
                if math.isinf(value):
                    raise InputError(self.describe_value(place, value))
            elif len(array):
                raise InputError(f"{len(names)} joints, but {len(array)} values of {quantity}")
        if not found:
            self._tally.add(
                "other_joints",
                f"waiting for {self.describe(range(len(self._sources)))};"
                f" a message had the joints: {', '.join(names)[:200]}",
            )
        return found

    def describe(self, places: Sequence[int]) -> str:
        return ", ".join("/".join(self._sources[place]) for place in places)

    def describe_value(self, place: int, value: float) -> str:
        joint, quantity = self._sources[place]
        return f"the {quantity} of {joint} is {value}"

    def _locate(self, names: list[str]) -> list[tuple[int, str, int]]:
        if twice := [joint for joint, _ in self._sources if names.count(joint) > 1]:
            raise InputError(f"the joint {twice[0]!r} is named twice")
        return [
            (place, quantity, names.index(joint))
            for place, (joint, quantity) in enumerate(self._sources)
            if joint in names
        ]

    @cached_property
    def _sources(self) -> list[tuple[str, str]]:
        return self._model.joint_fields(self._signals)


class _Part(NamedTuple):
    stamp: int
    values: dict[int, float]
    nans: list[int]


class JointMerger:
    """Makes points of one publisher's messages, or of several that each have some of the signals.

    A NaN is a value that the message lacks, as ros2_control writes for a missing interface.
    """

    def __init__(
        self, model: SystemModel, inputs: Sequence[str], tally: Tally, timeline: Timeline
    ) -> None:
        signals = (*model.states, *inputs)
        self._reader = JointReader(model, signals, tally)
        self._states, self._signals = len(model.states), len(signals)
        self._held = {place for place, name in enumerate(signals) if name in model.held_inputs}
        self._max_skew = model.step_range[1] / 2 * TICKS
        self._tally, self._timeline = tally, timeline
        self._parts: list[_Part] = []
        self._merged: list[_Part] = []
        """The parts of the last point that had several, and the step that led to it."""
        self._step = 0

    def read(self, message: JointSample, stamp: int) -> Point | None:
        """A point, once every signal has a new value with stamps within half the longest step."""
        found = self._reader.values(message)
        if not found:
            return None
        nans = [place for place, value in found.items() if math.isnan(value)]
        for place in nans:
            del found[place]
        parts = [_Part(stamp, found, nans)]
        if self._was_mispaired(parts[0]):
            self._timeline.cut_since(min(part.stamp for part in self._merged) - 1)
            self._timeline.lose()
            self._give_up(parts[0])
            return None
        for part in self._parts:
            is_other = not part.values.keys() & found.keys() and bool(part.values or found)
            if is_other and abs(part.stamp - stamp) <= self._max_skew:
                parts.append(part)
            else:
                self._give_up(part)
        merged = {place: value for part in parts for place, value in part.values.items()}
        if len(merged) < self._signals:
            self._parts = parts
            return None
        self._parts = []
        if len(found) == self._signals:
            for part in parts[1:]:
                self._give_up(part)
        else:
            self._step = stamp - self._merged[0].stamp if self._merged else 0
            self._merged = parts
            stamp = next(part.stamp for part in parts if 0 in part.values)
        values = [merged[place] for place in range(self._signals)]
        return Point(stamp, values[: self._states], values[self._states :])

    def finish(self) -> None:
        """Count the messages that still wait for their other joints."""
        while self._parts:
            self._give_up(self._parts.pop())

    def _was_mispaired(self, new: _Part) -> bool:
        """Whether `new` belongs with the last point, which took its predecessor for want of it."""
        old = [part for part in self._merged if part.values.keys() == new.values.keys()]
        if not old:
            return False
        partner = next(part.stamp for part in self._merged if part is not old[0])
        return abs(old[0].stamp - partner) > max(2 * abs(new.stamp - partner), self._step / 4)

    def _give_up(self, part: _Part) -> None:
        """One publisher may just be faster than another. That costs no regular step."""
        is_refused = bool(part.nans) and not self._merged
        if is_refused:
            self._tally.add("invalid", self._reader.describe_value(part.nans[0], math.nan))
        else:
            missing = [place for place in range(self._signals) if place not in part.values]
            self._tally.add("incomplete", f"a message lacked {self._reader.describe(missing)}")
        if is_refused or self._held & part.values.keys():
            self._timeline.lose(part.stamp)
        else:
            self._timeline.suspect()


MAX_WAITING = 10_000
MAX_LAG = 10 * TICKS
"""Streams that are further apart than this, beyond the latency, are on different clocks."""

History = deque[tuple[int, float]]
"""The stamps and values of one input. It is NaN while it is not known."""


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
        """A command from the past: late, unless the states turn out to jump back as well."""
        self._first_since_state: int | None = None
        self._leading: float = -math.inf
        """The stamp that `_first_since_state` had before."""

    def in_force(self, stamp: int) -> list[float]:
        """The inputs at a time that has not been released; NaN where they are not known."""
        return [
            next((value for start, value in reversed(history) if start <= stamp), math.nan)
            for history in self._commands
        ]

    def add_command(self, stamp: int, values: Mapping[int, float]) -> None:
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
        """A command is missing: the next one, or any within `reach` of the newest state."""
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
