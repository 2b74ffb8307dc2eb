"""Whether a calibration still holds: by the truth where it is known, and otherwise by EMPTY."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from scipy.special import bdtrc

from sme_ros.pose.estimator import PoseEstimate

SIGNIFICANCE = 0.01
_ADVICE = "the detector's errors have changed, so calibrate again on frames like these"


def is_too_many(misses: int, frames: int, coverage: float, tests: int = 1) -> bool:
    """Whether independent frames of this coverage would rarely miss so often, in any of `tests`."""
    return misses > 0 and bool(bdtrc(misses - 1, frames, 1 - coverage) < SIGNIFICANCE / tests)


class CoverageMonitor:
    """Counts, model by model, the results whose calibrated regions are known not to hold.

    An EMPTY result proves that of its frame, so at a coverage of 90% at most a tenth are EMPTY.
    Most misses leave some pose that fits, so without the truth, silence proves nothing.
    """

    def __init__(self, window: int | None = 300) -> None:
        """`window` is how many of each model's latest results count; None for all."""
        self._empty: dict[str, _Tally] = defaultdict(lambda: _Tally(window))
        self._missed: dict[str, _Tally] = defaultdict(lambda: _Tally(window))

    def add(self, estimate: PoseEstimate, pixel_bounds_hold: bool | None = None) -> None:
        """Count a result, if it states a coverage."""
        if math.isnan(estimate.coverage):
            return
        model = estimate.detection.model
        self._empty[model].add(estimate.status_name == "EMPTY", estimate.coverage)
        if pixel_bounds_hold is not None:
            self._missed[model].add(not pixel_bounds_hold, estimate.coverage)

    def warnings(self) -> list[str]:
        under = [
            f"{name}: the true pose meets the pixel bounds in only {1 - misses / frames:.1%} of "
            f"{frames} results, where the calibration states {coverage:.1%}: {_ADVICE}"
            for name, misses, frames, coverage in _failing(self._missed)
        ]
        return under + [
            f"{name}: {misses} of {frames} results are EMPTY, where the calibration allows "
            f"{1 - coverage:.1%}: {_ADVICE}"
            for name, misses, frames, coverage in _failing(self._empty)
        ]


@dataclass
class _Tally:
    window: int | None
    misses: int = 0
    frames: int = 0
    promised: float = 0.0
    """The sum of the frames' coverages."""
    _latest: deque[tuple[bool, float]] = field(default_factory=deque)

    def add(self, missed: bool, coverage: float) -> None:
        self._count(1, missed, coverage)
        if self.window is not None:
            self._latest.append((missed, coverage))
            if len(self._latest) > self.window:
                self._count(-1, *self._latest.popleft())

    def _count(self, sign: int, missed: bool, coverage: float) -> None:
        self.frames += sign
        self.misses += sign * missed
        self.promised += sign * coverage


def _failing(tallies: Mapping[str, _Tally]) -> Iterator[tuple[str, int, int, float]]:
    """The models that miss too often; or all together, where none has the frames to show it."""
    rows = [
        (name, t.misses, t.frames, t.promised / t.frames) for name, t in sorted(tallies.items())
    ]
    failing = [row for row in rows if is_too_many(*row[1:], tests=len(rows))]
    yield from failing
    if len(rows) > 1 and not failing:
        frames = sum(t.frames for t in tallies.values())
        misses = sum(t.misses for t in tallies.values())
        coverage = sum(t.promised for t in tallies.values()) / frames
        if is_too_many(misses, frames, coverage):
            yield "all models", misses, frames, coverage
