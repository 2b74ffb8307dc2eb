"""Whether a calibration still holds: by the truth where it is known, and otherwise by EMPTY."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Mapping
from typing import NamedTuple

from scipy.special import bdtrc

from sme_ros.pose.estimator import PoseEstimate

_SIGNIFICANCE = 0.01
_ADVICE = "These frames are unlike those that it was made from: calibrate again"


class Misses(NamedTuple):
    """How many of some frames broke regions that were stated to hold with `coverage`."""

    missed: int
    frames: int
    coverage: float

    @property
    def covered(self) -> float:
        """The share of the frames whose regions held."""
        return 1 - self.missed / self.frames

    @property
    def chance(self) -> float:
        """The probability of so many misses or more, if the frames are independent."""
        return float(bdtrc(self.missed - 1, self.frames, 1 - self.coverage)) if self.missed else 1.0


def too_many(by_model: Mapping[str, Misses]) -> dict[str, Misses]:
    """Return the models that miss significantly often, or all together if none does alone."""
    each = by_model.values()
    failing = {name: m for name, m in by_model.items() if m.chance * len(each) < _SIGNIFICANCE}
    if failing or not (frames := sum(m.frames for m in each)):
        return failing
    coverage = sum(m.coverage * m.frames for m in each) / frames
    together = Misses(sum(m.missed for m in each), frames, coverage)
    return {"all models": together} if together.chance < _SIGNIFICANCE else {}


class CoverageMonitor:
    """Counts, model by model, the results whose calibrated regions are known not to hold.

    An EMPTY result proves that of its frame, so at a coverage of 90% at most a tenth are EMPTY.
    Many misses leave some pose that fits, so without the truth, silence proves nothing.
    """

    def __init__(self, window: int | None = 300) -> None:
        """Start with no results.

        Args:
            window: The number of each model's latest results that count, or None for all.
        """
        self._empty: dict[str, _Window] = defaultdict(lambda: _Window(window))
        self._missed: dict[str, _Window] = defaultdict(lambda: _Window(window))

    def add(self, estimate: PoseEstimate, pixel_bounds_hold: bool | None = None) -> None:
        """Count a result, if it states a coverage.

        Args:
            estimate: The result.
            pixel_bounds_hold: Whether its regions hold the true projections, if that is known.
        """
        model, coverage = estimate.detection.model, estimate.coverage
        self._count(model, coverage, estimate.status_name == "EMPTY")
        if pixel_bounds_hold is not None and not math.isnan(coverage):
            self._missed[model].add(not pixel_bounds_hold, coverage)

    def _count(self, model: str, coverage: float, is_empty: bool) -> None:
        """Count a result of which only this much is known, as in a node's own process."""
        if not math.isnan(coverage):
            self._empty[model].add(is_empty, coverage)

    def warnings(self) -> list[str]:
        """Test the counts against the stated coverage.

        Returns:
            A sentence for each model whose regions fail significantly more often than they may.
        """
        missed, empty = (
            too_many({name: window.misses for name, window in windows.items()})
            for windows in (self._missed, self._empty)
        )
        return [
            f"{name}: the pixel bounds hold in only {m.covered:.1%} of {m.frames} results, "
            f"significantly under the calibration's coverage of {m.coverage:.1%}. {_ADVICE}"
            for name, m in missed.items()
        ] + [
            f"{name}: {m.missed} of {m.frames} results are EMPTY, more often than the "
            f"{1 - m.coverage:.1%} that the calibration allows. {_ADVICE}"
            for name, m in empty.items()
        ]


class _Window:
    """Running sums over the latest frames, or over all of them."""

    def __init__(self, length: int | None) -> None:
        self._length = length
        self._latest: deque[tuple[bool, float]] = deque()
        self._count, self._frames, self._coverages = 0, 0, 0.0

    @property
    def misses(self) -> Misses:
        return Misses(self._count, self._frames, self._coverages / self._frames)

    def add(self, missed: bool, coverage: float) -> None:
        self._sum(1, missed, coverage)
        if self._length:
            self._latest.append((missed, coverage))
            if len(self._latest) > self._length:
                self._sum(-1, *self._latest.popleft())

    def _sum(self, sign: int, missed: bool, coverage: float) -> None:
        self._count += sign * missed
        self._frames += sign
        self._coverages += sign * coverage
