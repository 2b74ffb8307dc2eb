"""What the commands that read a system's recording share."""

import argparse
import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from sme_ros.cli.options import add_column_option, add_settings, input_path
from sme_ros.io.summary import progress
from sme_ros.io.sysid.logs import Record, read_log
from sme_ros.io.text import FileError, file_error
from sme_ros.model.samples import Tally
from sme_ros.model.stream import EquationStream
from sme_ros.model.system import SystemModel
from sme_ros.model.windows import Equations
from sme_ros.sysid.arm.plausibility import MotionCheck
from sme_ros.sysid.settings import SessionSettings

_TIMES_LISTED = 10

_log = logging.getLogger(__name__)


def add_log_options(parser: argparse.ArgumentParser) -> None:
    """Add the log, its model, and the options that say how to read it."""
    add = parser.add_argument
    add("log", type=input_path, help="a bag, a table with a header, or a MATLAB file")
    add_settings(parser, SessionSettings, "model_file", flags=["--model"], required=True)
    add_column_option(parser)
    add("--topic", help="the bag's Sample or JointState topic, or several as A,B to merge")
    add(
        "--commands",
        metavar="TOPIC",
        help="take the inputs from this topic, or a table's `rows`, and hold each until the next",
    )
    add_settings(parser, SessionSettings, "command_latency")


def add_box_option(parser: argparse.ArgumentParser) -> None:
    """Add --box, which gives `arguments.box` six numbers."""
    numbers = {"type": float, "nargs": 6, "metavar": ("X0", "X1", "Y0", "Y1", "Z0", "Z1")}
    add_settings(parser, SessionSettings, "payload_box", flags=["--box"], dest="box", **numbers)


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
    """Return the equations of the log on the command line, and what was skipped."""
    return equations_of(
        arguments.log,
        records(arguments, model),
        model,
        separate_commands=bool(arguments.commands),
        command_latency=arguments.command_latency,
    )


def read_arm(
    path: Path, log: Iterable[Record], model: SystemModel
) -> tuple[Equations, Tally, list[str]]:
    """Return an arm's equations, what was skipped, and warnings about its motion.

    Raises:
        InputError: Its positions or velocities are grossly wrong, or it gives no equation.
    """
    check = MotionCheck.of(model)
    assert check is not None
    try:
        equations, tally = equations_of(path, log, model, watch=check.watch)
    finally:  # A wrong unit may be why there is no equation.
        if gross := [doubt.text for doubt in check.doubts() if doubt.is_gross]:
            raise file_error(path, None, gross[0])
    return equations, tally, [doubt.text for doubt in check.doubts()]


def equations_of(
    path: Path, log: Iterable[Record], model: SystemModel, **settings: Any
) -> tuple[Equations, Tally]:
    """Return the equations of a recording, of which there must be one, and what was skipped."""
    batches: list[Equations] = []
    stream = EquationStream(model, batches.append, retract=batches.clear, **settings)
    for record in log:
        (stream.feed_command if record.is_command else stream.feed)(record.sample)
    stream.finish()
    for warning in stream.warnings:
        _log.warning("%s: %s", path, warning)
    if not batches:
        raise no_equations(path, stream.tally.counts, stream.tally.details)
    return Equations.join(batches), stream.tally


def skipped_lines(counts: Mapping[str, int], details: Mapping[str, str]) -> list[str]:
    return [f"Skipped ({cause}): {count}; {details[cause]}" for cause, count in counts.items()]


def listed_times(times: Sequence[float]) -> str:
    """Return the first few times, in seconds."""
    texts = [f"{time:.3f}" for time in times[:_TIMES_LISTED]]
    return ", ".join([*texts, "..."] if len(times) > _TIMES_LISTED else texts)


def no_equations(
    path: Path, counts: Mapping[str, int], details: Mapping[str, str], warnings: Sequence[str] = ()
) -> FileError:
    """Return the error for a log that gave no equation, with all that may explain it."""
    lines = [*skipped_lines(counts, details), *(f"Warning: {text}" for text in warnings)]
    return file_error(path, None, "\n  ".join(["it gives this model no equation", *lines]))
