"""The report of `sme pose`."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from sme_ros.cli.report import Exit, Report, aligned
from sme_ros.io.pose.results import STATUSES, ModelRecord, Outcome

_TRUTH_COUNTS = ("with_truth", "truth_inside", "pixel_bounds_hold", "hold_and_inside")
_MEDIANS = ("rotation_radius", "largest_semi_axis", "solve_time")
_REASONS_KEPT, _REASONS_SHOWN = 1000, 5


class PoseRun:
    """What a run has found so far."""

    def __init__(self) -> None:
        self.frames = 0
        self.records: dict[str, ModelRecord] = defaultdict(ModelRecord)
        self._reasons: Counter[str] = Counter()

    def add(self, outcomes: Iterable[Outcome]) -> None:
        """Count one frame."""
        self.frames += 1
        for outcome in outcomes:
            estimate = outcome.estimate
            self.records[estimate.detection.model].add(outcome)
            reason = f"{estimate.status_name}: {estimate.reason}"
            if estimate.reason and (reason in self._reasons or len(self._reasons) < _REASONS_KEPT):
                self._reasons[reason] += 1

    def report(self, written: Iterable[Path]) -> Report:
        """Exits with 0 if any pose was bounded, and otherwise by the commonest status."""
        models = {name: _summary([record]) for name, record in sorted(self.records.items())}
        total = _summary(list(self.records.values()))
        reasons = dict(self._reasons.most_common(_REASONS_SHOWN))
        rows = [*models.items(), *([("(all)", total)] if len(models) > 1 else [])]
        lines = [
            f"{sum(total['statuses'].values())} detections in {self.frames} frames",
            _table(rows),
            *(f"{count} times {reason}" for reason, count in reasons.items()),
            *_notes(total),
            *(f"Wrote {path}" for path in written),
        ]
        data = {"frames": self.frames, **total, "reasons": reasons, "models": models}
        return Report("\n".join(lines), data, _exit_code(total["statuses"]))


def _summary(records: list[ModelRecord]) -> dict[str, Any]:
    counts = sum((record.counts for record in records), Counter[str]())
    bounded = np.concatenate([record.bounded for record in (ModelRecord(), *records)])
    return {
        "statuses": {status: counts[status] for status in STATUSES},
        **{name: counts[name] for name in ("keypoints_dropped", *_TRUTH_COUNTS)},
        **{f"median_{n}": np.median(bounded[n]) if bounded.size else math.nan for n in _MEDIANS},
    }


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
    if total["keypoints_dropped"]:
        yield f"{total['keypoints_dropped']} keypoints were beyond the lens model's field"
    if total["with_truth"]:
        holds = total["pixel_bounds_hold"]
        yield (
            f"The true pose meets the pixel bounds in {_share(holds, total['with_truth'])}, "
            f"and is inside the result in {total['hold_and_inside']} of those {holds}"
        )


def _share(part: int, whole: int) -> str:
    return f"{part} of {whole} ({part / whole:.1%})"


def _exit_code(statuses: dict[str, int]) -> Exit:
    if statuses["BOUNDED"]:
        return Exit.OK
    codes = {"INVALID": Exit.INPUT, "EMPTY": Exit.EMPTY, "UNBOUNDED": Exit.UNBOUNDED}
    return codes[max(codes, key=statuses.__getitem__)]
