"""The time of each row of a table, in exact nanoseconds."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise

from sme_ros.io.columns import Column, Columns
from sme_ros.io.headings import fold
from sme_ros.io.numerals import Numerals
from sme_ros.io.stamp_columns import header_stamps, is_rostopic
from sme_ros.io.table_layout import NO_VALUE, Layout
from sme_ros.io.text import PathLike
from sme_ros.io.times import SECOND, clock_ns, infer_unit
from sme_ros.io.units import si_factor
from sme_ros.status import InputError

_NAMES_OF_CLOCKS = re.compile(r"utc|gmt|unix|epoch|posix|ros|iso ?8601|.*hh?:mm.*|frames?|as-is")
_WITH_UNIT = re.compile(r"(.*\d) ?([a-zµμ]+)")

_log = logging.getLogger(__name__)

Cells = Sequence[str]


class TableClock:
    """Reads a date, a stamp in two columns, or a number in the unit that is stated or evident.

    A table exported from ROS has the time of each message's arrival, and its header's stamp. The
    stamp is taken, as it is from a bag, unless the user chose a column or some rows have none.
    """

    def __init__(
        self,
        path: PathLike,
        layout: Layout,
        wanted: Columns,
        column: Column,
        sample: Sequence[Cells],
        numerals: Numerals,
    ) -> None:
        self._path, self._sample, self._numerals = path, sample, numerals
        self._is_rostopic = is_rostopic(layout.header)
        self._units: dict[int, int] = {}
        self._columns = [column]
        indices = [] if "time" in wanted.mapped else header_stamps(layout.header)
        stamps = [wanted.column("time", i, layout.header, layout.units) for i in indices]
        if stamps and stamps != [column]:
            if not self._are_set(stamps):
                note = "%s: times are taken from %r, since rows have no stamp in %r"
                _log.warning(note, path, column.header, stamps[0].header)
                return
            self._columns = stamps
            if not (self._is_rostopic or column.header == "__time" or column in stamps):
                note = "%s: times are taken from %r; for the other column, give %s"
                _log.warning(note, path, stamps[0].header, column.option())

    def time_ns(self, cells: Cells) -> int:
        column = self._columns[0]
        if len(self._columns) > 1:  # Each topic has its own, which is blank on the others' rows.
            column = next((c for c in self._columns if _has(cells, c)), column)
        try:
            if column.fraction:
                return self._joined(cells, column, column.fraction)
            return self._single(cells[column.index], column)
        except InputError as error:
            raise InputError(f"column {column.header!r}: {error}") from None

    def _are_set(self, stamps: Sequence[Column]) -> bool:
        parts = [part for stamp in stamps for part in (stamp, stamp.fraction) if part]
        texts = [[row[p.index] for p in parts if _has(row, p)] for row in self._sample]
        return all(texts) and any(text.strip("0.,") for row in texts for text in row)

    def _single(self, cell: str, column: Column) -> int:
        if ":" in cell:
            return clock_ns(cell)
        if cell[-1:].isalpha() and (match := _WITH_UNIT.fullmatch(cell)):  # As MATLAB writes it.
            return round(
                self._numerals.exact(match[1]) * round(si_factor(match[2], ["s"]) * SECOND)
            )
        time = self._numerals.exact(cell)
        if column.index not in self._units:
            self._units[column.index] = self._unit(column)
        return round(time * self._units[column.index])

    def _joined(self, cells: Cells, whole: Column, fraction: Column) -> int:
        first, second = cells[whole.index], cells[fraction.index]
        if ":" in second:
            return clock_ns(f"{first} {second}")
        unit = round(fraction.scale * SECOND) if fraction.unit else 1
        seconds, rest = self._numerals.exact(first), self._numerals.exact(second) * unit
        if seconds != int(seconds) or not 0 <= rest < SECOND:
            raise InputError(
                f"{first} and {second} are not whole seconds and a part of one; "
                f"to read one column alone, give {replace(whole, fraction=None).option()}"
            )
        return int(seconds) * SECOND + round(rest)

    def _unit(self, column: Column) -> int:
        if column.doubt or (column.unit and not _NAMES_OF_CLOCKS.fullmatch(column.unit.lower())):
            return round(column.scale * SECOND)
        if self._is_rostopic and re.fullmatch(r"time|.*stamp", column.header):
            return 1
        times = []
        for cells in self._sample:
            with suppress(ArithmeticError):  # The row will be refused when it is read.
                times.append(Decimal(cells[column.index].replace(",", ".")))
        times = [time for time in times if time.is_finite()] or [Decimal(0)]
        unit = infer_unit(times)
        if fold(column.header) == "frame":
            return unit or SECOND
        option = replace(column, name="time_ns").option()
        remedy = f"state it, as in {option} (or _s, _ms, _us)"
        if unit is None:
            raise InputError(f"the unit of these times is unclear; {remedy}")
        steps = [later - earlier for earlier, later in pairwise(times) if later > earlier]
        if unit == SECOND and steps and min(steps) >= 1 and max(steps) > 1:
            _log.warning("%s: times are read as seconds; for another unit, %s", self._path, remedy)
        return unit


def _has(cells: Cells, column: Column) -> bool:
    return cells[column.index].lower() not in NO_VALUE
