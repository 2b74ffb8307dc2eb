"""Logs in tables, with a column for each signal, and in MATLAB files, with a vector for each."""

from __future__ import annotations

import heapq
import logging
import math
import re
import shlex
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import pairwise

import numpy as np

from sme_ros.io.matlab import is_matlab, numeric_arrays, read_matlab
from sme_ros.io.messages import nanoseconds
from sme_ros.io.tables.columns import Column, Columns
from sme_ros.io.tables.reader import Row, Table
from sme_ros.io.tables.times import SECOND, infer_unit
from sme_ros.io.text import PathLike, located, open_text
from sme_ros.model.samples import LogRow
from sme_ros.model.system import SystemModel
from sme_ros.status import InputError

BY_PERIOD = "period"
"""In --column time=period: the rows are one period of the model apart."""

_LIKE_A_CLOCK = re.compile(
    r"time|stamp|clock|epoch|zeit|temps|tiempo|^t[sm]$|[\[(_][mun]?s(ec)?[\])]?$", re.IGNORECASE
)

_log = logging.getLogger(__name__)

Arrays = Mapping[str, np.ndarray]


def read_rows(
    path: PathLike, model: SystemModel, column_map: Mapping[str, str]
) -> Iterator[LogRow]:
    """Return the rows of a table or a MATLAB file. The session joins those that are partial."""
    return (_read_matlab_log if is_matlab(path) else _read_table_log)(path, model, column_map)


def _wanted_columns(
    model: SystemModel, column_map: Mapping[str, str], optional: Sequence[str] = ()
) -> Columns:
    """Ask for each signal, by its name or as JOINT/field, and for the time if it is needed."""
    times = [] if column_map.get("time") == BY_PERIOD else ["time"]
    required, optional = ([], [*times, *optional]) if model.period else (times, optional)
    return Columns(
        [*required, *model.signals],
        optional,
        aliases={name: [source] for name, source in model.joints.items()},
        column_map={key: value for key, value in column_map.items() if times or key != "time"},
    )


def _assumed_step_ns(
    path: PathLike,
    model: SystemModel,
    column_map: Mapping[str, str],
    unused: Mapping[str, Sequence[float]],
) -> int:
    """The step of a log that has no times, given the first numbers of the columns not read."""
    if model.period is None:
        raise InputError("it has no times, so the model needs a `period` in place of `max_step`")
    if column_map.get("time") != BY_PERIOD:
        if clock := next((name for name in unused if _may_be_clock(name, unused[name])), None):
            raise InputError(
                f"no column for 'time'; name one, as in --column {shlex.quote(f'time={clock}')}, "
                f"or space the rows by the model's period with --column time={BY_PERIOD}"
            )
        advice = "; if a column has them, name it with --column time=HEADER" if unused else ""
        note = "%s has no times, so its rows are taken as %g s apart, the model's period%s"
        _log.warning(note, path, model.period, advice)
    return nanoseconds(model.period)


def _may_be_clock(name: str, values: Sequence[float]) -> bool:
    """Whether it is named like a clock, or rises evenly but for a gap that a period would hide."""
    steps = sorted(later - earlier for earlier, later in pairwise(values))
    is_even = len(steps) > 1 and 0 < steps[(len(steps) - 1) // 2] < 1.25 * steps[0]
    return bool(_LIKE_A_CLOCK.search(name)) or (is_even and steps[-1] > 1.5 * steps[0])


def _read_table_log(
    path: PathLike, model: SystemModel, column_map: Mapping[str, str]
) -> Iterator[LogRow]:
    """Yield the rows of a table, leaving out those that belong to other topics."""
    bounds = ["bound", *(f"bound{row + 1}" for row in range(model.rows))]
    bounds = [name for name in bounds if name not in model.signals]
    signals = model.signals
    with open_text(path) as lines, located(path):
        table = Table(path, lines, _wanted_columns(model, column_map, bounds))
        bounds = [name for name in bounds if name in table]
        if bounds and bounds != ["bound"] and ("bound" in bounds or len(bounds) < model.rows):
            raise InputError(f"give the column bound, or all of bound1 to bound{model.rows}")
        time_ns = _clock(table, model, column_map)
        foreign = _foreign_columns(table, signals)
        for row in table:
            values = row.numbers(signals)
            if foreign and all(map(math.isnan, values)) and any(row.cells[i] for i in foreign):
                continue
            bound = row.numbers(bounds) if bounds and any(map(row.has, bounds)) else []
            yield _log_row(model, time_ns(row), values, bound)


def _log_row(
    model: SystemModel, time_ns: int, values: Sequence[float], bound: Sequence[float] = ()
) -> LogRow:
    """Return the row that has these values of the model's signals, with NaN for a blank."""
    states = len(model.states)
    return LogRow(time_ns / SECOND, values[:states], values[states:], bound=bound, time_ns=time_ns)


def _clock(table: Table, model: SystemModel, column_map: Mapping[str, str]) -> Callable[[Row], int]:
    """With no times, lines are counted and not rows, since a blank one may be a lost sample."""
    if "time" in table:
        return lambda row: row.time_ns("time")
    used = {column.index for column in table.columns.values()}
    unused = {
        name or str(index + 1): _sampled(table, index)
        for index, name in enumerate(table.header)
        if index not in used
    }
    step_ns = _assumed_step_ns(table.path, model, column_map, unused)
    lines = [row.line for row in table.first_rows]
    spacing = min((later - earlier for earlier, later in pairwise(lines)), default=1)
    return lambda row: (row.line - lines[0]) * step_ns // spacing


def _sampled(table: Table, index: int) -> list[float]:
    try:
        return [float(row.cells[index].replace(",", ".")) for row in table.first_rows]
    except ValueError:
        return []


def _foreign_columns(table: Table, signals: Sequence[str]) -> list[int]:
    """Return the columns of other topics, which have numbers only on rows without the signals."""
    own = [row.cells for row in table.first_rows if any(map(row.has, signals))]
    return [
        index
        for index in range(len(table.header))
        if not any(cells[index] for cells in own)
        and any(row.cells[index][-1:].isdigit() for row in table.first_rows)
        and index not in (column.index for column in table.columns.values())
    ]


def _read_matlab_log(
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
        wanted = _wanted_columns(model, signal_map | {"time": BY_PERIOD})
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
                step_ns = _assumed_step_ns(path, model, column_map, unused)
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
    return (_log_row(model, time, row.tolist()) for time, row in zip(times, rows, strict=False))
