"""The launch files: read as text anywhere, and run by `ros2 launch` where that exists."""

import ast
import os
import shutil
import signal
import subprocess
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from pathlib import Path

import pytest
import yaml

pytest.importorskip("rclpy")
pytest.importorskip("psutil")

from support.ros import PATIENCE, wait_until

from sme_ros.cli.demo.recording import write_scene
from sme_ros.ros.local_graph import installed_executable
from sme_ros.ros.settings import PoseSettings, SysidSettings
from sme_ros.share import share_directory

SHARE = share_directory()
NAMES = ("pose.launch.py", "sysid.launch.py", "replay.launch.py")
SETTINGS = {"pose_node": PoseSettings, "sysid_node": SysidSettings}


class LaunchText:
    """What a launch file's source names, given these arguments. Nothing in it is run."""

    def __init__(self, path, given):
        self.nodes = list(ast.walk(ast.parse(Path(path).read_text())))
        self.variables = {n.targets[0].id: n.value for n in self.nodes if isinstance(n, ast.Assign)}
        self.arguments = dict(given)
        for call in self.calls("DeclareLaunchArgument"):
            if default := keyword(call, "default_value"):
                self.arguments.setdefault(self.text(call.args[0]), self.text(default))

    def calls(self, name):
        calls = (node for node in self.nodes if isinstance(node, ast.Call))
        return [call for call in calls if getattr(call.func, "id", None) == name]

    def text(self, node):
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                return self.text(self.variables[name])
            case ast.List(parts):
                return "".join(map(self.text, parts))
            case ast.Call(ast.Name("LaunchConfiguration"), [name]):
                return self.arguments[self.text(name)]
            case ast.Call(ast.Name("PathJoinSubstitution"), [ast.List(parts)]):
                return os.path.join(*map(self.text, parts))
            case ast.Call(ast.Name("FindPackageShare"), [ast.Constant("sme_ros")]):
                return str(SHARE)
            case ast.Call(ast.Name("ExecutableInPackage"), [name, ast.Constant("sme_ros")]):
                return str(installed_executable(self.text(name)))
        raise AssertionError(f"keep logic out of launch files: {ast.unparse(node)}")

    def commands(self):
        """The command lines of our own programs, those of included files first."""
        for call in self.calls("PythonLaunchDescriptionSource"):
            yield from LaunchText(self.text(call.args[0]), self.arguments).commands()
        for call in self.calls("Node"):
            if self.text(keyword(call, "package")) == "sme_ros":
                yield self.node_command(call)
        for call in self.calls("ExecuteProcess"):
            yield list(map(self.text, keyword(call, "cmd").elts))

    def node_command(self, call):
        command = [installed_executable(self.text(keyword(call, "executable"))), "--ros-args"]
        command += ["-r", f"__ns:=/{self.text(keyword(call, 'namespace'))}"]
        for setting in self.calls("SetParametersFromFile"):
            command += ["--params-file", self.text(setting.args[0])]
        for setting in self.calls("SetParameter"):
            name, value = map(self.text, setting.args)
            command += ["-p", f"{name}:={value}"] if value else []
        return command


def keyword(call, name):
    return next((item.value for item in call.keywords if item.arg == name), None)


@pytest.mark.parametrize("name", NAMES)
def test_all_that_a_launch_file_names_exists(name):
    launch = LaunchText(SHARE / "launch" / name, {"bag": "some_bag"})
    declared = {launch.text(call.args[0]) for call in launch.calls("DeclareLaunchArgument")}
    assert declared >= {"namespace", "params_file", "rviz"}
    assert declared >= {launch.text(call.args[0]) for call in launch.calls("LaunchConfiguration")}
    for call in launch.calls("PathJoinSubstitution"):
        assert Path(launch.text(call)).exists()
    commands = list(launch.commands())
    assert len(commands) == (3 if name == "replay.launch.py" else 1)
    for executable, *words in commands:
        assert os.access(executable, os.X_OK)
        if (node := Path(executable).name) in SETTINGS:
            file = yaml.safe_load(Path(words[words.index("--params-file") + 1]).read_text())
            named = set(file[f"/**/{node}"]["ros__parameters"])
            named |= {launch.text(call.args[0]) for call in launch.calls("SetParameter")}
            assert named <= {"use_sim_time", *(field.name for field in fields(SETTINGS[node]))}


@contextmanager
def running(command, log):
    """Ctrl-C at the end of the block must give 0."""
    with subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGINT)
        assert process.wait(PATIENCE) == 0


@pytest.mark.parametrize("launcher", ["the same commands", "ros2 launch"])
def test_replay_brings_a_bag_to_both_nodes(graph, tmp_path, launcher):
    namespace = f"launch{os.getpid()}_{len(launcher)}"
    given = {
        "bag": str(write_scene(tmp_path, seed=0)),
        "rate": "5",
        "namespace": namespace,
        "objects_file": str(SHARE / "config/objects.yaml"),
        "model_file": str(SHARE / "config/pendulum.yaml"),
        "rviz": "false",
    }
    commands = list(LaunchText(SHARE / "launch/replay.launch.py", given).commands())
    if launcher == "ros2 launch":
        if not shutil.which("ros2"):
            pytest.skip("the ros2 command is not installed")
        words = [f"{name}:={value}" for name, value in given.items()]
        commands = [["ros2", "launch", "sme_ros", "replay.launch.py", *words]]

    def reports(node):
        return graph.reports.get(f"/{namespace}/{node}", [])

    with ExitStack() as stack:
        log = stack.enter_context((tmp_path / "log").open("w"))
        for command in commands:
            stack.enter_context(running(command, log))
        wait_until(
            lambda: all(any(report["BOUNDED"] for report in reports(node)) for node in SETTINGS),
            (tmp_path / "log").read_text,
        )
        for node in SETTINGS:  # Only a node on simulated time sees the clock stop with the bag.
            wait_until(lambda node=node: "the clock is paused" in reports(node)[-1].message)
    assert "Traceback" not in (tmp_path / "log").read_text()


@pytest.mark.parametrize(
    ("name", "frame", "topics"),
    [
        ("pose", "camera_frame", {"pose_markers", "overlay"}),
        ("sysid", "marker_frame", {"parameter_markers"}),
    ],
)
def test_rviz_shows_the_nodes_topics(name, frame, topics):
    manager = yaml.safe_load((SHARE / f"config/{name}.rviz").read_text())["Visualization Manager"]
    assert {shown["Topic"]["Value"] for shown in manager["Displays"] if "Topic" in shown} == topics
    defaults = LaunchText(SHARE / f"launch/{name}.launch.py", {}).arguments
    assert manager["Global Options"]["Fixed Frame"] == defaults[frame]
