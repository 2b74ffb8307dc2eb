"""A node's parameters, declared from the fields of a frozen dataclass."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from difflib import get_close_matches
from typing import Any, TypeVar

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.exceptions import ParameterException
from rclpy.node import Node

from sme_ros.ros.nodes import ALL_PARAMETERS
from sme_ros.settings import Setting, settings_of
from sme_ros.status import InputError

Settings = TypeVar("Settings")


def _descriptor(spec: Setting, *, read_only: bool) -> ParameterDescriptor:
    # Typing is dynamic so that 1 serves for 1.0. `Setting.checked` enforces the type.
    descriptor = ParameterDescriptor(
        description=spec.description,
        additional_constraints=spec.expected,
        read_only=read_only,
        dynamic_typing=True,
    )
    if spec.limits and isinstance(spec.default, float):
        low, high = map(float, spec.limits)
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    elif spec.limits:
        low, high = spec.limits
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high)]
    return descriptor


def declare(
    node: Node, settings: type[Settings], on_change: Callable[[Settings], None] | None = None
) -> Settings:
    """Declare every field of `settings` on `node`, and return the values that it was given.

    With `on_change`, the `live` ones can be set while the node runs. It gets the new settings once
    they are checked, and either applies them or refuses them by raising `InputError`.
    """
    values = {}
    for name, spec in settings_of(settings).items():
        descriptor = _descriptor(spec, read_only=not (spec.live and on_change))
        try:
            given = node.declare_parameter(name, spec.default, descriptor)
        except ParameterException:
            raise InputError(f"the parameter {name} must be {spec.expected}") from None
        values[name] = spec.checked(name, given.value)
    if on_change:
        _accept_changes(node, settings(**values), on_change)
    return settings(**values)


def _accept_changes(node: Node, current: Any, on_change: Callable[[Any], None]) -> None:
    specs = settings_of(current)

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
        and name not in ALL_PARAMETERS
    )
