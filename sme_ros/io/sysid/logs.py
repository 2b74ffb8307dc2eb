"""Recordings of a system's states and inputs: bags, tables and MATLAB files."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.io.bags import is_bag, open_bag
from sme_ros.io.columns import Columns
from sme_ros.io.matlab import read_matlab
from sme_ros.io.sysid.messages import to_joint_sample, to_sample
from sme_ros.io.tables import open_table
from sme_ros.io.text import PathLike, file_error, located
from sme_ros.io.times import NANOSECONDS, SECOND
from sme_ros.status import InputError
from sme_ros.sysid.model import SystemModel
from sme_ros.sysid.signals.samples import JointSample, Sample

_READERS: dict[str, Callable[[Any], Sample | JointSample]] = {
    "sme_ros/msg/Sample": to_sample,
    "sensor_msgs/msg/JointState": to_joint_sample,
}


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
    """The records of a bag, a table or a MATLAB file, in its order."""
    if is_bag(path):
        if column_map:
            raise file_error(path, None, "a bag has no columns; name its joints in the model")
        return _read_bag(path, topic, command_topic)
    if topic or command_topic:
        raise file_error(path, None, "this is not a bag, so it has no topics")
    return (Record(sample.time, sample) for sample in read_samples(path, model, column_map or {}))


def read_samples(
    path: PathLike, model: SystemModel, column_map: Mapping[str, str]
) -> Iterator[Sample]:
    """The samples of a table or a MATLAB file. A blank cell is a NaN, for the session to count."""
    read = _read_variables if Path(path).suffix.lower() == ".mat" else _read_table
    return read(path, model, column_map)


def _read_bag(path: PathLike, name: str | None, command_name: str | None) -> Iterator[Record]:
    with open_bag(path) as bag:
        commands = [bag.find_topic(_READERS, command_name)] if command_name else []
        others = [topic for topic in bag.topics_of(_READERS) if topic not in commands]
        states = others[0] if len(others) == 1 and not name else bag.find_topic(_READERS, name)
        if states in commands:
            raise file_error(path, None, "states and commands must come from different topics")
        for topic, time_ns, message in bag.messages([states, *commands]):
            yield Record(time_ns / SECOND, _READERS[topic.type](message), topic != states)


def _read_table(
    path: PathLike, model: SystemModel, column_map: Mapping[str, str]
) -> Iterator[Sample]:
    bounds = ["bound", *(f"bound{row + 1}" for row in range(model.rows))]
    bounds = [name for name in bounds if name not in model.signals]
    with open_table(path, ["time", *model.signals], bounds, column_map=column_map) as table:
        bounds = [name for name in bounds if name in table]
        if bounds and bounds != ["bound"] and ("bound" in bounds or len(bounds) < model.rows):
            cause = f"give the column bound, or all of bound1 to bound{model.rows}"
            raise file_error(path, None, cause)
        for row in table:
            state, inputs, bound = (
                [row.number(name) if row.has(name) else math.nan for name in names]
                for names in (model.states, model.inputs, bounds)
            )
            bound = [] if all(map(math.isnan, bound)) else bound
            yield Sample(row.time_ns("time") / SECOND, state, inputs, bound=bound)


def _read_variables(
    path: PathLike, model: SystemModel, column_map: Mapping[str, str]
) -> Iterator[Sample]:
    """Each variable is a column: a vector, or Simulink's structure with time."""
    with located(path):
        vectors, clocks = _matlab_vectors(path)
        names = list(vectors)
        columns = Columns(model.signals, ["time"], {}, column_map).resolve(names)
        chosen = [columns[name].header for name in model.signals]
        times = [clocks[name] for name in chosen if name in clocks]
        if "time" in columns:
            times = [vectors[columns["time"].header] * _seconds_per(columns["time"].unit)]
        if not times:
            raise InputError("it has no times; name their variable with --column time=NAME")
        if any(len(vectors[name]) != len(times[0]) for name in chosen) or any(
            not np.array_equal(other, times[0]) for other in times
        ):
            raise InputError(f"{', '.join(chosen)} are not all sampled at the same times")
    split = 1 + len(model.states)
    for row in np.column_stack([times[0], *(vectors[name] for name in chosen)]):
        values = row.tolist()
        yield Sample(values[0], values[1:split], values[split:])


def _seconds_per(unit: str) -> float:
    return NANOSECONDS.get(unit, SECOND) / SECOND


def _matlab_vectors(path: PathLike) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The real vectors by name, and the times of those that bring their own."""
    vectors, clocks = {}, {}
    for name, value in read_matlab(path, simplify=True).items():
        if isinstance(value, dict) and isinstance(value.get("signals"), dict):
            time, value = value.get("time"), value["signals"].get("values")
            if _is_vector(time):
                clocks[name] = np.asarray(time, dtype=float)
        if _is_vector(value):
            vectors[name] = np.asarray(value, dtype=float)
    if not vectors:
        raise InputError("it holds no vector of numbers, and no Simulink structure with time")
    return vectors, clocks


def _is_vector(value: Any) -> bool:
    is_real = isinstance(value, np.ndarray) and value.dtype.kind in "fiub"
    return is_real and value.ndim == 1 and len(value) > 0
