"""Two kinds of array that never lose track of a real number.

`MidRad` holds floats and a bound on their error, and is fast. `Exact` holds fractions. Code written
against `Reals` runs on both. A plain float operand is taken to be exact.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.status import InputError

EPS = 2.0**-52
"""This is twice the unit roundoff. A sum of n products errs by under n·EPS·Σ|products|."""
TINY = 1e-140
"""This is the least radius of a value. It covers underflow, and its square does not underflow."""

_MAX_BITS = 2**30
_MAX_BIT_PRODUCTS = 2**43
"""These limit one operation on exact numbers to 128 MB of digits, and to about ten seconds."""
_FEW_NUMBERS = 2000


@dataclass(frozen=True, eq=False)
class Grouping:
    """A plan for adding up the places of an array that bear the same label."""

    places: Indices
    starts: Indices
    longest: int

    @classmethod
    def by(cls, labels: Indices, count: int) -> Grouping:
        """Plan groups 0 to count - 1, each with a padding zero. A label of -1 is in no group."""
        return cls._planned(labels.astype(np.intp, copy=False).tobytes(), count)

    @classmethod
    @lru_cache(128)
    def _planned(cls, packed_labels: bytes, count: int) -> Grouping:
        labels = np.frombuffer(packed_labels, np.intp)
        padded = np.concatenate([labels, np.arange(count)])
        order = np.argsort(padded, kind="stable")[np.count_nonzero(padded < 0) :]
        starts = np.searchsorted(padded[order], np.arange(count))
        longest = int(np.diff(starts, append=len(order)).max())
        return cls(np.minimum(order, labels.size), starts, longest)

    def add(self, values: Any) -> Any:
        return np.add.reduceat(pad_with_zero(values).take(self.places, -1), self.starts, axis=-1)


def pad_with_zero(values: Any) -> Any:
    padded = np.zeros((*values.shape[:-1], values.shape[-1] + 1), values.dtype)
    padded[..., :-1] = values
    return padded


class Reals(ABC):
    """An array of real numbers, with NumPy's broadcasting."""

    __array_ufunc__ = None  # so that `array @ reals` comes to us

    @classmethod
    @abstractmethod
    def of(cls, values: Any) -> Reals: ...

    @classmethod
    @abstractmethod
    def concatenate(cls, parts: Sequence[Any], axis: int = 0) -> Reals: ...

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]: ...

    @property
    @abstractmethod
    def nearest(self) -> Floats:
        """The floats closest to the values, which may guide a search but prove nothing."""

    @abstractmethod
    def rearranged(self, move: Callable[[Any], Any]) -> Reals:
        """Return the array after a function that only copies elements or inserts zeros."""

    @abstractmethod
    def grouped(self, grouping: Grouping) -> Reals:
        """Return the sum of each group along the last axis."""

    @abstractmethod
    def magnitudes(self) -> Floats:
        """Return floats that are at least the absolute values."""

    @abstractmethod
    def signs(self) -> Floats:
        """Return 1 where a value is surely positive, -1 where it is surely negative, or else 0."""

    @abstractmethod
    def is_diagonally_dominant(self) -> bool:
        """Return whether each diagonal entry surely exceeds the absolute sum of its row's rest."""

    @abstractmethod
    def __neg__(self) -> Reals: ...

    @abstractmethod
    def __add__(self, other: Any) -> Reals: ...

    @abstractmethod
    def __mul__(self, other: Any) -> Reals: ...

    @abstractmethod
    def __matmul__(self, other: Any) -> Reals: ...

    def __sub__(self, other: Any) -> Reals:
        return self + -other

    def __rsub__(self, other: Any) -> Reals:
        return -self + other

    def __rmatmul__(self, other: Any) -> Reals:
        return self.of(other) @ self

    def __getitem__(self, key: Any) -> Reals:
        return self.rearranged(lambda array: array[key])

    def reshape(self, *shape: int) -> Reals:
        return self.rearranged(lambda array: array.reshape(shape))

    def transposed(self) -> Reals:
        """Return the array with its last two axes swapped."""
        return self.rearranged(lambda array: array.swapaxes(-1, -2))


