"""Tables as people save them, read one row at a time."""

from __future__ import annotations

import csv
import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain, islice, pairwise
from typing import Any

from sme_ros.io.columns import Columns
from sme_ros.io.table_writer import unguarded
from sme_ros.io.text import FileError, PathLike, file_error, located, open_text
from sme_ros.io.times import NANOSECONDS, SECOND, clock_ns, infer_unit
from sme_ros.status import InputError

_log = logging.getLogger(__name__)

_DELIMITERS = ",;\t| "
_LINES_SEARCHED = 100  # for the header
_ROWS_SAMPLED = 1000  # for the unit of time
_NO_VALUE = {"", "nan", "na", "n/a", "#n/a", "null", "none"}


@contextmanager
def open_table(
    path: PathLike,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    aliases: Mapping[str, Sequence[str]] | None = None,
    column_map: Mapping[str, str] | None = None,
) -> Iterator[Table]:
    """Open a delimited text file at the first line that names the `required` columns.

    `aliases` gives further headers that a name may go by. `column_map` is the user's word on
    which header holds a name, and overrides all else. Other columns are ignored.
    """
    wanted = Columns(required, optional, aliases or {}, column_map or {})
    with open_text(path) as stream:
        yield Table(path, stream, wanted)


class Table:
    """The rows below a header. It can be iterated once, and holds at least one row."""

    def __init__(self, path: PathLike, lines: Iterator[str], wanted: Columns) -> None:
        self.path = path
        head = list(islice(lines, _LINES_SEARCHED))
        if not any(line.strip() for line in head):
            raise file_error(path, None, "the file is empty")
        header_line, delimiter, self.header = _find_header(head, wanted)
        with located(path, header_line):
            units = _units("".join(head[header_line : header_line + 1]), delimiter)
            self.columns = wanted.resolve(self.header, units)
        header_line += bool(units)
        self._decimal_mark = ""
        self._time_units: dict[str, int] = {}
        self._rest = self._rows(chain(head[header_line:], lines), delimiter, header_line)
        self._first = list(islice(self._rest, _ROWS_SAMPLED))
        if not self._first:
            raise file_error(path, header_line, "there are no rows below this header")

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __iter__(self) -> Iterator[Row]:
        return chain(self._first, self._rest)

    def _rows(self, lines: Iterable[str], delimiter: str, offset: int) -> Iterator[Row]:
        width = len(self.header)
        uncommented = ("" if line.startswith("# ") else line for line in lines)
        records = _records(uncommented, delimiter)
        line = offset + 1
        try:
            for record in records:
                cells = [cell.strip() for cell in record]
                if any(cells) and cells[:width] != self.header:
                    if len(cells) >= width and not any(cells[width:]):
                        yield Row(self, line, cells)
                    elif not cells[0].startswith("#"):
                        cause = f"the header has {width} columns, but this row has {len(cells)}"
                        raise file_error(self.path, line, cause)
                line = offset + records.line_num + 1
        except csv.Error as error:
            raise file_error(self.path, line, f"check the quotes: {error}") from None

    def _numeral(self, cell: str) -> str:
        """The cell in Python's notation. A table keeps to one decimal mark, since 1.234 beside
        0,5 may mean a thousand."""
        mark = "," if "," in cell else "." if "." in cell else ""
        if mark and mark != self._decimal_mark:
            if self._decimal_mark or (mark == "," and "." in cell):
                raise InputError(
                    f"{cell!r} is unclear, since the table has both ',' and '.' in its numbers; "
                    "use one decimal mark, and no thousands separator"
                )
            self._decimal_mark = mark
        return cell.replace(",", ".").replace("\N{MINUS SIGN}", "-")

    def _time_unit(self, name: str) -> int:
        if name not in self._time_units:
            stated = self.columns[name].unit
            if stated and stated not in (*NANOSECONDS, "utc"):
                raise InputError(f"unknown unit of time {stated!r}; use s, ms, us or ns")
            self._time_units[name] = NANOSECONDS.get(stated) or self._infer_time_unit(name)
        return self._time_units[name]

    def _infer_time_unit(self, name: str) -> int:
        header, times = self.columns[name].header, []
        for row in self._first:
            with suppress(ArithmeticError):  # The row will be refused when it is read.
                times.append(Decimal(row.cell(name).replace(",", ".")))
        times = [time for time in times if time.is_finite()] or [Decimal(0)]
        remedy = f"state it, as in --column {name}_ns={header} (or _s, _ms, _us)"
        unit = infer_unit(times)
        if unit is None:
            raise InputError(f"the unit of these times is unclear; {remedy}")
        steps = [later - earlier for earlier, later in pairwise(times) if later > earlier]
        if unit == SECOND and steps and min(steps) >= 1 and max(steps) > 1:
            _log.warning("%s: times are read as seconds; for another unit, %s", self.path, remedy)
        return unit


