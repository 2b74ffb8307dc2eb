"""Starts pose_node, and RViz on request.

ros2 launch sme_ros pose.launch.py objects_file:=objects.yaml radius:=3 rviz:=true
"""

from launch_ros.actions import Node

from sme_ros.ros.launch import PoseArguments, describe


def generate_launch_description():
    return describe(PoseArguments, start, __file__)


def start(arguments):
    pose_node = Node(
        package="sme_ros",
        executable="pose_node",
        name="pose_node",
        namespace=arguments.namespace,
        parameters=arguments.parameters("pose_node"),  # such as [{"radius": 2.0}]
        remappings=arguments.remappings("pose_node"),  # such as [("detections", "/yolo")]
        output="screen",
    )
    return [pose_node]
