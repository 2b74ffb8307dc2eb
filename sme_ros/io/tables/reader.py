"""Tables as people save them, read one row at a time."""

from __future__ import annotations

import csv
import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import chain, islice

from sme_ros.io.tables.columns import Column, Columns
from sme_ros.io.tables.layout import (
    COMMENT_MARKS,
    NO_VALUE,
    Numerals,
    find_layout,
    header_cells,
    position_advice,
    records,
)
from sme_ros.io.tables.times import TableClock
from sme_ros.io.tables.writer import unguarded
from sme_ros.io.text import FileError, PathLike, file_error, located, open_text
from sme_ros.model.units import parse_unit
from sme_ros.status import InputError

_log = logging.getLogger(__name__)

LINES_SEARCHED = 100
"""The header must be among this many lines."""
_ROWS_SAMPLED = 1000
"""The unit of time is inferred from this many rows."""


@contextmanager
def open_table(
    path: PathLike,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    aliases: Mapping[str, Sequence[str]] | None = None,
    units: Mapping[str, Sequence[str]] | None = None,
    column_map: Mapping[str, str] | None = None,
) -> Iterator[Table]:
    """Open a delimited text file at the first line that names the `required` columns.

    `aliases` gives further headers that a name may go by. `units` gives the SI units that it may
    have, so that a header in a unit of another kind is refused. `column_map` is the user's word on
    which header or position holds a name, and overrides all else. Other columns are ignored.
    """
    wanted = Columns(required, optional, aliases=aliases, units=units, column_map=column_map)
    with open_text(path) as stream:
        yield Table(path, stream, wanted)


class Table:
    """The rows below a header. It can be iterated once, and holds at least one row."""

    def __init__(self, path: PathLike, lines: Iterator[str], wanted: Columns) -> None:
        self.path, self._wanted = path, wanted
        head = list(islice(lines, LINES_SEARCHED))
        if not any(line.strip() for line in head):
            raise file_error(path, None, "the file is empty")
        self._layout = layout = find_layout(path, head, wanted)
        self.header, self.units = layout.header, layout.units
        with located(path, layout.header_line):
            found = wanted.resolve(layout.header, layout.units)
        self.columns = {name: self._reviewed(column) for name, column in found.items()}
        self.numerals = Numerals()
        self._clocks: dict[str, TableClock] = {}
        self._rest = self._rows(chain(head[layout.body :], lines), head[: layout.body])
        self.first_rows = list(islice(self._rest, _ROWS_SAMPLED))
        if not self.first_rows:
            raise file_error(path, layout.header_line, "there are no rows below this header")

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __iter__(self) -> Iterator[Row]:
        return chain(self.first_rows, self._rest)

    def _clock(self, name: str) -> TableClock:
        if name not in self._clocks:
            column, sample = self.columns[name], [row.cells for row in self.first_rows]
            self._clocks[name] = TableClock(
                self.path, self._layout, self._wanted, column, sample, self.numerals
            )
        return self._clocks[name]

    def _reviewed(self, column: Column) -> Column:
        """Warn if a column that the user chose is converted, since they may not expect that."""
        given = self._wanted.mapped.get(column.name)
        if given is None or given.unit:
            return column
        if unit := self._layout.unplaced_unit:
            return replace(column, doubt=f"the partial header has the unit {unit!r}")
        if column.name != "time" and (known := parse_unit(column.unit)) and known.size != 1:
            note = "%s: the column %r is converted from %s to SI units"
            _log.warning(note, self.path, column.header, column.unit)
        return column

    def _is_comment(self, text: str, line: int) -> bool:
        """Whether a line is a comment. A different header is refused, as its units may differ."""
        if not text.startswith(("# ", "% ")):
            return False
        cells = header_cells(text, self._layout.delimiter)
        is_like = len(cells) == len(self.header) > 1 and not self._wanted.positions
        found = self._wanted.candidates(cells) if is_like and cells != self.header else {}
        if found.keys() >= self.columns.keys():
            raise file_error(self.path, line, "a different header starts here; split the file")
        return True

    def _rows(self, lines: Iterable[str], above: Sequence[str]) -> Iterator[Row]:
        """A line that repeats one from `above` the rows, as in joined files, is skipped."""
        width, delimiter = len(self.header), self._layout.delimiter
        repeats = {line.strip() for line in above[max(self._layout.header_line - 1, 0) :]}
        cleared = (
            "" if text.strip() in repeats or self._is_comment(text, number) else text
            for number, text in enumerate(lines, len(above) + 1)
        )
        reader = records(cleared, delimiter)
        line, is_first = len(above) + 1, True
        try:
            for record in reader:
                cells = [cell.strip() for cell in record]
                if any(cells) and cells[:width] != self.header:
                    if len(cells) >= width and not any(cells[width:]):
                        yield Row(self, line, cells)
                        is_first = False
                    elif not cells[0].startswith(COMMENT_MARKS):
                        cause = f"the header has {width} columns, but this row has {len(cells)}"
                        if not any(self.header):
                            cause = cause.replace("the header", "the first row")
                        elif is_first and not self._wanted.positions:
                            cause += f"; correct it, or {position_advice(cells, self._wanted)}"
                        raise file_error(self.path, line, cause)
                line = len(above) + reader.line_num + 1
        except csv.Error as error:
            raise file_error(self.path, line, f"check the quotes: {error}") from None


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
        column = self.table.columns.get(name)
        return column is not None and self.cells[column.index].lower() not in NO_VALUE

    def text(self, name: str) -> str:
        if not self.cell(name):
            raise self._refusal(name, "the value is missing")
        return unguarded(self.cell(name))

    def number(self, name: str) -> float:
        """A finite number, converted to SI units from any that the table states."""
        column = self.table.columns[name]
        try:
            return self.table.numerals.number(self.cells[column.index]) * column.scale
        except InputError as error:
            raise self._refusal(name, error) from None

    def numbers(self, names: Sequence[str]) -> list[float]:
        """Several numbers, with NaN for each cell that has no value."""
        cells, columns = self.cells, self.table.columns
        if self.table.numerals.decimal_mark == ".":
            with suppress(ValueError):  # Most rows of a long log need nothing but `float`.
                values = [float(cells[columns[name].index]) * columns[name].scale for name in names]
                if math.isfinite(sum(values)):
                    return values
        return [self.number(name) if self.has(name) else math.nan for name in names]

    def integer(self, name: str) -> int:
        """A whole number, 0 or more, which may be written as 3.0."""
        try:
            number = self.table.numerals.number(self.cell(name))
        except InputError as error:
            raise self._refusal(name, error) from None
        if not (number.is_integer() and 0 <= number < 2**53):
            raise self._refusal(name, f"expected a whole number, not {self.cell(name)!r}")
        return int(number)

    def time_ns(self, name: str) -> int:
        """The row's time, exactly. `TableClock` says how it is read."""
        try:
            return self.table._clock(name).time_ns(self.cells)
        except InputError as error:
            raise self.error(error) from None

    def _refusal(self, name: str, cause: object) -> FileError:
        return self.error(f"column {self.table.columns[name].header!r}: {cause}")
