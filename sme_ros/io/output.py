"""Output that is whole or absent, and that never replaces an input."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sme_ros.io.text import PathLike, file_error


def check_output(path: PathLike, inputs: Iterable[PathLike]) -> None:
    """Refuse to replace an input, a file in an input folder, or a folder that holds an input."""
    output = Path(path).resolve()
    if not (output.is_file() or output.is_dir()):
        return
    for given in inputs:
        source = Path(given).resolve()
        if source.exists() and (_within(output, source) or _within(source, output)):
            raise file_error(
                path, None, f"writing it would overwrite the input {given}; choose another name"
            )


@contextmanager
def atomic_output(path: PathLike) -> Iterator[Path]:
    """Yield a path of the same name to write a file or a folder at; it becomes `path` on success.

    Missing folders are made. A file replaces a file and a folder a folder, in one step for a file.
    After an error, a power cut or a kill, `path` is never partly written.
    """
    given = Path(path)
    if given.exists() and not (given.is_file() or given.is_dir()):
        yield given  # A pipe or a device, such as /dev/stdout.
        return
    target = given.resolve()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".sme-", dir=target.parent))
    except OSError as error:
        cause = "a file is in its folder's place" if isinstance(error, FileExistsError) else None
        raise file_error(path, None, f"cannot be written: {cause or error.strerror}") from None
    try:
        draft = scratch / given.name
        yield draft
        if target.exists() and target.is_dir() != draft.is_dir():
            kind = "folder" if target.is_dir() else "file"
            raise file_error(path, None, f"cannot be written: a {kind} of that name exists")
        for file in [draft] if draft.is_file() else draft.iterdir():
            _sync(file)
        if target.is_dir():
            target.rename(scratch / f"{draft.name}.old")
        elif target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
        _sync(target.parent)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_text(path: PathLike, text: str) -> None:
    with atomic_output(path) as draft:
        draft.write_text(text, encoding="utf-8")


def _within(path: Path, other: Path) -> bool:
    return any(folder.samefile(other) for folder in (path, *path.parents))


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
