"""Text files in whichever encoding they were saved, and errors that say where in them."""

import codecs
import io
import logging
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sme_ros.status import InputError

PathLike = str | os.PathLike[str]

_log = logging.getLogger(__name__)

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Python escapes a byte that is not UTF-8 as a surrogate.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive; save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\x89MCAP": "a bag, where a text file is expected",
    b"SQLite format": "a bag, where a text file is expected",
    b"#ROSBAG V": "a bag, where a text file is expected",
    b"\x89HDF": "an HDF5 file; export it as CSV, as DeepLabCut does with save_as_csv=True",
    b"MATLAB 5.0 MAT": "a MATLAB file; export it as CSV",
}


class FileError(InputError):
    """An input error whose message already names the file."""


def file_error(path: PathLike, line: int | None, cause: object) -> FileError:
    """Return an error that names its place. Control characters from the file are escaped."""
    text = f"{path}, line {line}: {cause}" if line else f"{path}: {cause}"
    return FileError(without_controls(text))


def without_controls(text: str) -> str:
    """Escape each character, but for a newline, that a terminal would obey or XML refuses."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


@contextmanager
def located(path: PathLike, line: int | None = None) -> Iterator[None]:
    """Name the file and line in any `InputError` raised inside that names none yet."""
    try:
        yield
    except FileError:
        raise
    except InputError as error:
        raise file_error(path, line, error) from None


def file_and_part(path: PathLike) -> tuple[Path, str | None]:
    """The two halves of FILE:NAME, unless a file has that whole name."""
    file, _, name = str(path).rpartition(":")
    return (
        (Path(file), name)
        if not Path(path).exists() and Path(file).is_file()
        else (Path(path), None)
    )


@contextmanager
def open_text(path: PathLike) -> Iterator[Iterator[str]]:
    """The lines of a file in UTF-8, UTF-16, UTF-32 or, with a warning, Windows-1252."""
    try:
        raw = Path(path).open("rb")  # noqa: SIM115 (closed below)
    except OSError as error:
        raise file_error(path, None, f"cannot be read: {error.strerror}") from None
    with raw:
        encoding = _encoding(raw, path)
        errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
        with io.TextIOWrapper(raw, encoding, errors) as stream:
            yield _with_legacy_bytes(stream, path)


def read_text(path: PathLike) -> str:
    with open_text(path) as lines:
        return "".join(lines)


def _encoding(raw: io.BufferedReader, path: PathLike) -> str:
    head = raw.peek(512)[:512]
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    for magic, kind in _NOT_TEXT.items():
        if head.startswith(magic):
            raise file_error(path, None, f"this is {kind}")
    if 0 in head:
        # Mostly ASCII in UTF-16 has a zero in every other byte.
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) < len(head) / 4 or min(even, odd) > len(head) / 20:
            raise file_error(path, None, "this is not a text file")
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _with_legacy_bytes(lines: Iterable[str], path: PathLike) -> Iterator[str]:
    warned = False
    for number, line in enumerate(lines, 1):
        repaired = line if line.isascii() else line.translate(_WINDOWS_1252)
        if repaired != line and not warned:
            cause = "not UTF-8, so read as Windows-1252; if names look wrong, save it as UTF-8"
            _log.warning("%s", file_error(path, number, cause))
            warned = True
        yield repaired
