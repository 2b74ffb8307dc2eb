"""Bound a system's parameters from a recording, as sysid_node does live.

If the model and its noise bound hold, the true parameters are inside every result. The exit code
tells the status of the last one.
"""

from __future__ import annotations

import argparse
import dataclasses
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from pathlib import Path
from typing import Any

import numpy as np

from sme_ros.arrays import Floats, finite_array
from sme_ros.cli.options import input_path, output_path, positive, whole
from sme_ros.cli.sysid.inputs import (
    add_box_option,
    add_log_options,
    no_equations,
    records,
    skipped_lines,
    stream_settings,
)
from sme_ros.io.certificates import write_certificates
from sme_ros.io.drawing import check_figure_path, save_figure
from sme_ros.io.summary import CommandReport, Exit, aligned
from sme_ros.io.sysid.messages import write_estimates
from sme_ros.io.sysid.models import read_system, save_state
from sme_ros.io.sysid.plots import identification_figure
from sme_ros.model.system import SystemModel
from sme_ros.solvers import SOLVERS
from sme_ros.status import Status
from sme_ros.sysid.arm.payload import Payload
from sme_ros.sysid.session import ON_EMPTY, Answers, Queries, Report, Session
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


EXAMPLES = """\
sme identify log.csv --model config/dfki_pendulum.yaml --plot bounds.png
sme identify swing.mat --model config/multiarm_pendulum.yaml --column angle=Theta1
sme identify my_bag --model robot.yaml --noise noise.yaml --on-empty restart -o bounds.csv
sme identify loaded.csv --model arm.yaml --box -0.1 0.1 -0.1 0.1 0 0.2
"""

_EVERY = 0.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log_options(parser)
    add = parser.add_mutually_exclusive_group().add_argument
    add("--noise", type=input_path, metavar="YAML", help="the bound from sme noise")
    add("--bound", type=positive, nargs="+", metavar="B", help="one bound, or one for each row")
    add = parser.add_argument
    add("--effort", choices=("realtime", "tight"), default="realtime", help="of the last estimate")
    add("--solver", choices=SOLVERS, default="native", help="(default: native)")
    add("--on-empty", choices=ON_EMPTY, default="hold", help="what follows EMPTY (default: hold)")
    add("--max-outliers", type=whole(0), default=0, metavar="K", help="K equations may be wrong")
    add("--window", type=whole(1), metavar="N", help="use only the newest N equations")
    add("--max-constraints", type=whole(1), metavar="N", help="keep at most N equations")
    add(
        "--every",
        type=positive,
        metavar="S",
        help=f"estimate every S seconds of the recording (default: {_EVERY} with --output, --plot,"
        " --truth or restarts, and otherwise only at the end)",
    )
    add_box_option(parser)
    for flag, text in (
        ("--function", "also bound this linear function of the parameters, such as 'a - 2*b'"),
        ("--normal", "add a face with this normal, such as 'a - 2*b', to a polytope round the set"),
    ):
        add(flag, action="append", default=[], metavar="EXPR", help=f"{text}; may be repeated")
    add("--predict", action="store_true", help="bound the state or torque after the last sample")
    add("--truth", type=float, nargs="+", metavar="X", help="the true parameters, for coverage")
    add("-o", "--output", type=output_path, help="write every estimate to a .csv table or a bag")
    add("--plot", type=output_path, metavar="PNG", help="draw the intervals and the ellipsoid")
    add("--certificate", type=output_path, metavar="JSON", help="save the last estimate's proof")
    add("--save-state", type=output_path, metavar="JSON", help="for sysid_node to continue from")


def run(arguments: argparse.Namespace) -> CommandReport:
    if arguments.plot:
        check_figure_path(arguments.plot)
    model = read_system(arguments.model, noise=arguments.noise, box=arguments.box)
    if arguments.bound:
        model = dataclasses.replace(model, bound=arguments.bound)
    session = Session(
        model,
        on_empty=arguments.on_empty,
        max_constraints=arguments.max_constraints,
        max_outliers=arguments.max_outliers,
        window=arguments.window,
        solver=arguments.solver,
        **stream_settings(arguments),
    )
    queries = Queries(model, arguments.function, arguments.normal, arguments.predict)
    history = History(_truth(arguments, model))
    with ExitStack() as outputs:
        write = arguments.output and outputs.enter_context(write_estimates(arguments.output, model))
        for time, is_last in _moments(arguments, session):
            if is_last:
                report, answers = queries.estimate(session, arguments.effort)
            else:
                report = session.estimate()
            history.add(time, report)
            if write:
                write(time, report)
        has_windows = report.result.samples_seen or "out_of_range" in report.skipped
        if not (has_windows or history.empty_times):
            raise no_equations(arguments.log, report.skipped, report.details)
        if arguments.plot:
            save_figure(history.figure(report), arguments.plot)
    if arguments.certificate:
        with write_certificates(arguments.certificate) as add:
            add(report.result.certificate, label=model.name)
            if report.payload and report.payload.evidence is not report.result:
                add(report.payload.evidence.certificate, label=f"{model.name}: centre of mass")
    if arguments.save_state:
        save_state(arguments.save_state, session)
    written = (arguments.output, arguments.plot, arguments.certificate, arguments.save_state)
    return summary(model, report, answers, history, [path for path in written if path])


def _truth(arguments: argparse.Namespace, model: SystemModel) -> Floats | None:
    if arguments.truth is None:
        return None
    name = f"--truth ({', '.join(model.parameters)})"
    return finite_array(arguments.truth, name, (len(model.parameters),))


def _moments(arguments: argparse.Namespace, session: Session) -> Iterator[tuple[float, bool]]:
    """Feed the recording, and yield each time for an estimate, and whether it is the last."""
    wanted = arguments.output or arguments.plot or arguments.truth or arguments.on_empty != "hold"
    every = arguments.every or (_EVERY if wanted else math.inf)
    stamp, estimated = 0.0, None
    for record in records(arguments, session.model):
        if estimated is None:
            estimated = record.time
        elif abs(record.time - estimated) >= every:
            estimated = record.time
            yield stamp, False
        if record.is_command:
            session.feed_command(record.sample)
        else:
            session.feed(record.sample)
            stamp = record.sample.time if math.isfinite(record.sample.time) else stamp
    session.finish()
    yield stamp, True
