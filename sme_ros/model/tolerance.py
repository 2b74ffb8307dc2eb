"""How accurate a pose must be, and whether a bound proves that it is."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, one_of
from sme_ros.model.frames import lengths
from sme_ros.status import InputError

TOLERANCE_AXES = ("frame", "object")
_LIMITS = ("x", "y", "z", "angle")


@dataclass(frozen=True, eq=False, init=False)
class Tolerance:
    """How far the true pose may be from the published centre. Infinity means no limit.

    Attributes:
        position: The maximum error of `point` either way along x, y and z, in metres.
        angle: The maximum geodesic error of the rotation, in radians.
        point: The point at which the position is judged, in metres in the model's frame.
        axes: "frame" for the axes of the result's frame, or "object" for the object's own axes,
            as its published rotation has them.
        point_name: A label for `point`, for reports.
    """

    position: Floats
    angle: float
    point: Floats
    axes: str
    point_name: str

    def __init__(
        self,
        position: ArrayLike = math.inf,
        angle: float = math.inf,
        point: ArrayLike = (0, 0, 0),
        axes: str = "frame",
        point_name: str = "",
    ) -> None:
        """Check and store the attributes. One number for `position` stands for all three axes.

        Raises:
            InputError: A limit is not positive, none is finite, or the angle is π or more.
        """
        try:
            x, y, z = np.full(3, position, float) if np.ndim(position) == 0 else np.array(position)
            limits = np.array([x, y, z, angle], float)
        except (TypeError, ValueError):
            raise InputError("a tolerance is one distance or three, and one angle") from None
        if not (limits > 0).all():
            raise InputError(f"a tolerance must be positive, not {limits.min():g}")
        if np.isinf(limits).all():
            raise InputError("a tolerance must limit a distance or the angle")
        if math.pi <= limits[3] < math.inf:
            raise InputError(f"every rotation is within {limits[3]:g} radians; is that in degrees?")
        vars(self).update(
            position=limits[:3],
            angle=float(limits[3]),
            point=lengths(point, "a tolerance's point", (3,)),
            axes=one_of(axes, "axes", TOLERANCE_AXES),
            point_name=point_name,
        )

    @property
    def limits(self) -> Floats:
        """The limits on x, y and z in metres, and then on the angle in radians."""
        return np.append(self.position, self.angle)


@dataclass(frozen=True, eq=False, kw_only=True)
class Verdict:
    """How far the true pose is proved to be from the published centre, beside how far it may be.

    Attributes:
        tolerance: The tolerance that was judged.
        center: The published position of the tolerance's point, in metres in the result's frame.
        directions: The tolerance's x, y and z axes in the result's frame, as rows.
        errors: The maximum distance of the true point from `center` along each, in metres.
            It is infinite where no bound was proved.
        angle_error: The maximum error of the rotation in radians, or infinity.
    """

    tolerance: Tolerance
    center: Floats
    directions: Floats
    errors: Floats
    angle_error: float

    @property
    def within(self) -> bool:
        """Whether the tolerance is proved to be met. False does not say that it is broken."""
        return not self._shortfalls.any()

    @property
    def shortfall(self) -> Floats:
        """The metres by which each of `errors` exceeds its limit, or 0 where it does not."""
        return self._shortfalls[:3]

    @property
    def angle_shortfall(self) -> float:
        """The radians by which `angle_error` exceeds its limit, or 0 if it does not."""
        return float(self._shortfalls[3])

    @property
    def axis(self) -> str:
        """Whichever of "x", "y", "z" and "angle" is the most times over its limit, or ""."""
        return "" if self.within else _LIMITS[np.argmax(self._shortfalls / self.tolerance.limits)]

    @property
    def direction(self) -> Floats:
        """That axis in the result's frame, or zeros. A view from across it helps most."""
        return np.array([self.axis == name for name in _LIMITS[:3]]) @ self.directions

    def __str__(self) -> str:
        if self.within:
            return "within tolerance"
        if self.axis == "angle":
            excess, text = self.angle_shortfall, "the angle"
            amount = f"{math.degrees(excess):.3g} deg"
        else:
            excess, text = self.shortfall[_LIMITS.index(self.axis)], f"the position in {self.axis}"
            amount = f"{1000 * excess:.4g} mm"
        cause = "has no bound" if math.isinf(excess) else f"falls short by {amount}"
        return f"not proved within tolerance: {text} {cause}"

    @property
    def _shortfalls(self) -> Floats:
        errors, limits = np.append(self.errors, self.angle_error), self.tolerance.limits
        return np.subtract(errors, limits, out=np.zeros(4), where=~(errors <= limits))
