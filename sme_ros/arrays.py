"""Array types, and the checks that turn a user's values into them."""

from collections.abc import Collection
from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sme_ros.status import InputError

Floats = NDArray[np.floating]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def finite_array(values: Any, name: str, shape: tuple[int | None, ...]) -> Floats:
    """Copy `values` into a finite float array of `shape`, where None is any length."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    if array.size == 0 and array.ndim == 1 and len(shape) > 1 and not shape[0]:
        array = array.reshape([length or 0 for length in shape])
    if array.ndim != len(shape) or any(
        wanted not in (None, given) for wanted, given in zip(shape, array.shape, strict=True)
    ):
        expected = ", ".join("any" if length is None else str(length) for length in shape)
        raise InputError(f"{name} must have shape ({expected}), not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a NaN or an infinity")
    return array


def positive_number(value: Any, name: str) -> float:
    number = float(finite_array(value, name, ()))
    if number <= 0:
        raise InputError(f"{name} must be positive, not {number:g}")
    return number


def whole_number(value: Any, name: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    """Return `value` if it is among `choices`; otherwise list them, and suggest the nearest."""
    if isinstance(value, str) and value in choices:
        return value
    nearest = get_close_matches(str(value), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise InputError(f"unknown {name} {value!r}; the choices are: {', '.join(choices)}.{hint}")
