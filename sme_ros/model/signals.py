"""A model's signals, found in messages and joined from messages or rows that have only some."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

from sme_ros.model.samples import TICKS, JointSample, LogRow, Point, Sample, Tally, stamp_of
from sme_ros.model.system import SystemModel
from sme_ros.status import InputError

Values = dict[int, float]
"""The values of some signals, by their place in a list of signals."""


def filled_cells(cells: Iterable[float]) -> Values:
    """Return the values that a row of a log holds."""
    return {place: value for place, value in enumerate(cells) if not math.isnan(value)}


class JointReader:
    """Finds `signals` in a message, by the names of their joints."""

    def __init__(self, model: SystemModel, signals: Sequence[str], tally: Tally) -> None:
        self._model, self._signals, self._tally = model, signals, tally
        self._shape: tuple[list[str], int, int, int] | None = None
        self._indices: dict[int, int] = {}

    def values(self, message: JointSample) -> Values:
        """Return the values that the message holds. Some may be NaN."""
        position, velocity, effort = message.position, message.velocity, message.effort
        shape = list(message.name), len(position), len(velocity), len(effort)
        if shape != self._shape:
            self._indices, self._shape = self._locate(message), shape
        joined = [*position, *velocity, *effort]
        found = {place: float(joined[index]) for place, index in self._indices.items()}
        if not math.isfinite(sum(found.values())):
            for place, value in found.items():
                if math.isinf(value):
                    raise InputError(self.describe_value(place, value))
        if not found:
            wanted = ", ".join(self._model.joints[name] for name in self._signals)
            had = ", ".join(message.name)[:200]
            self._tally.add(
                "other_joints", f"waiting for {wanted}; a message had the joints: {had}"
            )
        return found

    def describe_value(self, place: int, value: float) -> str:
        [(joint, quantity)] = self._model.joint_fields([self._signals[place]])
        return f"the {quantity} of {joint} is {value}"

    def _locate(self, message: JointSample) -> dict[int, int]:
        """Return the index of each signal in the message's three arrays, laid end to end."""
        names, indices = list(message.name), {}
        starts = {"position": 0, "velocity": len(message.position)}
        starts["effort"] = starts["velocity"] + len(message.velocity)
        for place, (joint, quantity) in enumerate(self._model.joint_fields(self._signals)):
            if names.count(joint) > 1:
                raise InputError(f"the joint {joint!r} is named twice")
            if joint in names and (length := len(getattr(message, quantity))):
                if length != len(names):
                    raise InputError(f"{len(names)} joints, but {length} values of {quantity}")
                indices[place] = starts[quantity] + names.index(joint)
        return indices


class Losses(Protocol):
    """Learns where a stream lacks a sample. `Timeline` describes the methods."""

    def lose(self, stamp: int | None = None) -> None: ...

    def suspect(self) -> None: ...

    def cut_since(self, stamp: int) -> None: ...


class Part(NamedTuple):
    """A message or a row that holds some of the signals, and the places of a message's NaNs."""

    stamp: int
    values: Values
    nans: Sequence[int] = ()
    bound: tuple[float, ...] | None = None
    is_row: bool = False


