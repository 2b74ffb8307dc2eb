"""What a stream carries, and the account of what could not be used."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from enum import Enum, auto

from sme_ros.status import InputError


@dataclass(frozen=True)
class Sample:
    """The state of a system at one time, and the input applied from then until the next sample.

    Attributes:
        time: The stamp, in seconds.
        state: The value of each state, in the units of the model's equations.
        input: The value of each input.
        state_names: The name of each value in `state`, in any order. If this is empty, the values
            are in the model's order.
        input_names: The name of each value in `input`, or empty for the model's order.
        bound: The noise bound of the equation that ends at this sample, as one value or one for
            each row. If this is empty, the model's bound applies.
        time_ns: The exact stamp in nanoseconds, since a float resolves a time since 1970 only to
            238 ns. It is used as long as `time` equals `time_ns / 10**9`.
    """

    time: float
    state: Sequence[float] = ()
    input: Sequence[float] = ()
    _: KW_ONLY
    state_names: Sequence[str] = ()
    input_names: Sequence[str] = ()
    bound: Sequence[float] = ()
    time_ns: int | None = field(default=None, compare=False)


class LogRow(Sample):
    """A row of a log, in the model's order. A NaN is a blank cell that a nearby row may fill."""


@dataclass(frozen=True)
class JointSample:
    """The content of a `sensor_msgs/JointState`.

    An array may be empty, and a NaN is a value that the message lacks.

    Attributes:
        time: The stamp, in seconds.
        name: The joints, in the order of the arrays.
        position: The position of each joint, in rad or m.
        velocity: The velocity of each joint, in rad/s or m/s.
        effort: The effort of each joint, in N m or N, or in the unit that an arm's gains convert.
        time_ns: The exact stamp in nanoseconds. It is used as long as `time` equals
            `time_ns / 10**9`.
    """

    time: float
    name: Sequence[str]
    position: Sequence[float] = ()
    velocity: Sequence[float] = ()
    effort: Sequence[float] = ()
    _: KW_ONLY
    time_ns: int | None = field(default=None, compare=False)


TICKS = 10**18
"""The ticks in a second. A stamp is a whole number of ticks, so its differences are exact."""


def stamp_of(message: Sample | JointSample) -> int:
    """Return the time of a message in ticks, from its nanoseconds if it has them."""
    time, time_ns = message.time, message.time_ns
    if time_ns is not None and int(time_ns) / 10**9 == time:
        return int(time_ns) * (TICKS // 10**9)
    if not abs(time) < 1e30:
        raise InputError(f"the stamp is {time}")
    fraction, whole = math.modf(time)
    return int(whole) * TICKS + round(fraction * TICKS)


class Link(Enum):
    """How a point follows the one before. Only a STEP may become part of an equation."""

    STEP = auto()
    GAP = auto()
    JUMP = auto()


@dataclass(slots=True, eq=False)
class Point:
    """A checked sample: finite values in the model's order, and its own bound for each row."""

    stamp: int
    state: list[float]
    input: list[float]
    bound: tuple[float, ...] | None = None
    link: Link = Link.GAP
    """A STEP turns into a GAP if it comes to light that a sample is missing from it."""
    regular: bool = False
    """Whether the step to here has the stream's usual length, so that no sample can be missing."""
    used: bool = False
    """Whether equations up to here have been handed on."""

    @property
    def time(self) -> float:
        """The stamp, in seconds."""
        return self.stamp / TICKS


CAUSES = {
    "invalid": "refused: a NaN, an infinity, a wrong length, a bad bound, or a bad name",
    "other_joints": "messages with none of the model's joints",
    "incomplete": "messages or rows whose missing signals did not arrive in time",
    "zero_stamp": "samples or commands with a stamp of zero",
    "repeated_stamp": "samples with the stamp of the one before",
    "late": "samples that arrived after a newer one",
    "time_jump": "jumps back in time, which no equation spans",
    "gap": "steps too long or too short for the model, which no equation spans",
    "position_jump": "steps in which an arm's joint moved impossibly far, which no window spans",
    "retracted": "restarts, because equations in use proved to span a missing sample or command",
    "no_command": "samples for which the command was not known",
    "late_command": "commands that arrived out of order, or after their samples were used",
    "other_clock": "commands whose stamps are on another clock than the states'",
    "short_run": "samples in runs too short for one equation",
    "undefined": "equations that evaluated to a NaN or an infinity",
    "out_of_range": "windows of an arm's motion that its baseline does not cover",
    "knock": "a brief push that no payload explains",
    "no_bound": "equations with no bound in the model or the sample; `sme noise` suggests one",
    "held": "equations not used because the set is EMPTY",
}


class Tally:
    """How often each of `CAUSES` occurred, and its latest occurrence in words."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.details: dict[str, str] = {}

    def add(self, cause: str, detail: str = "", count: int = 1) -> None:
        """Count occurrences of a cause, and keep `detail` as the description of the latest."""
        if count:
            self.counts[cause] += count
            self.details.pop(cause, None)  # The latest cause comes last.
            self.details[cause] = detail or CAUSES[cause]


def in_order(
    values: Sequence[float], names: Sequence[str], wanted: Sequence[str], what: str
) -> list[float]:
    """Return the finite values of the `wanted` names. Unnamed values are already in that order."""
    expected = len(names) or len(wanted)
    if len(values) != expected:
        raise InputError(f"{what} has {len(values)} values, not {expected}")
    if len(names):
        named = dict(zip(names, values, strict=True))
        if len(named) < len(names):
            raise InputError(f"{what} has a name twice: {', '.join(names)[:200]}")
        if missing := [name for name in wanted if name not in named]:
            raise InputError(f"{what} lacks {missing[0]!r}; it has: {', '.join(names)[:200]}")
        values = [named[name] for name in wanted]
    numbers = list(map(float, values))
    if not math.isfinite(sum(numbers)):
        for name, number in zip(wanted, numbers, strict=True):
            if not math.isfinite(number):
                raise InputError(f"{name} is {number}")
    return numbers
