"""Lists the commands, runs the one that is asked for, and turns its outcome into an exit code."""

from __future__ import annotations

import argparse
import importlib
import json
import logging
import os
import re
import signal
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, NoReturn

from sme_ros.io.summary import Exit, UsageError
from sme_ros.io.text import without_controls
from sme_ros.share import share_directory
from sme_ros.status import CertificateError, InputError


@dataclass(frozen=True)
class Command:
    """A module of this package to run, or a group of further commands."""

    name: str
    summary: str
    module: str = ""
    commands: tuple[Command, ...] = ()


COMMANDS = (
    Command("demo", "run both nodes on a simulated object and pendulum", "demo"),
    Command("pose", "bound the poses of tags in images, or of detections in a file", "pose.pose"),
    Command("tag", "draw a tag or a board to print at its true size", "pose.tag"),
    Command("rig", "measure a camera's lens, mount and errors from views of a board", "pose.rig"),
    Command(
        "calibrate", "calibrate keypoint bounds from detections and true poses", "pose.calibrate"
    ),
    Command("radius", "suggest a radius from detections, with no true poses", "pose.radius"),
    Command("identify", "bound a system's parameters from a bag or a log", "sysid.identify"),
    Command("baseline", "fit an empty arm, to bound its payloads against", "sysid.baseline"),
    Command("noise", "suggest a noise bound from a bag or a log", "sysid.noise"),
    Command("verify", "check saved certificates in exact arithmetic", "verify"),
    Command(
        "bag",
        "make a bag for the nodes from other data",
        commands=(
            Command("bop", "from a BOP folder, such as LM-O", "bag.bop"),
            Command("starry-night", "from the Starry Night recording", "bag.starry_night"),
            Command("log", "from a table of states and inputs", "bag.log"),
        ),
    ),
    Command("replay", "play a bag into running nodes", "replay"),
)


DESCRIPTION = "Guaranteed error bounds on poses and parameters, from bags and tables."
EPILOG = """\
examples:
  sme demo
  sme pose --help

exit codes:
  0  done                         4  EMPTY: the data contradict their bounds
  1  the run failed               5  UNBOUNDED: no finite bound was proved
  2  a wrong command line         6  a certificate or a rig was rejected
  3  a file or value was refused  7  a needed package is not installed
"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `sme` command, which prints its report and any error.

    Args:
        argv: The words after `sme`. The default is the process's own arguments.

    Returns:
        The exit code, as `sme --help` lists them.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None:
        _prepare_process()
    try:
        exit_code = _run_reporting_errors(words)
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes standard output again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.BROKEN_PIPE
    return exit_code


def _run_reporting_errors(words: list[str]) -> int:
    try:
        return _run(words)
    except BrokenPipeError:
        raise
    except KeyboardInterrupt:
        return _fail(words, Exit.INTERRUPTED, "interrupted")
    except UsageError as error:
        return _fail(words, Exit.USAGE, str(error))
    except InputError as error:
        return _fail(words, Exit.INPUT, str(error))
    except CertificateError as error:
        return _fail(words, Exit.REJECTED, str(error))
    except ModuleNotFoundError as error:
        cause = f"this needs the Python module {error.name!r}, which is not installed"
        cause = f"{cause}; see docs/install.md" if "No module named" in str(error) else str(error)
        return _fail(words, Exit.MISSING, cause)
    except OSError as error:
        if error.filename:
            return _fail(words, Exit.INPUT, f"{error.filename}: {error.strerror}")
        return _fail(words, Exit.FAILED, error.strerror or str(error))
    except MemoryError:
        return _fail(words, Exit.FAILED, "out of memory")


class _Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str | None = None, **options: Any) -> None:
        # An abbreviated option would stop working when a later release adds a similar one.
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(
            prog, description=description, formatter_class=formatter, allow_abbrev=False, **options
        )
        self._negative_number_matcher = re.compile(r"-\.?\d")  # argparse takes -1e-3 for a flag.

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}\nSee '{self.prog} --help'.")


class _WarningFormatter(logging.Formatter):
    """Escapes control characters, which a name from a user's file could send to the terminal."""

    def format(self, record: logging.LogRecord) -> str:
        return f"sme: warning: {without_controls(record.getMessage())}"


def _prepare_process() -> None:
    # The matrices are small, so more BLAS threads only slow them. NumPy is not imported yet.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    logging.basicConfig()
    logging.root.handlers[0].setFormatter(_WarningFormatter())
    for number in (signal.SIGINT, signal.SIGTERM):  # Unwinding removes unfinished output.
        signal.signal(number, signal.default_int_handler)
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]


def _run(words: list[str]) -> int:
    parser = _Parser("sme", DESCRIPTION, epilog=EPILOG)
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    if words == ["--version"]:
        print(f"sme {_version()}")
        return Exit.OK
    try:
        return _dispatch(parser, COMMANDS, words)
    except SystemExit as stop:  # --help
        return int(stop.code or 0)


def _dispatch(parser: _Parser, commands: Sequence[Command], words: list[str]) -> int:
    """Descend to the command that `words` name, importing no other."""
    by_name = {command.name: command for command in commands}
    if not words or words[0] in ("-h", "--help", "help"):
        listing = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
        for command in commands:
            listing.add_parser(command.name, help=command.summary)
        parser.print_help(sys.stdout if words else sys.stderr)
        return Exit.OK if words else Exit.USAGE
    if words[0] not in by_name:
        choices = f"the commands are: {', '.join(by_name)}"
        parser.error(f"unknown command {words[0]!r}; {choices}.{_hint(words[0], list(by_name))}")
    command = by_name[words[0]]
    name = f"{parser.prog} {command.name}"
    if command.commands:
        group = _Parser(name, f"{command.summary.capitalize()}.")
        return _dispatch(group, command.commands, words[1:])
    return _execute(name, command, words[1:])


def _execute(name: str, command: Command, words: list[str]) -> int:
    module = importlib.import_module(f"{__package__}.{command.module}")
    examples = "".join(f"\n  {line}" for line in module.EXAMPLES.strip("\n").splitlines())
    parser = _Parser(name, module.__doc__, epilog=f"examples:{examples}")
    module.add_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print the report as JSON")
    flags = [flag for action in parser._actions for flag in action.option_strings]
    for word in words[: words.index("--") if "--" in words else None]:
        if word.startswith("--") and (flag := word.partition("=")[0]) not in flags:
            parser.error(f"unknown option {flag}.{_hint(flag, flags)}")
    from sme_ros.cli.options import check_paths  # It loads NumPy, which `sme --help` does not need.

    arguments = parser.parse_args(words)
    check_paths(parser, arguments)
    report = module.run(arguments)
    print(report.to_json() if arguments.json else without_controls(report.text))
    return int(report.exit_code)


def _hint(word: str, choices: Sequence[str]) -> str:
    nearest = get_close_matches(word, choices, n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def _version() -> str | None:
    from xml.etree import ElementTree

    return ElementTree.parse(share_directory() / "package.xml").findtext("version")


def _fail(words: Sequence[str], exit_code: Exit, cause: str) -> int:
    print(f"sme: error: {without_controls(cause)}", file=sys.stderr)
    if "--json" in words:
        print(json.dumps({"error": cause, "exit_code": int(exit_code)}, indent=2))
    return int(exit_code)
