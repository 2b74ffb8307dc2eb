"""Message types with or without ROS, and the parts that our messages share.

A `to_*` function reads a message by its attributes, which both kinds have. A `*_message` function
builds one through a `Make`, and gives it every field as plain Python values.
"""

import re
from decimal import Decimal
from functools import cache
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from sme_ros.geometry import Ellipsoid
from sme_ros.io.tables.times import SECOND, seconds
from sme_ros.share import share_directory
from sme_ros.status import InputError, Status

if TYPE_CHECKING:
    from rosbags.typesys.store import Typestore

_AS_IN_ROS2 = ("std_msgs/msg/Header", "sensor_msgs/msg/CameraInfo")


@cache
def typestore() -> "Typestore":
    """The standard messages and our own."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS2_JAZZY)
    types = {}
    for path in sorted((share_directory() / "msg").glob("*.msg")):
        types.update(get_types_from_msg(path.read_text("utf-8"), f"sme_ros/msg/{path.stem}"))
    store.register(types)
    return store


@cache
def recorded_typestore(definitions: tuple[tuple[str, str], ...]) -> "Typestore":
    """The types in pairs of a name and its .msg or IDL text, and the standard ones that they use.

    ROS 1's are read as ROS 2 has them: a header has no `seq`, and CameraInfo's `K` is `k`.
    """
    from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

    types = dict(typestore().fielddefs)
    for name, text in definitions:
        if re.search(r"^\s*module \w+\s*\{", text, re.MULTILINE):
            for part in filter(str.strip, re.split(r"={80}\nIDL: .*\n", text)):
                types.update(get_types_from_idl(part))
        else:
            types.update(get_types_from_msg(text, name))
    types.update({name: typestore().fielddefs[name] for name in _AS_IN_ROS2})
    store = get_typestore(Stores.EMPTY)
    store.register(types)
    return store


def make(type_name: str, /, **fields: Any) -> Any:
    """A message for a bag, from all its fields. Lists serve for arrays of numbers."""
    for name, dtype in _array_fields(type_name).items():
        fields[name] = np.asarray(fields[name], dtype=dtype)
    return typestore().types[type_name](**fields)


@cache
def _array_fields(type_name: str) -> dict[str, str]:
    from rosbags.interfaces import Nodetype

    fields: list[Any] = typestore().fielddefs[type_name][1]
    return {
        name: details[0][1][0]
        for name, (kind, details) in fields
        if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE)
        and details[0][0] == Nodetype.BASE
        and details[0][1][0] != "string"
    }


INVALID = 0
"""The code of `sme_ros/msg/Status` for refused input, which the library raises instead."""


class Make(Protocol):
    def __call__(self, type_name: str, /, **fields: Any) -> Any:
        """Build a message of a type such as std_msgs/msg/Header."""


def stamp_ns(stamp: Any) -> int:
    return int(stamp.sec) * SECOND + int(stamp.nanosec)


def nanoseconds(time: float | None) -> int:
    """Convert seconds by their shortest decimal digits, so that 1.7e9 + 0.1 ends in zeros."""
    return 0 if time is None else round(Decimal(repr(float(time))) * SECOND)


def time_message(make: Make, time_ns: int) -> Any:
    sec, nanosec = divmod(int(time_ns), SECOND)
    if not -(2**31) <= sec < 2**31:
        raise InputError(f"the time {seconds(time_ns):f} s does not fit a ROS stamp")
    return make("builtin_interfaces/msg/Time", sec=sec, nanosec=nanosec)


def header_message(make: Make, time_ns: int, frame_id: str = "") -> Any:
    return make("std_msgs/msg/Header", stamp=time_message(make, time_ns), frame_id=frame_id)


def status_message(make: Make, status: Status | None, reason: str) -> Any:
    """Build a Status message. A status of None stands for INVALID."""
    code = INVALID if status is None else status.value
    return make("sme_ros/msg/Status", code=code, reason=reason)


def status_name(message: Any) -> str:
    return "INVALID" if message.code == INVALID else Status(message.code).name


def ellipsoid_message(make: Make, ellipsoid: Ellipsoid) -> Any:
    center, shape = ellipsoid.center.tolist(), ellipsoid.shape.ravel().tolist()
    return make("sme_ros/msg/Ellipsoid", center=center, shape=shape)


def to_ellipsoid(message: Any) -> Ellipsoid:
    n = len(message.center)
    rows: Any = [message.shape[n * row : n * (row + 1)] for row in range(n)]
    return Ellipsoid(message.center, rows)
