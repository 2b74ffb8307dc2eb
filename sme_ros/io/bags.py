"""Reads ROS 1 and ROS 2 bags, with or without ROS. A bag that is cut short is reported.

A recorder that is killed leaves no metadata, an MCAP file with no end, or an SQLite file whose
latest messages are in a log beside it. Such files are repaired in a temporary folder.
"""

from __future__ import annotations

import logging
import re
import shutil
import struct
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, BinaryIO

import yaml

from sme_ros.io.messages import recorded_typestore, typestore
from sme_ros.io.text import FileError, PathLike, file_error
from sme_ros.io.yaml_data import check_expansion

if TYPE_CHECKING:
    from rosbags.typesys.store import Typestore

METADATA = "metadata.yaml"
STORAGE_IDS = {".mcap": "mcap", ".db3": "sqlite3"}
STORAGE_SUFFIXES = tuple(STORAGE_IDS)
ROS1_SUFFIXES = (".bag", ".active")

_MCAP_MAGIC = b"\x89MCAP0\r\n"
_RECORD = struct.Struct("<BQ")  # An MCAP record's opcode and length.
_FOOTER, _CHUNK, _DATA_END = 0x02, 0x06, 0x0F
_PLAIN_CHUNK_HEAD = 40  # Two times, a size, a checksum, an empty name of compression, a length.

_log = logging.getLogger(__name__)


@contextmanager
def open_readers(path: Path) -> Iterator[list[Any]]:
    """Open the rosbags readers that hold the bag's messages, one after another."""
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
    """Return the files in the order of recording, in which run_2 comes before run_10."""
    files = (file for file in folder.iterdir() if file.suffix in STORAGE_IDS)
    return sorted(files, key=lambda file: (len(file.name), file.name))


def _staged(source: Path, scratch: Path) -> list[Path]:
    """Return what rosbags is to open: links to the files or repaired copies, with metadata."""
    if source.is_file():
        return [_stage(source, scratch, 0)]
    metadata = source / METADATA
    text = metadata.read_bytes() if metadata.exists() else b""
    if tree := yaml.compose(text, yaml.SafeLoader):
        check_expansion(tree, metadata)
    if not (document := yaml.safe_load(text)):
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
    """Give the file a plain name, since rosbags puts it in an SQLite URI without escaping it."""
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


@dataclass(frozen=True)
class Topic:
    """A topic of a bag."""

    name: str
    type: str
    """The type is named as in ROS 2, such as sensor_msgs/msg/CameraInfo, in a ROS 1 bag too."""
    count: int
    latched: bool
    """Whether every publisher was transient local."""


def is_bag(path: PathLike) -> bool:
    """Whether the path is meant as a bag, and not as a table."""
    path = Path(path)
    suffixes = (*STORAGE_SUFFIXES, *ROS1_SUFFIXES, ".zstd")
    return path.is_dir() or path.name == METADATA or path.suffix in suffixes


@contextmanager
def open_bag(path: PathLike) -> Iterator[Bag]:
    """Open a bag's folder, or a single .mcap, .db3 or ROS 1 .bag file."""
    with open_readers(Path(path)) as readers:
        yield Bag(Path(path), readers)


