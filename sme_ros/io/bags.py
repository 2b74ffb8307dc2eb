"""Reading ROS 2 bags, with or without ROS. A damaged bag is reported, never read as shorter."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from sme_ros.io.text import PathLike, file_error
from sme_ros.io.typestore import typestore

if TYPE_CHECKING:
    from rosbags.rosbag2 import Reader

METADATA = "metadata.yaml"
STORAGE_SUFFIXES = (".mcap", ".db3")


@dataclass(frozen=True)
class Topic:
    name: str
    type: str
    """Such as sensor_msgs/msg/CameraInfo."""
    count: int
    latched: bool
    """Every publisher was transient local."""


def is_bag(path: PathLike) -> bool:
    """Whether the path is meant as a bag, and not as a table."""
    path = Path(path)
    suffixes = (*STORAGE_SUFFIXES, ".zstd", ".bag")
    return path.is_dir() or path.name == METADATA or path.suffix in suffixes


@contextmanager
def open_bag(path: PathLike) -> Iterator[Bag]:
    """Open a bag's folder, or a single .mcap or .db3 file."""
    from rosbags.rosbag2 import Reader

    with _plainly_named(_source(Path(path))) as source:
        with _reporting_damage(path):
            reader = Reader(source)
            reader.open()
        with closing(reader):
            yield Bag(Path(path), reader)


class Bag:
    """An open bag. Times are those of recording, in nanoseconds."""

    def __init__(self, path: Path, reader: Reader) -> None:
        self.path = path
        self._reader = reader
        self.topics = {
            name: _topic(name, topic.connections) for name, topic in reader.topics.items()
        }
        self.start_ns, self.end_ns = (
            (reader.start_time, reader.end_time - 1) if reader.message_count else (0, 0)
        )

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
        read: Counter[str] = Counter()
        if connections := [c for c in self._stored_connections() if c.topic in chosen]:
            with _reporting_damage(self.path):
                for connection, time_ns, data in self._reader.messages(connections):
                    read[connection.topic] += 1
                    yield chosen[connection.topic], time_ns, data
        for name, topic in chosen.items():
            if read[name] < topic.count:
                cause = f"{name} holds {read[name]} of the {topic.count} messages that it lists"
                raise file_error(self.path, None, f"the bag is cut off or damaged: {cause}")

    def messages(self, topics: Iterable[Topic]) -> Iterator[tuple[Topic, int, Any]]:
        """As `raw`, but decoded. The types must be standard ones or our own."""
        store, topics = typestore(), list(topics)
        for topic in topics:
            self._check_definition(topic)
        for topic, time_ns, data in self.raw(topics):
            try:
                message = store.deserialize_cdr(data, topic.type)
            except Exception as error:  # Generated decoders fail in many ways.
                cause = f"the message on {topic.name} at {time_ns} ns is no valid {topic.type}"
                raise file_error(self.path, None, cause) from error
            yield topic, time_ns, message

    def _stored_connections(self) -> list[Any]:
        # The connections in metadata.yaml match no message where the storage files state the
        # same QoS another way, as some versions of rosbag2 do.
        storages = getattr(self._reader.storage, "storages", [self._reader.storage])
        return [connection for storage in storages for connection in storage.connections]

    def _check_definition(self, topic: Topic) -> None:
        store = typestore()
        if topic.type not in store.types:
            raise file_error(self.path, None, f"{topic.name} has the unknown type {topic.type}")
        recorded = {c.digest for c in self._reader.connections if c.topic == topic.name}
        if topic.type.startswith("sme_ros/") and recorded - {"", store.hash_rihs01(topic.type)}:
            cause = f"{topic.name} was recorded with another definition of {topic.type}"
            raise file_error(self.path, None, cause)


def _topic(name: str, connections: list[Any]) -> Topic:
    durabilities = {qos.durability.name for c in connections for qos in c.ext.offered_qos_profiles}
    count = sum(connection.msgcount for connection in connections)
    return Topic(name, connections[0].msgtype, count, durabilities == {"TRANSIENT_LOCAL"})


def _source(path: Path) -> Path:
    """What to give rosbags for the path that the user gave."""
    if not path.exists():
        cause = "no such file or folder"
    elif path.name == METADATA or (path.suffix == ".zstd" and path.with_name(METADATA).exists()):
        return path.parent
    elif (path / METADATA).exists() or (path.is_file() and path.suffix in STORAGE_SUFFIXES):
        return path
    elif path.is_file() and path.suffix == ".bag":
        cause = "this is a ROS 1 bag; convert it with rosbags-convert"
    elif path.is_file():
        cause = "this is not a bag; give a bag's folder, or a .mcap or .db3 file"
    elif any(file.suffix in STORAGE_SUFFIXES for file in path.iterdir()):
        cause = (
            f"it has no {METADATA}, as when a recording is cut off; "
            "run 'ros2 bag reindex' on it, or give one of its files"
        )
    else:
        inner = ", ".join(str(file.parent) for file in sorted(path.glob(f"*/{METADATA}")))
        cause = f"this folder is not a bag: it has no {METADATA}"
        cause += f". Did you mean {inner}?" if inner else ""
    raise file_error(path, None, cause)


@contextmanager
def _plainly_named(path: Path) -> Iterator[Path]:
    """The path, or a link to it: rosbags puts it in an SQLite URI without escaping it."""
    if not set("#?%") & set(str(path)):
        yield path
        return
    with TemporaryDirectory() as folder:
        link = Path(folder, "bag" + (path.suffix if path.is_file() else ""))
        link.symlink_to(path.resolve())
        yield link


@contextmanager
def _reporting_damage(path: PathLike) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise
    except Exception as error:  # rosbags lets through the errors of SQLite, zstd, lz4 and struct.
        cause = f"the bag is cut off, damaged or of an unsupported kind: {error}"
        raise file_error(path, None, cause) from error
