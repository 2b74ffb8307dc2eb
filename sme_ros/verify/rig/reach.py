"""From a limit on an object's range from each camera to one from the common frame's origin."""

import math
from collections.abc import Sequence

from sme_ros.verify.pose.views import View

_UP = 1 + 1e-12


def range_from_origin(
    views: Sequence[View], max_range: float | None, max_bad_views: int
) -> float | None:
    """A bad view may misplace its camera. But of the nearest `max_bad_views` + 1, one is right."""
    if max_range is None or len(views) <= max_bad_views:
        return None
    cameras = [view.placed for view in views]
    distances = sorted(math.hypot(*each.camera_pose[4:]) + each.position_error for each in cameras)
    return (max_range + distances[max_bad_views]) * _UP
