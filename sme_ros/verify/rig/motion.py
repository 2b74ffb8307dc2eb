"""What time adds to the error of a camera's pose."""

from __future__ import annotations

from dataclasses import dataclass

from sme_ros.status import InputError
from sme_ros.verify.acting.transforms import FrameTransform
from sme_ros.verify.rig.transforms import Lookup

_UP = 1 + 1e-12  # more than the rounding of a few sums and products of positive numbers


@dataclass(frozen=True)
class Speeds:
    """The most that something moves, in m/s, and turns, in rad/s."""

    linear: float
    angular: float


def at_image(
    lookup: Lookup, errors: tuple[float, float], speeds: Speeds | None, stamp_error: float
) -> FrameTransform:
    """The camera when it took an image, from transforms that are right to within `errors`.

    Bring the links from their samples to the image's time, those with one stamp together and
    one such group after another. Each step moves the camera by at most its speed times that
    group's gap, and the steps add.
    """
    seconds = lookup.gap + stamp_error
    if seconds and speeds is None:
        raise InputError(
            f"its pose is known {1000 * seconds:.3g} ms from the image, so state its speed and "
            "turn_rate (0 if it does not move)"
        )
    speeds = speeds or Speeds(0.0, 0.0)
    return _widened(
        FrameTransform(lookup.pose[4:], lookup.pose[:4], *errors),
        seconds * speeds.linear + lookup.position_rounding,
        seconds * speeds.angular + lookup.rotation_rounding,
    )


def for_moved_object(
    camera: FrameTransform, seconds: float, speeds: Speeds, max_range: float | None
) -> FrameTransform:
    """A camera that would see the object, `seconds` earlier or later, as this one saw it.

    Carry the camera along with the object. If that shifts by d and turns by φ about its origin,
    the camera turns by φ, and shifts by at most d + φ times its range from that origin.
    """
    angle = abs(seconds) * speeds.angular
    if angle and max_range is None:
        raise InputError("an object that turns between its views needs max_range")
    return _widened(camera, abs(seconds) * speeds.linear + angle * (max_range or 0.0), angle)


def _widened(camera: FrameTransform, metres: float, radians: float) -> FrameTransform:
    errors = (camera.position_error + metres) * _UP, (camera.rotation.radius + radians) * _UP
    return FrameTransform(camera.position, camera.rotation.center_xyzw, *errors)
