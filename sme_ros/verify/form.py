"""What is checked of a certificate before any proof: that its arrays are what they claim to be.

NumPy broadcasts an array of the wrong shape, and counts a negative index from the end. Either
could make a proof about one problem pass for another. Each check raises a CertificateError.
"""

from __future__ import annotations

import math
from collections.abc import Sized
from typing import Any

import numpy as np

from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.verify.codec import require

Lengths = tuple[int | None, ...]
"""An array's shape, where None is any length."""


def require_floats(array: Any, name: str, shape: Lengths, *, infinite: bool = False) -> None:
    """Doubles of this shape, none of them NaN, and all finite unless `infinite`."""
    _require_array(array, name, shape, np.float64)
    valid = ~np.isnan(array) if infinite else np.isfinite(array)
    require(valid.all(), f"{name} holds a number that is not finite")


def require_symmetric(matrix: Any, name: str, size: int) -> None:
    require_floats(matrix, name, (size, size))
    require((matrix == matrix.T).all(), f"{name} is not symmetric")


def require_indices(
    indices: Any, name: str, shape: Lengths, count: float, *, repeats: bool = False
) -> None:
    """Places among `count` things. Unless `repeats`, no index (in a table, no row) comes twice."""
    _require_array(indices, name, shape, np.intp)
    if indices.size:
        require(indices.min() >= 0 and indices.max() < count, f"{name} holds an index out of range")
    if indices.size and not repeats:
        rows = indices.reshape(len(indices), -1).tolist()
        require(len(set(map(tuple, rows))) == len(rows), f"{name} holds a repeat")


def require_count(value: Any, name: str, most: float = math.inf, least: int = 0) -> None:
    require(type(value) is int, f"{name} is not a whole number")
    require(least <= value <= most, f"{name} is {value}, but must be from {least} to {most}")


def require_at_most(items: Sized, name: str, most: int) -> None:
    """A cap on whatever costs more to check than to write down."""
    require(len(items) <= most, f"{name} are {len(items)}, more than the limit of {most}")


def require_ellipsoid(ellipsoid: Any, name: str, dimension: int) -> None:
    require(type(ellipsoid) is Ellipsoid, f"{name} is not an ellipsoid")
    require_floats(ellipsoid.center, f"the centre of {name}", (dimension,))
    require_symmetric(ellipsoid.shape, f"the shape of {name}", dimension)


def require_ball(ball: Any, name: str) -> None:
    require(type(ball) is RotationBall, f"{name} is not a ball of rotations")
    require_floats(ball.center_xyzw, f"the centre of {name}", (4,))
    require(abs(math.hypot(*ball.center_xyzw) - 1) < 1e-6, f"the centre of {name} is not a unit")
    require(
        isinstance(ball.radius, float) and 0 < ball.radius <= math.pi,
        f"the radius of {name} is not in (0, π]",
    )


def _require_array(array: Any, name: str, shape: Lengths, dtype: type) -> None:
    require(type(array) is np.ndarray and array.dtype == dtype, f"{name} is of the wrong type")
    if array.shape == shape or (array.shape == (0,) and shape[:1] in ((0,), (None,))):
        return  # JSON writes any array with no rows as [].
    fits = array.ndim == len(shape) and all(
        wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
    )
    require(fits, f"{name} has shape {array.shape}, not {shape}".replace("None", "any"))