@dataclass(frozen=True, slots=True)
class Row:
    """One row. Each method reads a named column, or raises an error that says where and why."""

    table: Table
    line: int
    cells: list[str]

    def error(self, cause: object) -> FileError:
        return file_error(self.table.path, self.line, cause)

    def located(self) -> AbstractContextManager[None]:
        """Blame this row for any `InputError` raised inside."""
        return located(self.table.path, self.line)

    def cell(self, name: str) -> str:
        return self.cells[self.table.columns[name].index]

    def has(self, name: str) -> bool:
        """Whether the table has this column, and the row a value in it."""
        return name in self.table and self.cell(name).lower() not in _NO_VALUE

    def text(self, name: str) -> str:
        if not self.cell(name):
            raise self._refusal(name, "the value is missing")
        return unguarded(self.cell(name))

    def number(self, name: str) -> float:
        """A finite number."""
        cell = self.cell(name)
        try:
            number = float(self.table._numeral(cell))
        except InputError as error:
            raise self._refusal(name, error) from None
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise self._refusal(name, f"expected a finite number, not {self.text(name)!r:.60}")
        return number

    def integer(self, name: str) -> int:
        """A whole number, 0 or more, which may be written as 3.0."""
        number = self.number(name)
        if not (number.is_integer() and 0 <= number < 2**53):
            raise self._refusal(name, f"expected a whole number, not {self.cell(name)!r}")
        return int(number)

    def time_ns(self, name: str) -> int:
        """A date, or a number in the unit that the header states or the column's values show."""
        cell = self.cell(name)
        if ":" not in cell:
            self.number(name)
        try:
            if ":" in cell:
                return clock_ns(cell)
            return round(Decimal(self.table._numeral(cell)) * self.table._time_unit(name))
        except InputError as error:
            raise self._refusal(name, error) from None

    def _refusal(self, name: str, cause: object) -> FileError:
        return self.error(f"column {self.table.columns[name].header!r}: {cause}")


def _records(lines: Iterable[str], delimiter: str, strict: bool = True) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _find_header(lines: Sequence[str], wanted: Columns) -> tuple[int, str, list[str]]:
    """The number, delimiter and cells of the first line that has every required column.

    Failing that, of the line that comes closest. Spaces are the last resort, as titles have them.
    """
    splits = []
    for delimiters in (_DELIMITERS[:-1], _DELIMITERS[-1]):
        for number, line in enumerate(lines, 1):
            for delimiter in delimiters:
                cells = _header_cells(line, delimiter)
                found = wanted.candidates(cells)
                if cells and all(name in found for name in wanted.required):
                    return number, delimiter, cells
                rank = (len(cells) > 1 and delimiter != " ", len(found), bool(cells), -number)
                splits.append((rank, number, delimiter, cells))
    return max(splits)[1:]


def _units(line: str, delimiter: str) -> list[str]:
    """The cells of a row of units, which names one of time and holds no number; else nothing."""
    cells = [cell.strip("[]()").lower() for cell in _header_cells(line, delimiter)]
    has_number = any(cell.lstrip("+-.")[:1].isdigit() and "/" not in cell for cell in cells)
    return cells if NANOSECONDS.keys() & cells and not has_number else []


def _header_cells(line: str, delimiter: str) -> list[str]:
    try:
        record = next(_records([line.removeprefix("# ")], delimiter, strict=False))
    except csv.Error:
        return []
    cells = [cell.strip() for cell in record]
    while cells and not cells[-1]:
        cells.pop()
    return cells