class Merger:
    """Makes points of messages, or of a log's rows, that may each hold only some of the signals.

    A point is complete once every signal has a new value, with stamps within half the longest
    step. It takes the stamp of the first state. A NaN is a value that the message lacks, as
    ros2_control writes for a missing interface.
    """

    def __init__(
        self, model: SystemModel, inputs: Sequence[str], tally: Tally, losses: Losses
    ) -> None:
        self._model, self._names = model, (*model.states, *inputs)
        self._reader = JointReader(model, self._names, tally)
        self._states, self._signals = len(model.states), len(self._names)
        self._held = {place for place, name in enumerate(self._names) if name in model.held_inputs}
        self._max_skew = model.step_range[1] / 2 * TICKS
        self._tally, self._losses = tally, losses
        self._parts: list[Part] = []
        self._merged: list[Part] = []
        """The parts of the last point that had several."""
        self._step = 0
        """The step that led to that point."""
        self._row_skew = 0

    @property
    def warnings(self) -> list[str]:
        """A warning if rows were joined whose times differ by a notable part of a step."""
        if self._row_skew <= self._max_skew / 10:
            return []
        seconds = self._row_skew / TICKS
        return [f"rows up to {seconds:.3g} s apart were joined; the bound must cover that"]

    def read(self, message: JointSample | LogRow, stamp: int) -> Part:
        """Return what a message or a row holds, or raise an InputError."""
        if isinstance(message, JointSample):
            found = self._reader.values(message)
            if not math.isnan(sum(found.values())):
                return Part(stamp, found)
            nans = [place for place, value in found.items() if math.isnan(value)]
            return Part(stamp, {place: x for place, x in found.items() if place not in nans}, nans)
        found = filled_cells([*message.state, *message.input])
        if not found:
            raise InputError("a row has no value for any signal")
        if math.inf in map(abs, found.values()):
            raise InputError("a row has an infinite value")
        bound = self._model.row_bounds(message.bound) if len(message.bound) else None
        return Part(stamp, found, bound=bound, is_row=True)

    def add(self, new: Part) -> Iterator[Point]:
        """Yield the points that are complete. Each must be used before the next is asked for."""
        if self._is_complete() and not self._is_nearer(new):
            yield self._join()
        if len(new.values) == self._signals:
            while self._parts:
                self._give_up(self._parts.pop(0))
            yield self._point(new.stamp, list(new.values.values()), new.bound)
        elif self._was_mispaired(new):
            self._losses.cut_since(min(part.stamp for part in self._merged) - 1)
            self._losses.lose()
            self._give_up(new)
        elif new.values or new.nans:
            self._keep(new)
            # The rows of a recording wait for the next one, which may be nearer in time.
            if self._is_complete() and not (new.is_row and _span(self._parts)):
                yield self._join()

    def finish(self) -> Iterator[Point]:
        """Yield a point that waits, or count the parts that still lack their other signals."""
        if self._is_complete():
            yield self._join()
        while self._parts:
            self._give_up(self._parts.pop())

    def _is_complete(self) -> bool:
        return bool(self._parts) and sum(len(part.values) for part in self._parts) == self._signals

    def _is_nearer(self, new: Part) -> bool:
        """Whether `new` would serve the waiting parts better than one that has its signals."""
        others = [part for part in self._parts if part.values.keys() != new.values.keys()]
        return len(others) < len(self._parts) and _span([*others, new]) < _span(self._parts)

    def _keep(self, new: Part) -> None:
        """Add `new` to the waiting parts, and give up those that cannot be joined with it."""
        waiting, self._parts = self._parts, [new]
        for part in waiting:
            is_other = part.values.keys().isdisjoint(new.values) and bool(part.values or new.values)
            if is_other and abs(part.stamp - new.stamp) <= self._max_skew:
                self._parts.append(part)
            else:
                self._give_up(part)

    def _join(self) -> Point:
        parts, self._parts = self._parts, []
        self._step = parts[0].stamp - self._merged[0].stamp if self._merged else 0
        self._merged = parts
        if parts[0].is_row:
            self._row_skew = max(self._row_skew, _span(parts))
        values = {place: value for part in parts for place, value in part.values.items()}
        first = next(part for part in parts if 0 in part.values)
        bound = next((part.bound for part in (first, *parts) if part.bound), None)
        return self._point(first.stamp, [values[place] for place in range(self._signals)], bound)

    def _point(self, stamp: int, values: list[float], bound: tuple[float, ...] | None) -> Point:
        return Point(stamp, values[: self._states], values[self._states :], bound)

    def _was_mispaired(self, new: Part) -> bool:
        """Whether `new` belongs with the last point, which used an older part in its place."""
        old = [part for part in self._merged if part.values.keys() == new.values.keys()]
        if not old:
            return False
        partner = next(part.stamp for part in self._merged if part is not old[0])
        return abs(old[0].stamp - partner) > max(2 * abs(new.stamp - partner), self._step / 4)

    def _give_up(self, part: Part) -> None:
        """Drop a part. States may come faster than the rest, so they cut only irregular steps."""
        is_refused = bool(part.nans) and not self._merged
        if is_refused:
            self._tally.add("invalid", self._reader.describe_value(part.nans[0], math.nan))
        else:
            self._tally.add("incomplete", self._describe_lack(part))
        if is_refused or self._held & part.values.keys():
            self._losses.lose(part.stamp)
        else:
            self._losses.suspect()

    def _describe_lack(self, part: Part) -> str:
        missing = [name for place, name in enumerate(self._names) if place not in part.values]
        names = ", ".join(self._model.joints.get(name, name) for name in missing)
        if not part.is_row:
            return f"a message lacked {names}"
        if self._held and tuple(missing) in (self._model.states, self._model.inputs):
            return f"a row lacked {names}; for inputs at a rate of their own, give --commands rows"
        return f"a row lacked {names}"


def _span(parts: Sequence[Part]) -> int:
    return max(part.stamp for part in parts) - min(part.stamp for part in parts)


class _Breaks:
    """Collects the stamps at which a stream lacks a sample."""

    def __init__(self, is_periodic: bool) -> None:
        self._is_periodic = is_periodic
        self.stamps: list[int] = []
        self.newest: int | None = None

    def lose(self, stamp: int | None = None) -> None:
        if (lost := self.newest if stamp is None else stamp) is not None:
            self.stamps.append(lost)

    def suspect(self) -> None:
        if not self._is_periodic:  # A period shows a missing sample by itself.
            self.lose()

    def cut_since(self, stamp: int) -> None:
        self.stamps += [stamp, (self.newest or 0) - 1]


def whole_samples(rows: Iterable[LogRow], model: SystemModel, tally: Tally) -> Iterator[Sample]:
    """Join a log's rows for a stream of `Sample` messages, which cannot be partial.

    A sample of NaNs marks each place where one is missing, so that no equation will span it.
    """
    breaks = _Breaks(model.period is not None)
    merger = Merger(model, model.inputs, tally, breaks)
    blanks = [math.nan] * len(model.states), [math.nan] * len(model.inputs)

    def with_breaks(points: Iterable[Point]) -> Iterator[Sample]:
        for point in points:
            yield from (_sample(Point(lost, *blanks)) for lost in breaks.stamps)
            breaks.stamps, breaks.newest = [], point.stamp
            yield _sample(point)

    for row in rows:
        try:
            part = merger.read(row, stamp_of(row))
        except InputError as error:
            tally.add("invalid", str(error))
            breaks.lose(stamp_of(row))
        else:
            yield from with_breaks(merger.add(part))
    yield from with_breaks(merger.finish())


def _sample(point: Point) -> Sample:
    time_ns = point.stamp // (TICKS // 10**9)
    return Sample(
        time_ns / 10**9, point.state, point.input, bound=point.bound or (), time_ns=time_ns
    )


MAX_WAITING = 10_000
MAX_LAG = 10 * TICKS
"""Streams that are further apart than this, beyond the latency, are on different clocks."""
