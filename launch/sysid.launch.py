"""sysid_node, and RViz on request.

ros2 launch sme_ros sysid.launch.py model_file:=pendulum.yaml rviz:=true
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
    model_file = LaunchConfiguration("model_file")
    arguments = [
        DeclareLaunchArgument(
            "namespace", default_value="", description="Of the node and its topics"
        ),
        DeclareLaunchArgument(
            "params_file",
            default_value=PathJoinSubstitution([config, "sysid_node.yaml"]),
            description="The node's parameters",
        ),
        DeclareLaunchArgument(
            "model_file",
            default_value="",
            description="Path of the system's model, in place of that in params_file",
        ),
        DeclareLaunchArgument("use_sim_time", default_value="false", description="Follow /clock"),
        DeclareLaunchArgument("rviz", default_value="false", description="Start RViz"),
        DeclareLaunchArgument(
            "marker_frame",
            default_value="parameters",
            description="RViz's fixed frame: the node's marker_frame",
        ),
    ]
    is_given = Condition(predicate=lambda context: model_file.perform(context) != "")
    actions = [
        SetParametersFromFile(LaunchConfiguration("params_file")),
        SetParameter("use_sim_time", LaunchConfiguration("use_sim_time")),
        SetParameter("model_file", model_file, condition=is_given),
        Node(package="sme_ros", executable="sysid_node", namespace=namespace, output="screen"),
        Node(
            package="rviz2",
            executable="rviz2",
            name="sysid_rviz",
            namespace=namespace,
            arguments=[
                "-d",
                PathJoinSubstitution([config, "sysid.rviz"]),
                "-f",
                LaunchConfiguration("marker_frame"),
            ],
            condition=IfCondition(LaunchConfiguration("rviz")),
        ),
    ]
    return LaunchDescription([*arguments, GroupAction(actions)])
