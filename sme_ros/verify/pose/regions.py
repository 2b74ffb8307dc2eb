"""The regions of the image that can hold a keypoint's true projection, centred on its detection."""

from dataclasses import dataclass

from sme_ros.arrays import finite_array, positive_number


@dataclass(frozen=True)
class Box:
    """A rectangle along the image axes, in pixels."""

    half_width: float
    half_height: float

    def __post_init__(self) -> None:
        _store_sizes(self, "a box's", "half_width", "half_height")


@dataclass(frozen=True)
class Ellipse:
    """An ellipse, in pixels. Its first axis is turned by `angle` radians from +u towards +v."""

    first_semi_axis: float
    second_semi_axis: float
    angle: float = 0.0

    def __post_init__(self) -> None:
        _store_sizes(self, "an ellipse's", "first_semi_axis", "second_semi_axis")
        object.__setattr__(self, "angle", float(finite_array(self.angle, "an ellipse's angle", ())))


def _store_sizes(region: Box | Ellipse, owner: str, *names: str) -> None:
    """As doubles: arithmetic on a detector's float32 would round by more than the proofs allow."""
    for name in names:
        label = name.replace("semi_", "semi-").replace("_", " ")
        object.__setattr__(region, name, positive_number(getattr(region, name), f"{owner} {label}"))


Region = float | Box | Ellipse
"""A plain number is the radius of a disc."""
