"""Recordings of a system's states and inputs: bags, tables and MATLAB files."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.io.bags import Bag, Topic, is_bag, open_bag
from sme_ros.io.matlab import is_matlab
from sme_ros.io.sysid.log_files import matlab_vectors, read_rows, short_names
from sme_ros.io.sysid.messages import to_joint_sample, to_sample, to_unstamped_command
from sme_ros.io.tables.columns import Column, Columns, read_heading
from sme_ros.io.tables.layout import NO_VALUE
from sme_ros.io.tables.reader import open_table
from sme_ros.io.tables.times import SECOND
from sme_ros.io.text import PathLike, file_error, located
from sme_ros.model.samples import JointSample, LogRow, Sample
from sme_ros.model.signals import filled_cells
from sme_ros.model.system import JOINT_FIELDS, SystemModel

COMMAND_ROWS = "rows"
"""Given in place of a topic, this says that a table's inputs are commands at their own rate."""

_MESSAGES_SAMPLED = 200
"""The joints of a bag are those of this many messages."""
_JOINT_STATE = "sensor_msgs/msg/JointState"
_UNSTAMPED = "std_msgs/msg/Float64MultiArray"
_READERS: dict[str, Callable[[Any], Sample | JointSample]] = {
    "sme_ros/msg/Sample": to_sample,
    _JOINT_STATE: to_joint_sample,
}

_log = logging.getLogger(__name__)


class Record(NamedTuple):
    """A sample or a command, with the time of its recording, which may differ from its stamp."""

    time: float
    sample: Sample | JointSample
    is_command: bool = False


def read_log(
    path: PathLike,
    model: SystemModel,
    *,
    column_map: Mapping[str, str] | None = None,
    topic: str | None = None,
    command_topic: str | None = None,
) -> Iterator[Record]:
    """Return the records of a bag, a table or a MATLAB file, in its order.

    `topic` may name several topics of joint states, with commas, which are read as one.
    """
    if is_bag(path):
        if column_map:
            raise file_error(path, None, "a bag has no columns; name its joints in the model")
        return _read_bag(path, topic, command_topic)
    if topic or command_topic not in (None, "", COMMAND_ROWS):
        advice = "" if topic else f"; for inputs on their own rows, give --commands {COMMAND_ROWS}"
        raise file_error(path, None, f"this is not a bag, so it has no topics{advice}")
    rows = read_rows(path, model, column_map or {})
    return _states_and_commands(rows) if command_topic else (Record(row.time, row) for row in rows)


def _states_and_commands(rows: Iterable[LogRow]) -> Iterator[Record]:
    """Split each row in two. A blank row stands for a lost command and a lost state."""
    for row in rows:
        has_state, has_input = bool(filled_cells(row.state)), bool(filled_cells(row.input))
        if has_input or not has_state:
            yield Record(row.time, replace(row, state=(), bound=()), is_command=True)
        if has_state or not has_input:
            yield Record(row.time, replace(row, input=()))


def _read_bag(path: PathLike, names: str | None, command_name: str | None) -> Iterator[Record]:
    with open_bag(path) as bag:
        commands = [bag.find_topic([*_READERS, _UNSTAMPED], command_name)] if command_name else []
        states = _state_topics(bag, names, commands)
        if commands and commands[0].type == _UNSTAMPED:
            note = "%s holds %s, which has no stamp; the bag's times of arrival stand in"
            _log.warning(note, commands[0].name, _UNSTAMPED)
        for topic, time_ns, message in bag.messages([*states, *commands]):
            if topic.type == _UNSTAMPED and _holds_integers(message.data):
                cause = f"{topic.name} holds {_UNSTAMPED} with the bits of integers for its numbers"
                raise file_error(path, None, f"{cause}; write the bag from arrays of float64")
            read = _READERS.get(topic.type)
            sample = read(message) if read else to_unstamped_command(message, time_ns)
            yield Record(time_ns / SECOND, sample, topic in commands)


def _holds_integers(data: Floats) -> bool:
    """Whether rosbags was given integers for these floats, which it writes unconverted.

    2 then reads as 1e-323, which is almost zero, and -2 as a NaN that no arithmetic gives.
    """
    return any(-(2**31) <= bits < -1 for bits in data.view("i8").tolist())


