"""What a stream carries, and the account of what could not be used."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

from sme_ros.status import InputError


@dataclass(frozen=True)
class Sample:
    """The state at `time` (seconds), and the input applied from then until the next sample."""

    time: float
    state: Sequence[float] = ()
    input: Sequence[float] = ()
    _: KW_ONLY
    state_names: Sequence[str] = ()
    """In any order; empty for the model's own."""
    input_names: Sequence[str] = ()
    bound: Sequence[float] = ()
    """For the equation that ends here: empty for the model's, one value, or one for each row."""


@dataclass(frozen=True)
class JointSample:
    """The content of a `sensor_msgs/JointState`. Any of the three arrays may be empty."""

    time: float
    name: Sequence[str]
    position: Sequence[float] = ()
    velocity: Sequence[float] = ()
    effort: Sequence[float] = ()


class Point(NamedTuple):
    """A checked sample: finite values in the model's order, and its own bound for each row."""

    time: float
    values: Sequence[float]
    bound: tuple[float, ...] | None = None


CAUSES = {
    "invalid": "refused: a NaN, an infinity, a wrong length, a bad bound, or a bad name",
    "other_joints": "messages with none of the model's joints",
    "incomplete": "messages whose missing joints or fields did not arrive in time",
    "zero_stamp": "samples or commands with a stamp of zero",
    "repeated_stamp": "samples with the stamp of the one before",
    "late": "samples that arrived after a newer one",
    "time_jump": "jumps back in time, which no equation spans",
    "gap": "steps too long or too short for the model, which no equation spans",
    "no_command": "samples for which the command was not known",
    "late_command": "commands that arrived out of order, or after their samples were used",
    "short_run": "samples in runs too short for one equation",
    "undefined": "equations that evaluated to a NaN or an infinity",
    "no_bound": "equations with no bound in the model or the sample; `sme noise` suggests one",
    "held": "equations not used because the set is EMPTY",
}


class Tally:
    """How often each of `CAUSES` occurred, and its latest occurrence in words."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.details: dict[str, str] = {}

    def add(self, cause: str, detail: str = "", count: int = 1) -> None:
        if count:
            self.counts[cause] += count
            self.details[cause] = detail or CAUSES[cause]


def in_order(
    values: Sequence[float], names: Sequence[str], wanted: Sequence[str], what: str
) -> list[float]:
    """The values of the `wanted` names. Unnamed values are already in that order."""
    expected = len(names) or len(wanted)
    if len(values) != expected:
        raise InputError(f"{what} has {len(values)} values, not {expected}")
    if not len(names):
        return [float(value) for value in values]
    named = dict(zip(names, values, strict=True))
    if len(named) < len(names):
        raise InputError(f"{what} has a name twice: {', '.join(names)[:200]}")
    if missing := [name for name in wanted if name not in named]:
        raise InputError(f"{what} lacks {missing[0]!r}; it has: {', '.join(names)[:200]}")
    return [float(named[name]) for name in wanted]
