"""An object's `tolerance` in the objects file. Its keys name their units."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sme_ros.arrays import Floats, one_of
from sme_ros.io.documents import Entry
from sme_ros.model.pose_bound import TOLERANCE_AXES, Tolerance


def read_tolerance(entry: Entry, points: Mapping[str, Floats]) -> Tolerance:
    """`points` are the model's named ones, in metres."""
    entry.allow("point", "metres", "degrees", "radians", "axes")
    if "degrees" in entry and "radians" in entry:
        raise entry.error("give the angle in `degrees` or in `radians`, not both")
    name = entry.get("point", "").text()
    if name and not points:
        raise entry["point"].error(f"the model has no `points`, so none is named {name!r}")
    angle = (
        math.radians(_limit(entry.get("degrees")))
        if "degrees" in entry
        else _limit(entry.get("radians"))
    )
    metres = entry.get("metres")
    each = metres.elements() if isinstance(metres.value, list) else [metres] * 3
    position = [_limit(limit) for limit in each]
    with entry.located():
        point = points[one_of(name, "point", points)] if name else np.zeros(3)
        return Tolerance(
            position, angle, point, entry.get("axes", "frame").choice(TOLERANCE_AXES), name
        )


def tolerance_fields(tolerance: Tolerance) -> dict[str, Any]:
    """What `read_tolerance` reads back."""
    fields = {
        "point": tolerance.point_name,
        "metres": [limit if limit < math.inf else None for limit in tolerance.position.tolist()],
        "radians": tolerance.angle if tolerance.angle < math.inf else None,
        "axes": tolerance.axes,
    }
    return {key: value for key, value in fields.items() if value}


def _limit(entry: Entry) -> float:
    """A blank is no limit."""
    return math.inf if entry.value is None else entry.number(finite=False)
