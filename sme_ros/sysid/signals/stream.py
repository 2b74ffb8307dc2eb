"""The whole path from messages to equations: check, order, pair with commands, integrate."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from sme_ros.arrays import finite_array
from sme_ros.status import InputError
from sme_ros.sysid.model import SystemModel
from sme_ros.sysid.signals.commands import CommandHold
from sme_ros.sysid.signals.joints import JointReader
from sme_ros.sysid.signals.samples import JointSample, Point, Sample, Tally, in_order
from sme_ros.sysid.signals.timeline import Link, Timeline
from sme_ros.sysid.signals.windows import Equations, run_equations

BATCH = 512
MAX_WINDOW_SAMPLES = 200_000
COMMAND_LATENCY = 0.05


class EquationStream:
    """Hands `sink` the equations that samples give, in batches. `tally` counts what is lost."""

    def __init__(
        self,
        model: SystemModel,
        sink: Callable[[Equations], None],
        *,
        separate_commands: bool = False,
        command_latency: float = COMMAND_LATENCY,
    ) -> None:
        self.model = model
        self.tally = Tally()
        self.samples = 0
        self._inputs = () if separate_commands else model.inputs
        self._joints = JointReader(model, (*model.states, *self._inputs), self.tally)
        self._command_joints = JointReader(model, model.inputs, self.tally)
        self._timeline = Timeline(model.step_range, self.tally)
        self._run = _Run(model, sink, self.tally)
        self._commands = None
        if separate_commands:
            if not model.inputs or model.interpolated:
                raise InputError("separate commands need a model with inputs, none `interpolated`")
            if finite_array(command_latency, "command_latency", ()) < 0:
                raise InputError("command_latency cannot be negative")
            self._commands = CommandHold(len(model.inputs), command_latency, self.tally)

    def feed(self, message: Sample | JointSample) -> None:
        try:
            point = self._read(message)
        except (ValueError, TypeError) as error:
            self.tally.add("invalid", str(error))
            return
        if point is None:
            return
        for admitted in self._timeline.admit(point):
            self._extend(self._commands.add_state(*admitted) if self._commands else [admitted])

    def feed_command(self, message: Sample | JointSample) -> None:
        if self._commands is None:
            raise InputError("commands are taken only with separate_commands=True")
        try:
            _check_finite([message.time], ["the stamp of a command"])
            if isinstance(message, JointSample):
                values = self._command_joints.values(message)
            else:
                inputs = in_order(message.input, message.input_names, self.model.inputs, "input")
                _check_finite(inputs, self.model.inputs)
                values = dict(enumerate(inputs))
        except (ValueError, TypeError) as error:
            self.tally.add("invalid", str(error))
            return
        if values:
            self._commands.add_command(message.time, values)

    def flush(self) -> None:
        """Hand over every equation that is complete."""
        self._run.flush()

    def finish(self) -> None:
        """Use every sample fed so far, even those that wait for commands, and never again."""
        self._joints.finish()
        self._timeline.finish()
        if self._commands:
            self._extend(self._commands.finish())
        self._run.end()

    def _read(self, message: Sample | JointSample) -> Point | None:
        _check_finite([message.time], ["the stamp"])
        if isinstance(message, JointSample):
            return self._joints.read(message)
        values = in_order(message.state, message.state_names, self.model.states, "state")
        if self._commands is None:
            values += in_order(message.input, message.input_names, self._inputs, "input")
        _check_finite(values, self.model.signals)
        bound = self.model.row_bounds(message.bound) if len(message.bound) else None
        return Point(message.time, values, bound)

    def _extend(self, points: Iterable[tuple[Point, Link]]) -> None:
        for point, link in points:
            if link is not Link.STEP:
                self._run.end()
            self.samples += 1
            self._run.append(point)


def _check_finite(values: Sequence[float], names: Sequence[str]) -> None:
    for value, name in zip(values, names, strict=False):
        if not math.isfinite(value):
            raise InputError(f"{name} is {value}")


class _Run:
    """Samples with no gap between them, as rows of time, signals and bounds.

    Only the rows that a later window can reach are kept.
    """

    def __init__(self, model: SystemModel, sink: Callable[[Equations], None], tally: Tally) -> None:
        self._model, self._sink, self._tally = model, sink, tally
        self._bound = (
            (math.nan,) * model.rows if model.bound is None else model.row_bounds(model.bound)
        )
        self._kept = np.empty((0, 1 + len(model.signals) + model.rows))
        self._new: list[tuple[float, ...]] = []
        self._origin = 0.0
        self._length = 0
        self._fruitful = False

    def append(self, point: Point) -> None:
        if not self._length:
            self._origin = point.time
        self._length += 1
        self._new.append((point.time, *point.values, *(point.bound or self._bound)))
        if len(self._new) >= max(BATCH, len(self._kept)):
            self.flush()

    def flush(self) -> None:
        if not self._new:
            return
        model, first_new = self._model, len(self._kept)
        table, self._new = np.vstack([self._kept, self._new]), []
        times, values, bounds = table[:, 0], table[:, 1 : -model.rows], table[:, -model.rows :]
        reach = np.searchsorted(times, times[-1] - (model.window or 0), side="right") - 1
        self._kept = table[max(int(reach), 0) :][-MAX_WINDOW_SAMPLES:]
        if len(table) < 2:
            return
        ends, rows = run_equations(model, times, values, first_new, self._origin)
        self._fruitful |= len(ends) > 0
        defined = np.isfinite(rows).all(axis=(1, 2))
        self._tally.add("undefined", count=int((~defined).sum()))
        ends, rows = ends[defined], rows[defined]
        if len(ends):
            self._sink(Equations(times[ends], rows[..., :-1], rows[..., -1], bounds[ends]))

    def end(self) -> None:
        self.flush()
        if not self._fruitful:
            self._tally.add("short_run", count=self._length)
        self._kept, self._length, self._fruitful = self._kept[:0], 0, False
