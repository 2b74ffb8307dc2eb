"""Starts sysid_node, and RViz on request.

ros2 launch sme_ros sysid.launch.py model_file:=pendulum.yaml rviz:=true
"""

from launch_ros.actions import Node

from sme_ros.ros.launch import SysidArguments, describe


def generate_launch_description():
    return describe(SysidArguments, start, __file__)


def start(arguments):
    sysid_node = Node(
        package="sme_ros",
        executable="sysid_node",
        name="sysid_node",
        namespace=arguments.namespace,
        parameters=arguments.parameters("sysid_node"),  # such as [{"window": 1000}]
        remappings=arguments.remappings("sysid_node"),  # such as [("samples", "/motor")]
        output="screen",
    )
    return [sysid_node]
