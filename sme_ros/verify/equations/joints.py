"""A model's signals, gathered from joint states."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from sme_ros.status import InputError
from sme_ros.verify.equations.model import SystemModel
from sme_ros.verify.equations.samples import TICKS, JointSample, Point, Tally
from sme_ros.verify.equations.timeline import Timeline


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
