"""CSV output that keeps every digit, and in which a spreadsheet finds no formula."""

import csv
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from enum import Enum

from sme_ros.io.output import atomic_output
from sme_ros.io.text import PathLike

_FORMULA_STARTS = ("=", "+", "-", "@")


@contextmanager
def write_table(
    path: PathLike, header: Sequence[str]
) -> Iterator[Callable[[Iterable[object]], None]]:
    """Yield a function that writes one row. The file appears when the block ends without error.

    None is an empty cell, and an enum its name. Give a time as `times.seconds(time_ns)`.
    """
    with atomic_output(path) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)

        def write_row(values: Iterable[object]) -> None:
            writer.writerow([_cell(value) for _, value in zip(header, values, strict=True)])

        write_row(header)
        yield write_row


def unguarded(cell: str) -> str:
    """The text that `write_table` was given for this cell."""
    return cell[1:] if cell.startswith("'") and _needs_guard(cell) else cell


def _needs_guard(text: str) -> bool:
    return text.lstrip("'").lstrip().startswith(_FORMULA_STARTS)


def _cell(value: object) -> str:
    if isinstance(value, str):
        return f"'{value}" if _needs_guard(value) else value
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, Decimal):
        return f"{value:f}"
    return "" if value is None else str(value)
