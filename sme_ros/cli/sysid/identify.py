"""Bound a system's parameters from a recording, as sysid_node does live.

If the model and its noise bound hold, the true parameters are inside every result. The exit code
tells the status of the last one.
"""

from __future__ import annotations

import argparse
import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np

from sme_ros.arrays import Floats, finite_array
from sme_ros.cli.options import add_settings, output_path, positive
from sme_ros.cli.sysid.inputs import (
    add_box_option,
    add_log_options,
    listed_times,
    no_equations,
    records,
    skipped_lines,
)
from sme_ros.io.certificates import write_certificates
from sme_ros.io.drawing import check_figure_path, save_figure
from sme_ros.io.summary import CommandReport, Exit, aligned
from sme_ros.io.sysid.messages import write_estimates
from sme_ros.io.sysid.models import read_system, save_state
from sme_ros.io.sysid.plots import identification_figure, payload_figure
from sme_ros.model.system import SystemModel
from sme_ros.status import Status
from sme_ros.sysid.queries import Answers, Queries
from sme_ros.sysid.report import Report
from sme_ros.sysid.session import Session
from sme_ros.sysid.settings import SessionSettings
from sme_ros.verify.parameters.certificate import ParameterSet

EXAMPLES = """\
sme identify log.csv --model config/dfki_pendulum.yaml --plot bounds.png
sme identify swing.mat --model config/multiarm_pendulum.yaml --column angle=Theta1
sme identify my_bag --model robot.yaml --noise noise.yaml --on-empty restart -o bounds.csv
sme identify loaded.csv --model arm.yaml --box -0.1 0.1 -0.1 0.1 0 0.2
"""

_SETTINGS = ("effort", "solver", "on_empty", "max_outliers", "window", "max_constraints", "predict")
_EVERY = 0.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log_options(parser)
    noise = parser.add_mutually_exclusive_group()
    add_settings(noise, SessionSettings, "noise_file", flags=["--noise"])
    noise.add_argument(
        "--bound",
        type=positive,
        nargs="+",
        metavar="B",
        help="replace the model's noise bound with one number, or one for each row",
    )
    add_settings(parser, SessionSettings, *_SETTINGS)
    repeatable = {"action": "append", "default": [], "metavar": "EXPR"}
    add_settings(parser, SessionSettings, "functions", flags=["--function"], **repeatable)
    add_settings(parser, SessionSettings, "normals", flags=["--normal"], **repeatable)
    add_box_option(parser)
    add = parser.add_argument
    add(
        "--every",
        type=positive,
        metavar="S",
        help=f"estimate every S seconds of the recording (default: {_EVERY} with --output, --plot,"
        " --truth or restarts, and otherwise only at the end). --effort applies to the last",
    )
    add("--truth", type=float, nargs="+", metavar="X", help="count the estimates that hold these")
    add("-o", "--output", type=output_path, help="write every estimate to a .csv table or a bag")
    add("--plot", type=output_path, metavar="PNG", help="draw the bounds over time")
    add("--plot-all", action="store_true", help="draw all ten of a payload's parameters in --plot")
    add("--certificate", type=output_path, metavar="JSON", help="save the last estimate's proof")
    add("--save-state", type=output_path, metavar="JSON", help="save a state for sysid_node")


