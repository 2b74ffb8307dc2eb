"""A node's parameters, declared from the fields of a frozen dataclass."""

import os
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from difflib import get_close_matches
from typing import Any, TypeVar

import yaml
from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.exceptions import ParameterException
from rclpy.node import Node

from sme_ros.arrays import one_of
from sme_ros.share import share_directory
from sme_ros.status import InputError

Settings = TypeVar("Settings")
Value = TypeVar("Value", bool, int, float, str)

_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


@dataclass(frozen=True)
class ParameterSpec:
    default: Any
    description: str
    limits: tuple[float, float] | None
    choices: Sequence[str]
    live: bool

    @property
    def expected(self) -> str:
        if self.choices:
            return "one of " + ", ".join(self.choices)
        span = " from {:.10g} to {:.10g}".format(*self.limits) if self.limits else ""
        return _KINDS[type(self.default)] + span

    def descriptor(self, *, read_only: bool) -> ParameterDescriptor:
        # Typing is dynamic so that 1 serves for 1.0; `checked` enforces the type.
        descriptor = ParameterDescriptor(
            description=self.description,
            additional_constraints=self.expected,
            read_only=read_only,
            dynamic_typing=True,
        )
        if self.limits and isinstance(self.default, float):
            low, high = map(float, self.limits)
            descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
        elif self.limits:
            low, high = self.limits
            descriptor.integer_range = [IntegerRange(from_value=low, to_value=high)]
        return descriptor

    def checked(self, name: str, value: Any) -> Any:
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


def parameter(
    default: Value,
    description: str,
    *,
    limits: tuple[float, float] | None = None,
    choices: Sequence[str] = (),
    live: bool = False,
) -> Value:
    """A dataclass field that `declare` turns into a parameter. Numbers need `limits`."""
    spec = ParameterSpec(default, description, limits, choices, live)
    return field(default=default, metadata={"parameter": spec})


def specs_of(settings: Any) -> dict[str, ParameterSpec]:
    return {item.name: item.metadata["parameter"] for item in fields(settings)}


def declare(
    node: Node, settings: type[Settings], on_change: Callable[[Settings], None] | None = None
) -> Settings:
    """Declare every field of `settings` on `node`, and return the values that it was given.

    With `on_change`, the `live` ones can be set while the node runs. It gets the new settings once
    they are checked, and either applies them or refuses them by raising `InputError`.
    """
    values = {}
    for name, spec in specs_of(settings).items():
        descriptor = spec.descriptor(read_only=not (spec.live and on_change))
        try:
            given = node.declare_parameter(name, spec.default, descriptor)
        except ParameterException:
            raise InputError(f"the parameter {name} must be {spec.expected}") from None
        values[name] = spec.checked(name, given.value)
    if on_change:
        _accept_changes(node, settings(**values), on_change)
    return settings(**values)


def _accept_changes(node: Node, current: Any, on_change: Callable[[Any], None]) -> None:
    specs = specs_of(current)

    def on_set(parameters: Iterable[Any]) -> SetParametersResult:
        nonlocal current
        ours = {item.name: item.value for item in parameters if item.name in specs}
        try:
            changes = {name: specs[name].checked(name, value) for name, value in ours.items()}
            if (changed := replace(current, **changes)) != current:
                on_change(changed)
                current = changed
                node.get_logger().info(", ".join(f"{k} is now {v}" for k, v in changes.items()))
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(on_set)


def misspellings(unknown: Iterable[str], declared: Collection[str]) -> str:
    """Names the near misses among `unknown`. Others pass, since a file can serve many nodes."""
    return " ".join(
        f"unknown parameter {name!r}. Did you mean {nearest[0]!r}?"
        for name in unknown
        if (nearest := get_close_matches(name, declared, n=1, cutoff=0.8))
        and name not in _parameters_of_all_nodes()
    )


def _parameters_of_all_nodes() -> set[str]:
    files = (share_directory() / "config").glob("*_node.yaml")
    sections = (part for path in files for part in yaml.safe_load(path.read_bytes()).values())
    return {name for section in sections for name in section["ros__parameters"]}
