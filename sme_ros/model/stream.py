"""The whole path from messages to equations: check, order, pair with commands, integrate."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

from sme_ros.arrays import finite_array
from sme_ros.model.commands import ZeroOrderHold
from sme_ros.model.samples import (
    TICKS,
    JointSample,
    LogRow,
    Point,
    Sample,
    Tally,
    in_order,
    stamp_of,
)
from sme_ros.model.signals import JointReader, Merger, Part, filled_cells
from sme_ros.model.system import SystemModel
from sme_ros.model.timeline import Timeline
from sme_ros.model.windows import Equations, Runs
from sme_ros.status import InputError

COMMAND_LATENCY = 0.05
LOSS_REACH = TICKS // 4
"""How far from the newest sample a message may belong that the middleware reports lost."""
_WATCHED_TOGETHER = 256


class EquationStream:
    """Hands `sink` the equations that samples give, in batches. `tally` counts what is lost.

    No equation spans a sample that is missing. If that comes to light only after the equation was
    handed over, `retract` is called, and must void all that `sink` has had. `watch` is given the
    points in batches before any equation is made of them, and may cut their steps.
    """

    def __init__(
        self,
        model: SystemModel,
        sink: Callable[[Equations], None],
        *,
        retract: Callable[[], None] | None = None,
        watch: Callable[[list[Point], Tally], None] | None = None,
        separate_commands: bool = False,
        command_latency: float = COMMAND_LATENCY,
    ) -> None:
        self.model = model
        self.tally = tally = Tally()
        self.samples = 0
        self.newest_stamp: int | None = None
        """The stamp of the last message that was fed, even if it could not be used."""
        self._retract, self._watch = retract, watch
        self._unwatched: list[Point] = []
        self._timeline = Timeline(model, tally, self._on_spoiled)
        self._merger = Merger(
            model, () if separate_commands else model.inputs, tally, self._timeline
        )
        self._command_joints = JointReader(model, model.inputs, tally)
        self._runs = Runs(model, sink, tally)
        self._hold = None
        if separate_commands:
            if not model.inputs or model.interpolated:
                raise InputError("separate commands need a model with inputs, none `interpolated`")
            if (latency := float(finite_array(command_latency, "command_latency", ()))) < 0:
                raise InputError("command_latency cannot be negative")
            self._hold = ZeroOrderHold(len(model.inputs), latency, tally, self._timeline.cut_since)

    @property
    def warnings(self) -> list[str]:
        """What the samples so far show to be doubtful."""
        return self._merger.warnings

    def feed(self, message: Sample | JointSample) -> None:
        """Take the next sample. One that cannot be used is counted in `tally`."""
        stamp = None
        try:
            self.newest_stamp = stamp = stamp_of(message)
            content = self._read(message, stamp)
        except (ValueError, TypeError, OverflowError) as error:
            self.tally.add("invalid", str(error))
            self._timeline.lose(stamp)
            return
        self._admit((content,) if isinstance(content, Point) else self._merger.add(content))

    def feed_command(self, message: Sample | JointSample) -> None:
        """Take the next command. One that is refused leaves the inputs unknown until the next."""
        if self._hold is None:
            raise InputError("commands are taken only with separate_commands=True")
        stamp = None
        try:
            stamp = stamp_of(message)
            values = self._read_command(message)
        except (ValueError, TypeError, OverflowError) as error:
            self.tally.add("invalid", str(error))
            values = dict.fromkeys(range(len(self.model.inputs)), math.nan)
        if stamp is None:
            self._hold.lose()
        elif values:
            self._hold.add_command(stamp, values)

    def mark_lost(self, *, command: bool, located: bool) -> None:
        """Note that the next message is lost or, if not `located`, one near the newest."""
        if command and self._hold:
            self._hold.lose(None if located else LOSS_REACH)
        elif located:
            self._timeline.lose()
        else:
            self._timeline.suspect(LOSS_REACH)

    def latest_signals(self) -> dict[str, float]:
        """Return the signals that are known at the newest sample, with the usual step as `dt`."""
        if (point := self._timeline.latest) is None:
            return {}
        inputs = point.input or (self._hold.in_force(point.stamp) if self._hold else [])
        signals = dict(zip(self.model.signals, [*point.state, *inputs], strict=True))
        if self.model.window is None and (step := self._timeline.usual_step):
            signals["dt"] = step
        return {name: value for name, value in signals.items() if not math.isnan(value)}

    def flush(self) -> None:
        """Hand over every equation that is complete."""
        self._pass_on()
        self._runs.flush()

    def finish(self) -> None:
        """Use every sample so far, even those that wait for commands, and end the run."""
        self._admit(self._merger.finish())
        self._timeline.finish()
        if self._hold:
            self._extend(self._hold.finish())
        self.flush()
        self._runs.end()

    def retract(self) -> None:
        """Void every equation that has been handed over."""
        self._runs.end()
        self._timeline.mark_unused()
        self.samples = len(self._runs.waiting) + len(self._unwatched)
        if self._retract:
            self._retract()

    def _on_spoiled(self) -> None:
        self.tally.add("retracted")
        self.retract()

    def _read(self, message: Sample | JointSample, stamp: int) -> Point | Part:
        if isinstance(message, JointSample | LogRow):
            return self._merger.read(message, stamp)
        model = self.model
        state = in_order(message.state, message.state_names, model.states, "state")
        inputs = []
        if self._hold is None:
            inputs = in_order(message.input, message.input_names, model.inputs, "input")
        bound = model.row_bounds(message.bound) if len(message.bound) else None
        return Point(stamp, state, inputs, bound)

    def _read_command(self, message: Sample | JointSample) -> dict[int, float]:
        if isinstance(message, LogRow) and (cells := filled_cells(message.input)):
            return cells
        if isinstance(message, Sample):
            inputs = in_order(message.input, message.input_names, self.model.inputs, "input")
            return dict(enumerate(inputs))
        values = self._command_joints.values(message)
        if nans := [place for place, value in values.items() if math.isnan(value)]:
            self.tally.add("invalid", self._command_joints.describe_value(nans[0], math.nan))
        return values

    def _admit(self, points: Iterable[Point]) -> None:
        for point in points:
            admitted: Iterable[Point] = self._timeline.admit(point)
            if hold := self._hold:
                admitted = (held for each in admitted for held in hold.add_state(each))
            self._extend(admitted)

    def _extend(self, points: Iterable[Point]) -> None:
        for point in points:
            self.samples += 1
            self._unwatched.append(point)
        if len(self._unwatched) >= _WATCHED_TOGETHER:
            self._pass_on()

    def _pass_on(self) -> None:
        points, self._unwatched = self._unwatched, []
        if self._watch and points:
            self._watch(points, self.tally)
        for point in points:
            self._runs.append(point)