class MidRad(Reals):
    """Each true value is within `radius` of `middle`. After an overflow, every test fails."""

    __slots__ = ("middle", "radius")

    def __init__(self, middle: Floats, radius: Floats) -> None:
        self.middle, self.radius = middle, radius

    @classmethod
    def of(cls, values: Any) -> MidRad:
        if type(values) is MidRad:
            return values
        if type(values) is Exact:
            middle = values.nearest
            return cls(middle, EPS * abs(middle) + TINY)
        middle = np.asarray(values, dtype=float)
        return cls(middle, np.full(middle.shape, TINY))

    @classmethod
    def concatenate(cls, parts: Sequence[Any], axis: int = 0) -> MidRad:
        balls = [cls.of(part) for part in parts]
        middles, radii = [ball.middle for ball in balls], [ball.radius for ball in balls]
        return cls(np.concatenate(middles, axis), np.concatenate(radii, axis))

    @staticmethod
    def _rounded(middle: Floats, radius: Floats, operations: int) -> MidRad:
        """Allow for the rounding of the radius itself, which took at most so many operations."""
        radius *= 1 + (operations + 2) * EPS
        radius += TINY
        return MidRad(middle, radius)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.middle.shape

    @property
    def nearest(self) -> Floats:
        return self.middle

    def rearranged(self, move: Callable[[Any], Any]) -> MidRad:
        return MidRad(move(self.middle), move(self.radius))

    def grouped(self, grouping: Grouping) -> MidRad:
        n = grouping.longest
        radius = grouping.add(self.radius + n * EPS * abs(self.middle))
        return self._rounded(grouping.add(self.middle), radius, n + 2)

    def magnitudes(self) -> Floats:
        return np.nextafter(abs(self.middle) + self.radius, np.inf)

    def signs(self) -> Floats:
        sure = np.isfinite(self.middle) & (abs(self.middle) > self.radius)
        return np.where(sure, np.sign(self.middle), 0.0)

    def ends(self) -> tuple[Floats, Floats]:
        """Return lower and upper bounds on the values. They are NaN after an overflow."""
        middle = np.where(np.isfinite(self.middle), self.middle, np.nan)
        low, high = middle - self.radius, middle + self.radius
        return np.nextafter(low, -np.inf), np.nextafter(high, np.inf)

    @classmethod
    def between(cls, low: Floats, high: Floats) -> MidRad:
        middle = low / 2 + high / 2
        return cls._rounded(middle, np.maximum(high - middle, middle - low), 1)

    def __truediv__(self, other: MidRad) -> MidRad:
        """Divide by values that are surely positive. Any other divisor gives NaN."""
        low, high = other.ends()
        low = np.where(low > 0, low, np.nan)
        return self * self.between(np.nextafter(1 / high, 0), np.nextafter(1 / low, np.inf))

    def is_diagonally_dominant(self) -> bool:
        n = len(self.middle)
        rows = (abs(self.middle) + self.radius).sum(axis=1) * (1 + (n + 3) * EPS) + TINY
        return bool(np.all(self.middle.diagonal() > rows / 2))

    def __neg__(self) -> MidRad:
        return MidRad(-self.middle, self.radius)

    def __add__(self, other: Any) -> MidRad:
        return self._sum(np.add, other)

    def __sub__(self, other: Any) -> MidRad:
        return self._sum(np.subtract, other)

    def __mul__(self, other: Any) -> MidRad:
        return self._product(np.multiply, other, 1)

    def __matmul__(self, other: Any) -> MidRad:
        return self._product(np.matmul, other, self.middle.shape[-1])

    def __rmatmul__(self, other: Any) -> MidRad:
        return self._product(lambda a, b: b @ a, other, np.shape(other)[-1])

    def _operand(self, other: Any) -> tuple[Floats, Floats | None]:
        """Return a middle and a radius. Plain floats have no radius, which halves the work."""
        if type(other) in (MidRad, Exact):
            ball = self.of(other)
            return ball.middle, ball.radius
        return np.asarray(other, dtype=float), None

    def _sum(self, combine: Any, other: Any) -> MidRad:
        other_middle, other_radius = self._operand(other)
        middle = combine(self.middle, other_middle)
        radius = self.radius + EPS * abs(middle)
        return self._rounded(middle, radius if other_radius is None else radius + other_radius, 3)

    def _product(self, times: Any, other: Any, terms: int) -> MidRad:
        """|AB - fl(ab)| ≤ (α + terms·EPS·|a|)|b| + (|a| + α)β, for A = a ± α and B = b ± β."""
        other_middle, other_radius = self._operand(other)
        size = abs(self.middle)
        radius = times(terms * EPS * size + self.radius, abs(other_middle))
        if other_radius is not None:
            radius += times(size + self.radius, other_radius)
        return self._rounded(times(self.middle, other_middle), radius, terms + 4)


