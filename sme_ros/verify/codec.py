"""Certificates as JSON. Their dataclasses' field names are the format, so they must not change.

Floats survive JSON exactly. Infinities, which JSON lacks, are the strings "inf" and "-inf".
A field with a default may be absent, so a certificate can gain one and older documents still open.
"""

from __future__ import annotations

import math
import re
import reprlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import MISSING, fields, is_dataclass
from enum import Enum
from fractions import Fraction
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.status import CertificateError
from sme_ros.verify.packing import pack, unpack

Record = TypeVar("Record")

OPTIONAL = {"optional": True}
"""The metadata of a field that is not written while it is None."""
PACKED = {"packed": True}
"""The metadata of a large array, which is written as one string."""
_FRACTION = re.compile(r"-?[0-9]{1,4000}(/[0-9]{1,4000})?")
"""With no exponent, since "1e999999999" would take hours to read."""
_hints = cache(get_type_hints)


def encode(value: Any) -> Any:
    if is_dataclass(value):
        items = ((field, getattr(value, field.name)) for field in fields(value))
        return {
            field.name: pack(item) if field.metadata == PACKED else encode(item)
            for field, item in items
            if item is not None or field.metadata != OPTIONAL
        }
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
    except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise CertificateError(f"the certificate is malformed: {error}") from error


def require(condition: Any, failure: str) -> None:
    if not condition:
        raise CertificateError(failure)


def _decode(kind: Any, value: Any) -> Any:
    if get_origin(kind) in (Union, UnionType):
        options = get_args(kind)
        kind = next((option for option in options if _fits(option, value)), options[0])
    if not _fits(kind, value):
        raise TypeError(f"expected {getattr(kind, '__name__', kind)}, not {reprlib.repr(value)}")
    if kind in (Floats, Indices):
        return _decode_array(value, float if kind == Floats else int)
    if get_origin(kind) is tuple:
        return tuple(_decode(get_args(kind)[0], item) for item in value)
    if isinstance(kind, type) and is_dataclass(kind):
        hints = _hints(kind)
        return kind(**{name: _decode(hints[name], item) for name, item in value.items()})
    if issubclass(kind, Enum):
        return kind[value]
    return None if value is None else kind(value)


def _decode_array(value: list[Any] | str, kind: type) -> Any:
    if isinstance(value, str):
        items = unpack(value)
        fits = (items.dtype == float) == (kind is float)
    else:
        items = np.array(value, dtype=object)
        fits = all(type(item) is kind or _fits(kind, item) for item in items.ravel().tolist())
    if not fits:
        raise ValueError(f"an array is ragged, or holds what is no {kind.__name__}")
    array = items.astype(float if kind is float else np.intp)
    if (np.isnan(array) if kind is float else array < 0).any():
        raise ValueError("an array holds a NaN, or a negative index")
    return array


def _fits(kind: Any, value: Any) -> bool:
    if kind in (Floats, Indices):
        return isinstance(value, list | str)
    if get_origin(kind) is tuple:
        return isinstance(value, list)
    if is_dataclass(kind):
        needed = {f.name for f in fields(kind) if f.default is f.default_factory is MISSING}
        return isinstance(value, dict) and needed <= set(value) <= {f.name for f in fields(kind)}
    if kind is float:
        return value in ("inf", "-inf") or (type(value) in (int, float) and not math.isnan(value))
    if kind is Fraction:
        return type(value) is str and bool(_FRACTION.fullmatch(value))
    return type(value) is (kind if kind in (int, bool, NoneType) else str)
