"""The order of samples in time, and which steps between them may be part of an equation."""

from __future__ import annotations

from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterable
from operator import attrgetter

from sme_ros.model.samples import TICKS, Link, Point, Tally
from sme_ros.model.system import PERIOD_TOLERANCE, SystemModel

HISTORY = 10_000
"""The number of samples that are remembered, to tell where a late one belongs."""
LATE_BURST = 16
"""If the stream is back where it was within so many samples, they were late: time did not jump."""

_STAMP = attrgetter("stamp")


class Cadence:
    """The usual step of a stream that has one. A sample lost without trace shows against it."""

    _STEADY, _MOST = 10, 20

    def __init__(self) -> None:
        self.step = 0.0
        self._score = 0

    @property
    def is_steady(self) -> bool:
        return self._score >= self._STEADY

    def observe(self, step: float) -> bool:
        """Whether `step` is the usual one. After a few that are not, a new one is learned."""
        if abs(step - self.step) <= PERIOD_TOLERANCE * self.step:
            self._score = min(self._score + 1, self._MOST)
            return self._score >= self._STEADY
        if self.is_steady:
            self._score -= 2
        else:
            self.step, self._score = step, 0
        return False


class Timeline:
    """Passes on points whose stamps increase, each with its link to the one before.

    A stamp in the past is a late message, unless the next stamp follows on from it and is in the
    past too: then time has jumped back, as in a looping bag. A step that turns out to lack a sample
    is cut. If it has been used by then, `on_spoiled` is called.
    """

    def __init__(self, model: SystemModel, tally: Tally, on_spoiled: Callable[[], None]) -> None:
        self._shortest, self._longest = model.step_range
        self._is_periodic = model.period is not None
        self._needs_every_sample = model.needs_every_sample
        self._tally, self._on_spoiled = tally, on_spoiled
        self._cadence = Cadence()
        self._seen: deque[Point] = deque(maxlen=HISTORY)
        self._before_jump: deque[Point] | None = None
        self._strays: list[Point] = []
        """The points since a jump that may yet turn out to be a burst of late samples."""
        self._deferred_cut: int | None = None
        """The earliest stamp given to `cut_since` in that time."""
        self._late: Point | None = None
        self._lost: deque[int] = deque(maxlen=LATE_BURST)
        """The stamps of samples that were lost, and that the stream has not passed yet."""
        self._suspect_until: int | None = None

    @property
    def newest(self) -> int | None:
        return self._seen[-1].stamp if self._seen else None

    @property
    def latest(self) -> Point | None:
        return self._seen[-1] if self._seen else None

    @property
    def usual_step(self) -> float | None:
        return self._cadence.step if self._cadence.is_steady else None

    def admit(self, point: Point) -> list[Point]:
        """Take the next point, and return those that are now known to be in order."""
        seen, late = self._seen, self._late
        if (before := self._before_jump) is not None:
            if point.stamp > before[-1].stamp:
                self.finish()
                return self.admit(point)
            self._note_stray(point)
        if not seen or point.stamp > seen[-1].stamp:
            if late is not None:
                self._settle_late()
            self._append(point)
            return [point]
        if point.stamp == 0:
            self._tally.add("zero_stamp", "a sample has no stamp: set header.stamp")
            self.lose()
        elif point.stamp == seen[-1].stamp:
            self._tally.add("repeated_stamp", f"the stamp {point.time:.6f} came again")
            if point.input and point.input != seen[-1].input:
                self.lose()
        elif late is not None and point.stamp > late.stamp:
            self._jump_to(late, point)
            self._append(point)
            return [late, point]
        else:
            self._settle_late()
            self._late = point
            self._cut(step for step in _spanning(seen, point.stamp) if not step.used)
        return []

    def finish(self) -> None:
        """Settle that stamps in the past, from which the stream has not gone on, were late."""
        self._settle_late()
        if (before := self._before_jump) is not None:
            strays, self._strays, self._before_jump, self._seen = self._strays, [], None, before
            longest = round(self._longest * TICKS)
            near = self._since(min(map(_STAMP, strays)) - longest)
            stamps = set(map(_STAMP, near + strays))
            for stray in strays:
                if sum(0 < stray.stamp - stamp <= longest for stamp in stamps) > 1:
                    self._cut([stray])
                self._cut(_spanning(before, stray.stamp, stray.input))
            if self._deferred_cut is not None:
                self.cut_since(self._deferred_cut)
            self.lose()

    def lose(self, stamp: int | None = None) -> None:
        """Cut the next step, and the one that holds `stamp`: a sample there is missing."""
        if (newest := self.newest) is not None:
            self._lost.append(newest)
        if stamp is not None:
            self._lost.append(stamp)
            for points in (self._seen, self._before_jump or deque()):
                self._cut(_spanning(points, stamp))

    def suspect(self, reach: int = 0) -> None:
        """Cut the irregular steps within `reach` of the newest point, as one may lack a sample."""
        if (newest := self.newest) is not None:
            self._suspect_until = max(newest + reach, self._suspect_until or newest)
            self._cut(step for step in self._since(newest - reach) if not step.regular)

    def cut_since(self, stamp: int) -> None:
        """Cut every step that ends after `stamp`."""
        if self._deferred_cut is None or stamp < self._deferred_cut:
            self._deferred_cut = stamp
        self._cut(self._since(stamp))

    def mark_unused(self) -> None:
        for point in self._seen:
            point.used = False

    def _append(self, point: Point) -> None:
        if self._seen and self._is_step(self._seen[-1].stamp, point):
            point.link = Link.STEP
        self._seen.append(point)

    def _is_step(self, start: int, point: Point) -> bool:
        step, cadence = (point.stamp - start) / TICKS, self._cadence
        skips = not self._is_periodic and step > 1.5 * cadence.step and cadence.is_steady
        point.regular = self._is_periodic or cadence.observe(step)
        lacks_a_sample = False
        if self._lost:
            lacks_a_sample = any(start <= stamp < point.stamp for stamp in self._lost)
            self._lost = deque((stamp for stamp in self._lost if stamp >= point.stamp), LATE_BURST)
        if self._suspect_until is not None and start <= self._suspect_until:
            lacks_a_sample |= not point.regular
        if not self._shortest <= step <= self._longest:
            allowed = f"the model allows {self._shortest:g} to {self._longest:g} s"
            self._tally.add("gap", f"a step of {step:.6g} s; {allowed}")
        elif skips and self._needs_every_sample and not lacks_a_sample:
            usual = f"the usual one is {cadence.step:.3g} s, so a sample seems to be missing"
            self._tally.add("gap", f"a step of {step:.6g} s; {usual}")
        else:
            return not lacks_a_sample
        return False

    def _settle_late(self) -> None:
        if self._late is not None:
            late, self._late = self._late, None
            self._tally.add("late", f"the sample at {late.time:.6f} came late")
            self._cut(_spanning(self._seen, late.stamp, late.input))

    def _jump_to(self, first: Point, second: Point) -> None:
        seen = self._seen
        self._tally.add("time_jump", f"time jumped back by {seen[-1].time - first.time:.6g} s")
        if self._before_jump is None and first.stamp > seen[0].stamp:
            self._before_jump, self._deferred_cut = seen, None
            self._note_stray(first)
            self._note_stray(second)
        first.link = Link.JUMP
        self._seen, self._late, self._suspect_until = deque([first], HISTORY), None, None

    def _note_stray(self, point: Point) -> None:
        self._strays.append(point)
        steps = _spanning(self._before_jump or deque(), point.stamp)
        self._cut(step for step in steps if not step.used)
        if len(self._strays) > LATE_BURST:
            self._before_jump, self._strays = None, []

    def _since(self, stamp: int) -> list[Point]:
        first = bisect_right(self._seen, stamp, key=_STAMP)
        return [self._seen[index] for index in range(first, len(self._seen))]

    def _cut(self, ends: Iterable[Point]) -> None:
        steps = [point for point in ends if point.link is Link.STEP]
        for point in steps:
            point.link = Link.GAP
        if self._needs_every_sample and any(point.used for point in steps):
            self._on_spoiled()


def _spanning(points: deque[Point], stamp: int, inputs: list[float] | None = None) -> list[Point]:
    """The end of the step that holds a sample, if one does. A mere copy of its start is in none."""
    end = bisect_right(points, stamp, key=_STAMP)
    if not 0 < end < len(points):
        return []
    start = points[end - 1]
    is_copy = start.stamp == stamp and (not inputs or inputs == start.input)
    return [] if is_copy else [points[end]]