def _state_topics(bag: Bag, names: str | None, commands: list[Topic]) -> list[Topic]:
    others = [topic for topic in bag.topics_of(_READERS) if topic not in commands]
    if names and "," in names:
        topics = [bag.find_topic(_JOINT_STATE, name.strip()) for name in names.split(",")]
    elif names or not others:
        topics = [bag.find_topic(_READERS, names)]
    elif len(topics := others) > 1:
        listing = "".join(f"\n  {t.name} ({t.type}, {t.count} messages)" for t in others)
        joints = [topic.name for topic in others if topic.type == _JOINT_STATE]
        merge = f", or merge several, as in --topic {','.join(joints)}" if len(joints) > 1 else ""
        cause = f"several topics hold samples; choose one with --topic{merge}:{listing}"
        raise file_error(bag.path, None, cause)
    if any(topic in commands for topic in topics):
        raise file_error(bag.path, None, "states and commands must come from different topics")
    return topics


def logged_joint_fields(
    path: PathLike,
    joints: Sequence[str],
    *,
    column_map: Mapping[str, str] | None = None,
    topic: str | None = None,
) -> dict[str, str]:
    """Return each JOINT/field that has values in a log, with its stated unit.

    The columns of `joints` are found as they are when the log is read, in any spelling. Those of
    other joints are found only as JOINT/field or JOINT.field. An effort that is always zero is left
    out, as drivers write that for a joint without a sensor, unless every effort is.
    """
    wanted = [f"{joint}/{field}" for joint in joints for field in JOINT_FIELDS]
    if is_bag(path):
        records = _read_bag(path, topic, None)
        rows = (_joint_values(r.sample) for r in records if isinstance(r.sample, JointSample))
        first = list(islice(rows, _MESSAGES_SAMPLED))
        units = dict.fromkeys((name for row in first for name in row), "")
        return _with_values(units, wanted, chain(first, rows))
    mapped = {key: header for key, header in (column_map or {}).items() if "/" in key}
    columns = Columns([], wanted, column_map=mapped)
    with located(path), ExitStack() as files:
        if is_matlab(path):
            vectors = matlab_vectors(path)
            header = list(vectors)
            found = columns.resolve(short_names(header, mapped))
            rows = (
                {name: value}
                for name, column in found.items()
                for value in np.unique(vectors[header[column.index]])[:2]
                if np.isfinite(value)
            )
        else:
            table = files.enter_context(open_table(path, [], ["time"]))
            header, found = table.header, columns.resolve(table.header, table.units)
            rows = (_cell_values(row.cells, found) for row in table)
        units = {name: column.unit for name, column in found.items()}
        return _other_joints(header, found) | _with_values(units, wanted, rows)


def _with_values(
    units: Mapping[str, str], wanted: Sequence[str], rows: Iterable[Mapping[str, float]]
) -> dict[str, str]:
    """Leave out the blank and the zero among the `wanted`, reading only as far as is needed."""
    blank = units.keys() & wanted
    efforts = zero = {name for name in blank if name.endswith("/effort")}
    for row in rows:
        blank, zero = blank - row.keys(), {name for name in zero if not row.get(name)}
        if not (blank or zero):
            break
    unused = blank if zero == efforts else blank | zero
    return {name: unit for name, unit in units.items() if name not in unused}


def _joint_values(sample: JointSample) -> dict[str, float]:
    return {
        f"{joint}/{field}": value
        for field in JOINT_FIELDS
        for joint, value in zip(sample.name, getattr(sample, field), strict=False)
        if math.isfinite(value)
    }


def _cell_values(cells: Sequence[str], columns: Mapping[str, Column]) -> dict[str, float]:
    """Return 0 for each cell that holds a zero, and 1 for each that holds anything else."""
    texts = {name: cells[column.index].lower() for name, column in columns.items()}
    return {n: float(bool(x.strip("+-0.,e"))) for n, x in texts.items() if x not in NO_VALUE}


def _other_joints(header: Iterable[str], found: Mapping[str, Column]) -> dict[str, str]:
    taken, fields = {column.index for column in found.values()}, {}
    for index, text in enumerate(header):
        name, unit, _ = read_heading(text, ("m", "rad", "N", "A"))
        joint, _, field = name.replace(".", "/").rpartition("/")
        if joint and field.lower() in JOINT_FIELDS and index not in taken:
            fields[f"{joint}/{field.lower()}"] = unit
    return fields
