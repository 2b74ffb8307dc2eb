"""The installed nodes in processes of their own, on loopback, and the means to talk to them.

Every wait is for a condition, with patience enough for a loaded machine.
"""

import itertools
import os
import signal
import subprocess
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil
import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile

from sme_ros.ros.local_graph import installed_executable, keep_dds_local
from support.ros_interfaces import provide_missing_packages

PATIENCE = 60.0

provide_missing_packages()


def wait_until(condition, describe=lambda: "", pause=time.sleep):
    """Poll until `condition()` is true, and return its value."""
    limit = time.monotonic() + PATIENCE
    while not (value := condition()):
        if time.monotonic() > limit:
            raise TimeoutError(f"gave up after {PATIENCE:g} s. {describe()}")
        pause(0.01)
    return value


def is_alive(process):
    """An orphan stays a zombie where, as in some containers, nothing reaps it."""
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Graph:
    """A DDS domain on loopback, with one node of our own spinning in a thread."""

    def __init__(self):
        keep_dds_local()
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context)
        self.node = rclpy.create_node(
            "harness", context=self._context, start_parameter_services=False
        )
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._namespaces = (f"/test{os.getpid()}_{number}" for number in itertools.count())
        self.reports = {}
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 100)
        self._closing = threading.Event()
        self._stop = self.node.create_guard_condition(self._closing.set)
        self.thread = threading.Thread(target=self._spin, daemon=True)
        self.thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop.trigger()
        self.thread.join()
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()

    def start(self, executable, *, reliable=(), tf_of=None, prefix=None, **parameters):
        """Start a node in a new namespace. `reliable` names the inputs that may lose nothing.

        It has tf topics of its own, or those of the node `tf_of`. With `prefix` it is the node of
        the installation in that folder.
        """
        namespace = next(self._namespaces)
        for topic in reliable:
            parameters[f"qos_overrides.{namespace}/{topic}.subscription.reliability"] = "reliable"
        return NodeProcess(self, executable, namespace, parameters, tf_of, prefix)

    def _spin(self):
        while not self._closing.is_set():
            with suppress(rclpy.exceptions.InvalidHandle):  # a test destroyed it meanwhile
                self._executor.spin_once()

    def _on_diagnostics(self, message):
        for status in message.status:
            self.reports.setdefault(status.name, []).append(Diagnosis(status))


class Diagnosis:
    """One report from /diagnostics. Indexing gives a number, and zero for one not yet counted."""

    def __init__(self, status):
        self.level, self.message = status.level, status.message
        self.values = {item.key: item.value for item in status.values}

    def __getitem__(self, key):
        return float(self.values.get(key, 0))

    def __repr__(self):
        return f"{self.message!r} {self.values}"


class Inbox:
    """What has come on a topic, and when on the monotonic clock."""

    def __init__(self, process):
        self._process = process
        self._arrival = threading.Event()
        self.messages, self.times = [], []

    def receive(self, message):
        self.times.append(time.monotonic())
        self.messages.append(message)
        self._arrival.set()

    def clear(self):
        self.messages, self.times = [], []

    def wait(self, accept=lambda _: True, *, since=0):
        """The first message from index `since` on that `accept` likes."""
        return self._process.wait_until(
            lambda: next(filter(accept, self.messages[since:]), None),
            lambda: f"The last message was {self.messages[-1:]}.",
            lambda seconds: self._arrival.wait(seconds) and self._arrival.clear(),
        )


