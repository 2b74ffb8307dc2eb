"""The regions of the image that can hold a keypoint's true projection, centred on its detection."""

from dataclasses import dataclass

from sme_ros.arrays import finite_array, positive_number


@dataclass(frozen=True)
class Box:
    """A rectangle along the image axes, in pixels."""

    half_width: float
    half_height: float

    def __post_init__(self) -> None:
        positive_number(self.half_width, "a box's half width")
        positive_number(self.half_height, "a box's half height")


@dataclass(frozen=True)
class Ellipse:
    """An ellipse, in pixels. Its first axis is turned by `angle` radians from +u towards +v."""

    first_semi_axis: float
    second_semi_axis: float
    angle: float = 0.0

    def __post_init__(self) -> None:
        positive_number(self.first_semi_axis, "an ellipse's first semi-axis")
        positive_number(self.second_semi_axis, "an ellipse's second semi-axis")
        finite_array(self.angle, "an ellipse's angle", ())


Region = float | Box | Ellipse
"""A plain number is the radius of a disc."""
