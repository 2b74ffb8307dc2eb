"""How well a task needs a pose to be known, and whether it is."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, one_of
from sme_ros.status import InputError
from sme_ros.verify.acting.transforms import lengths

TOLERANCE_AXES = ("frame", "object")
_LIMITS = ("x", "y", "z", "angle")


@dataclass(frozen=True, eq=False, init=False)
class Tolerance:
    """How far the truth may be from the published centre. Infinity is no limit."""

    position: Floats
    """Metres either way along x, y and z, at `point`."""
    angle: float
    """Radians, geodesic."""
    point: Floats
    """Metres, in the model's frame."""
    axes: str
    """Those of the result's "frame", or of the "object" as its published rotation has them."""
    point_name: str

    def __init__(
        self,
        position: ArrayLike = math.inf,
        angle: float = math.inf,
        point: ArrayLike = (0, 0, 0),
        axes: str = "frame",
        point_name: str = "",
    ) -> None:
        """One number for `position` stands for all three axes."""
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
        """Those of x, y, z and the angle."""
        return np.append(self.position, self.angle)


@dataclass(frozen=True, eq=False, kw_only=True)
class Verdict:
    """How far the truth is proved to be from the published centre, beside how far it may be."""

    tolerance: Tolerance
    center: Floats
    """The published position of the tolerance's point."""
    directions: Floats
    """The tolerance's x, y and z in the result's frame, as rows."""
    errors: Floats
    """The true point is within so many metres of `center` along each; infinite if not proved."""
    angle_error: float
    """Likewise for the rotation, in radians."""

    @property
    def within(self) -> bool:
        """Whether the tolerance is proved to be met. False does not say that it is broken."""
        return not self._shortfalls.any()

    @property
    def shortfall(self) -> Floats:
        """By how many metres each of `errors` is too large; 0 where it is not."""
        return self._shortfalls[:3]

    @property
    def angle_shortfall(self) -> float:
        return float(self._shortfalls[3])

    @property
    def axis(self) -> str:
        """Of "x", "y", "z" and "angle", the most times over its limit; "" if none is over."""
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
