"""A check that has passed need not be made again.

A search tries its proofs as it goes, and the gate then asks the same questions. They are known
again by a SHA-256 digest of every number in them, so nothing is taken on the search's word.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from fractions import Fraction
from functools import wraps
from typing import Any, ParamSpec

import numpy as np

from sme_ros.verify.arithmetic import Exact, MidRad

Arguments = ParamSpec("Arguments")

_MOST_REMEMBERED = 10_000


def remembered(check: Callable[Arguments, bool]) -> Callable[Arguments, bool]:
    """For a check that depends on its arguments alone. In exact arithmetic it is always made."""
    passed: set[bytes] = set()

    @wraps(check)
    def check_once(*arguments: Arguments.args, **named: Arguments.kwargs) -> bool:
        if named or any(value is Exact or type(value) is Exact for value in arguments):
            return check(*arguments, **named)
        if (key := digest(arguments)) not in passed:
            if not check(*arguments, **named):
                return False
            if len(passed) >= _MOST_REMEMBERED:
                passed.clear()
            passed.add(key)
        return True

    return check_once


def digest(value: Any) -> bytes:
    """Equal only for equal contents: arrays, plain values, and tuples or dataclasses of them."""
    state = hashlib.sha256()
    for part in _contents(value):
        state.update(part)
    return state.digest()


def _contents(value: Any) -> Iterator[bytes]:
    kind = type(value)
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        yield f"{value.dtype.str}{value.shape}".encode()
        yield value.tobytes()
    elif _is_plain(value):
        yield f"{value!r};".encode()
    else:
        if kind is MidRad:
            value = value.middle, value.radius
        elif is_dataclass(value):
            value = tuple(getattr(value, field.name) for field in fields(value))
        elif kind is not tuple:
            raise TypeError(f"a {kind.__name__} has no digest")
        yield f"{kind.__name__}[{len(value)}]".encode()
        for item in value:
            yield from _contents(item)


def _is_plain(value: Any) -> bool:
    """Whether its `repr` is all of it."""
    if type(value) is tuple:
        return all(map(_is_plain, value))
    return value is None or type(value) in (bool, int, float, str, Fraction) or value is MidRad
