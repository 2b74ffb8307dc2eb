"""What a node has done and what is wrong with it, for /diagnostics and the log."""

import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from statistics import median
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR

_RECENT = 5.0
"""Seconds for which an event stays in the summary, and between its repeats in the log."""
_LONGEST_TEXT = 600
_MAX_WARNINGS = 100


@dataclass(frozen=True)
class _Notice:
    level: bytes
    text: str
    expiry: float


class Health:
    """Counters, timings and notices, which any thread may add to.

    Every key comes from the code and the warnings are limited, so the memory is bounded.
    """

    def __init__(self, logger: Any) -> None:
        self._logger = logger
        self._lock = threading.Lock()
        self._counts: Counter[str] = Counter()
        self._rated: dict[str, int] = {}
        self._timings: dict[str, deque[float]] = {}
        self._notices: dict[str, _Notice] = {}
        self._last_events: dict[str, str] = {}
        self._logged: dict[str, float] = {}
        self._warnings: dict[str, _Notice] = {}
        self._checks: list[Callable[[], Mapping[str, str] | None]] = []
        self._reported = time.monotonic()

    def track(self, counts: Iterable[str] = (), *, rates: Iterable[str] = ()) -> None:
        """Report these counts even while they are zero, and those in `rates` per second too."""
        with self._lock:
            self._rated.update(dict.fromkeys(rates, 0))
            self._counts.update(dict.fromkeys([*self._rated, *counts], 0))

    def watch(self, check: Callable[[], Mapping[str, str] | None]) -> None:
        """Call `check` before each report. It may return values to add to that report."""
        self._checks.append(check)

    def count(self, key: str, number: int = 1) -> None:
        with self._lock:
            self._counts[key] += number

    def counted(self, key: str) -> int:
        with self._lock:
            return self._counts[key]

    def time(self, key: str, seconds: float) -> None:
        """Record a duration. Reports give the median and the worst since the last one."""
        with self._lock:
            self._timings.setdefault(key, deque(maxlen=1000)).append(seconds)

    def event(self, key: str, text: str, *, number: int = 1, level: bytes = WARN) -> None:
        """Count something that went wrong, and name its cause in the next few reports."""
        text, now = text[:_LONGEST_TEXT], time.monotonic()
        with self._lock:
            self._counts[key] += number
            self._notices[key] = _Notice(level, text, now + _RECENT)
            self._last_events[f"{key} (last)"] = text
            if now < self._logged.get(key, now):
                return
            self._logged[key] = now + _RECENT
        self._log(level, text)

    def warn(self, text: str) -> None:
        """Show a warning in the reports for as long as it recurs, and log it only once."""
        notice = _Notice(WARN, text[:_LONGEST_TEXT], time.monotonic() + _RECENT)
        with self._lock:
            is_new = self._warnings.pop(text, None) is None
            self._warnings[text] = notice
            if len(self._warnings) > _MAX_WARNINGS:
                del self._warnings[next(iter(self._warnings))]
        if is_new:
            self._log(WARN, text)

    def condition(self, key: str, text: str | None, *, level: bytes = WARN) -> None:
        """Report `text` until this is called again with the same key; None clears it."""
        with self._lock:
            previous = self._notices.pop(key, None)
            if not text:
                return
            notice = self._notices[key] = _Notice(level, text[:_LONGEST_TEXT], math.inf)
            now = time.monotonic()
            if notice == previous or (previous and now < self._logged.get(key, now)):
                return
            self._logged[key] = now + _RECENT  # A text with a count in it changes all the time.
        self._log(level, notice.text)

    def report(self, name: str) -> DiagnosticStatus:
        values: dict[str, str] = {}
        for check in self._checks:
            values.update(check() or {})
        with self._lock:
            now = time.monotonic()
            every = *self._notices.values(), *self._warnings.values()
            notices = [notice for notice in every if notice.expiry > now]
            values |= self._take_values(now)
        notices.sort(key=lambda notice: notice.level, reverse=True)
        return DiagnosticStatus(
            name=name,
            hardware_id="none",
            level=notices[0].level if notices else OK,
            message="; ".join(dict.fromkeys(notice.text for notice in notices)) or "running",
            values=[KeyValue(key=key, value=value) for key, value in sorted(values.items())],
        )

    def _take_values(self, now: float) -> dict[str, str]:
        values = {key: str(count) for key, count in self._counts.items()} | self._last_events
        for key, before in self._rated.items():
            values[f"{key} (Hz)"] = f"{(self._counts[key] - before) / (now - self._reported):.1f}"
            self._rated[key] = self._counts[key]
        for key, durations in self._timings.items():
            for name, statistic in ("median", median), ("worst", max):
                values[f"{key} {name} (ms)"] = f"{1e3 * statistic(durations or [math.nan]):.1f}"
            durations.clear()
        self._reported = now
        return values

    def _log(self, level: bytes, text: str) -> None:
        # rclpy ties a severity to each line that logs, so these cannot be one call.
        if level == ERROR:
            self._logger.error(text)
        elif level == WARN:
            self._logger.warning(text)
        else:
            self._logger.info(text)
