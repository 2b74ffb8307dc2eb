"""The installed nodes, run in a graph of their own that never leaves this machine."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

import sme_ros.msg
from sme_ros.ros.base.topics import message_type
from sme_ros.ros.player import plain_node

_PATIENCE = 60.0
_WAYS_OUT = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "CYCLONEDDS_URI",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
)


def installed_executable(name: str) -> Path:
    """The installed program. pip's copy in bin/ needs no activated environment."""
    prefixes = Path(sme_ros.msg.__file__).parents
    paths = (prefix / folder / name for prefix in prefixes for folder in ("bin", "lib/sme_ros"))
    return next(filter(Path.is_file, paths))


def keep_dds_local() -> None:
    """Confine this process and its children to loopback, in a domain other than the user's."""
    for variable in _WAYS_OUT:
        os.environ.pop(variable, None)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    domain = 1 + os.getpid() % 100
    os.environ["ROS_DOMAIN_ID"] = str(domain + (os.environ.get("ROS_DOMAIN_ID") == str(domain)))


@contextmanager
def local_graph(log_folder: Path) -> Iterator["LocalGraph"]:
    """Every process that is started in the block ends with it."""
    keep_dds_local()
    os.environ["ROS_LOG_DIR"] = str(log_folder)
    with plain_node("sme_demo") as node, ExitStack() as cleanup:
        yield LocalGraph(node, log_folder, cleanup)


class LocalGraph:
    def __init__(self, node: Node, log_folder: Path, cleanup: ExitStack) -> None:
        self.node, self.namespace = node, f"/sme_demo_{os.getpid()}"
        self._log_folder, self._cleanup = log_folder, cleanup
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._closing = threading.Event()
        self._stop = node.create_guard_condition(self._closing.set)
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()
        cleanup.callback(self._stop_spinning)

    def start(self, executable: str, parameters: Mapping[str, Any]) -> None:
        command = [sys.executable, str(installed_executable(executable)), "--ros-args"]
        command += ["-r", f"__ns:={self.namespace}"]
        for name, value in parameters.items():
            command += ["-p", f"{name}:={value}"]
        with (self._log_folder / executable).open("w") as log:
            process = subprocess.Popen(command, stdout=log, stderr=subprocess.STDOUT)
        self._processes[executable] = process
        self._cleanup.callback(_stop, process)

    def listen(self, topic: str, type_name: str, receive: Callable[[bytes], None]) -> None:
        """Have each message's bytes passed on, from another thread. Wait for the publisher."""
        name = f"{self.namespace}/{topic}"
        self.node.create_subscription(message_type(type_name), name, receive, 1000, raw=True)
        self.wait_until(lambda: self.node.count_publishers(name), f"a publisher of {topic}")

    def wait_until(self, condition: Callable[[], Any], what: str) -> None:
        limit = time.monotonic() + _PATIENCE
        while not condition():
            ended = [
                name for name, process in self._processes.items() if process.poll() is not None
            ]
            if ended or time.monotonic() > limit:
                cause = f"{ended[0]} ended" if ended else f"{_PATIENCE:g} s passed"
                logs = "".join((self._log_folder / name).read_text() for name in self._processes)
                raise ChildProcessError(
                    f"{cause} while waiting for {what}. The nodes said:\n{logs}"
                )
            time.sleep(0.02)

    def _spin(self) -> None:
        while not self._closing.is_set():
            self._executor.spin_once()

    def _stop_spinning(self) -> None:
        self._stop.trigger()
        self._thread.join()
        self._executor.shutdown()


def _stop(process: "subprocess.Popen[bytes]") -> None:
    process.send_signal(signal.SIGINT)
    try:
        process.wait(10)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
