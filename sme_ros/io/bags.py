"""Reading ROS 1 and ROS 2 bags, with or without ROS. None is read as shorter in silence."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sme_ros.io.bag_storage import (
    METADATA,
    ROS1_SUFFIXES,
    STORAGE_IDS,
    open_readers,
    reporting_damage,
)
from sme_ros.io.text import PathLike, file_error
from sme_ros.io.typestore import recorded_typestore, typestore

if TYPE_CHECKING:
    from rosbags.typesys.store import Typestore

STORAGE_SUFFIXES = tuple(STORAGE_IDS)


@dataclass(frozen=True)
class Topic:
    name: str
    type: str
    """Such as sensor_msgs/msg/CameraInfo, in a ROS 1 bag too."""
    count: int
    latched: bool
    """Every publisher was transient local."""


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
        """As `raw`, but decoded. A ROS 1 message reads as its ROS 2 counterpart would.

        A type that is neither standard nor our own is decoded by the definition in the bag or,
        if there is none, by `definitions`, which holds the text of .msg files by type.
        """
        stores = {topic: self._typestore(topic, definitions or {}) for topic in topics}
        for topic, time_ns, data in self.raw(stores):
            try:
                message = stores[topic].deserialize_cdr(data, topic.type)
            except Exception as error:  # Generated decoders fail in many ways.
                cause = f"the message on {topic.name} at {time_ns} ns is no valid {topic.type}"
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
