"""What more than one launch file starts, and the launch file that plays a bag."""

import posixpath
from collections.abc import Mapping
from typing import Any

from sme_ros.ros.launching import Launch, NodeLaunch, Rviz, existing_path
from sme_ros.ros.local_graph import installed_executable
from sme_ros.ros.settings import PoseSettings
from sme_ros.ros.sysid_settings import SysidSettings

POSE_NODE = NodeLaunch(
    "pose_node",
    PoseSettings,
    parameters=(
        *("objects_file", "tag", "calibration_file", "pixels", "radius", "max_outliers"),
        *("effort", "deadline", "tf_prefix", "overlay"),
    ),
    topics=("detections", "camera_info", "image"),
    rviz=Rviz("pose.rviz", "camera_frame", "camera"),
)

SYSID_NODE = NodeLaunch(
    "sysid_node",
    SysidSettings,
    parameters=("model_file", "noise_file", "input", "use_commands", "on_empty", "payload_box"),
    topics=("samples", "joint_states", "commands"),
    rviz=Rviz("sysid.rviz", "marker_frame", "parameters"),
)


class ReplayLaunch(Launch):
    """Plays a bag into its nodes. They outlive the bag, but not a player that fails."""

    def __init__(self, *nodes: NodeLaunch, **options: Any) -> None:
        super().__init__(*nodes, **options)
        self.arguments["bag"] = None, "The bag to play"
        self.arguments["rate"] = "1.0", "Times the recorded speed"

    def player(self, given: Mapping[str, str]) -> list[str]:
        given = self.with_defaults(given)
        command = [str(installed_executable("sme")), "replay", existing_path("bag", given["bag"])]
        # A namespace that the including file pushed applies to the nodes, and so to the bag.
        namespace = posixpath.join(given.get("ros_namespace", ""), given["namespace"])
        return [*command, "--clock", f"--rate={given['rate']}", f"--namespace={namespace}"]

    def actions(self, given: Mapping[str, str]) -> list[Any]:
        from launch.actions import ExecuteProcess

        def on_exit(event: Any, context: Any) -> None:
            if event.returncode and not context.is_shutdown:
                raise ChildProcessError(f"the bag's player ended with code {event.returncode}")

        player = ExecuteProcess(cmd=self.player(given), output="screen", on_exit=on_exit)
        return [*super().actions(given), player]
