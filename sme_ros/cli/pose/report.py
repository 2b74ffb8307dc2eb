"""The report of `sme pose`."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sme_ros.io.pose.frames import Frame
from sme_ros.io.pose.results import STATUSES, ModelRecord, PoseOutcome
from sme_ros.io.summary import CommandReport, Exit, aligned
from sme_ros.io.tables.times import seconds
from sme_ros.pose import CoverageMonitor, PoseEstimate, Status
from sme_ros.pose.fusion.fusion import OLD_VIEW, FusedFrame
from sme_ros.pose.tags.detector import with_advice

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

_log = logging.getLogger(__name__)


class PoseRun:
    """What a run has found so far."""

    def __init__(self) -> None:
        self.frames = 0
        self.records: dict[str, ModelRecord] = defaultdict(ModelRecord)
        self._reasons: Counter[str] = Counter()
        self._frames_without_detections = 0
        self._ignored: dict[str, Counter[str]] = defaultdict(Counter)
        self._coverage = CoverageMonitor(window=None)
        self._warnings: list[str] = []
        self._counts: Counter[str] = Counter()
        self._incidents: dict[str, str] = {}
        self._max_age = 0.0

    def add(self, frame: Frame, outcomes: Collection[PoseOutcome], fused: FusedFrame) -> None:
        """Count one moment, and log each warning the first time that it comes up."""
        self.frames += 1
        self._frames_without_detections += not outcomes
        self._max_age = max([self._max_age, *(each.age for each in fused.objects)])
        self._counts.update(fused.counts)
        for kind, text in fused.incidents:
            self._counts[kind] += 1
            self._incidents.setdefault(kind, f"The first, at {seconds(fused.stamp):f} s: {text}")
        for item in frame.ignored:
            self._ignored[item.kind][item.what] += 1
        for outcome in outcomes:
            estimate = outcome.estimate
            self._coverage.add(estimate, outcome.pixel_bounds_hold)
            self.records[estimate.detection.model].add(outcome)
            for warning in estimate.warnings:
                if warning not in self._warnings:
                    self._warnings.append(warning)
                    _log.warning("%s", warning)
            cause = _common_cause(estimate)
            reason = f"{estimate.status_name}: {cause}"
            if cause and (reason in self._reasons or len(self._reasons) < _REASONS_KEPT):
                self._reasons[reason] += 1

    def log_incidents(self) -> None:
        """Log how often each kind of incident came up, with its first instance."""
        for kind, text in self._incidents.items():
            _log.warning("%s: %d. %s", kind, self._counts[kind], text)
        if lacking := self._counts["keypoints without depth"]:
            total = lacking + self._counts["keypoints with depth"]
            text = "%d of %d keypoints have no depth: a hole or the image's edge is in their region"
            _log.warning(text, lacking, total)

    def ignored_notes(self) -> list[str]:
        """Return what the detector saw beside the objects, with the commonest of each kind."""
        notes = []
        for kind, seen in self._ignored.items():
            names = [what for what, _ in seen.most_common(_REASONS_SHOWN)]
            listed = ", ".join([*names, "..."] if len(seen) > len(names) else names)
            notes.append(f"Left out {seen.total()} {with_advice(kind, listed)}")
        return notes

    def report(self, written: Iterable[Path]) -> CommandReport:
        """Return the report. Its exit code is 0 if any pose is bounded, or else by status."""
        total, shortfalls = _summary(list(self.records.values())), self._coverage.warnings()
        data = {
            "frames": self.frames,
            "frames_without_detections": self._frames_without_detections,
            **total,
            "max_view_age": self._max_age,
            "ignored": {kind: seen.total() for kind, seen in self._ignored.items()},
            "incidents": {kind: self._counts[kind] for kind in self._incidents},
            "reasons": dict(self._reasons.most_common(_REASONS_SHOWN)),
            "warnings": [*self._warnings, *shortfalls],
            "models": {name: _summary([record]) for name, record in sorted(self.records.items())},
        }
        lines = [
            *_lines(data),
            *self.ignored_notes(),
            *(f"Warning: {warning}" for warning in shortfalls),
            *(f"Wrote {path}" for path in written),
        ]
        return CommandReport("\n".join(lines), data, _exit_code(total["statuses"]))


def _common_cause(estimate: PoseEstimate) -> str:
    """The reason without its warnings, and without what differs from frame to frame."""
    result = estimate.result
    if result and (result.status is Status.BOUNDED or estimate.outliers or estimate.conflict):
        return result.reason
    return estimate.reason.removesuffix("; ".join(estimate.warnings)).removesuffix("; ")


def _summary(records: list[ModelRecord]) -> dict[str, Any]:
    counts = sum((record.counts for record in records), Counter[str]())
    bounded = np.concatenate([record.bounded for record in (ModelRecord(), *records)])
    return {
        "statuses": {status: counts[status] for status in STATUSES},
        **{name: counts[name] for name in _COUNTS},
        **{f"median_{n}": np.median(bounded[n]) if bounded.size else math.nan for n in _MEDIANS},
    }


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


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


def _lines(total: dict[str, Any]) -> Iterator[str]:
    detections, blank = sum(total["statuses"].values()), total["frames_without_detections"]
    heading = f"{_counted(detections, 'detection')} in {_counted(total['frames'], 'frame')}"
    yield f"{heading}, of which {blank} hold none" if blank else heading
    rows = list(total["models"].items())
    yield _table([*rows, ("(all)", total)] if len(rows) > 1 else rows)
    yield from (f"{_counted(count, 'time')} {reason}" for reason, count in total["reasons"].items())
    yield from (text.format(total[name]) for name, text in _FINDINGS.items() if total[name])
    if total["max_view_age"] >= OLD_VIEW:
        yield f"Results rest on views up to {total['max_view_age']:.1f} s old"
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
