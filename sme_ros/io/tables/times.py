"""The time of each row of a table, in exact nanoseconds, however it is written."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timezone
from decimal import Decimal
from itertools import pairwise
from statistics import median

from sme_ros.io.tables.columns import Column, Columns, fold, header_stamps, is_rostopic
from sme_ros.io.tables.layout import NO_VALUE, Layout, Numerals
from sme_ros.io.text import PathLike
from sme_ros.model.units import si_factor
from sme_ros.status import InputError

SECOND = 10**9

_THIS_CENTURY = (946_684_800 * SECOND, 4_102_444_800 * SECOND)
_SPREADSHEET_DAYS = range(36_526, 73_051)  # The same years, in days since 1900.
_LONGEST_STEP = 500 * SECOND
_CLOCK = re.compile(
    r"(?:(?P<date>[\d./-]{8,10})[T ]\s*)?(?P<hour>\d\d?):(?P<minute>[0-5]\d):(?P<second>[0-5]\d)"
    r"(?:[.,](?P<fraction>\d+))?\s*(?P<half>[AP]M)?"
    r"\s*(?:Z|UTC|(?P<sign>[-+])(?P<zone>\d\d):?(?P<zone_minute>\d\d)?)?",
    re.IGNORECASE,
)
_ELAPSED = re.compile(r"(?:(?P<days>\d+) days?,? (?P<clock>.+)|(?P<minutes>\d\d:\d\d[.,]\d+))")
_DATES = (
    re.compile(r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)"),
    re.compile(r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})"),
)


def seconds(time_ns: int) -> Decimal:
    """The time in seconds, with no digit lost."""
    return Decimal(int(time_ns)).scaleb(-9)


def infer_unit(times: Sequence[Decimal]) -> int | None:
    """The nanoseconds in one unit of a column that starts with `times`, or None if unclear.

    Times since 1970 show their unit by their size, and all others are seconds. A reading that
    puts minutes between rows is not trusted, and nor is one that looks like a spreadsheet's days.
    """
    earliest, latest = _THIS_CENTURY
    if times[0] == 0 and times[-1] * SECOND >= earliest:  # The first messages had no stamp.
        times = [time for time in times if time]
    unit = next((u for u in (1, 10**3, 10**6) if earliest <= times[0] * u < latest), SECOND)
    steps = [later - earlier for earlier, later in pairwise(times) if later > earlier]
    step_ns = median(steps) * unit if steps else SECOND
    may_be_days = int(times[0]) in _SPREADSHEET_DAYS and step_ns < SECOND // 50_000
    return None if times[0] * unit >= latest or step_ns > _LONGEST_STEP or may_be_days else unit


def clock_ns(text: str) -> int:
    """A date and time, in UTC unless it names a zone, a bare time of day, or a duration."""
    if elapsed := _ELAPSED.fullmatch(text):
        days, clock = int(elapsed["days"] or 0), elapsed["clock"] or f"0:{elapsed['minutes']}"
        return days * 86_400 * SECOND + clock_ns(clock)
    match = _CLOCK.fullmatch(text)
    if not match:
        raise InputError(f"expected seconds or a date such as 2025-03-31 14:05:09.25, not {text!r}")
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].upper() == "PM" else 0)
    whole = 3600 * hour + 60 * int(match["minute"]) + int(match["second"])
    if match["date"]:
        whole += _midnight(match["date"])
    if match["sign"]:
        offset = 3600 * int(match["zone"]) + 60 * int(match["zone_minute"] or 0)
        whole += offset if match["sign"] == "-" else -offset
    return whole * SECOND + int((match["fraction"] or "").ljust(9, "0")[:9])


def _midnight(date: str) -> int:
    match = next(filter(None, (pattern.fullmatch(date) for pattern in _DATES)), None)
    if not match:
        raise InputError(f"the order of day and month in {date!r} is unclear; write YYYY-MM-DD")
    year, month, day = map(int, match.group("year", "month", "day"))
    try:
        return int(datetime(year, month, day, tzinfo=timezone.utc).timestamp())
    except ValueError as error:
        raise InputError(f"{date!r} is not a date: {error}") from None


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