class NodeProcess:
    """An installed node, leading a process group as it would in a terminal."""

    def __init__(self, graph, executable, namespace, parameters, tf_of, prefix):
        self.graph, self.namespace = graph, namespace
        self.name = f"{namespace}/{executable}"
        self._entities = []
        self._folder = tempfile.TemporaryDirectory()
        folder = Path(self._folder.name)
        values = {key: str(x) if isinstance(x, Path) else x for key, x in parameters.items()}
        environment = os.environ | {"ROS_LOG_DIR": str(folder)}
        if prefix:
            paths = environment.get("PYTHONPATH", "").split(os.pathsep)
            others = [path for path in paths if not Path(path, "sme_ros").exists()]
            environment["PYTHONPATH"] = os.pathsep.join(others)
        program = Path(prefix, "bin", executable) if prefix else installed_executable(executable)
        tf = tf_of.namespace if tf_of else namespace
        command = [program, "--ros-args", "-r", f"__ns:={namespace}"]
        command += ["-r", f"/clock:={namespace}/clock", "-r", f"/tf:={tf}/tf"]
        command += ["-r", f"/tf_static:={tf}/tf_static"]
        if values:
            (folder / "parameters.yaml").write_text(
                yaml.safe_dump({"/**": {"ros__parameters": values}})
            )
            command += ["--params-file", folder / "parameters.yaml"]
        self._log = folder / "log"
        with self._log.open("w") as log:
            self.process = psutil.Popen(
                command,
                stdout=log,
                stderr=subprocess.STDOUT,
                cwd=folder,
                env=environment,
                start_new_session=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        """Unless a test has ended it, the node must still run, and Ctrl-C must end it cleanly."""
        try:
            if failure is None and self.process.returncode is None:
                assert self.process.poll() is None, f"the node died:\n{self.log}"
                assert self.interrupt() == 0, self.log
                assert "Traceback" not in self.log, self.log
        finally:
            self.kill()
            for destroy, entity in self._entities:
                destroy(entity)
            self._folder.cleanup()

    @property
    def log(self):
        return self._log.read_text()

    @property
    def workers(self):
        return self.process.children(recursive=True)

    @property
    def reports(self):
        return self.graph.reports.get(self.name, [])

    def interrupt(self, number=signal.SIGINT):
        """Signal the whole process group, as Ctrl-C does, and return the exit code."""
        os.killpg(self.process.pid, number)
        return self.process.wait(PATIENCE)

    def kill(self):
        if self.process.poll() is None:
            self.process.kill()
            self.process.wait()

    def wait_until(self, condition, describe=lambda: "", pause=time.sleep):
        def holds():
            value = condition()
            assert value or self.process.poll() is None, f"the node died:\n{self.log}"
            return value

        return wait_until(holds, lambda: f"{describe()}\n{self.reports[-1:]}\n{self.log}", pause)

    def diagnosis(self, accept=lambda _: True):
        """The first report that `accept` likes, from the latest one on."""
        since = max(len(self.reports) - 1, 0)
        return self.wait_until(lambda: next(filter(accept, self.reports[since:]), None))

    def says(self, words):
        """Wait until /diagnostics holds `words`, in its summary or as the last of some event."""
        return self.diagnosis(
            lambda report: any(words in text for text in (report.message, *report.values.values()))
        )

    def publisher(self, message_type, topic, qos=None, *, matched=True):
        """A publisher, reliable by default, once the node's subscription is known to it."""
        node = self.graph.node
        qos = qos or QoSProfile(depth=5000)
        publisher = node.create_publisher(message_type, f"{self.namespace}/{topic}", qos)
        self._entities.append((node.destroy_publisher, publisher))
        if matched:
            self.wait_until(publisher.get_subscription_count)
        return publisher

    def inbox(self, message_type, topic, qos=None):
        node, inbox = self.graph.node, Inbox(self)
        name, qos = f"{self.namespace}/{topic}", qos or QoSProfile(depth=1000)
        subscription = node.create_subscription(message_type, name, inbox.receive, qos)
        self._entities.append((node.destroy_subscription, subscription))
        self.wait_until(lambda: node.count_publishers(name))
        return inbox

    def action_client(self, action_type, name):
        """Return a client once the node's server is known to it."""
        client = ActionClient(self.graph.node, action_type, f"{self.namespace}/{name}")
        self._entities.append((self.graph.node.remove_waitable, client))
        self.wait_until(client.server_is_ready)
        return client

    def set(self, **values):
        """Set parameters together, as one change, and return the node's answer."""
        changes = [Parameter(name, value=x).to_parameter_msg() for name, x in values.items()]
        return self.call(
            SetParametersAtomically, "set_parameters_atomically", parameters=changes
        ).result

    def call(self, service_type, service, **fields):
        """Call one of the node's private services."""
        node = self.graph.node
        client = node.create_client(service_type, f"{self.name}/{service}")
        self._entities.append((node.destroy_client, client))
        self.wait_until(client.service_is_ready)
        future = client.call_async(service_type.Request(**fields))
        self.wait_until(future.done)
        return future.result()
