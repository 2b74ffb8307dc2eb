"""The parts that messages share, and how conversion serves both rclpy and rosbags.

A `to_*` function reads a message by its attributes, which both kinds have. A `*_message` function
builds one through a `Make`, and gives it every field as plain Python values.
"""

from decimal import Decimal
from typing import Any, Protocol

from sme_ros.geometry import Ellipsoid
from sme_ros.io.tables.times import SECOND, seconds
from sme_ros.status import InputError, Status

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
