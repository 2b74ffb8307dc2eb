"""Where a table starts, how its cells are separated, and what its header and units are."""

from __future__ import annotations

import csv
import logging
import re
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sme_ros.io.columns import Columns
from sme_ros.io.headings import read_heading, unit_text
from sme_ros.io.text import PathLike, file_error
from sme_ros.io.units import UNCLEAR, parse_unit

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
    """One that a partial header states, so that it is not known for which column."""


def find_layout(path: PathLike, lines: Sequence[str], wanted: Columns) -> Layout:
    """The layout that a table's first lines show."""
    if wanted.positions:
        return _with_units(_by_shape(path, lines, wanted), lines)
    layout, is_complete = _by_names(lines, wanted)
    if not is_complete and not any((shaped := _by_shape(path, lines, wanted)).header):
        first = split_line(lines[shaped.body], shaped.delimiter)
        if _is_row(first) and len(first) > 1:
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
    if delimiter == " " and cells and cells[0][:1] not in "[(" and '"' not in line:
        cells = re.findall(r"[^\s\[(]*(?:\s*[\[(][^\])]*[\])])+\S*|\S+", " ".join(cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _by_names(lines: Sequence[str], wanted: Columns) -> tuple[Layout, bool]:
    """The first line that has every required column; failing that, the one that comes closest.

    Spaces are the last resort, as titles have them. So is a line of one word.
    """
    splits = []
    for delimiters in (_DELIMITERS[:-1], _DELIMITERS[-1]):
        for number, line in enumerate(lines, 1):
            for delimiter in delimiters:
                cells = header_cells(line, delimiter)
                found = wanted.candidates(cells) if not all(map(_is_value, cells)) else {}
                is_complete = bool(cells) and all(name in found for name in wanted.required)
                if is_complete and len(cells) > 1 and ("time" in found or delimiter != " "):
                    return Layout(delimiter, cells, number, number), True
                is_split = len(cells) > 1 and delimiter != " "
                rank = (
                    is_complete,
                    is_complete and len(cells) == 1,
                    is_split,
                    len(found),
                    bool(cells),
                )
                splits.append(((*rank, -number), delimiter, cells))
    (is_complete, *_, number), delimiter, cells = max(splits, key=lambda split: split[0])
    if is_complete and len(cells) == 1:
        delimiter = _delimiter(lines)
    return Layout(delimiter, cells, -number, -number), bool(is_complete)


def _by_shape(path: PathLike, lines: Sequence[str], wanted: Columns) -> Layout:
    """The rows start at the first line with values, and the header is the line of words above."""
    delimiter = _delimiter(lines)
    rows = [split_line(line, delimiter) for line in lines]
    filled = [n for n, line in enumerate(lines) if any(rows[n]) and not _COMMENT.match(line)]
    if not filled:
        raise file_error(path, None, "it holds nothing but comments")
    values = [[i for i, cell in enumerate(rows[n]) if _is_value(cell)] for n in filled[-3:]]
    numeric = max(values, key=len)
    body = next((n for n in filled if _has_values(rows[n], numeric)), filled[0])
    width = len(rows[body])
    names = [cell for cell in rows[body] if cell]
    is_count = any(names == [str(n + start) for n in range(len(names))] for start in (0, 1))
    if is_count and wanted.positions and set(wanted.positions) <= set(names):
        _log.warning("%s", file_error(path, body + 1, "this line is read as a header of numbers"))
        return Layout(delimiter, rows[body], body + 1, body + 1)
    above = [(n, header_cells(lines[n], delimiter)) for n in reversed(range(body)) if any(rows[n])]
    for n, cells in above:
        fills_row = len(cells) <= width and not any(rows[body][len(cells) :])
        if fills_row and not _is_units(cells):
            return Layout(delimiter, cells, n + 1, body)
    if above and len(above[0][1]) == width:
        return Layout(delimiter, [""] * width, above[0][0], body)
    units = (read_heading(cell).unit for _, cells in above[:2] for cell in cells)
    unplaced = next((u for u in units if (unit := parse_unit(u)) and unit.size != 1), "")
    return Layout(delimiter, [""] * width, body, body, unplaced_unit=unplaced)


def _delimiter(lines: Sequence[str]) -> str:
    """The one that leaves the fewest cells that are not values. A comma may be a decimal mark."""
    rows = [line for line in lines if line.strip() and not _COMMENT.match(line)][-10:]

    def share_of_values(delimiter: str) -> float:
        cells = [cell for row in rows for cell in split_line(row, delimiter) if cell]
        if len(cells) <= len(rows):
            return 0
        return sum(map(_is_value, cells)) / len(cells)

    return max("\t;|, ", key=share_of_values)


def _with_units(layout: Layout, lines: Sequence[str]) -> Layout:
    """Look for a row of units below the header, past blank lines and comments, or just above."""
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
    """Whether a line has no value, and half of its words are units; or `strictly`, all of them."""
    texts = [(cell, unit_text(cell)) for cell in cells if cell.lower() not in NO_VALUE]
    if any(_is_value(text) for _, text in texts) or (cells and _is_value(cells[0])):
        return False
    known = [
        cell != text or text in UNCLEAR or parse_unit(text) is not None
        for cell, text in texts
        if text
    ]
    has_seconds = any(text in ("s", "ms", "sec") for _, text in texts)
    return any(known) and (all(known) if strictly else has_seconds or 2 * sum(known) > len(known))


def _has_values(cells: Sequence[str], places: Sequence[int]) -> bool:
    """Whether a line has a value, and no word, where the later rows have values."""
    held = [cells[place] if place < len(cells) else "?" for place in places]
    return any(map(_is_value, held)) and all(_is_value(c) or c.lower() in NO_VALUE for c in held)


def _is_row(cells: Sequence[str]) -> bool:
    return any(map(_is_value, cells))


def _is_value(cell: str) -> bool:
    return bool(_VALUE.fullmatch(cell))
