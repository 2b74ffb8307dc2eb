"""A model's signals, gathered from joint states."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

from sme_ros.status import InputError
from sme_ros.sysid.model import SystemModel
from sme_ros.sysid.signals.samples import JointSample, Point, Tally


class JointReader:
    """Finds `signals` by joint name, in one message or spread over several publishers' messages."""

    def __init__(self, model: SystemModel, signals: Sequence[str], tally: Tally) -> None:
        self._model, self._signals = model, signals
        self._max_skew = model.step_range[1] / 2
        self._tally = tally
        self._parts: list[tuple[float, dict[int, float]]] = []

    def values(self, message: JointSample) -> dict[int, float]:
        """The values that the message holds, by their place in `signals`."""
        names = list(message.name)
        found = {}
        for place, (joint, quantity) in enumerate(self._sources):
            array = getattr(message, quantity)
            if joint not in names or not len(array):
                continue
            if len(array) != len(names):
                raise InputError(f"{len(names)} joints, but {len(array)} values of {quantity}")
            if names.count(joint) > 1:
                raise InputError(f"the joint {joint!r} is named twice")
            found[place] = float(array[names.index(joint)])
            if not math.isfinite(found[place]):
                raise InputError(f"the {quantity} of {joint} is {found[place]}")
        if not found:
            self._tally.add(
                "other_joints",
                f"waiting for {self._describe(range(len(self._sources)))};"
                f" a message had the joints: {', '.join(names)[:200]}",
            )
        return found

    def read(self, message: JointSample) -> Point | None:
        """A point, once every signal has a new value with stamps within half the longest step."""
        found = self.values(message)
        if not found:
            return None
        parts = [(message.time, found)]
        for time, values in self._parts:
            if abs(time - message.time) <= self._max_skew and not values.keys() & found.keys():
                parts.append((time, values))
            else:
                self._give_up(values)
        merged = {place: value for _, values in parts for place, value in values.items()}
        if len(merged) < len(self._sources):
            self._parts = parts
            return None
        self._parts = []
        stamp = next(time for time, values in parts if 0 in values)
        return Point(stamp, [merged[place] for place in range(len(merged))])

    def finish(self) -> None:
        """Count the messages that still wait for their other joints."""
        while self._parts:
            self._give_up(self._parts.pop()[1])

    def _give_up(self, values: dict[int, float]) -> None:
        missing = [place for place in range(len(self._sources)) if place not in values]
        self._tally.add("incomplete", f"a message lacked {self._describe(missing)}")

    @cached_property
    def _sources(self) -> list[tuple[str, str]]:
        return self._model.joint_fields(self._signals)

    def _describe(self, places: Sequence[int]) -> str:
        return ", ".join("/".join(self._sources[place]) for place in places)
