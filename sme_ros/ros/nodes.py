"""The nodes, each with its settings and the topics that its launch file can remap."""

from dataclasses import dataclass

from sme_ros.pose.settings import TargetSettings
from sme_ros.ros.pose.settings import PoseSettings, ViewsSettings
from sme_ros.ros.sysid.settings import SysidSettings
from sme_ros.settings import settings_of


@dataclass(frozen=True)
class NodeInterface:
    """A node's dataclass of settings, and the topics that a launch argument can remap."""

    settings: type
    topics: tuple[str, ...]


NODES = {
    "tag_node": NodeInterface(TargetSettings, ("image", "camera_info", "detections")),
    "pose_node": NodeInterface(PoseSettings, ("detections", "camera_info", "image")),
    "views_node": NodeInterface(ViewsSettings, ("detections", "camera_info", "depth")),
    "sysid_node": NodeInterface(SysidSettings, ("samples", "joint_states", "commands")),
}
ALL_PARAMETERS = {name for node in NODES.values() for name in settings_of(node.settings)}