def run(arguments: argparse.Namespace) -> CommandReport:
    if arguments.plot:
        check_figure_path(arguments.plot)
    model = read_system(arguments.model_file, noise=arguments.noise_file, box=arguments.box)
    if arguments.bound:
        model = dataclasses.replace(model, bound=arguments.bound)
    settings = _settings(arguments)
    session = Session(model, **settings.session_options(separate_commands=bool(arguments.commands)))
    queries, history = Queries(model, settings), History(_truth(arguments, model))
    with ExitStack() as outputs:
        write = arguments.output and outputs.enter_context(write_estimates(arguments.output, model))
        for time, is_last in _moments(arguments, session):
            if is_last:
                report, answers = queries.estimate(session, settings.effort)
            else:
                report = session.estimate()
            history.add(time, report)
            if write:
                write(time, report)
        has_windows = report.result.samples_seen or "out_of_range" in report.skipped
        if not (has_windows or history.empty_times):
            raise no_equations(arguments.log, report.skipped, report.details, report.warnings)
        if arguments.plot:
            save_figure(history.figure(report, arguments.plot_all), arguments.plot)
    if arguments.certificate:
        with write_certificates(arguments.certificate) as add:
            add(report.result.certificate, label=model.name)
            evidence = report.payload.evidence if report.payload else report.result
            if evidence.certificate is not report.result.certificate:
                add(evidence.certificate, label=f"{model.name}: centre of mass")
    if arguments.save_state:
        save_state(arguments.save_state, session)
    data = _data(model, report, answers, history)
    written = (arguments.output, arguments.plot, arguments.certificate, arguments.save_state)
    lines = [*_text(data), *(f"Wrote {path}" for path in written if path)]
    return CommandReport("\n".join(lines).rstrip(), data, Exit.of(report.result.status))


def _settings(arguments: argparse.Namespace) -> SessionSettings:
    given = {name: getattr(arguments, name) for name in (*_SETTINGS, "command_latency")}
    given |= {name: ";".join(getattr(arguments, name)) for name in ("functions", "normals")}
    return SessionSettings(**{name: value for name, value in given.items() if value is not None})


def _truth(arguments: argparse.Namespace, model: SystemModel) -> Floats | None:
    if arguments.truth is None:
        return None
    name = f"--truth ({', '.join(model.parameters)})"
    return finite_array(arguments.truth, name, (len(model.parameters),))


def _moments(arguments: argparse.Namespace, session: Session) -> Iterator[tuple[float, bool]]:
    """Feed the recording, and yield each time for an estimate, and whether it is the last."""
    wanted = arguments.output or arguments.plot or arguments.truth or arguments.on_empty != "hold"
    every = arguments.every or (_EVERY if wanted else math.inf)
    stamp, estimated, previous = 0.0, math.nan, math.nan
    for record in records(arguments, session.model):
        # A corrupt row has a time far from that of the row before, and must not set the clock.
        follows_on = abs(record.time - previous) <= 2 * session.model.step_range[1]
        if follows_on and math.isnan(estimated):
            estimated = previous
        if follows_on and abs(record.time - estimated) >= every:
            estimated = record.time
            yield stamp, False
        previous = record.time
        if record.is_command:
            session.feed_command(record.sample)
        else:
            session.feed(record.sample)
            stamp = record.sample.time if follows_on else stamp
    session.finish()
    yield stamp, True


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
        self.intervals.append(
            np.full_like(result.intervals, np.nan) if is_empty else result.intervals
        )
        if report.empty_time is not None and [report.empty_time] != self.empty_times[-1:]:
            self.empty_times.append(report.empty_time)
        if self.truth is not None and not is_empty:
            lower, upper = result.intervals.T
            in_box = ((lower <= self.truth) & (self.truth <= upper)).all()
            self.covered += bool(in_box and result.ellipsoid.contains(self.truth))

    def figure(self, last: Report, all_parameters: bool) -> Any:
        intervals = np.array(self.intervals)
        if last.payload and not all_parameters:
            return payload_figure(self.times, intervals, self.empty_times, last.payload, self.truth)
        is_empty = last.result.status is Status.EMPTY
        final = (is_empty and last.last_good) or last.result
        return identification_figure(self.times, intervals, self.empty_times, final, self.truth)


