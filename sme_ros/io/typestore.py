"""Message classes and their serialization, from rosbags, with no ROS installed."""

import re
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from sme_ros.share import share_directory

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
