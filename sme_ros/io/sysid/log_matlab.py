"""Logs in MATLAB files, whose vectors, fields and columns of matrices stand for a table's."""

from __future__ import annotations

import heapq
import logging
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal

import numpy as np

from sme_ros.io.matlab import numeric_arrays, read_matlab
from sme_ros.io.sysid.log_tables import BY_PERIOD, assumed_step_ns, log_row, wanted_columns
from sme_ros.io.tables.columns import Column, Columns
from sme_ros.io.tables.times import SECOND, infer_unit
from sme_ros.io.text import PathLike, located
from sme_ros.model.samples import LogRow
from sme_ros.model.system import SystemModel
from sme_ros.status import InputError

_log = logging.getLogger(__name__)

Arrays = Mapping[str, np.ndarray]


def read_matlab_log(
    path: PathLike, model: SystemModel, column_map: Mapping[str, str]
) -> Iterator[LogRow]:
    """Return the rows in the order of time. Signals with different clocks are on separate rows."""
    with located(path):
        arrays = dict(numeric_arrays(read_matlab(path, simplify=True)))
        if not arrays:
            raise InputError(
                "it holds no vector or matrix of numbers; MATLAB's tables and timeseries "
                "cannot be read, so save their columns as vectors"
            )
        _refuse_matrices(arrays, model, column_map)
        vectors = _vectors(arrays)
        names = list(vectors)
        signal_map = {key: name for key, name in column_map.items() if not _is_time(key, model)}
        time_map = {key: name for key, name in column_map.items() if _is_time(key, model)}
        wanted = wanted_columns(model, signal_map | {"time": BY_PERIOD})
        columns = wanted.resolve(short_names(names, signal_map))
        signals = [columns[name] for name in model.signals]
        by_clock: dict[Column | None, list[Column]] = {}
        for signal in signals:
            by_clock.setdefault(_clock_of(signal, names, time_map), []).append(signal)
        parts = []
        for clock, own in by_clock.items():
            data = {signal.name: vectors[names[signal.index]] * signal.scale for signal in own}
            if clock:
                times = _times_ns(clock, list(vectors.values()))
            elif len(by_clock) > 1:
                raise InputError(f"{own[0].header} has no times, though other signals have")
            else:
                used = {names[signal.index] for signal in own}
                unused = {n: v[:1000].tolist() for n, v in vectors.items() if n not in used}
                step_ns = assumed_step_ns(path, model, column_map, unused)
                times = [k * step_ns for k in range(max(map(len, data.values())))]
            parts.append(_rows(path, times, data, model))
    return heapq.merge(*parts, key=lambda row: row.time_ns or 0)


def matlab_vectors(path: PathLike) -> dict[str, np.ndarray]:
    """Return each vector that could stand for a column, by its full name."""
    return _vectors(dict(numeric_arrays(read_matlab(path, simplify=True))))


def _vectors(arrays: Arrays) -> dict[str, np.ndarray]:
    vectors = {}
    for name, array in arrays.items():
        if array.ndim == 1:
            vectors[name] = array
        elif _runs_down(array, arrays):
            vectors |= {f"{name}(:,{n})": column for n, column in enumerate(array.T, 1)}
        else:
            vectors |= {f"{name}({n},:)": row for n, row in enumerate(array, 1)}
    return vectors


def _runs_down(matrix: np.ndarray, arrays: Arrays) -> bool:
    """Whether time runs down the matrix: along the side that the longest vector has, or its own."""
    longest = max((len(array) for array in arrays.values() if array.ndim == 1), default=0)
    height, width = matrix.shape
    return height == longest if longest in matrix.shape else height >= width


