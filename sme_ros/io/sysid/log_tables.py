"""Logs in tables: a row for each time, and a column for each signal."""

from __future__ import annotations

import logging
import math
import re
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise

from sme_ros.io.messages import nanoseconds
from sme_ros.io.tables.columns import Columns
from sme_ros.io.tables.reader import Row, Table
from sme_ros.io.tables.times import SECOND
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


def wanted_columns(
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


def assumed_step_ns(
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


def read_table_log(
    path: PathLike, model: SystemModel, column_map: Mapping[str, str]
) -> Iterator[LogRow]:
    """Yield the rows of a table, leaving out those that belong to other topics."""
    bounds = ["bound", *(f"bound{row + 1}" for row in range(model.rows))]
    bounds = [name for name in bounds if name not in model.signals]
    signals = model.signals
    with open_text(path) as lines, located(path):
        table = Table(path, lines, wanted_columns(model, column_map, bounds))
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
            yield log_row(model, time_ns(row), values, bound)


def log_row(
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
    step_ns = assumed_step_ns(table.path, model, column_map, unused)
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
