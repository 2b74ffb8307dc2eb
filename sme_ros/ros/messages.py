"""rclpy's side of the conversions in `sme_ros.io`."""

from functools import cache
from importlib import import_module
from typing import Any


@cache
def message_type(name: str) -> Any:
    """The class of a type such as std_msgs/msg/Header."""
    package, _, kind = name.rpartition("/")
    return getattr(import_module(package.replace("/", ".")), kind)


def type_name(kind: Any) -> str:
    """The inverse of `message_type`."""
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"


def is_installed(name: str) -> bool:
    try:
        message_type(name)
    except (ImportError, AttributeError, ValueError):
        return False
    return True


def make(name: str, /, **fields: Any) -> Any:
    return message_type(name)(**fields)
