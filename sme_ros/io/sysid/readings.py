"""The rows of a log as numbers, and the joining of signals that stand on separate rows."""

from __future__ import annotations

import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from sme_ros.io.tables.times import SECOND
from sme_ros.io.text import PathLike
from sme_ros.model.system import SystemModel

_NOTABLE_SKEW = 0.1  # of the most that is allowed

_log = logging.getLogger(__name__)


class Reading(NamedTuple):
    time_ns: int
    values: Sequence[float]
    """In SI units; NaN where the row has none."""
    bound: Sequence[float] = ()


def joined(path: PathLike, readings: Iterable[Reading], model: SystemModel) -> Iterator[Reading]:
    """Join rows that hold different signals within half the longest step, each with its nearest.

    A joined row has the time of the first signal. A row that finds no partners is passed on with
    its NaNs, so that no equation spans it.
    """
    max_skew_ns, skew_ns = model.step_range[1] / 2 * SECOND, 0
    for group in _groups(readings, max_skew_ns):
        if len(group) == 1:
            yield group[0]
        else:
            skew_ns = max(skew_ns, _span(group))
            yield _join(group)
    if skew_ns > _NOTABLE_SKEW * max_skew_ns:
        note = "%s: rows up to %.3g s apart were joined into samples; the bound must cover that"
        _log.warning(note, path, skew_ns / SECOND)


def thinned(path: PathLike, readings: Iterable[Reading], model: SystemModel) -> Iterator[Reading]:
    """Leave out rows of states alone between two whole samples that are one period apart.

    States may be logged faster than the model steps. An input that is may have changed in between.
    """
    shortest, longest = (step * SECOND for step in model.step_range)
    counts: Counter[str] = Counter()
    waiting: list[Reading] = []
    last_ns = None
    for reading in readings:
        step = math.nan if last_ns is None else reading.time_ns - last_ns
        is_whole = not math.isnan(sum(reading.values))
        counts["whole" if is_whole else "partial"] += 1
        if is_whole and waiting and shortest <= step <= longest:
            counts["extra"] += len(waiting)
            waiting.clear()
        waiting.append(reading)
        if is_whole:
            last_ns = reading.time_ns
        elif model.period and 0 < step <= longest and _has_states_alone(reading, model):
            continue
        yield from waiting
        waiting.clear()
    yield from waiting
    if counts["extra"]:
        _log.warning("%s: %d rows of states between samples are not used", path, counts["extra"])
    if (lone := counts["partial"] - counts["extra"]) > max(counts["whole"] / 3, 2):
        _log.warning(
            "%s: %d rows lack a signal that no row near them has. If the inputs are commands at a "
            "rate of their own, give --commands rows",
            *(path, lone),
        )


def _has_states_alone(reading: Reading, model: SystemModel) -> bool:
    return max(_places(reading), default=math.inf) < len(model.states)


def _groups(readings: Iterable[Reading], max_skew_ns: float) -> Iterator[list[Reading]]:
    group: list[Reading] = []
    for reading in readings:
        if not group and not math.isnan(sum(reading.values)):
            yield [reading]
            continue
        if len(group) > 1 and _fits(group[1:], reading, _span(group) - 1):
            yield [group.pop(0)]  # Its partners are nearer to this row.
        if group and not _fits(group, reading, max_skew_ns):
            yield group
            group = []
        group.append(reading)
    if group:
        yield group


def _fits(group: list[Reading], reading: Reading, max_skew_ns: float) -> bool:
    """Whether the row is near the others in time, and has only signals that they lack."""
    own = _places(reading)
    is_new = own and all(places and places.isdisjoint(own) for places in map(_places, group))
    return bool(is_new) and _span([*group, reading]) <= max_skew_ns


def _join(group: list[Reading]) -> Reading:
    first = min(group, key=lambda reading: min(_places(reading)))
    columns = zip(*(reading.values for reading in group), strict=True)
    values = [next((x for x in column if not math.isnan(x)), math.nan) for column in columns]
    bound = first.bound or next((reading.bound for reading in group if reading.bound), ())
    return Reading(first.time_ns, values, bound)


def _places(reading: Reading) -> set[int]:
    return {place for place, value in enumerate(reading.values) if not math.isnan(value)}


def _span(group: list[Reading]) -> int:
    return max(reading.time_ns for reading in group) - min(reading.time_ns for reading in group)