def require_room(count: int, bits: int, products: int = 0) -> None:
    """Refuse to make `count` integers of this length, or to multiply so many pairs of bits."""
    if count * bits > _MAX_BITS or products > _MAX_BIT_PRODUCTS:
        raise InputError(f"{count:,} exact numbers of {bits:,} bits are beyond the limit on size")


class Exact(Reals):
    """Python integers over one positive denominator.

    One extreme value lengthens them all, so each large operation first checks that it has room.
    """

    __slots__ = ("denominator", "numerators")

    def __init__(self, numerators: Any, denominator: int) -> None:
        self.numerators, self.denominator = np.asarray(numerators, dtype=object), denominator

    @classmethod
    def of(cls, values: Any) -> Exact:
        """Convert finite floats, integers or Fractions."""
        if isinstance(values, Exact):
            return values
        array = np.asarray(values)
        ratios = [value.as_integer_ratio() for value in array.ravel().tolist()]
        common = math.lcm(*{denominator for _, denominator in ratios})
        require_room(len(ratios), common.bit_length())
        # A Fraction may hold NumPy's integers, which overflow.
        numerators = np.array([int(n) * (common // int(d)) for n, d in ratios], dtype=object)
        return cls(numerators.reshape(array.shape), common)

    @classmethod
    def concatenate(cls, parts: Sequence[Any], axis: int = 0) -> Exact:
        arrays = [cls.of(part) for part in parts]
        common = math.lcm(*(array.denominator for array in arrays))
        return cls(np.concatenate([array._over(common) for array in arrays], axis), common)

    def _over(self, denominator: int) -> Any:
        factor = denominator // self.denominator
        require_room(self.numerators.size, factor.bit_length())
        return self.numerators * factor

    @property
    def bits(self) -> int:
        """The length of the longest numerator."""
        return max((int(value).bit_length() for value in self.numerators.flat), default=0)

    def _require_room_for_product(self, other: Exact, count: int, terms: int) -> None:
        if count * terms > _FEW_NUMBERS:
            first, second = self.bits, other.bits
            require_room(count, first + second, count * terms * first * second)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.numerators.shape

    @property
    def nearest(self) -> Floats:
        """The correctly rounded values. All are NaN if one is beyond the range of floats."""
        try:
            return np.asarray(self.numerators / self.denominator, dtype=float)
        except OverflowError:
            return np.full(self.numerators.shape, np.nan)

    @property
    def fractions(self) -> Any:
        """The values, as an array of Fractions."""
        return np.frompyfunc(Fraction, 2, 1)(self.numerators, self.denominator)

    def rearranged(self, move: Callable[[Any], Any]) -> Exact:
        return Exact(move(self.numerators), self.denominator)

    def grouped(self, grouping: Grouping) -> Exact:
        return Exact(grouping.add(self.numerators), self.denominator)

    def magnitudes(self) -> Floats:
        return np.nextafter(abs(self.nearest), np.inf)

    def signs(self) -> Floats:
        return np.asarray(np.sign(self.numerators), dtype=float)

    def is_diagonally_dominant(self) -> bool:
        return bool(np.all(2 * self.numerators.diagonal() > abs(self.numerators).sum(axis=1)))

    def __neg__(self) -> Exact:
        return Exact(-self.numerators, self.denominator)

    def __add__(self, other: Any) -> Exact:
        other = self.of(other)
        common = math.lcm(self.denominator, other.denominator)
        return Exact(self._over(common) + other._over(common), common)

    def __mul__(self, other: Any) -> Exact:
        other = self.of(other)
        count = np.broadcast(self.numerators, other.numerators).size
        self._require_room_for_product(other, count, 1)
        return Exact(self.numerators * other.numerators, self.denominator * other.denominator)

    def __matmul__(self, other: Any) -> Exact:
        other = self.of(other)
        left, right = self.shape, other.shape
        batches = (
            math.prod(np.broadcast_shapes(left[:-2], right[:-2])) if left[2:] or right[2:] else 1
        )
        count = batches * math.prod(left[-2:-1]) * (right[-1] if right[1:] else 1)
        self._require_room_for_product(other, count, left[-1])
        return Exact(self.numerators @ other.numerators, self.denominator * other.denominator)
