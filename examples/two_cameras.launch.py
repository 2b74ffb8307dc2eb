"""A robot's launch file that includes ours twice, each beside a simulated detector.

ros2 launch examples/two_cameras.launch.py
"""

import sys
from pathlib import Path

from ament_index_python import get_package_share_path
from launch import LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

SHARE = get_package_share_path("sme_ros")
DETECTOR = str(Path(__file__).resolve().with_name("detector.py"))


def camera(name, **options):
    arguments = {
        "namespace": name,
        "tf_prefix": f"{name}/",
        "objects_file": str(SHARE / "config/objects.yaml"),
        **options,
    }
    source = PythonLaunchDescriptionSource(str(SHARE / "launch/pose.launch.py"))
    bounds = IncludeLaunchDescription(source, launch_arguments=arguments.items())
    detector = Node(executable=sys.executable, arguments=[DETECTOR], namespace=name)
    # Without the group, `launch` would pass these arguments on to every later include.
    return GroupAction([bounds, detector])


def generate_launch_description():
    return LaunchDescription(
        [camera("left", radius="2", max_outliers="1"), camera("right", radius="3")]
    )
