"""A cache of the checks that have passed.

A search tries its proofs as it goes, and the gate then asks the same questions. They are recognised
by a SHA-256 digest of every number in them, so the search is not trusted.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import fields
from enum import Enum
from fractions import Fraction
from functools import cache, lru_cache, wraps
from typing import Any, ParamSpec

import numpy as np

from sme_ros.verify.arithmetic import Exact, MidRad

Arguments = ParamSpec("Arguments")

_MAX_REMEMBERED = 10_000
_PLAIN = frozenset({type(None), bool, int, float, str, Fraction})
_ARRAYS = (np.ndarray, np.generic)


def remembered(check: Callable[Arguments, bool]) -> Callable[Arguments, bool]:
    """Cache a check that depends only on its arguments. An exact check is never skipped."""
    passed: set[bytes] = set()

    @wraps(check)
    def check_once(*arguments: Arguments.args, **named: Arguments.kwargs) -> bool:
        if named or any(value is Exact or type(value) is Exact for value in arguments):
            return check(*arguments, **named)
        if (key := digest(arguments)) not in passed:
            if not check(*arguments, **named):
                return False
            if len(passed) >= _MAX_REMEMBERED:
                passed.clear()
            passed.add(key)
        return True

    return check_once


def digest(value: Any) -> bytes:
    """Return a digest of arrays, plain values, and tuples or dataclasses of them."""
    parts: list[bytes] = []
    _serialize((value,), parts)
    return hashlib.sha256(b"".join(parts)).digest()


def _serialize(values: Iterable[Any], parts: list[bytes]) -> None:
    """Append the values as bytes. Each part marks its end, so different contents differ."""
    for value in values:
        kind: Any = type(value)
        plain = _PLAIN.issuperset(map(type, value)) if kind is tuple else kind in _PLAIN
        if plain or value is MidRad or isinstance(value, Enum):
            parts.append(f"{value!r};".encode())
        elif isinstance(value, _ARRAYS) and not value.dtype.hasobject:
            parts += _heading(value.dtype, value.shape), value.tobytes()
        else:
            parts.append(f"{kind.__name__}(".encode())
            _serialize(
                value if kind is tuple else [getattr(value, x) for x in _fields(kind)], parts
            )
            parts.append(b")")


@lru_cache(1024)
def _heading(dtype: np.dtype[Any], shape: tuple[int, ...]) -> bytes:
    return f"{dtype.str}{shape}".encode()


@cache
def _fields(kind: type) -> tuple[str, ...]:
    """Return the names of a dataclass's fields, or raise a TypeError for another class."""
    return ("middle", "radius") if kind is MidRad else tuple(field.name for field in fields(kind))
