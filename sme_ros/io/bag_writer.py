"""Writing ROS 2 bags, with or without ROS."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sme_ros.io.bags import METADATA, STORAGE_SUFFIXES
from sme_ros.io.messages import make, typestore
from sme_ros.io.output import atomic_output
from sme_ros.io.tables.times import seconds
from sme_ros.io.text import PathLike, file_error, read_text
from sme_ros.status import InputError

if TYPE_CHECKING:
    from rosbags.interfaces import Connection, Qos
    from rosbags.rosbag2 import Writer

__all__ = ["BagWriter", "make", "write_bag"]

_TOPIC_NAME = re.compile(r"(/[A-Za-z_]\w*)+", re.ASCII)
_MARK = ("written_by", "sme_ros")


@contextmanager
def write_bag(path: PathLike) -> Iterator[BagWriter]:
    """Write a bag's folder, or a single file if the name ends in .mcap or .db3.

    It appears when the block ends without error. Of existing folders, it replaces only a bag
    that was written here, so that a mistyped name cannot destroy a recording.
    """
    from rosbags.rosbag2 import StoragePlugin, Writer

    path = Path(path)
    if path.is_dir() and not _is_replaceable(path):
        raise file_error(path, None, "this folder holds other files; choose another name")
    with atomic_output(path) as draft:
        is_file = path.suffix in STORAGE_SUFFIXES
        folder = draft.with_name("bag") if is_file else draft
        storage = StoragePlugin.SQLITE3 if path.suffix == ".db3" else StoragePlugin.MCAP
        writer = Writer(folder, version=8, storage_plugin=storage)  # Humble cannot read version 9.
        writer.set_custom_data(*_MARK)
        with writer:
            yield BagWriter(writer)
        if is_file:
            (folder / f"bag{path.suffix}").rename(draft)


class BagWriter:
    """Topics are declared by their first message, and `latched` is read then."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._connections: dict[str, Connection] = {}

    def write(self, topic: str, time_ns: int, message: Any, *, latched: bool = False) -> None:
        """Write a message that came from `make` or from another bag."""
        data = typestore().serialize_cdr(message, message.__msgtype__)
        self.write_raw(topic, message.__msgtype__, time_ns, data, latched=latched)

    def write_raw(
        self,
        topic: str,
        type_name: str,
        time_ns: int,
        data: bytes | memoryview,
        *,
        latched: bool = False,
    ) -> None:
        if not 0 <= time_ns < 2**63:
            raise InputError(f"a bag cannot hold the time {seconds(time_ns):f} s")
        topic = "/" + topic.lstrip("/")
        if topic not in self._connections:
            if not _TOPIC_NAME.fullmatch(topic):
                rule = "use letters, digits and underscores, with no digit after a slash"
                raise InputError(f"ROS allows no topic named {topic!r}; {rule}")
            self._connections[topic] = self._writer.add_connection(
                topic, type_name, typestore=typestore(), offered_qos_profiles=[_qos(latched)]
            )
        if self._connections[topic].msgtype != type_name:
            raise InputError(f"the topic {topic} is given for two types of message")
        self._writer.write(self._connections[topic], int(time_ns), data)


def _qos(latched: bool) -> Qos:
    from rosbags import interfaces as ros

    default = ros.QosTime(0, 0)
    return ros.Qos(
        history=ros.QosHistory.KEEP_LAST,
        depth=10,
        reliability=ros.QosReliability.RELIABLE,
        durability=ros.QosDurability.TRANSIENT_LOCAL if latched else ros.QosDurability.VOLATILE,
        deadline=default,
        lifespan=default,
        liveliness=ros.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=default,
        avoid_ros_namespace_conventions=False,
    )


def _is_replaceable(folder: Path) -> bool:
    files = list(folder.iterdir())
    return not files or (
        sorted(file.suffix for file in files) == [".mcap", ".yaml"]
        and folder / METADATA in files
        and ": ".join(_MARK) in read_text(folder / METADATA)
    )
