"""What the commands that read a system's recording share."""

import argparse
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sme_ros.cli.options import add_column_option, input_path, positive
from sme_ros.io.summary import progress
from sme_ros.io.sysid.logs import Record, read_log
from sme_ros.io.text import FileError, file_error
from sme_ros.model.samples import Tally
from sme_ros.model.stream import COMMAND_LATENCY, EquationStream
from sme_ros.model.system import SystemModel
from sme_ros.model.windows import Equations


def add_log_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", type=input_path, help="a bag, a table with a header, or a MATLAB file")
    add("--model", type=input_path, required=True, metavar="YAML", help="the system's model")
    add_column_option(parser)
    add("--topic", help="the bag's Sample or JointState topic, or several as A,B to merge")
    add("--commands", metavar="TOPIC", help="hold the inputs of this topic, or a table's `rows`")
    add(
        "--command-latency",
        type=positive,
        default=COMMAND_LATENCY,
        metavar="S",
        help=f"how far one of the two topics may lag the other (default: {COMMAND_LATENCY})",
    )


def add_box_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--box",
        type=float,
        nargs=6,
        metavar=("X0", "X1", "Y0", "Y1", "Z0", "Z1"),
        help="an arm's whole payload lies in this box, in metres in the tool's frame",
    )


def stream_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    return {
        "separate_commands": bool(arguments.commands),
        "command_latency": arguments.command_latency,
    }


def records(arguments: argparse.Namespace, model: SystemModel) -> Iterable[Record]:
    log = read_log(
        arguments.log,
        model,
        column_map=dict(arguments.columns),
        topic=arguments.topic,
        command_topic=arguments.commands,
    )
    return progress(log, "reading", unit="sample")


def read_equations(arguments: argparse.Namespace, model: SystemModel) -> tuple[Equations, Tally]:
    log = records(arguments, model)
    return equations_of(arguments.log, log, model, **stream_settings(arguments))


def equations_of(
    path: Path, log: Iterable[Record], model: SystemModel, **settings: Any
) -> tuple[Equations, Tally]:
    """All the equations of a recording, of which there must be one, and what was skipped."""
    batches: list[Equations] = []
    stream = EquationStream(model, batches.append, retract=batches.clear, **settings)
    for record in log:
        (stream.feed_command if record.is_command else stream.feed)(record.sample)
    stream.finish()
    if not batches:
        raise no_equations(path, stream.tally.counts, stream.tally.details)
    return Equations.join(batches), stream.tally


def skipped_lines(counts: Mapping[str, int], details: Mapping[str, str]) -> list[str]:
    return [f"Skipped ({cause}): {count}; {details[cause]}" for cause, count in counts.items()]


def no_equations(path: Path, counts: Mapping[str, int], details: Mapping[str, str]) -> FileError:
    causes = "".join(f"\n  {line}" for line in skipped_lines(counts, details))
    return file_error(path, None, f"it gives this model no equation{causes}")
