"""How a setting is declared, once, with its unit, its limits and its help.

A setting is a field of a frozen dataclass, made by `setting`. The node's parameter, the command's
option, the launch argument, the example YAML file and the manual's table all come from that field.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from sme_ros.arrays import one_of
from sme_ros.solvers import SOLVERS
from sme_ros.status import InputError

Value = TypeVar("Value", bool, int, float, str)

_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


@dataclass(frozen=True)
class Setting:
    """What is declared about one setting. `setting` describes the fields."""

    default: Any
    help: str
    unit: str = ""
    limits: tuple[float, float] | None = None
    choices: Sequence[str] = ()
    unset: str = ""
    live: bool = False

    @property
    def summary(self) -> str:
        """The help, followed by the unit."""
        return f"{self.help} Unit: {self.unit}." if self.unit else self.help

    @property
    def description(self) -> str:
        """The summary, and what the default stands for where a parameter has no null value."""
        if not self.unset:
            return self.summary
        default = "Empty" if self.default == "" else f"{self.default:g}"
        return f"{self.summary} {default} means {self.unset}."

    @property
    def expected(self) -> str:
        """The values that are allowed, in words."""
        if self.choices:
            return "one of " + ", ".join(self.choices)
        span = " from {:.10g} to {:.10g}".format(*self.limits) if self.limits else ""
        return _KINDS[type(self.default)] + span

    def checked(self, name: str, value: Any) -> Any:
        """Return `value` in the setting's own type, or raise an InputError that names it."""
        kind = type(self.default)
        if self.choices:
            return one_of(value, name, self.choices)
        if self.limits is None and type(value) is kind:
            return os.path.expanduser(value) if name.endswith("_file") else value
        if self.limits and type(value) in (int, float):
            low, high = self.limits
            if low <= value <= high and kind(value) == value:
                return kind(value)
        raise InputError(f"the parameter {name} must be {self.expected}, not {value!r}")


def setting(
    default: Value,
    help: str,
    *,
    unit: str = "",
    limits: tuple[float, float] | None = None,
    choices: Sequence[str] = (),
    unset: str = "",
    live: bool = False,
) -> Value:
    """Declare a dataclass field as a setting.

    Args:
        default: The default, whose type is the setting's type.
        help: Whole sentences that make sense on their own, in a node and in a command.
        unit: The unit of a number, such as "m" or "rad/s".
        limits: The smallest and the largest value. Every number needs them.
        choices: The values that a text may take.
        unset: What it means to leave the setting out, such as "no limit", if the default is only
            a stand-in for that. A node writes it as the default, and a command omits the option.
        live: Whether the parameter can be changed while a node runs.
    """
    declared = Setting(default, help, unit, limits, choices, unset, live)
    return field(default=default, metadata={"setting": declared})


def settings_of(owner: Any) -> dict[str, Setting]:
    """Return the settings that a dataclass declares or inherits, by name."""
    return {item.name: item.metadata["setting"] for item in fields(owner) if item.metadata}


@dataclass(frozen=True, kw_only=True)
class SolverSettings:
    """How long and with which solver a bound is searched for."""

    effort: str = setting(
        "realtime",
        "How much time to spend on making the bound smaller.",
        choices=("realtime", "tight"),
        live=True,
    )
    solver: str = setting(
        "native",
        "The solver for semidefinite programs. All but the native one need cvxpy.",
        choices=SOLVERS,
    )
    deadline: float = setting(
        0.0,
        "Time after which a search stops and returns the best verified bound so far.",
        unit="s",
        limits=(0, 3600),
        unset="no deadline",
        live=True,
    )
