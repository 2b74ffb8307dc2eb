"""The launch files: what they make of their arguments, and what then runs."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

pytest.importorskip("rclpy")
pytest.importorskip("psutil")

from sensor_msgs.msg import Image
from support.ros import PATIENCE, wait_until
from support.ros_launch import FOLDER, LAUNCHERS, launched, load, needs_ros2, ros2_launch
from support.ros_rigs import CONFIG

from sme_ros.demo.recording import write_scene
from sme_ros.ros.local_graph import installed_executable
from sme_ros.status import InputError

FILES = {"objects_file": CONFIG / "objects.yaml", "model_file": CONFIG / "pendulum.yaml"}


@pytest.mark.parametrize("name", sorted(path.name for path in FOLDER.glob("*.launch.py")))
def test_all_that_a_launch_file_names_exists(name):
    launch = load(name)
    assert launch.arguments.keys() >= {"namespace", "params_file", "use_sim_time", "rviz"}
    for process in launch.processes({"rviz": "true"}):
        if process.package == "rviz2":
            assert Path(process.arguments[1]).is_file()
        else:
            assert os.access(installed_executable(process.executable), os.X_OK)
            assert (CONFIG / f"{process.executable}.yaml").is_file()
            assert all(Path(file).is_file() for file in process.parameters if isinstance(file, str))


def test_with_no_arguments_nothing_overrides_what_an_including_file_has_set():
    for name in ("pose.launch.py", "sysid.launch.py"):
        (node,) = load(name).processes({})
        assert (node.parameters, node.remappings) == ([], [])


def test_reading_a_launch_file_leaves_the_environment_of_other_nodes_alone():
    script = "import os, runpy, sys; runpy.run_path(sys.argv[1]); print(os.environ.keys())"
    environment = {key: x for key, x in os.environ.items() if not key.endswith("_NUM_THREADS")}
    command = [sys.executable, "-c", script, FOLDER / "replay.launch.py"]
    assert b"_NUM_THREADS" not in subprocess.check_output(command, env=environment, cwd=FOLDER)


def test_arguments_are_typed_and_override_the_file(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "mine.yaml").write_text("/**: {ros__parameters: {radius: 9.0}}")
    given = {"params_file": "~/mine.yaml", "objects_file": "~/objects.yaml", "tf_prefix": "1"}
    given |= {"radius": "3", "max_outliers": "1", "use_sim_time": "True", "image_topic": "/a/b"}
    (node,) = load("pose.launch.py").processes(given)
    file, overrides = node.parameters
    assert (file, node.remappings) == (str(tmp_path / "mine.yaml"), [("image", "/a/b")])
    assert {name: repr(value) for name, value in overrides.items()} == {
        "objects_file": repr(str(tmp_path / "objects.yaml")),
        "tf_prefix": "'1'",
        "radius": "3.0",
        "max_outliers": "1",
        "use_sim_time": "True",
    }


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"params_file": "/no/such.yaml"}, "params_file: /no/such.yaml does not exist"),
        ({"params_file": str(CONFIG)}, "cannot be read"),
        ({"params_file": str(CONFIG / "objects.yaml")}, "has no ros__parameters"),
        ({"radius": "-1"}, "radius must be a number from 0"),
        ({"radius": "3px"}, "radius must be a number from 0"),
        ({"max_outliers": "1.5"}, "max_outliers must be a whole number"),
        ({"effort": "tihgt"}, "Did you mean 'tight'"),
        ({"rviz": "please"}, "rviz must be true or false"),
    ],
)
def test_a_bad_argument_is_named(given, words):
    with pytest.raises(InputError, match=words):
        load("pose.launch.py").processes(given)


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_replay_brings_a_bag_to_both_nodes_and_keeps_the_overlays(graph, tmp_path, launcher):
    namespace, overlays = f"launch{os.getpid()}_{len(launcher)}", []
    (tmp_path / "mine.yaml").write_text("/**/pose_node: {ros__parameters: {workers: 1}}")
    given = {"bag": write_scene(tmp_path, seed=0), "rate": 5, "params_file": tmp_path / "mine.yaml"}
    nodes = [f"/{namespace}/{node}" for node in ("pose_node", "sysid_node")]
    graph.node.create_subscription(Image, f"/{namespace}/overlay", overlays.append, 10, raw=True)

    def last(node):
        return wait_until(lambda: graph.reports.get(node), log.read_text)[-1]

    options = given | FILES | {"namespace": namespace, "rviz": "false"}
    with launched(launcher, "replay.launch.py", tmp_path, **options) as log:
        wait_until(lambda: overlays and all(last(node)["BOUNDED"] for node in nodes), log.read_text)
        # Only a node on simulated time sees the clock stop with the bag.
        wait_until(lambda: all("the clock is paused" in last(node).message for node in nodes))
        assert last(nodes[0])["image lost"] == 0


def test_the_bag_follows_a_namespace_that_the_including_file_pushed(tmp_path):
    given = {"bag": str(tmp_path), "ros_namespace": "/robot", "namespace": "left"}
    assert "--namespace=/robot/left" in load("replay.launch.py").player(given)


@needs_ros2
def test_replay_ends_when_its_player_fails(graph, tmp_path):
    (tmp_path / "bag.mcap").write_text("no bag")
    command = ros2_launch("sme_ros", "replay.launch.py", bag=tmp_path / "bag.mcap", rviz="false")
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode
    assert "the bag's player ended" in done.stdout


@pytest.mark.parametrize(
    ("name", "frame", "topics"),
    [
        ("pose", "camera_frame", {"pose_markers", "overlay"}),
        ("sysid", "marker_frame", {"parameter_markers", "payload_markers"}),
    ],
)
def test_rviz_shows_the_nodes_topics(name, frame, topics):
    manager = yaml.safe_load((CONFIG / f"{name}.rviz").read_text())["Visualization Manager"]
    assert {shown["Topic"]["Value"] for shown in manager["Displays"] if "Topic" in shown} == topics
    assert manager["Global Options"]["Fixed Frame"] == load(f"{name}.launch.py").arguments[frame][0]
