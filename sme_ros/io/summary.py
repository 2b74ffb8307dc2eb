"""What a command returns, and how it is shown."""

import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum
from pathlib import PurePath
from typing import Any, TypeVar

from sme_ros.status import Status

T = TypeVar("T")


class UsageError(Exception):
    """The command line is wrong."""


class Exit(IntEnum):
    """The exit codes of `sme`."""

    OK = 0
    FAILED = 1
    """The run failed, through no fault of the input."""
    USAGE = 2
    """The command line is wrong."""
    INPUT = 3
    """A file or a value was refused."""
    EMPTY = 4
    """Proved: nothing agrees with the data and their bounds."""
    UNBOUNDED = 5
    """No finite bound was proved."""
    REJECTED = 6
    """A certificate does not prove what it states."""
    MISSING = 7
    """The command needs a package that is not installed."""
    INTERRUPTED = 130
    BROKEN_PIPE = 141

    @classmethod
    def of(cls, status: Status) -> "Exit":
        return cls.OK if status is Status.BOUNDED else cls[status.name]


@dataclass(frozen=True)
class CommandReport:
    """The outcome of a command: `text` for people, and `data` for `--json`."""

    text: str
    data: Mapping[str, Any]
    exit_code: Exit = Exit.OK

    def to_json(self) -> str:
        """Strict JSON, in which a number that is not finite is null."""
        return json.dumps(_plain(self.data), indent=2, allow_nan=False)


def progress(
    items: Iterable[T], description: str, *, total: int | None = None, unit: str = "it"
) -> Iterable[T]:
    """Show a bar on standard error, if that is a terminal and the work takes a while."""
    if not sys.stderr.isatty():
        return items
    from tqdm import tqdm

    return tqdm(items, description, total, leave=False, unit=unit, delay=0.5, dynamic_ncols=True)


def aligned(rows: Iterable[Sequence[object]]) -> str:
    """Rows of equal length as columns of text. Floats get six significant digits."""
    cells = [[f"{c:.6g}" if isinstance(c, float) else str(c) for c in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(_plain(key)): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, PurePath):
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
