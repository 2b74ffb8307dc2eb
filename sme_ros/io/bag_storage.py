"""The files of a bag, opened with rosbags. The user's own are never written to.

A recorder that is killed leaves no metadata, an MCAP file with no end, or an SQLite file whose
latest messages are in a log beside it. Such files are mended in a temporary folder.
"""

from __future__ import annotations

import logging
import re
import shutil
import struct
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO

import yaml

from sme_ros.io.text import FileError, PathLike, file_error

METADATA = "metadata.yaml"
STORAGE_IDS = {".mcap": "mcap", ".db3": "sqlite3"}
ROS1_SUFFIXES = (".bag", ".active")

_MCAP_MAGIC = b"\x89MCAP0\r\n"
_RECORD = struct.Struct("<BQ")  # An MCAP record's opcode and length.
_FOOTER, _CHUNK, _DATA_END = 0x02, 0x06, 0x0F
_PLAIN_CHUNK_HEAD = 40  # Two times, a size, a checksum, an empty name of compression, a length.

_log = logging.getLogger(__name__)


@contextmanager
def open_readers(path: Path) -> Iterator[list[Any]]:
    """Open readers of rosbags' that hold the bag's messages, one after another."""
    from rosbags import rosbag1, rosbag2

    source = _source(path)
    with ExitStack() as stack:
        with reporting_damage(path):
            readers: list[Any]
            if source.is_file() and source.suffix in ROS1_SUFFIXES:
                readers = [rosbag1.Reader(source)]
            else:
                scratch = Path(stack.enter_context(TemporaryDirectory()))
                readers = [rosbag2.Reader(part) for part in _staged(source, scratch)]
            for reader in readers:
                stack.enter_context(reader)
        yield readers


