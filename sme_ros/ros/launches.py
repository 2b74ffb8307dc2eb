"""What more than one launch file starts, and the launch file that plays a bag."""

import posixpath
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sme_ros.io.images import is_rectified_topic
from sme_ros.pose.settings import TargetSettings
from sme_ros.ros.launching import Launch, NodeLaunch, Process, Rviz, existing_path
from sme_ros.ros.local_graph import installed_executable
from sme_ros.ros.pose.settings import PoseSettings, ViewsSettings
from sme_ros.ros.sysid.settings import SysidSettings
from sme_ros.status import InputError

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


VIEWS_NODE = NodeLaunch(
    "views_node",
    ViewsSettings,
    parameters=(
        *("objects_file", "tag", "calibration_file", "pixels", "radius", "max_outliers"),
        *(
            "rig_file",
            "frame",
            "position_error",
            "rotation_error",
            "speed",
            "turn_rate",
            "keep_views",
            "max_bad_views",
            "window",
        ),
        *("keyframe_shift", "effort", "deadline", "tf_prefix"),
    ),
    topics=("detections", "camera_info", "depth"),
    rviz=Rviz("views.rviz", "fixed_frame", "base_link"),
)

TAG_NODE = NodeLaunch(
    "tag_node",
    TargetSettings,
    parameters=("tag", "objects_file"),
    topics=("image", "camera_info", "detections"),
)

_VIEWS_NODE = replace(
    VIEWS_NODE, parameters=[name for name in VIEWS_NODE.parameters if name != "rig_file"]
)
_NEED_FRAME = [name for name in _VIEWS_NODE.parameters if name not in POSE_NODE.parameters]


class TagLaunch(Launch):
    """tag_node, and pose_node or, for results in another `frame` than the camera's, views_node."""

    def __init__(self) -> None:
        super().__init__(TAG_NODE, POSE_NODE, _VIEWS_NODE, defaults={"overlay": "true"})

    def processes(self, given: Mapping[str, str]) -> list[Process]:
        stray = [name for name in _NEED_FRAME if given.get(name)]
        if stray and not given.get("frame"):
            raise InputError(f"{stray[0]} needs the argument frame, as in frame:=base_link")
        unused = "pose_" if given.get("frame") else "views_"
        return [each for each in super().processes(given) if not each.name.startswith(unused)]

    def with_defaults(self, given: Mapping[str, str]) -> dict[str, str]:
        """As is the custom, the image's topic tells where CameraInfo is, and if it is rectified."""
        values = super().with_defaults(given)
        if image := values["image_topic"].removesuffix("/compressed"):
            beside = posixpath.join(posixpath.dirname(image), "camera_info")
            values["camera_info_topic"] = values["camera_info_topic"] or beside
            if values["pixels"] in ("", "auto") and is_rectified_topic(image):
                values["pixels"] = "rectified"
        return values
