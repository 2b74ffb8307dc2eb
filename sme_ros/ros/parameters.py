"""A node's parameters, declared from the fields of a frozen dataclass."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.exceptions import ParameterException
from rclpy.node import Node

from sme_ros.arrays import one_of
from sme_ros.status import InputError

Settings = TypeVar("Settings")
Value = TypeVar("Value", bool, int, float, str)

_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


@dataclass(frozen=True)
class _Parameter:
    default: Any
    description: str
    limits: tuple[float, float] | None
    choices: Sequence[str]

    @property
    def expected(self) -> str:
        if self.choices:
            return "one of " + ", ".join(self.choices)
        span = " from {:.10g} to {:.10g}".format(*self.limits) if self.limits else ""
        return _KINDS[type(self.default)] + span

    def descriptor(self) -> ParameterDescriptor:
        # Typing is dynamic so that 1 serves for 1.0; `checked` enforces the type.
        descriptor = ParameterDescriptor(
            description=self.description,
            additional_constraints=self.expected,
            read_only=True,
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
            return value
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
) -> Value:
    """A dataclass field that `declare` turns into a read-only parameter. Numbers need `limits`."""
    described = _Parameter(default, description, limits, choices)
    return field(default=default, metadata={"parameter": described})


def declare(node: Node, settings: type[Settings]) -> Settings:
    """Declare every field of `settings` on `node`, and return the values that it was given."""
    values = {}
    for item in fields(settings):  # type: ignore[arg-type]
        name, described = item.name, item.metadata["parameter"]
        try:
            given = node.declare_parameter(name, described.default, described.descriptor())
        except ParameterException:
            raise InputError(f"the parameter {name} must be {described.expected}") from None
        values[name] = described.checked(name, given.value)
    return settings(**values)
