"""A large array as a short string, such as "f8:2x3:eJxj...", with every bit kept.

The last part is base 64 of zlib of the little-endian values, all first bytes first. Like bytes of
like numbers then stand together, and compress well.
"""

from __future__ import annotations

import base64
import math
import zlib
from typing import Any

import numpy as np

_MOST_EXPANSION = 100
"""Bytes to a character. With no limit, a small file could fill the memory."""


def pack(array: Any) -> str:
    kind = "f8" if array.dtype.kind == "f" else "u4"
    planes = array.astype(f"<{kind}").reshape(-1, 1).view(np.uint8).T.tobytes()
    data = zlib.compress(planes)
    if len(planes) > _MOST_EXPANSION * len(data):
        weaker = zlib.compressobj(strategy=zlib.Z_HUFFMAN_ONLY)
        data = weaker.compress(planes) + weaker.flush()
    return f"{kind}:{'x'.join(map(str, array.shape))}:{base64.b64encode(data).decode()}"


def unpack(text: str) -> Any:
    """Floats or indices, or a ValueError."""
    kind, lengths, data = text.split(":")
    shape = tuple(map(int, lengths[:40].split("x")))
    width = {"f8": 8, "u4": 4}[kind]
    size = width * math.prod(shape)
    if min(shape) < 0 or max(size, *shape) > _MOST_EXPANSION * len(text):
        raise ValueError("a packed array is larger than its text allows")
    try:
        planes = zlib.decompressobj().decompress(base64.b64decode(data, validate=True), size + 1)
    except zlib.error as error:
        raise ValueError(f"a packed array is damaged: {error}") from None
    values = np.frombuffer(planes, np.uint8).reshape(width, size // width).T.copy()
    return values.view(f"<{kind}").reshape(shape).astype(float if kind == "f8" else np.intp)
