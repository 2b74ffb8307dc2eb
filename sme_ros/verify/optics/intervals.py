"""Elementwise interval arithmetic, rounded outward."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats


@dataclass(frozen=True, eq=False)
class Interval:
    """Each operation's result holds every value that its operands allow. NaN is no bound."""

    low: Floats
    high: Floats

    __array_ufunc__ = None  # A NumPy scalar on the left defers to the operators here.

    @property
    def magnitude(self) -> Floats:
        return np.maximum(np.abs(self.low), np.abs(self.high))

    def __add__(self, other: Interval | float) -> Interval:
        other = _interval(other)
        return _outward(self.low + other.low, self.high + other.high)

    def __sub__(self, other: Interval) -> Interval:
        return _outward(self.low - other.high, self.high - other.low)

    def __mul__(self, other: Interval | float) -> Interval:
        other = _interval(other)
        corners = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        return _outward(np.min(corners, axis=0), np.max(corners, axis=0))

    def __truediv__(self, other: Interval) -> Interval:
        """Division by a positive interval; by any other, no bound."""
        low = np.where(other.low > 0, other.low, np.nan)
        return self * _outward(1 / other.high, 1 / low)

    __radd__ = __add__
    __rmul__ = __mul__

    def arctan(self) -> Interval:
        """For non-negative values. The allowance is some 40 times the C library's error."""
        return _outward(np.arctan(self.low) * (1 - 1e-14), np.arctan(self.high) * (1 + 1e-14))


def _interval(value: Interval | float) -> Interval:
    return value if isinstance(value, Interval) else Interval(np.array(value), np.array(value))


def _outward(low: Floats, high: Floats) -> Interval:
    return Interval(np.nextafter(low, -np.inf), np.nextafter(high, np.inf))
