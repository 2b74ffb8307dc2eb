"""Launch files: run by `ros2 launch` where that exists, and anywhere as the same commands."""

import os
import re
import shutil
import signal
import subprocess
from contextlib import ExitStack, contextmanager

import pytest
import yaml

from sme_ros.ros import launch
from sme_ros.ros.local_graph import installed_executable
from sme_ros.share import share_directory
from support.ros import PATIENCE

FOLDER = share_directory() / "launch"
needs_ros2 = pytest.mark.skipif(not shutil.which("ros2"), reason="ros2 is not installed")
LAUNCHERS = ["the same commands", pytest.param("ros2 launch", marks=needs_ros2)]


def load(name):
    """The class of a launch file's arguments. The file itself imports only where `launch` does."""
    (kind,) = re.findall(r"describe\((\w+),", (FOLDER / name).read_text())
    return getattr(launch, kind)


def commands(name, given, folder):
    """The command lines of our programs, as launch_ros forms them."""
    arguments = load(name)(given)
    namespace = "/" + arguments.namespace.strip("/")
    for node in arguments.started():
        command = [installed_executable(node), "--ros-args"]
        command += ["-r", f"__node:={node}", "-r", f"__ns:={namespace}"]
        for source in arguments.sources(node):
            if not isinstance(source, str):
                document = {f"{namespace.rstrip('/')}/{node}": {"ros__parameters": source}}
                source = folder / f"{node}.yaml"
                source.write_text(yaml.safe_dump(document))
            command += ["--params-file", source]
        for old, new in arguments.remappings(node):
            command += ["-r", f"{old}:={new}"]
        yield command
    if isinstance(arguments, launch.ReplayArguments):
        yield [installed_executable("sme"), *arguments.player_arguments()]


def ros2_launch(*target, **given):
    return ["ros2", "launch", *map(str, target), *(f"{name}:={x}" for name, x in given.items())]


@contextmanager
def running(command_lines, folder):
    """Yields the path of the log. Ctrl-C at the end of the block must end each cleanly."""
    with ExitStack() as stack:
        log = stack.enter_context((folder / "log").open("w"))
        for command in command_lines:
            stack.enter_context(_running(command, log, folder))
        yield folder / "log"
    assert "Traceback" not in (folder / "log").read_text()


def launched(launcher, name, folder, **given):
    """Runs one of our launch files, by one of LAUNCHERS, for the length of a block."""
    given = {key: str(value) for key, value in given.items()}
    if launcher == "ros2 launch":
        return running([ros2_launch("sme_ros", name, **given)], folder)
    return running(commands(name, given, folder), folder)


@contextmanager
def _running(command, log, folder):
    options = {"env": os.environ | {"ROS_LOG_DIR": str(folder)}, "start_new_session": True}
    with subprocess.Popen(command, stdout=log, stderr=log, **options) as process:
        try:
            yield
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGINT)
        assert process.wait(PATIENCE) == 0
