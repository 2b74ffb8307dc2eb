"""pose_node, and RViz on request.

ros2 launch sme_ros pose.launch.py objects_file:=objects.yaml rviz:=true
"""

from launch import Condition, LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node, SetParameter, SetParametersFromFile
from launch_ros.substitutions import FindPackageShare


def generate_launch_description():
    config = PathJoinSubstitution([FindPackageShare("sme_ros"), "config"])
    namespace = LaunchConfiguration("namespace")
    objects_file = LaunchConfiguration("objects_file")
    arguments = [
        DeclareLaunchArgument(
            "namespace", default_value="", description="Of the node and its topics"
        ),
        DeclareLaunchArgument(
            "params_file",
            default_value=PathJoinSubstitution([config, "pose_node.yaml"]),
            description="The node's parameters",
        ),
        DeclareLaunchArgument(
            "objects_file",
            default_value="",
            description="Path of the object models, in place of that in params_file",
        ),
        DeclareLaunchArgument("use_sim_time", default_value="false", description="Follow /clock"),
        DeclareLaunchArgument("rviz", default_value="false", description="Start RViz"),
        DeclareLaunchArgument(
            "camera_frame",
            default_value="camera",
            description="RViz's fixed frame: the detections' frame_id",
        ),
    ]
    is_given = Condition(predicate=lambda context: objects_file.perform(context) != "")
    actions = [
        SetParametersFromFile(LaunchConfiguration("params_file")),
        SetParameter("use_sim_time", LaunchConfiguration("use_sim_time")),
        SetParameter("objects_file", objects_file, condition=is_given),
        Node(package="sme_ros", executable="pose_node", namespace=namespace, output="screen"),
        Node(
            package="rviz2",
            executable="rviz2",
            name="pose_rviz",
            namespace=namespace,
            arguments=[
                "-d",
                PathJoinSubstitution([config, "pose.rviz"]),
                "-f",
                LaunchConfiguration("camera_frame"),
            ],
            condition=IfCondition(LaunchConfiguration("rviz")),
        ),
    ]
    return LaunchDescription([*arguments, GroupAction(actions)])
