"""What `sme identify` says of a run."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from pathlib import Path
from typing import Any

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.cli.report import Exit, Report, aligned
from sme_ros.cli.system_input import skipped_lines
from sme_ros.io.sysid.plots import identification_figure
from sme_ros.status import Status
from sme_ros.sysid import session as sessions
from sme_ros.sysid.result import ParameterSet
from sme_ros.verify.equations.model import SystemModel


class History:
    """The intervals of every estimate, when the set became EMPTY, and how often it held `truth`."""

    def __init__(self, truth: Floats | None) -> None:
        self.truth = truth
        self.times: list[float] = []
        self.intervals: list[Floats] = []
        self.empty_times: list[float] = []
        self.covered = 0

    def add(self, time: float, report: sessions.Report) -> None:
        result = report.result
        is_empty = result.status is Status.EMPTY
        self.times.append(time)
        self.intervals.append(result.intervals * (np.nan if is_empty else 1))
        if report.empty_time is not None and [report.empty_time] != self.empty_times[-1:]:
            self.empty_times.append(report.empty_time)
        if self.truth is not None and not is_empty:
            lower, upper = result.intervals.T
            in_box = ((lower <= self.truth) & (self.truth <= upper)).all()
            self.covered += bool(in_box and result.ellipsoid.contains(self.truth))

    def figure(self, last: sessions.Report) -> Any:
        is_empty = last.result.status is Status.EMPTY
        final = (is_empty and last.last_good) or last.result
        intervals = np.array(self.intervals)
        return identification_figure(self.times, intervals, self.empty_times, final, self.truth)


def summary(
    model: SystemModel, last: sessions.Report, history: History, written: Sequence[Path]
) -> Report:
    result = last.result
    lines = [
        f"{model.name}: {result.status.name}" + (f" ({result.reason})" if result.reason else ""),
        f"{last.samples_seen} samples, {result.samples_seen} equations,"
        f" {result.constraints_kept} kept",
        *skipped_lines(last.skipped, last.details),
    ]
    if result.status is not Status.EMPTY:
        lines += ["", _table(result), ""]
    if history.empty_times:
        lines += _empty_lines(last, history.empty_times)
    data = {
        "model": model.name,
        **_result_data(result),
        "samples_seen": last.samples_seen,
        "skipped": last.skipped,
        "resets": last.resets,
        "empty_times": history.empty_times,
        "last_good": last.last_good and _result_data(last.last_good),
        "estimates": len(history.times),
    }
    if history.truth is not None:
        data["covered"] = history.covered
        lines.append(f"The truth is inside {history.covered} of {len(history.times)} estimates")
    lines += [f"Wrote {path}" for path in written]
    return Report("\n".join(lines).rstrip(), data, Exit.of(result.status))


def _empty_lines(last: sessions.Report, times: Sequence[float]) -> list[str]:
    listed = ", ".join(f"{time:.3f}" for time in times[:8]) + (", ..." if len(times) > 8 else "")
    lines = [
        f"Proved EMPTY at {listed} s, with {last.resets} restart(s): the system changed, or the"
        " model or its bound is wrong. `sme noise` finds the smallest bound that fits."
    ]
    if last.last_good is not None:
        lines += ["The last estimate before the last EMPTY:", "", _table(last.last_good), ""]
    return lines


def _table(result: ParameterSet) -> str:
    """Rounded outwards, so that the printed intervals hold too."""
    rows = [
        (name, _rounded(lower, ROUND_FLOOR), _rounded(upper, ROUND_CEILING))
        for name, (lower, upper) in zip(result.names, result.intervals.tolist(), strict=True)
    ]
    return aligned([("parameter", "lower", "upper"), *rows])


def _rounded(value: float, direction: str) -> float:
    return float(Context(prec=6, rounding=direction).create_decimal_from_float(value))


def _result_data(result: ParameterSet) -> dict[str, Any]:
    return {
        "status": result.status,
        "reason": result.reason,
        "intervals": dict(zip(result.names, result.intervals, strict=True)),
        "ellipsoid": {"center": result.ellipsoid.center, "shape": result.ellipsoid.shape},
        "equations": result.samples_seen,
        "constraints_kept": result.constraints_kept,
        "constraints_discarded": result.constraints_discarded,
        "outliers_tolerated": result.outliers_tolerated,
        "start_time": result.start_time,
        "end_time": result.end_time,
        "tightness": result.tightness,
    }
