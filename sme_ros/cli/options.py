"""Argument types, and the options that several commands share."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sme_ros.io.output import check_output
from sme_ros.io.text import file_and_part, file_error
from sme_ros.settings import Setting, settings_of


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


def not_negative(text: str) -> float:
    """The type of a finite number that is zero or more."""
    try:
        return 0.0 if float(text) == 0 else positive(text)
    except (ValueError, argparse.ArgumentTypeError):
        raise argparse.ArgumentTypeError(f"expected a number, 0 or more, not {text!r}") from None


def whole(least: int) -> Callable[[str], int]:
    """The type of a whole number, `least` or more."""

    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(
                f"expected a whole number, {least} or more, not {text!r}"
            )
        return int(text)

    return parse


def add_settings(parser: Any, owner: type, *names: str, **overrides: Any) -> None:
    """Add an option for each named setting of the dataclass `owner`, or for all if none is named.

    A setting that can be unset is None unless it is given. Only a number's lower limit is checked
    here: the upper one protects a node, and a command leaves it to the library.

    Args:
        parser: An argparse parser, or a group of its arguments.
        owner: The dataclass that declares the settings.
        names: The settings. The option of `max_range` is `--max-range`.
        overrides: Keywords for `add_argument`, and `flags` for an option with another spelling.
    """
    declared = settings_of(owner)
    for name in names or declared:
        options = {"dest": name, **_option(name, declared[name]), **overrides}
        parser.add_argument(*options.pop("flags", ["--" + name.replace("_", "-")]), **options)


def _option(name: str, spec: Setting) -> dict[str, Any]:
    if isinstance(spec.default, bool):
        return {"action": "store_true", "help": spec.summary}
    default = None if spec.unset or spec.default == "" else spec.default
    shown = spec.unset or default
    text = spec.summary if shown is None else f"{spec.summary} Default: {shown}."
    options: dict[str, Any] = {"default": default, "help": text.replace("%", "%%")}
    if spec.choices:
        return options | {"choices": spec.choices}
    if not spec.limits:
        return options | ({"type": input_path, "metavar": "FILE"} if name.endswith("_file") else {})
    # A default that stands for "unset" is no value of the option.
    zero_is_unset = bool(spec.unset) and spec.default == 0
    if isinstance(spec.default, int):
        least = 1 if zero_is_unset else max(int(spec.limits[0]), 0)
        return options | {"type": whole(least), "metavar": "N"}
    kind = positive if zero_is_unset or spec.limits[0] > 0 else not_negative
    return options | {"type": kind, "metavar": spec.unit.upper() or "X"}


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
