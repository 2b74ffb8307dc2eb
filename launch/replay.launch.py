"""Plays a bag on simulated time into pose_node and sysid_node, with an RViz for each.

ros2 launch sme_ros replay.launch.py bag:=out/demo \\
    objects_file:=config/objects.yaml model_file:=config/pendulum.yaml

The arguments of pose.launch.py and sysid.launch.py apply here too. Where both nodes have a
parameter, such as max_outliers, the argument for sysid_node is sysid_max_outliers.
"""

from launch.actions import ExecuteProcess
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage

from sme_ros.ros.launch import ReplayArguments, describe


def generate_launch_description():
    return describe(ReplayArguments, start, __file__)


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
    sysid_node = Node(
        package="sme_ros",
        executable="sysid_node",
        name="sysid_node",
        namespace=arguments.namespace,
        parameters=arguments.parameters("sysid_node"),  # such as [{"window": 1000}]
        remappings=arguments.remappings("sysid_node"),  # such as [("samples", "/motor")]
        output="screen",
    )
    player = ExecuteProcess(
        cmd=[ExecutableInPackage("sme", "sme_ros"), *arguments.player_arguments()],
        output="screen",
        on_exit=stop_if_failed,
    )
    nodes = {"pose_node": pose_node, "sysid_node": sysid_node}
    return [*(nodes[name] for name in arguments.started()), player]


def stop_if_failed(event, context):
    """The nodes outlive the bag, but not a player that fails."""
    if event.returncode and not context.is_shutdown:
        raise ChildProcessError(f"the bag's player ended with code {event.returncode}")
