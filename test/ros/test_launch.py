"""The launch files: what they make of their arguments, and what then runs."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

pytest.importorskip("rclpy")
pytest.importorskip("psutil")

from sensor_msgs.msg import Image
from support.ros import PATIENCE, wait_until
from support.ros_launch import FOLDER, LAUNCHERS, launched, load, needs_ros2, ros2_launch, running
from support.ros_rigs import CONFIG

from sme_ros.demo.nodes import write_scene
from sme_ros.ros.launch import own_arguments
from sme_ros.ros.local_graph import installed_executable
from sme_ros.ros.nodes import NODES
from sme_ros.settings import settings_of
from sme_ros.status import InputError

FILES = {"objects_file": CONFIG / "objects.yaml", "model_file": CONFIG / "pendulum.yaml"}


NAMES = sorted(path.name for path in FOLDER.glob("*.launch.py"))


@pytest.mark.parametrize("name", NAMES)
def test_all_that_a_launch_file_names_exists(name):
    kind, text = load(name), (FOLDER / name).read_text()
    assert tuple(re.findall(r'executable="(\w+)"', text)) == kind.executables
    assert kind.declared().keys() >= {"namespace", "params_file", "use_sim_time", "rviz"}
    arguments = kind({"rviz": "true"})
    for node in kind.executables:
        assert os.access(installed_executable(node), os.X_OK)
        assert all(Path(x).is_file() for x in arguments.sources(node) if isinstance(x, str))
        assert node == "tag_node" or Path(arguments.rviz_command(node)[1]).is_file()


@pytest.mark.parametrize("name", NAMES)
def test_every_parameter_is_an_argument_that_reaches_its_node(name):
    kind = load(name)
    for node in kind.executables:
        chosen = {"frame": "base_link"} if node == "views_node" else {}
        for parameter, spec in settings_of(NODES[node].settings).items():
            value = spec.default if spec.default != "" else "text"
            arguments = kind(chosen | {kind.argument_of(node, parameter): str(value)})
            assert arguments.sources(node)[-1][parameter] == value


def test_with_no_arguments_nothing_overrides_what_an_including_file_has_set():
    for name in ("pose", "views", "sysid"):
        arguments = load(f"{name}.launch.py")({})
        assert arguments.sources(f"{name}_node") == arguments.remappings(f"{name}_node") == []


def test_in_a_replay_a_name_that_both_nodes_have_is_pose_nodes():
    arguments = load("replay.launch.py")({"max_outliers": "1", "sysid_effort": "tight"})
    assert arguments.sources("pose_node")[-1] == {"max_outliers": 1, "use_sim_time": True}
    assert arguments.sources("sysid_node")[-1] == {"effort": "tight", "use_sim_time": True}


def test_the_markers_frame_reaches_the_node_and_rviz():
    arguments = load("sysid.launch.py")({"marker_frame": "base", "rviz": "true"})
    assert arguments.sources("sysid_node") == [{"marker_frame": "base"}]
    assert arguments.rviz_command("sysid_node")[-2:] == ["-f", "base"]


def test_a_misspelt_argument_is_named_and_another_files_is_not():
    visible = {"raduis": "3", "robot_radius": "1", "tags": "a", "colour": "red"}
    passed, foreign = {"raduis", "tags", "colour"}, {"robot_radius", "tags"}
    _, warnings = own_arguments(load("pose.launch.py"), visible, passed, foreign)
    assert warnings == [
        "The argument 'raduis' is unknown, and has no effect. Did you mean 'radius'?"
    ]


def test_another_files_argument_is_not_taken_for_a_premise_unless_it_is_passed():
    kind, visible = load("pose.launch.py"), {"max_range": "0.5", "method": "slam", "radius": "3"}
    assert own_arguments(kind, visible, set(), set(visible))[0] == {"radius": "3"}
    assert "max_range" in own_arguments(kind, visible, {"max_range"}, set(visible))[0]


@needs_ros2
def test_ros2_launch_warns_of_a_misspelling(graph, tmp_path):
    command = ros2_launch("sme_ros", "sysid.launch.py", namespace="misspelt", modelfile="a.yaml")
    with running([command], tmp_path) as log:
        wait_until(lambda: graph.reports.get("/misspelt/sysid_node"), log.read_text)
    assert (
        "'modelfile' is unknown, and has no effect. Did you mean 'model_file'?" in log.read_text()
    )


def test_reading_a_launch_file_leaves_the_environment_of_other_nodes_alone():
    script = "import os, sme_ros.ros.launch; print(os.environ.keys())"
    environment = {key: x for key, x in os.environ.items() if not key.endswith("_NUM_THREADS")}
    command = [sys.executable, "-c", script]
    assert b"_NUM_THREADS" not in subprocess.check_output(command, env=environment, cwd=FOLDER)


def test_arguments_are_typed_and_override_the_file(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "mine.yaml").write_text("/**: {ros__parameters: {radius: 9.0}}")
    given = {"params_file": "~/mine.yaml", "objects_file": "~/objects.yaml", "tf_prefix": "1"}
    given |= {"radius": "3", "max_outliers": "1", "use_sim_time": "True", "image_topic": "/a/b"}
    arguments = load("pose.launch.py")(given)
    file, overrides = arguments.sources("pose_node")
    assert file == str(tmp_path / "mine.yaml")
    assert arguments.remappings("pose_node") == [("image", "/a/b")]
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
        load("pose.launch.py")(given)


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
    assert "--namespace=/robot/left" in load("replay.launch.py")(given).player_arguments()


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
        ("pose", "camera", {"pose_markers", "overlay"}),
        ("sysid", "parameters", {"parameter_markers", "payload_markers"}),
    ],
)
def test_rviz_shows_the_nodes_topics(name, frame, topics):
    manager = yaml.safe_load((CONFIG / f"{name}.rviz").read_text())["Visualization Manager"]
    assert {shown["Topic"]["Value"] for shown in manager["Displays"] if "Topic" in shown} == topics
    assert manager["Global Options"]["Fixed Frame"] == frame