class Bag:
    """An open bag. Times are those of recording, in nanoseconds."""

    def __init__(self, path: Path, readers: list[Any]) -> None:
        self.path = path
        self._readers = readers
        self._is_ros1 = not hasattr(readers[0], "storage")
        self._listed = [connection for reader in readers for connection in reader.connections]
        self._stored = [connection for reader in readers for connection in _stored(reader)]
        names = sorted({connection.topic for connection in self._listed + self._stored})
        self.topics = {name: self._topic(name) for name in names}
        filled = [part for reader in readers for part in _spans(reader) if part.message_count]
        self.start_ns = min((part.start_time for part in filled), default=0)
        self.end_ns = max((part.end_time - 1 for part in filled), default=0)

    def topics_of(self, types: str | Collection[str]) -> list[Topic]:
        """The topics of these types that hold a message."""
        types = [types] if isinstance(types, str) else types
        return [topic for topic in self.topics.values() if topic.type in types and topic.count]

    def find_topic(self, types: str | Collection[str], name: str | None = None) -> Topic:
        """The topic `name`, or else the only topic of these types. An error lists the choices."""
        fitting = self.topics_of(types)
        wanted = types if isinstance(types, str) else " or ".join(types)
        chosen = [t for t in fitting if name is None or t.name.lstrip("/") == name.lstrip("/")]
        if len(chosen) == 1:
            return chosen[0]
        if chosen:
            cause = f"several topics hold {wanted}; choose one of"
        else:
            where = "no topic" if name is None else f"no topic {name!r}"
            cause = f"{where} holds {wanted}; {'these do' if fitting else 'the bag has'}"
        listing = "".join(
            f"\n  {topic.name} ({topic.type}, {topic.count} messages)"
            for topic in fitting or self.topics.values()
        )
        raise file_error(self.path, None, f"{cause}:{listing or ' no topics at all'}")

    def raw(self, topics: Iterable[Topic] | None = None) -> Iterator[tuple[Topic, int, bytes]]:
        """The topic, time and CDR bytes of each message on `topics`, or on all, in order."""
        chosen = {t.name: t for t in (self.topics.values() if topics is None else topics)}
        stores = {name: self._typestore(t, {}) for name, t in chosen.items() if self._is_ros1}
        read: Counter[str] = Counter()
        for reader in self._readers:
            connections = [c for c in _stored(reader) if c.topic in chosen]
            with reporting_damage(self.path):
                for connection, time_ns, data in connections and reader.messages(connections):
                    topic = chosen[connection.topic]
                    read[topic.name] += 1
                    if self._is_ros1:
                        data = bytes(stores[topic.name].ros1_to_cdr(data, topic.type))
                    yield topic, time_ns, data
        for name, topic in chosen.items():
            if read[name] < topic.count:
                cause = f"{name} holds {read[name]} of the {topic.count} messages that it lists"
                raise file_error(self.path, None, f"the bag is cut off or damaged: {cause}")

    def messages(
        self, topics: Iterable[Topic], definitions: Mapping[str, str] | None = None
    ) -> Iterator[tuple[Topic, int, Any]]:
        """Yield the messages of `raw`, decoded. A ROS 1 message reads as its ROS 2 counterpart.

        A type that is neither standard nor our own is decoded by the definition in the bag or,
        if there is none, by `definitions`, which holds the text of .msg files by type.
        """
        stores = {topic: self._typestore(topic, definitions or {}) for topic in topics}
        for topic, time_ns, data in self.raw(stores):
            try:
                message = stores[topic].deserialize_cdr(data, topic.type)
            except Exception as error:  # Generated decoders fail in many ways.
                cause = f"the message on {topic.name} at {time_ns} ns is not a valid {topic.type}"
                raise file_error(self.path, None, cause) from error
            yield topic, time_ns, message

    def _topic(self, name: str) -> Topic:
        listed, stored = (_on(name, connections) for connections in (self._listed, self._stored))
        count = max(sum(c.msgcount for c in connections) for connections in (listed, stored))
        if self._is_ros1:
            latched = all(connection.ext.latching for connection in listed)
        else:
            offered = (qos for c in listed or stored for qos in c.ext.offered_qos_profiles)
            latched = {qos.durability.name for qos in offered} == {"TRANSIENT_LOCAL"}
        return Topic(name, (listed or stored)[0].msgtype, count, latched)

    def _typestore(self, topic: Topic, definitions: Mapping[str, str]) -> Typestore:
        connections = _on(topic.name, self._listed + self._stored)
        if len({connection.msgtype for connection in connections}) > 1:
            raise file_error(self.path, None, f"{topic.name} holds messages of several types")
        if not self._is_ros1 and topic.type in (store := typestore()).types:
            recorded = {connection.digest for connection in connections} - {""}
            if topic.type.startswith("sme_ros/") and recorded - {store.hash_rihs01(topic.type)}:
                cause = f"{topic.name} was recorded with another definition of {topic.type}"
                raise file_error(self.path, None, cause)
            return store
        embedded = next((c.msgdef.data for c in connections if c.msgdef.data), "")
        if not (embedded or self._is_ros1 or topic.type in definitions):
            cause = f"{topic.name} has the unknown type {topic.type}, which the bag does not define"
            raise file_error(self.path, None, cause)
        with reporting_damage(self.path):
            texts = {topic.type: embedded} if embedded or self._is_ros1 else definitions
            return recorded_typestore(tuple(texts.items()))


def _on(topic: str, connections: list[Any]) -> list[Any]:
    return [connection for connection in connections if connection.topic == topic]


def _storages(reader: Any) -> list[Any]:
    """The reader of each file. What metadata.yaml says of them may be stale or differ in form."""
    storage = getattr(reader, "storage", reader)
    return getattr(storage, "storages", [storage])


def _stored(reader: Any) -> list[Any]:
    return [connection for storage in _storages(reader) for connection in storage.connections]


def _spans(reader: Any) -> list[Any]:
    return [getattr(storage, "metadata", storage) for storage in _storages(reader)]
