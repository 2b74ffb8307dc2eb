"""Argument types, and the options that several commands share."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path

from sme_ros.io.output import check_output
from sme_ros.io.text import file_and_part, file_error


def input_path(text: str) -> Path:
    """The type of a file or folder to read. `check_paths` sees that it exists."""
    return _path(text)


def camera_path(text: str) -> Path:
    """The type of a camera file, which may end in :NAME to choose one of its cameras."""
    return _path(text)


def output_path(text: str) -> Path:
    """The type of a file or folder to write. `check_paths` sees that it replaces no input."""
    return _path(text)


def check_paths(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> None:
    """Refuse, before any work is done, a missing input or an output that would destroy a file."""
    inputs = _paths(parser, arguments, input_path)
    inputs += [file_and_part(path)[0] for path in _paths(parser, arguments, camera_path)]
    outputs = _paths(parser, arguments, output_path)
    for path in inputs:
        if not path.exists():
            raise file_error(path, None, "no such file or folder")
    for index, path in enumerate(outputs):
        check_output(path, inputs)
        if any(path.resolve() == other.resolve() for other in outputs[:index]):
            raise file_error(path, None, "it is given for two outputs")


def positive(text: str) -> float:
    """The type of a finite number above zero."""
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise argparse.ArgumentTypeError(f"expected a positive number such as 0.5, not {text!r}")
    return number


def whole(least: int) -> Callable[[str], int]:
    """The type of a whole number, `least` or more."""

    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(
                f"expected a whole number, {least} or more, not {text!r}"
            )
        return int(text)

    return parse


def add_column_option(parser: argparse.ArgumentParser) -> None:
    """Add --column. `dict(arguments.columns)` is the column map of `Table`."""
    parser.add_argument(
        "--column",
        dest="columns",
        action="append",
        default=[],
        type=_assignment,
        metavar="NAME=HEADER",
        help="read NAME from the column with this header or number, counted from 1; "
        "NAME[UNIT] states its unit; may be repeated",
    )


def _assignment(text: str) -> tuple[str, str]:
    name, _, header = (part.strip() for part in text.partition("="))
    if not (name and header):
        raise argparse.ArgumentTypeError(f"expected NAME=HEADER, such as time=stamp, not {text!r}")
    return name, header


def _path(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text).expanduser()


def _paths(
    parser: argparse.ArgumentParser, arguments: argparse.Namespace, kind: Callable[[str], Path]
) -> list[Path]:
    values = [getattr(arguments, action.dest) for action in parser._actions if action.type is kind]
    return [path for v in values if v for path in (v if isinstance(v, list) else [v])]
