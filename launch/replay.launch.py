"""A bag, played on simulated time into both nodes, with an RViz for each.

ros2 launch sme_ros replay.launch.py bag:=out/demo \\
    objects_file:=config/objects.yaml model_file:=config/pendulum.yaml

The arguments of pose.launch.py and sysid.launch.py apply here too.
"""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, IncludeLaunchDescription
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.substitutions import ExecutableInPackage, FindPackageShare


def generate_launch_description():
    share = FindPackageShare("sme_ros")
    arguments = [
        DeclareLaunchArgument("bag", description="The bag to play"),
        DeclareLaunchArgument("rate", default_value="1.0", description="Times the recorded speed"),
        DeclareLaunchArgument(
            "namespace", default_value="", description="Of the nodes and the bag's topics"
        ),
        DeclareLaunchArgument(
            "params_file",
            default_value=PathJoinSubstitution([share, "config", "replay.yaml"]),
            description="The parameters of both nodes",
        ),
        DeclareLaunchArgument(
            "use_sim_time", default_value="true", description="Follow the bag's clock"
        ),
        DeclareLaunchArgument("rviz", default_value="true", description="Start RViz"),
        DeclareLaunchArgument("pose", default_value="true", description="Start pose_node"),
        DeclareLaunchArgument("sysid", default_value="true", description="Start sysid_node"),
    ]
    actions = [
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(
                PathJoinSubstitution([share, "launch", "pose.launch.py"])
            ),
            condition=IfCondition(LaunchConfiguration("pose")),
        ),
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(
                PathJoinSubstitution([share, "launch", "sysid.launch.py"])
            ),
            condition=IfCondition(LaunchConfiguration("sysid")),
        ),
        ExecuteProcess(
            cmd=[
                ExecutableInPackage("sme", "sme_ros"),
                "replay",
                LaunchConfiguration("bag"),
                "--clock",
                ["--rate=", LaunchConfiguration("rate")],
                ["--namespace=", LaunchConfiguration("namespace")],
            ],
            output="screen",
        ),
    ]
    return LaunchDescription([*arguments, *actions])
