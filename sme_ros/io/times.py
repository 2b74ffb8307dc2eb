"""Times as people write them, turned into exact nanoseconds."""

import re
from collections.abc import Sequence
from datetime import datetime, timezone
from decimal import Decimal
from itertools import pairwise
from statistics import median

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
