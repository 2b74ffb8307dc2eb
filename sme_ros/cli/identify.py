"""Bound a system's parameters from a recording, as sysid_node does live.

If the model and its noise bound hold, the true parameters are inside every result. The exit code
tells the status of the last one.
"""

from __future__ import annotations

import argparse
import dataclasses
import math
from collections.abc import Iterator
from contextlib import ExitStack

from sme_ros.arrays import Floats, finite_array
from sme_ros.cli.identify_report import History, summary
from sme_ros.cli.options import input_path, output_path, positive, whole
from sme_ros.cli.report import CommandReport
from sme_ros.cli.system_input import (
    add_box_option,
    add_log_options,
    no_equations,
    records,
    stream_settings,
)
from sme_ros.io.certificates import write_certificates
from sme_ros.io.drawing import check_figure_path, save_figure
from sme_ros.io.sysid.messages import write_estimates
from sme_ros.io.sysid.models import read_system, save_state
from sme_ros.model.system import SystemModel
from sme_ros.solvers import SOLVERS
from sme_ros.sysid.session import ON_EMPTY, Queries, Session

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