def _data(model: SystemModel, last: Report, answers: Answers, history: History) -> dict[str, Any]:
    """Return the whole report, as `--json` prints it."""
    data = {
        "model": model.name,
        **_result_data(last.result),
        "warnings": last.warnings,
        "samples_seen": last.samples_seen,
        "used": last.used,
        "age": last.age,
        "skipped": last.skipped,
        "details": last.details,
        "resets": last.resets,
        "empty_times": history.empty_times,
        "last_good": last.last_good and _result_data(last.last_good),
        "estimates": len(history.times),
    }
    queries = answers.queries
    if texts := queries.function_texts:
        data["functions"] = dict(zip(texts, answers.function_intervals, strict=True))
    if texts := queries.normal_texts:
        data["polytope"] = {"faces": texts, "normals": queries.normals, "offsets": answers.offsets}
    if queries.predicted:
        data["predictions"] = {"names": queries.predicted, "intervals": answers.predictions}
    if payload := last.payload:
        data["frame"] = payload.frame
        data["center_of_mass"] = dict(zip("xyz", payload.center_of_mass, strict=True))
        data |= {"least_squares_mass": payload.least_squares, "assumptions": payload.assumptions}
    if history.truth is not None:
        data["covered"] = history.covered
    return data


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


def _text(data: Mapping[str, Any]) -> Iterator[str]:
    """Render the report's data as lines of text."""
    reason = data["reason"].removesuffix("; ".join(data["warnings"])).removesuffix("; ")
    yield f"{data['model']}: {data['status'].name}" + (f" ({reason})" if reason else "")
    yield from (f"Warning: {warning}" for warning in data["warnings"])
    counts = "{samples_seen} samples, {equations} equations, {constraints_kept} kept".format(**data)
    is_arm = "frame" in data
    shows_use = is_arm or data["used"] < 1
    yield (
        f"{counts}; {math.floor(100 * data['used'])}% of the windows used" if shows_use else counts
    )
    yield from skipped_lines(data["skipped"], data["details"])
    if data["status"] is not Status.EMPTY:
        yield ""
        yield from _bounds_text(data)
    if data["empty_times"]:
        causes = (
            "the payload changed or left its box, the arm touched something, or the baseline"
            " is stale."
            if is_arm
            else "the system changed, or the model or its bound is wrong. `sme noise` finds the"
            " smallest bound that fits."
        )
        times = listed_times(data["empty_times"])
        yield f"Proved EMPTY at {times} s, with {data['resets']} restart(s): {causes}"
        if good := data["last_good"]:
            yield "The last estimate before the last EMPTY:\n"
            yield _table("parameter", good["intervals"].items())
    if "covered" in data:
        yield f"The truth is inside {data['covered']} of {data['estimates']} estimates"


def _bounds_text(data: Mapping[str, Any]) -> Iterator[str]:
    if (best := data.get("least_squares_mass")) is not None:
        lower, upper = data["intervals"]["mass"]
        lower, upper = math.floor(1e3 * lower) / 1e3, math.ceil(1e3 * upper) / 1e3
        yield f"The mass is {lower:.3f} to {upper:.3f} kg. Least squares gives {best:.3f} kg.\n"
    yield _table("parameter", data["intervals"].items())
    if center := data.get("center_of_mass"):
        if np.isfinite(list(center.values())).any():
            yield _table(f"centre of mass in {data['frame']} (m)", center.items())
        else:
            yield "The centre of mass is not bounded: the mass may be zero, or poses are too few"
    if functions := data.get("functions"):
        yield _table("function", functions.items())
    if polytope := data.get("polytope"):
        limits = [(-math.inf, offset) for offset in polytope["offsets"]]
        yield _table("face of the polytope", zip(polytope["faces"], limits, strict=True))
    if predictions := data.get("predictions"):
        rows = zip(predictions["names"], predictions["intervals"], strict=True)
        yield _table("after the last sample", rows)
    if assumptions := data.get("assumptions"):
        yield "This assumes a rigid payload that does not change, and:"
        yield from (f"- {sentence}" for sentence in assumptions)


def _table(title: str, intervals: Iterable[tuple[str, Sequence[float]]]) -> str:
    """Round outwards, so that the printed intervals hold too. A blank line follows the table."""
    rows = [
        (name, _rounded(lower, ROUND_FLOOR), _rounded(upper, ROUND_CEILING))
        for name, (lower, upper) in intervals
    ]
    return aligned([(title, "lower", "upper"), *rows]) + "\n"


def _rounded(value: float, direction: str) -> float:
    return float(Context(prec=6, rounding=direction).create_decimal_from_float(float(value)))