def _refuse_matrices(arrays: Arrays, model: SystemModel, column_map: Mapping[str, str]) -> None:
    """A signal must be one column, and be counted as MATLAB counts."""
    for key, given in ({name: name for name in model.signals} | dict(column_map)).items():
        whole = re.sub(r"\[[\d:, ]*\]$", "", given)
        fitting = (name for name in arrays if whole in (name, name.rpartition(".")[2]))
        if (name := whole if whole in arrays else next(fitting, "")) and arrays[name].ndim == 2:
            if key not in column_map and any(other.startswith(key) for other in column_map):
                continue
            first = "(:,1)" if _runs_down(arrays[name], arrays) else "(1,:)"
            size = " x ".join(map(str, arrays[name].shape))
            choice = f"--column '{key}={name}{first}'"
            raise InputError(f"{name} is a {size} matrix; choose a part of it, as in {choice}")


def short_names(names: Sequence[str], column_map: Mapping[str, str]) -> list[str]:
    """A field goes by its own name where no other has it, unless the user wrote it in full."""
    leaves = [name.rpartition(".")[2] for name in names]
    counts = Counter(leaves)
    given = {part for value in column_map.values() for part in value.split("+")}
    return [
        leaf if counts[leaf] == 1 and name not in given else name
        for name, leaf in zip(names, leaves, strict=True)
    ]


def _is_time(key: str, model: SystemModel) -> bool:
    return key not in model.signals and bool(re.fullmatch(r"time(_\w+| ?[\[(].*)?", key))


def _clock_of(signal: Column, names: Sequence[str], time_map: Mapping[str, str]) -> Column | None:
    """Return the clock that the user named, or the one in the nearest enclosing structure."""
    if time_map.get("time") == BY_PERIOD:
        return None
    wanted = Columns([], ["time"], column_map=time_map)
    if time_map:
        return wanted.resolve(short_names(names, time_map))["time"]
    owners = names[signal.index].split(".")
    for depth in range(len(owners), -1, -1):
        prefix = "".join(f"{owner}." for owner in owners[:depth])
        inside = [name.removeprefix(prefix) if name.startswith(prefix) else "" for name in names]
        inside[signal.index] = ""
        if clock := wanted.resolve(inside).get("time"):
            return clock
    return wanted.resolve(short_names(names, {})).get("time")


def _times_ns(clock: Column, vectors: Sequence[np.ndarray]) -> list[int]:
    """Each number counts by its shortest decimal digits, as it would in a table."""
    vector = vectors[clock.index]
    if not np.isfinite(vector).all():
        raise InputError(f"the time of sample {np.isfinite(vector).argmin() + 1} is not finite")
    times = [Decimal(repr(time)) for time in vector.tolist()]
    if clock.unit:
        unit = round(clock.scale * SECOND)
    elif not (unit := infer_unit(times[:1000]) or (SECOND if times[-1] < 10**6 else 0)):
        remedy = f"--column time_ns={clock.header} (or _s, _ms, _us)"
        raise InputError(f"the unit of its times is unclear; state it, as in {remedy}")
    whole = [round(time * unit) for time in times]
    if clock.fraction is None:
        return whole
    rests = vectors[clock.fraction.index].tolist()
    unit = round(clock.fraction.scale * SECOND) if clock.fraction.unit else 1
    if len(rests) != len(whole) or not all(0 <= rest * unit < SECOND for rest in rests):
        raise InputError(f"{clock.fraction.header} is not the part of a second of {clock.header}")
    return [time + round(rest * unit) for time, rest in zip(whole, rests, strict=True)]


def _rows(
    path: PathLike, times: Sequence[int], data: Arrays, model: SystemModel
) -> Iterator[LogRow]:
    """Lengths may differ by one, since a simulation has one input fewer than it has states."""
    lengths = {"time": len(times)} | {name: len(vector) for name, vector in data.items()}
    count, listing = min(lengths.values()), ", ".join(f"{k} {n}" for k, n in lengths.items())
    if max(lengths.values()) > count + 1:
        raise InputError(f"its vectors differ in length: {listing}")
    if max(lengths.values()) > count:
        _log.warning(
            "%s: the lengths differ (%s); the first %d rows are read", path, listing, count
        )
    blank = np.full(count, math.nan)
    rows = np.column_stack([data.get(name, blank)[:count] for name in model.signals]).astype(float)
    return (log_row(model, time, row.tolist()) for time, row in zip(times, rows, strict=False))
