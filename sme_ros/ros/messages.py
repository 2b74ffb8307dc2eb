"""rclpy's side of the conversions in `sme_ros.io`."""

from functools import cache
from importlib import import_module
from typing import Any


@cache
def message_type(type_name: str) -> Any:
    """The class of a type such as std_msgs/msg/Header."""
    package, _, name = type_name.rpartition("/")
    return getattr(import_module(package.replace("/", ".")), name)


def make(type_name: str, /, **fields: Any) -> Any:
    return message_type(type_name)(**fields)
