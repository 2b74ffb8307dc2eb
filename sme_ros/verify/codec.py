"""Certificates as JSON, and the checks of their form. The dataclasses' field names are the format.

Floats survive JSON exactly. Infinities, which JSON lacks, are the strings "inf" and "-inf".
A field with a default may be absent, so a certificate can gain one and older documents still open.

NumPy broadcasts an array of the wrong shape, and counts a negative index from the end. Either
could make a proof about one problem pass for another. So each `require_` function checks the form
of a value, and raises a CertificateError.
"""

from __future__ import annotations

import base64
import math
import re
import reprlib
import zlib
from collections.abc import Iterator, Sized
from contextlib import contextmanager
from dataclasses import MISSING, fields, is_dataclass
from enum import Enum
from fractions import Fraction
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.status import CertificateError

Record = TypeVar("Record")
Lengths = tuple[int | None, ...]
"""An array's shape, where None is any length."""

OPTIONAL = {"optional": True}
"""A field with this metadata is not written while it is None."""
PACKED = {"packed": True}
"""An array with this metadata is written as one string."""

_MAX_EXPANSION = 100
"""A packed array has at most this many bytes for each character of its text."""
_MAX_UNPACKED = 2**28
"""The packed arrays of one document have at most this many bytes in all."""
_PACKED_HEADING = re.compile(r"(?:f8|u4):([0-9x]{1,40}):")
_FRACTION = re.compile(r"-?[0-9]{1,4000}(/[0-9]{1,4000})?")
"""A fraction has no exponent, since "1e999999999" would take hours to read."""
_hints = cache(get_type_hints)


def pack(array: Any) -> str:
    """Write an array as "f8:2x3:data", or with "u4" if it holds indices.

    The data are base 64 of zlib of the little-endian values, with all first bytes first. Similar
    bytes then stand together, and compress well.
    """
    kind = "f8" if array.dtype.kind == "f" else "u4"
    planes = array.astype(f"<{kind}").reshape(-1, 1).view(np.uint8).T.tobytes()
    data = zlib.compress(planes)
    if len(planes) > _MAX_EXPANSION * len(data):
        weaker = zlib.compressobj(strategy=zlib.Z_HUFFMAN_ONLY)
        data = weaker.compress(planes) + weaker.flush()
    return f"{kind}:{'x'.join(map(str, array.shape))}:{base64.b64encode(data).decode()}"


def unpack(text: str) -> Any:
    """Read what `pack` wrote, or raise a ValueError."""
    if not _PACKED_HEADING.match(text):
        raise ValueError("a packed array has no heading")
    kind, lengths, data = text.split(":")
    shape = tuple(map(int, lengths.split("x")))
    width = {"f8": 8, "u4": 4}[kind]
    size = width * math.prod(shape)
    if max(size, *shape) > _MAX_EXPANSION * len(text):
        raise ValueError("a packed array is larger than its text allows")
    try:
        planes = zlib.decompressobj().decompress(base64.b64decode(data, validate=True), size + 1)
    except zlib.error as error:
        raise ValueError(f"a packed array is damaged: {error}") from None
    values = np.frombuffer(planes, np.uint8).reshape(width, size // width).T.copy()
    return values.view(f"<{kind}").reshape(shape).astype(float if kind == "f8" else np.intp)


def _unpacked_bytes(value: Any) -> int:
    """Return how much memory the packed arrays in a document would take, by their headings."""
    if isinstance(value, dict | list):
        return sum(map(_unpacked_bytes, value.values() if isinstance(value, dict) else value))
    heading = _PACKED_HEADING.match(value) if isinstance(value, str) else None
    return 8 * math.prod(map(int, heading[1].split("x"))) if heading else 0


def encode(value: Any) -> Any:
    if is_dataclass(value):
        items = ((field, getattr(value, field.name)) for field in fields(value))
        return {
            field.name: pack(item) if "packed" in field.metadata else encode(item)
            for field, item in items
            if item is not None or "optional" not in field.metadata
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
    """Read the dataclass `kind` from what `encode` wrote, or raise a CertificateError."""
    with refusing_malformed():
        require(
            _unpacked_bytes(document) <= _MAX_UNPACKED, "the arrays are beyond the limit on size"
        )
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


def require_floats(array: Any, name: str, shape: Lengths, *, infinite: bool = False) -> None:
    """Require doubles of this shape, none of them NaN, and all finite unless `infinite`."""
    _require_array(array, name, shape, np.float64)
    valid = ~np.isnan(array) if infinite else np.isfinite(array)
    require(valid.all(), f"{name} holds a number that is not finite")


def require_symmetric(matrix: Any, name: str, size: int) -> None:
    require_floats(matrix, name, (size, size))
    require((matrix == matrix.T).all(), f"{name} is not symmetric")


def require_indices(
    indices: Any, name: str, shape: Lengths, count: float, *, repeats: bool = False
) -> None:
    """Require indices below `count`. Unless `repeats`, no index or row may come twice."""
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
    """Limit the length of a list that takes longer to check than to write."""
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
