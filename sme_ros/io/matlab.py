"""MATLAB files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sme_ros.io.text import PathLike, file_error


def is_matlab(path: PathLike) -> bool:
    """Whether the path is meant as a MATLAB file. What `save -ascii` writes is a table."""
    head = _head(path)
    is_numerals = bool(head) and not head.strip(b"0123456789+-.eE \t\r\n")
    return Path(path).suffix.lower() == ".mat" and not is_numerals


def read_matlab(path: PathLike, *, simplify: bool = False) -> dict[str, Any]:
    """The variables by name. With `simplify`, structures are dicts and vectors have one axis."""
    from scipy.io import loadmat

    if _head(path).startswith((b"# Created by Octave", b"# name: ", b"Octave-1-")):
        kind = "binary" if _head(path).startswith(b"O") else "text"
        cause = f"this is Octave's {kind} format, not MATLAB's; in Octave, save it with -v7"
        raise file_error(path, None, cause)
    try:
        return loadmat(str(path), appendmat=False, simplify_cells=simplify)
    except NotImplementedError:
        raise file_error(path, None, "MATLAB's -v7.3 format is not read; save with -v7") from None
    except Exception as error:  # SciPy lets through the errors of zlib and struct.
        raise file_error(path, None, f"this is not a readable MATLAB file: {error}") from None


def numeric_arrays(value: Any, name: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """The real vectors and matrices in simplified variables, by names such as run.imu.time.

    Simulink's `signals.values` goes by its structure's name, or by its label if there are several.
    An array of structures of numbers gives a vector for each field.
    """
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        yield from numeric_arrays(_by_field(value), name)
    elif isinstance(value, dict):
        for key, item in value.items():
            inner = f"{name}.{key}".lstrip(".")
            if key == "signals" and isinstance(item, dict) and "values" in item:
                yield from numeric_arrays(item["values"], name)
            elif key == "signals" and isinstance(item, list):
                for number, signal in enumerate(item, 1):
                    label = signal.get("label") if isinstance(signal, dict) else None
                    label = label if isinstance(label, str) and label else f"signals({number})"
                    yield from numeric_arrays({"signals": signal}, f"{name}.{label}")
            elif not key.startswith("__"):
                yield from numeric_arrays(item, inner)
    elif _is_numeric(value):
        yield name, value


def _is_numeric(value: Any) -> bool:
    is_real = isinstance(value, np.ndarray) and value.dtype.kind in "fiub"
    return is_real and value.ndim in (1, 2) and value.size > 0


def _by_field(structures: list[dict[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key in structures[0]:
        items: list[Any] = [structure.get(key) for structure in structures]
        if all(isinstance(item, dict) for item in items):
            fields[key] = items
        elif len({np.shape(item) for item in items if not isinstance(item, list)}) == 1:
            fields[key] = np.array(items) if np.size(items[0]) < len(items) else None
    return fields


def _head(path: PathLike) -> bytes:
    try:
        with Path(path).open("rb") as stream:
            return stream.read(128)
    except OSError as error:
        raise file_error(path, None, f"cannot be read: {error.strerror}") from None
