"""Where a table starts, what its header says, and how its cells and numbers are written."""

from __future__ import annotations

import csv
import logging
import math
import re
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from sme_ros.io.tables.columns import Columns, read_heading, unit_text
from sme_ros.io.text import PathLike, file_error
from sme_ros.model.units import UNCLEAR, parse_unit
from sme_ros.status import InputError

NO_VALUE = {"", "nan", "na", "n/a", "#n/a", "null", "none"}
COMMENT_MARKS = ("#", "%", "//")

_DELIMITERS = ",;\t| "
_COMMENT = re.compile(r"^\s*(?:#+|%+|//)\s*(?:(?:columns|fields|units?):\s*)?", re.IGNORECASE)
_VALUE = re.compile(
    r"[-+\N{MINUS SIGN}]?\d*[.,]?\d+\.?([eE][-+]?\d+)?|[\d./TZ +-]*\d:\d[\d:.,Z+-]+"
)

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Layout:
    delimiter: str
    header: list[str]
    """Blank cells, if the table has no header or one that does not name every column."""
    header_line: int
    body: int
    """How many lines come before the rows."""
    units: Sequence[str] = ()
    unplaced_unit: str = ""
    """A unit that a partial header states, for a column that is not known."""


def find_layout(path: PathLike, lines: Sequence[str], wanted: Columns) -> Layout:
    """The layout that a table's first lines show."""
    if wanted.positions:
        return _with_units(_by_shape(path, lines, wanted), lines)
    layout, is_complete = _by_names(lines, wanted)
    if not is_complete and not any((shaped := _by_shape(path, lines, wanted)).header):
        first = split_line(lines[shaped.body], shaped.delimiter)
        if any(map(_is_value, first)) and len(first) > 1:
            cause = "the table has no header row that names each of its columns"
            raise file_error(path, shaped.body + 1, f"{cause}; {position_advice(first, wanted)}")
    return _with_units(layout, lines)


def position_advice(row: Sequence[str], wanted: Columns) -> str:
    is_stamp = len(row) > 2 and len(row[0]) == 10 and row[0].isdecimal() and row[1].isdecimal()
    choices = [f"time={'1+2' if is_stamp else 'N'}"]
    choices += [f"{name}=N" for name in wanted.required if name != "time"]
    return (
        "choose columns by position, counted from 1, with "
        + " ".join(f"--column {shlex.quote(choice)}" for choice in choices)
        + ". This row has "
        + ", ".join(f"{n}: {cell!r:.24}" for n, cell in enumerate(row[:40], 1))
    )


