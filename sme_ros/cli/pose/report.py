"""The report of `sme pose`."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from sme_ros.io.pose.frames import Frame
from sme_ros.io.pose.results import STATUSES, ModelRecord, PoseOutcome
from sme_ros.io.summary import CommandReport, Exit, aligned
from sme_ros.pose import CoverageMonitor

_TRUTH_COUNTS = ("with_truth", "truth_inside", "pixel_bounds_hold", "hold_and_inside")
_FINDINGS = {
    "keypoints_dropped": "{} keypoints were beyond the lens model's field",
    "keypoints_unseen": "Keypoints left out as not seen: {}",
    "proved_outliers": "Keypoints proved to be wrong: {}",
    "flip_ruled_out": "Results with the flip ruled out: {}",
    "several_modes": "Results that fall into separate modes: {}",
}
_COUNTS = (*_FINDINGS, *_TRUTH_COUNTS, "with_pixel_errors", "with_tolerance", "within_tolerance")
_MEDIANS = ("rotation_radius", "largest_semi_axis", "solve_time")
_REASONS_KEPT, _REASONS_SHOWN = 1000, 5


class PoseRun:
    """What a run has found so far."""

    def __init__(self) -> None:
        self.frames = 0
        self.records: dict[str, ModelRecord] = defaultdict(ModelRecord)
        self._reasons: Counter[str] = Counter()
        self._frames_without_detections = 0
        self._ignored: dict[str, Counter[str]] = defaultdict(Counter)
        self._coverage = CoverageMonitor(window=None)

    def add(self, frame: Frame, outcomes: Collection[PoseOutcome]) -> None:
        self.frames += 1
        self._frames_without_detections += not outcomes
        for kind, what in frame.ignored:
            self._ignored[kind][what] += 1
        for outcome in outcomes:
            estimate = outcome.estimate
            self._coverage.add(estimate, outcome.pixel_bounds_hold)
            self.records[estimate.detection.model].add(outcome)
            # Which keypoints are blamed differs from frame to frame, and is in the table.
            is_blaming = estimate.outliers or estimate.conflict
            cause = estimate.result.reason if estimate.result and is_blaming else estimate.reason
            reason = f"{estimate.status_name}: {cause}"
            if cause and (reason in self._reasons or len(self._reasons) < _REASONS_KEPT):
                self._reasons[reason] += 1

    def ignored_notes(self) -> list[str]:
        """What the detector saw beside the objects, with the commonest of each kind."""
        return [
            f"Left out {seen.total()} {kind}: "
            + ", ".join(what for what, _ in seen.most_common(_REASONS_SHOWN))
            + ", ..." * (len(seen) > _REASONS_SHOWN)
            for kind, seen in self._ignored.items()
        ]

    def report(self, written: Iterable[Path]) -> CommandReport:
        """Exits with 0 if any pose was bounded, and otherwise by the commonest status."""
        models = {name: _summary([record]) for name, record in sorted(self.records.items())}
        total = _summary(list(self.records.values()))
        reasons = dict(self._reasons.most_common(_REASONS_SHOWN))
        rows = [*models.items(), *([("(all)", total)] if len(models) > 1 else [])]
        blank, warnings = self._frames_without_detections, self._coverage.warnings()
        detections = sum(total["statuses"].values())
        lines = [
            f"{_counted(detections, 'detection')} in {_counted(self.frames, 'frame')}"
            + (f", of which {blank} hold none" if blank else ""),
            _table(rows),
            *(f"{_counted(count, 'time')} {reason}" for reason, count in reasons.items()),
            *_notes(total),
            *self.ignored_notes(),
            *(f"Warning: {warning}" for warning in warnings),
            *(f"Wrote {path}" for path in written),
        ]
        data = {
            "frames": self.frames,
            "frames_without_detections": blank,
            **total,
            "ignored": {kind: seen.total() for kind, seen in self._ignored.items()},
            "reasons": reasons,
            "warnings": warnings,
            "models": models,
        }
        return CommandReport("\n".join(lines), data, _exit_code(total["statuses"]))


def _summary(records: list[ModelRecord]) -> dict[str, Any]:
    counts = sum((record.counts for record in records), Counter[str]())
    bounded = np.concatenate([record.bounded for record in (ModelRecord(), *records)])
    return {
        "statuses": {status: counts[status] for status in STATUSES},
        **{name: counts[name] for name in _COUNTS},
        **{f"median_{n}": np.median(bounded[n]) if bounded.size else math.nan for n in _MEDIANS},
    }


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)


def _table(rows: list[tuple[str, dict[str, Any]]]) -> str:
    def size(value: float, unit: str) -> str:
        return "-" if math.isnan(value) else f"{value:.1f} {unit}"

    header = ["model", *STATUSES, "median rotation", "median semi-axis", "truth inside"]
    cells = [
        [
            name,
            *row["statuses"].values(),
            size(math.degrees(row["median_rotation_radius"]), "deg"),
            size(1000 * row["median_largest_semi_axis"], "mm"),
            _share(row["truth_inside"], row["with_truth"]) if row["with_truth"] else "-",
        ]
        for name, row in rows
    ]
    return aligned([header, *cells])


def _notes(total: dict[str, Any]) -> Iterable[str]:
    yield from (text.format(total[name]) for name, text in _FINDINGS.items() if total[name])
    if total["with_tolerance"]:
        share = _share(total["within_tolerance"], total["with_tolerance"])
        yield f"Proved within tolerance: {share}"
    if measured := total["with_pixel_errors"]:
        holds = total["pixel_bounds_hold"]
        yield (
            f"The true pose meets the pixel bounds in {_share(holds, measured)}, "
            f"and is inside the result in {total['hold_and_inside']} of those {holds}"
        )


def _share(part: int, whole: int) -> str:
    return f"{part} of {whole} ({part / whole:.1%})"


def _exit_code(statuses: dict[str, int]) -> Exit:
    if statuses["BOUNDED"]:
        return Exit.OK
    codes = {"INVALID": Exit.INPUT, "EMPTY": Exit.EMPTY, "UNBOUNDED": Exit.UNBOUNDED}
    return codes[max(codes, key=statuses.__getitem__)]
