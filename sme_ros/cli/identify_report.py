"""What `sme identify` says of a run."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from pathlib import Path
from typing import Any

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.cli.report import CommandReport, Exit, aligned
from sme_ros.cli.system_input import skipped_lines
from sme_ros.io.sysid.plots import identification_figure
from sme_ros.model.system import SystemModel
from sme_ros.status import Status
from sme_ros.sysid.arm.payload import Payload
from sme_ros.sysid.session import Answers, Report
from sme_ros.verify.parameters.certificate import ParameterSet


class History:
    """The intervals of every estimate, when the set became EMPTY, and how often it held `truth`."""

    def __init__(self, truth: Floats | None) -> None:
        self.truth = truth
        self.times: list[float] = []
        self.intervals: list[Floats] = []
        self.empty_times: list[float] = []
        self.covered = 0

    def add(self, time: float, report: Report) -> None:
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

    def figure(self, last: Report) -> Any:
        is_empty = last.result.status is Status.EMPTY
        final = (is_empty and last.last_good) or last.result
        intervals = np.array(self.intervals)
        return identification_figure(self.times, intervals, self.empty_times, final, self.truth)


def summary(
    model: SystemModel,
    last: Report,
    answers: Answers,
    history: History,
    written: Sequence[Path],
) -> CommandReport:
    result = last.result
    lines = [
        f"{model.name}: {result.status.name}" + (f" ({result.reason})" if result.reason else ""),
        f"{last.samples_seen} samples, {result.samples_seen} equations,"
        f" {result.constraints_kept} kept",
        *skipped_lines(last.skipped, last.details),
    ]
    if result.status is not Status.EMPTY:
        lines += ["", _table("parameter", result.names, result.intervals), ""]
        lines += _payload_lines(last.payload) if last.payload else []
        lines += _answer_lines(answers)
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
        **_answer_data(answers),
    }
    if payload := last.payload:
        center = dict(zip("xyz", payload.center_of_mass, strict=True))
        data |= {"frame": payload.frame, "center_of_mass": center}
    if history.truth is not None:
        data["covered"] = history.covered
        lines.append(f"The truth is inside {history.covered} of {len(history.times)} estimates")
    lines += [f"Wrote {path}" for path in written]
    return CommandReport("\n".join(lines).rstrip(), data, Exit.of(result.status))


def _empty_lines(last: Report, times: Sequence[float]) -> list[str]:
    listed = ", ".join(f"{time:.3f}" for time in times[:8]) + (", ..." if len(times) > 8 else "")
    causes = (
        "the payload changed or left its box, the arm touched something, or the baseline is stale."
        if last.payload
        else "the system changed, or the model or its bound is wrong. `sme noise` finds the"
        " smallest bound that fits."
    )
    lines = [f"Proved EMPTY at {listed} s, with {last.resets} restart(s): {causes}"]
    if (good := last.last_good) is not None:
        lines += [
            "The last estimate before the last EMPTY:",
            "",
            _table("parameter", good.names, good.intervals),
            "",
        ]
    return lines


def _payload_lines(payload: Payload) -> list[str]:
    if not np.isfinite(payload.center_of_mass).any():
        return ["The centre of mass is not bounded: the mass may be zero, or the poses are too few"]
    return [_table(f"centre of mass in {payload.frame} (m)", "xyz", payload.center_of_mass), ""]


def _answer_lines(answers: Answers) -> list[str]:
    queries = answers.queries
    faces = np.column_stack([np.full(len(answers.offsets), -np.inf), answers.offsets])
    tables = (
        ("function", queries.function_texts, answers.function_intervals),
        ("face of the polytope", queries.normal_texts, faces),
        ("after the last sample", queries.predicted, answers.predictions),
    )
    return [line for table in tables if table[1] for line in (_table(*table), "")]


def _answer_data(answers: Answers) -> dict[str, Any]:
    queries, data = answers.queries, dict[str, Any]()
    if queries.function_texts:
        texts = queries.function_texts
        data["functions"] = dict(zip(texts, answers.function_intervals, strict=True))
    if queries.normal_texts:
        data["polytope"] = {"normals": queries.normals, "offsets": answers.offsets}
    if queries.predicted:
        data["predictions"] = {"names": queries.predicted, "intervals": answers.predictions}
    return data


def _table(title: str, names: Sequence[str], intervals: Floats) -> str:
    """Rounded outwards, so that the printed intervals hold too."""
    rows = [
        (name, _rounded(lower, ROUND_FLOOR), _rounded(upper, ROUND_CEILING))
        for name, (lower, upper) in zip(names, intervals.tolist(), strict=True)
    ]
    return aligned([(title, "lower", "upper"), *rows])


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
