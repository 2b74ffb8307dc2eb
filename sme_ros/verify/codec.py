"""Certificates as JSON. Their dataclasses' field names are the format, so they must not change.

Floats survive JSON exactly. Infinities, which JSON lacks, are the strings "inf" and "-inf".
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from enum import Enum
from fractions import Fraction
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.status import CertificateError

Record = TypeVar("Record")


def encode(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: encode(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else encode(value.tolist())
    if isinstance(value, tuple | list):
        return [encode(item) for item in value]
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, Fraction) or (isinstance(value, float) and math.isinf(value)):
        return str(value)
    return value


def decode(kind: type[Record], document: Any) -> Record:
    """The dataclass `kind` from `encode`'s output, or a CertificateError."""
    with refusing_malformed():
        record: Record = _decode(kind, document)
        return record


@contextmanager
def refusing_malformed() -> Iterator[None]:
    """Report arrays that do not fit together, and the like, as a faulty certificate."""
    try:
        with np.errstate(all="ignore"):
            yield
    except CertificateError:
        raise
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise CertificateError(f"the certificate is malformed: {error}") from error


def require(condition: Any, failure: str) -> None:
    if not condition:
        raise CertificateError(failure)


def _decode(kind: Any, value: Any) -> Any:
    if kind == Floats:
        array = np.array(value, dtype=float)
        if np.isnan(array).any():
            raise ValueError("an array holds a NaN")
        return array
    if kind == Indices:
        indices = np.array(value, dtype=np.intp)
        if (indices < 0).any() or indices.tolist() != value:
            raise ValueError("indices must be whole numbers, 0 or more")
        return indices
    if get_origin(kind) in (Union, UnionType):
        chosen = [option for option in get_args(kind) if _fits(option, value)]
        return _decode(chosen[0] if chosen else get_args(kind)[0], value)
    if not _fits(kind, value):
        raise TypeError(f"expected {getattr(kind, '__name__', kind)}, not {str(value)[:60]}")
    if get_origin(kind) is tuple:
        return tuple(_decode(get_args(kind)[0], item) for item in value)
    if isinstance(kind, type) and is_dataclass(kind):
        hints = get_type_hints(kind)
        return kind(**{name: _decode(hints[name], item) for name, item in value.items()})
    if issubclass(kind, Enum):
        return kind[value]
    return None if value is None else kind(value)


def _fits(kind: Any, value: Any) -> bool:
    if get_origin(kind) is tuple or kind in (Floats, Indices):
        return isinstance(value, list)
    if is_dataclass(kind):
        return isinstance(value, dict) and set(value) == {field.name for field in fields(kind)}
    if kind is float:
        return value in ("inf", "-inf") or (type(value) in (int, float) and not math.isnan(value))
    return type(value) is (kind if kind in (int, bool, NoneType) else str)