@contextmanager
def reporting_damage(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (PermissionError, FileError):
        raise
    except Exception as error:  # rosbags lets through the errors of SQLite, zstd, lz4 and struct.
        cause = f"the bag is cut off, damaged or of an unsupported kind: {error}"
        if Path(path).suffix in ROS1_SUFFIXES and "index" in str(error):
            cause += " Run ROS 1's 'rosbag reindex' on it"
        raise file_error(path, None, cause) from error


def _source(path: Path) -> Path:
    """The folder or the single file that the user's path stands for."""
    if not path.exists():
        cause = "no such file or folder"
    elif path.name == METADATA or (path.suffix == ".zstd" and path.with_name(METADATA).exists()):
        return path.parent
    elif path.is_file():
        if path.suffix in (*STORAGE_IDS, *ROS1_SUFFIXES):
            return path
        cause = "this is not a bag; give a bag's folder, or a .mcap, .db3 or .bag file"
    elif (path / METADATA).exists() or _storage_files(path):
        return path
    else:
        inner = [*(file.parent for file in path.glob(f"*/{METADATA}")), *path.glob("*.bag")]
        cause = f"this folder is not a bag: it has no {METADATA}"
        cause += f". Did you mean {', '.join(map(str, sorted(inner)))}?" if inner else ""
    raise file_error(path, None, cause)


def _storage_files(folder: Path) -> list[Path]:
    """In the order of recording, in which run_2 comes before run_10."""
    files = (file for file in folder.iterdir() if file.suffix in STORAGE_IDS)
    return sorted(files, key=lambda file: (len(file.name), file.name))


def _staged(source: Path, scratch: Path) -> list[Path]:
    """What to give rosbags: links to the files, or mended copies, and their metadata."""
    if source.is_file():
        return [_stage(source, scratch, 0)]
    metadata = source / METADATA
    document = yaml.safe_load(metadata.read_bytes()) if metadata.exists() else None
    if not document:
        return [_stage(file, scratch, n) for n, file in enumerate(_unlisted_files(source))]
    information = document["rosbag2_bagfile_information"]
    files = [source / Path(name).name for name in information["relative_file_paths"]]
    if missing := [file.name for file in files if not file.exists()]:
        raise file_error(source, None, f"the bag is missing its file {missing[0]}")
    names = [_stage(file, scratch, n).name for n, file in enumerate(files)]
    information["relative_file_paths"] = names
    if not information.get("storage_identifier"):  # As Humble's `ros2 bag reindex` can leave it.
        information["storage_identifier"] = STORAGE_IDS[Path(names[0]).suffixes[0]]
    (scratch / METADATA).write_text(yaml.safe_dump(document), encoding="utf-8")
    return [scratch]


def _unlisted_files(folder: Path) -> list[Path]:
    """The parts of a recording that was never closed."""
    files = _storage_files(folder)
    if packed := [file.name for file in folder.glob("*.zstd") if file.with_suffix("") not in files]:
        cause = f"it has no {METADATA}, and {packed[0]} is compressed; unpack each with 'zstd -d'"
    elif len({re.sub(r"_\d+$", "", file.stem) for file in files}) != 1:
        names = "".join(f"\n  {file}" for file in files)
        cause = f"it has no {METADATA}, and its files are not of one recording; give one:{names}"
    else:
        note = "%s has no %s, as when a recorder is killed; reading its %d file(s) as they are"
        _log.warning(note, folder, METADATA, len(files))
        return [file for file in files if file.stat().st_size or file == files[0]]
    raise file_error(folder, None, cause)


def _stage(file: Path, scratch: Path, number: int) -> Path:
    """The file under a plain name, since rosbags puts it in an SQLite URI without escaping it."""
    suffixes = file.suffixes[-2:] if file.suffix == ".zstd" else [file.suffix]
    staged = scratch / f"part_{number}{''.join(suffixes)}"
    file = file.resolve()
    logs = [kind for kind in ("-wal", "-journal") if _holds_data(Path(f"{file}{kind}"))]
    if staged.suffix == ".db3" and logs:
        for kind in ("", *logs):
            shutil.copyfile(f"{file}{kind}", f"{staged}{kind}")
        _merge_log(staged)
    elif staged.suffix == ".mcap" and _is_unfinished(file):
        _finish_mcap(file, staged)
        _log.warning("%s is cut off, as when a recorder is killed; reading up to the cut", file)
    else:
        staged.symlink_to(file)
    return staged


def _holds_data(file: Path) -> bool:
    return file.exists() and file.stat().st_size > 0


def _merge_log(database: Path) -> None:
    """rosbags opens a database as immutable, and so would miss what is committed in its log."""
    import sqlite3

    with closing(sqlite3.connect(database)) as connection:
        connection.execute("PRAGMA journal_mode = DELETE")


def _is_unfinished(file: Path) -> bool:
    with file.open("rb") as stream:
        if stream.read(len(_MCAP_MAGIC)) != _MCAP_MAGIC:
            return False
        stream.seek(-len(_MCAP_MAGIC), 2)
        return stream.read() != _MCAP_MAGIC


def _finish_mcap(file: Path, finished: Path) -> None:
    """Copy the whole records, and end them with a footer that points to no summary."""
    with file.open("rb") as source, finished.open("wb") as target:
        target.write(source.read(len(_MCAP_MAGIC)))
        target.writelines(_whole_records(source, file.stat().st_size))
        target.write(_RECORD.pack(_FOOTER, 20) + bytes(20) + _MCAP_MAGIC)


def _whole_records(source: BinaryIO, size: int) -> Iterator[bytes]:
    while len(head := source.read(_RECORD.size)) == _RECORD.size:
        opcode, length = _RECORD.unpack(head)
        if opcode in (0, _FOOTER, _DATA_END):
            return
        if length <= size - source.tell():
            yield head + source.read(length)
        elif opcode != _CHUNK or source.read(_PLAIN_CHUNK_HEAD)[28:32] != bytes(4):
            return  # Otherwise the cut is in an uncompressed chunk, whose own records follow.
