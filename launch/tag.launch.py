"""Starts the nodes that go from a camera's images to bounds on the poses of its tags.

ros2 launch sme_ros tag.launch.py image_topic:=/camera/image_raw tag:=36h11:0.08 rig_file:=rig.yaml

`sme rig` writes that file. With no rig_file and no frame, state a radius in pixels, and the results
are in the camera's frame.
"""

from launch_ros.actions import Node

from sme_ros.ros.launch import TagArguments, describe


def generate_launch_description():
    return describe(TagArguments, start, __file__)


def start(arguments):
    tag_node = Node(
        package="sme_ros",
        executable="tag_node",
        name="tag_node",
        namespace=arguments.namespace,
        parameters=arguments.parameters("tag_node"),  # such as [{"tag": "36h11:0.08"}]
        remappings=arguments.remappings("tag_node"),  # such as [("image", "/image_raw")]
        output="screen",
    )
    pose_node = Node(
        package="sme_ros",
        executable="pose_node",
        name="pose_node",
        namespace=arguments.namespace,
        parameters=arguments.parameters("pose_node"),  # such as [{"radius": 2.0}]
        remappings=arguments.remappings("pose_node"),  # such as [("detections", "/yolo")]
        output="screen",
    )
    views_node = Node(
        package="sme_ros",
        executable="views_node",
        name="views_node",
        namespace=arguments.namespace,
        parameters=arguments.parameters("views_node"),  # such as [{"rig_file": "r.yaml"}]
        remappings=arguments.remappings("views_node"),  # such as [("depth", "/cam/depth")]
        output="screen",
    )
    return [tag_node, views_node if "views_node" in arguments.started() else pose_node]