def records(lines: Iterable[str], delimiter: str, strict: bool = True) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of a line that may be marked as a comment."""
    try:
        record: list[str] = next(records([_COMMENT.sub("", line)], delimiter, strict=False), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in record]


def header_cells(line: str, delimiter: str) -> list[str]:
    """Between spaces, a unit in brackets stays with the name before it."""
    cells = split_line(line, delimiter)
    if delimiter == " " and cells and '"' not in line:
        name = "" if cells[0].startswith(("[", "(", "-")) else r"[^\s\[(]*\s*"
        cells = re.findall(rf"{name}[\[(][^\])]*[\])]\S*|\S+", " ".join(cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _by_names(lines: Sequence[str], wanted: Columns) -> tuple[Layout, bool]:
    """The line that comes closest to having every required column, and whether it has them.

    The first that has them and a time is taken. Spaces are the last resort, as titles have them.
    """
    splits = []
    for delimiters in (_DELIMITERS[:-1], _DELIMITERS[-1]):
        for number, line in enumerate(lines, 1):
            for delimiter in delimiters:
                cells = header_cells(line, delimiter)
                found = {} if all(map(_is_value, cells)) else wanted.candidates(cells)
                is_complete = bool(cells) and all(name in found for name in wanted.required)
                layout = Layout(delimiter, cells, number, number)
                if is_complete and "time" in found:
                    return layout, True
                is_split, is_alone = len(cells) > 1 and delimiter != " ", len(cells) == 1
                rank = is_complete, is_split, is_complete and is_alone, len(found), bool(cells)
                splits.append(((*rank, -number), layout))
    (is_complete, *_), layout = max(splits, key=lambda split: split[0])
    if len(layout.header) == 1:
        layout = replace(layout, delimiter=_delimiter(lines))
    return layout, is_complete


def _by_shape(path: PathLike, lines: Sequence[str], wanted: Columns) -> Layout:
    """The rows start at the first line with values, and the header is a line of words above."""
    delimiter = _delimiter(lines)
    rows = [split_line(line, delimiter) for line in lines]
    body = _first_row(path, lines, rows, wanted.positions)
    first, nameless = rows[body], [""] * len(rows[body])
    names = [cell for cell in first if cell]
    is_count = any(names == [str(n + start) for n in range(len(names))] for start in (0, 1))
    if is_count and wanted.positions and set(wanted.positions) <= set(names):
        _log.warning("%s", file_error(path, body + 1, "this line is read as a header of numbers"))
        return Layout(delimiter, first, body + 1, body + 1)
    above = [(n, header_cells(lines[n], delimiter)) for n in reversed(range(body)) if any(rows[n])]
    for place, (n, cells) in enumerate(above):
        if _unit_among(cells for _, cells in above[:place]):
            break
        if len(cells) <= len(first) and not any(first[len(cells) :]):
            upper = above[place + 1][1] if place + 1 < len(above) else []
            if len(upper) == len(cells) and any(map(_is_unit, cells)) and not _is_units(upper):
                return Layout(delimiter, upper, n, body, list(map(unit_text, cells)))
            if _is_units(cells):
                return Layout(delimiter, nameless, n, body)
            return Layout(delimiter, cells, n + 1, body)
    unplaced = _unit_among(cells for _, cells in above)
    return Layout(delimiter, nameless, body, body, unplaced_unit=unplaced)


def _unit_among(lines: Iterable[Sequence[str]]) -> str:
    """Return the first unit in these lines that is not an SI unit."""
    texts = (read_heading(cell).unit or cell for cells in lines for cell in cells)
    return next((text for text in texts if (unit := parse_unit(text)) and unit.size != 1), "")


def _first_row(
    path: PathLike, lines: Sequence[str], rows: Sequence[list[str]], chosen: Sequence[str]
) -> int:
    """The first line that mostly has values where the last ones have, and is no header."""
    filled = [n for n, line in enumerate(lines) if any(rows[n]) and not _COMMENT.match(line)]
    if not filled:
        raise file_error(path, None, "it holds nothing but comments")
    last = ([i for i, cell in enumerate(rows[n]) if _is_value(cell)] for n in filled[-3:])
    places = max(last, key=len)
    for n in filled:
        held = [rows[n][place] if place < len(rows[n]) else "?" for place in places]
        values = sum(map(_is_value, held))
        words = sum(cell.lower() not in NO_VALUE for cell in held) - values
        if values > words and not (words and chosen and set(chosen) <= set(held)):
            return n
    return filled[0]


def _delimiter(lines: Sequence[str]) -> str:
    """Return the delimiter that makes the most cells values. A comma may be a decimal mark."""
    rows = [line for line in lines if line.strip() and not _COMMENT.match(line)][-10:]

    def share_of_values(delimiter: str) -> float:
        cells = [cell for row in rows for cell in split_line(row, delimiter) if cell]
        if len(cells) <= len(rows):
            return 0
        return sum(map(_is_value, cells)) / len(cells)

    return max("\t;|, ", key=share_of_values)


def _with_units(layout: Layout, lines: Sequence[str]) -> Layout:
    """Look for a row of units below the header, past blank lines and comments, or just above."""
    if layout.units:
        return layout
    width = len(layout.header)
    for n in range(layout.header_line, len(lines)):
        cells = header_cells(lines[n], layout.delimiter)
        is_comment = bool(_COMMENT.match(lines[n]))
        if len(cells) <= width and _is_units(cells, strictly=is_comment and len(cells) < width):
            return replace(layout, body=max(layout.body, n + 1), units=list(map(unit_text, cells)))
        if cells and not is_comment:
            break
    above = header_cells(lines[layout.header_line - 2], layout.delimiter)
    if layout.header_line > 1 and 1 < len(above) <= width and _is_units(above, strictly=True):
        return replace(layout, units=list(map(unit_text, above)))
    return layout


def _is_units(cells: Sequence[str], *, strictly: bool = False) -> bool:
    """Whether a line has no value, and most of its words are units; or `strictly`, all of them."""
    words = [cell for cell in cells if cell.lower() not in (*NO_VALUE, "1")]
    if not words or cells[0] == "1" or any(re.match(r"[-+.]?\d(?!/)", word) for word in words):
        return False
    known = sum(map(_is_unit, words))
    has_seconds = any(word in ("s", "ms", "sec") for word in words)
    return known == len(words) or (not strictly and (has_seconds or 2 * known > len(words)))


def _is_unit(cell: str) -> bool:
    return unit_text(cell) != cell or cell in UNCLEAR or parse_unit(cell) is not None


def _is_value(cell: str) -> bool:
    return bool(_VALUE.fullmatch(cell))


class Numerals:
    """A table keeps to one decimal mark, since 1.234 beside 0,5 may mean a thousand."""

    def __init__(self) -> None:
        self.decimal_mark = ""

    def number(self, cell: str) -> float:
        """Read a finite number."""
        numeral = self._in_python(cell)
        try:
            number = float(numeral)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            missing = "the value is missing"
            raise InputError(f"expected a finite number, not {cell!r:.60}" if cell else missing)
        return number

    def exact(self, cell: str) -> Decimal:
        """Read a finite number with every one of its digits."""
        self.number(cell)
        return Decimal(self._in_python(cell))

    def _in_python(self, cell: str) -> str:
        mark = "," if "," in cell else "." if "." in cell else ""
        if mark and mark != self.decimal_mark:
            if self.decimal_mark or (mark == "," and "." in cell):
                raise InputError(
                    f"{cell!r} is unclear, since the table has both ',' and '.' in its numbers; "
                    "use one decimal mark, and no thousands separator"
                )
            self.decimal_mark = mark
        return cell.replace(",", ".").replace("\N{MINUS SIGN}", "-")
