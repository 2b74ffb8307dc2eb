"""The examples that need ROS, run as their docstrings say."""

import re
import sys

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("psutil")

from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python
from scipy.spatial.transform import Rotation
from support.ros import wait_until
from support.ros_launch import FOLDER, needs_ros2, ros2_launch, running
from support.ros_rigs import BOX, CONFIG, FRAME, POSE, detection, pose_rig
from support.shared import ROOT

from sme_ros.io.messages import to_ellipsoid

EXAMPLES = ROOT / "examples"
ROBOT = """
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, LogInfo
from launch.launch_description_sources import PythonLaunchDescriptionSource as Source
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node, SetParameter

def generate_launch_description():
    pose = {{"objects_file": "{config}/objects.yaml", "radius": "3", "use_sim_time": "true"}}
    return LaunchDescription([
        DeclareLaunchArgument("max_range", default_value="0.1"),
        DeclareLaunchArgument("radios", default_value="2"),
        SetParameter("max_range", 7.0),
        SetParameter("radius", 1.0),
        IncludeLaunchDescription(Source("{folder}/pose.launch.py"), launch_arguments=pose.items()),
        DeclareLaunchArgument("params_file", default_value="the robot's own"),
        LogInfo(msg=LaunchConfiguration("params_file")),
        Node(package="sme_ros", executable="pose_node", name="later"),
    ])
"""


def parameters_of(graph, node, *names):
    client = graph.node.create_client(GetParameters, f"{node}/get_parameters")
    wait_until(lambda: client.service_is_ready() and graph.reports.get(node))
    future = client.call_async(GetParameters.Request(names=names))
    wait_until(future.done)
    return list(map(parameter_value_to_python, future.result().values))


def test_the_detector_is_told_where_its_box_is(graph, tmp_path):
    with graph.start(
        "pose_node", objects_file=CONFIG / "objects.yaml", radius=2, workers=1
    ) as node:
        command = [sys.executable, EXAMPLES / "detector.py"]
        with running([[*command, "--ros-args", "-r", f"__ns:={node.namespace}"]], tmp_path) as log:
            found = node.wait_until(lambda: re.search(r"([\d.]+) m away", log.read_text()))
    assert float(found[1]) == pytest.approx(0.6, abs=0.02)


def test_moveit_is_told_of_a_box_that_holds_the_object(graph, tmp_path):
    moveit = pytest.importorskip("moveit_msgs.msg")
    with pose_rig(graph) as rig:
        rig.calibrate_camera()
        (result,) = rig.ask([detection()])
        scene, namespace = [], rig.node.namespace
        topic = f"{namespace}/collision_object"
        graph.node.create_subscription(moveit.CollisionObject, topic, scene.append, 10)
        command = [sys.executable, EXAMPLES / "collision_object.py", "--ros-args"]
        with running([[*command, "-r", f"__ns:={namespace}"]], tmp_path) as log:
            wait_until(lambda: rig.ask([detection()]) and scene, log.read_text)
    obstacle, corners = scene[0], Rotation.from_quat(POSE[:4]).apply(BOX) + POSE[4:]
    p, q, size = (
        obstacle.pose.position,
        obstacle.pose.orientation,
        obstacle.primitives[0].dimensions,
    )
    in_box = Rotation.from_quat([q.x, q.y, q.z, q.w]).inv().apply(corners - (p.x, p.y, p.z))
    assert (obstacle.id, obstacle.header.frame_id) == ("box_0", FRAME)
    assert (2 * abs(in_box) <= size).all()
    shift = to_ellipsoid(result.translation).principal_axes()[0][0]
    swing = result.rotation.radius * np.linalg.norm(BOX, axis=1).max()
    assert (size <= np.ptp(BOX, axis=0) + 2 * (shift + swing)).all()


@needs_ros2
def test_two_includes_keep_their_own_arguments(graph, tmp_path):
    expected = {"/left/pose_node": [2.0, 1, "left/"], "/right/pose_node": [3.0, 0, "right/"]}
    with running([ros2_launch(EXAMPLES / "two_cameras.launch.py")], tmp_path) as log:
        for node, values in expected.items():
            assert parameters_of(graph, node, "radius", "max_outliers", "tf_prefix") == values
            wait_until(lambda node=node: graph.reports[node][-1]["BOUNDED"], log.read_text)


@needs_ros2
def test_an_include_takes_what_the_robot_set_and_leaks_nothing(graph, tmp_path):
    (tmp_path / "robot.launch.py").write_text(ROBOT.format(config=CONFIG, folder=FOLDER))
    names = "max_range", "radius", "use_sim_time", "objects_file"
    with running([ros2_launch(tmp_path / "robot.launch.py")], tmp_path) as log:
        ours = parameters_of(graph, "/pose_node", *names)
        assert ours == [7.0, 3.0, True, f"{CONFIG}/objects.yaml"]
        assert parameters_of(graph, "/later", *names) == [7.0, 1.0, False, ""]
        assert "the robot's own" in log.read_text()
        assert "is unknown" not in log.read_text()
