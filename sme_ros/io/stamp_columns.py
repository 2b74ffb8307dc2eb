"""The columns in which tools that export ROS messages write their stamps."""

import re
from collections.abc import Sequence

from sme_ros.io.headings import fold

_OWNER = r"(|.*stamp|time|t|tv)"
_WHOLE = re.compile(rf"{_OWNER}(?:s|secs?|seconds)")
_FRACTION = re.compile(rf"{_OWNER}(?:ns|[nu]secs?|nanos|nanosecs?|nanoseconds|microseconds)")


def split_stamps(header: Sequence[str]) -> list[tuple[int, int]]:
    """The pairs of columns that hold whole seconds and the rest, as sec and nanosec do."""
    folded = [fold(cell) for cell in header]
    rests = {m[1]: i for i, cell in enumerate(folded) if (m := _FRACTION.fullmatch(cell))}
    wholes = {m[1]: i for i, cell in enumerate(folded) if (m := _WHOLE.fullmatch(cell))}
    return [(index, rests[owner]) for owner, index in wholes.items() if owner in rests]


def header_stamps(header: Sequence[str]) -> list[int]:
    """The columns that say when a message was stamped, where `time` is when it arrived."""
    split = [whole for whole, _ in split_stamps(header) if "stamp" in fold(header[whole])]
    whole = [i for i, cell in enumerate(header) if fold(cell).endswith("headerstamp")]
    return whole or split


def is_rostopic(header: Sequence[str]) -> bool:
    """Whether `rostopic echo -p` wrote it, whose times are all in nanoseconds."""
    return len(header) > 1 and all(cell.startswith("field") for cell in header[1:])
