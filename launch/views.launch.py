"""Starts views_node, and RViz on request.

ros2 launch sme_ros views.launch.py objects_file:=objects.yaml rig_file:=rig.yaml
"""

from launch_ros.actions import Node

from sme_ros.ros.launch import ViewsArguments, describe


def generate_launch_description():
    return describe(ViewsArguments, start, __file__)


def start(arguments):
    views_node = Node(
        package="sme_ros",
        executable="views_node",
        name="views_node",
        namespace=arguments.namespace,
        parameters=arguments.parameters("views_node"),  # such as [{"rig_file": "r.yaml"}]
        remappings=arguments.remappings("views_node"),  # such as [("depth", "/cam/depth")]
        output="screen",
    )
    return [views_node]
