"""Recordings of a system's states and inputs: bags, tables and MATLAB files."""

from __future__ import annotations

import heapq
import logging
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice, tee, zip_longest
from typing import Any, NamedTuple

from sme_ros.arrays import Floats
from sme_ros.io.bags import Bag, Topic, is_bag, open_bag
from sme_ros.io.matlab import is_matlab, numeric_arrays, read_matlab
from sme_ros.io.sysid.log_matlab import read_matlab_log
from sme_ros.io.sysid.log_tables import read_table_log
from sme_ros.io.sysid.messages import to_joint_sample, to_sample, to_unstamped_command
from sme_ros.io.sysid.readings import Reading, joined, thinned
from sme_ros.io.tables.columns import read_heading
from sme_ros.io.tables.reader import open_table
from sme_ros.io.tables.times import SECOND
from sme_ros.io.text import PathLike, file_error
from sme_ros.model.samples import JointSample, Sample
from sme_ros.model.system import JOINT_FIELDS, SystemModel

COMMAND_ROWS = "rows"
"""In place of a topic of commands: a table's inputs are commands, on rows of their own."""

_JOINT_STATE = "sensor_msgs/msg/JointState"
_UNSTAMPED = "std_msgs/msg/Float64MultiArray"
_READERS: dict[str, Callable[[Any], Sample | JointSample]] = {
    "sme_ros/msg/Sample": to_sample,
    _JOINT_STATE: to_joint_sample,
}

_log = logging.getLogger(__name__)


class Record(NamedTuple):
    time: float
    """Of recording, which in a bag may differ from the sample's stamp."""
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
    """The records of a bag, a table or a MATLAB file, in its order.

    `topic` may name several topics of joint states, with commas, which are read as one.
    """
    if is_bag(path):
        if column_map:
            raise file_error(path, None, "a bag has no columns; name its joints in the model")
        return _read_bag(path, topic, command_topic)
    if topic or command_topic not in (None, "", COMMAND_ROWS):
        advice = "" if topic else f"; for inputs on their own rows, give --commands {COMMAND_ROWS}"
        raise file_error(path, None, f"this is not a bag, so it has no topics{advice}")
    if command_topic:
        return _states_and_commands(path, model, _readings(path, model, column_map or {}))
    return (Record(sample.time, sample) for sample in read_samples(path, model, column_map or {}))


def read_samples(
    path: PathLike, model: SystemModel, column_map: Mapping[str, str]
) -> Iterator[Sample]:
    """The samples of a table or a MATLAB file. A blank cell is a NaN, for the session to count."""
    readings = thinned(path, joined(path, _readings(path, model, column_map), model), model)
    return (_sample(reading, len(model.states)) for reading in readings)


def _readings(
    path: PathLike, model: SystemModel, column_map: Mapping[str, str]
) -> Iterator[Reading]:
    return (read_matlab_log if is_matlab(path) else read_table_log)(path, model, column_map)


def _sample(reading: Reading, states: int) -> Sample:
    time_ns, values, bound = reading
    return Sample(time_ns / SECOND, values[:states], values[states:], bound=bound, time_ns=time_ns)


def _states_and_commands(
    path: PathLike, model: SystemModel, readings: Iterable[Reading]
) -> Iterator[Record]:
    def records(rows: Iterable[Reading], part: slice, is_command: bool) -> Iterator[Record]:
        own = (
            row._replace(values=row.values[part], bound=() if is_command else row.bound)
            for row in rows
            if all(map(math.isnan, row.values)) or not all(map(math.isnan, row.values[part]))
        )
        for reading in joined(path, own, model):
            sample = _sample(reading, 0 if is_command else count)
            yield Record(sample.time, sample, is_command)

    count = len(model.states)
    first, second = tee(readings)
    parts = records(first, slice(count, None), True), records(second, slice(count), False)
    return heapq.merge(*parts, key=lambda record: record.time)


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
    """rosbags writes an array of integers unconverted. 2 then reads as 1e-323, which is all but
    zero, and -2 as a NaN that no arithmetic gives."""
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
    path: PathLike, *, column_map: Mapping[str, str] | None = None, topic: str | None = None
) -> dict[str, str]:
    """Each JOINT/field that a log offers, with the unit that its header states, if any."""
    if is_bag(path):
        samples = (record.sample for record in islice(_read_bag(path, topic, None), 200))
        return {
            f"{joint}/{field}": ""
            for sample in samples
            if isinstance(sample, JointSample)
            for field in JOINT_FIELDS
            for joint, value in zip(sample.name, getattr(sample, field), strict=False)
            if math.isfinite(value)
        }
    if is_matlab(path):
        stated = {name: "" for name, _ in numeric_arrays(read_matlab(path, simplify=True))}
    else:
        with open_table(path, [], ["time"]) as table:
            stated = dict(zip_longest(table.header, table.units, fillvalue=""))
    for key, header in (column_map or {}).items():
        stated[key] = stated.get(header) or read_heading(header).unit
    fields = {}
    for text, other_unit in stated.items():
        name, unit, _ = read_heading(text, ("m", "rad", "N", "A"))
        joint, _, field = name.replace(".", "/").rpartition("/")
        if joint and field.lower() in JOINT_FIELDS:
            fields[f"{joint}/{field.lower()}"] = unit or other_unit
    return fields
