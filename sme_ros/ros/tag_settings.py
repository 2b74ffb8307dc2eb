"""The parameters of tag_node, and its launch file."""

import posixpath
from collections.abc import Mapping
from dataclasses import dataclass, replace

from sme_ros.io.images import is_rectified_topic
from sme_ros.ros.base.parameters import parameter
from sme_ros.ros.launches import POSE_NODE
from sme_ros.ros.launching import Launch, NodeLaunch, Process
from sme_ros.ros.views_settings import VIEWS_NODE
from sme_ros.status import InputError


@dataclass(frozen=True, kw_only=True)
class TagSettings:
    tag: str = parameter("", "Tags that need no objects file: family and size in m, as 36h11:0.08")
    objects_file: str = parameter("", "Path of the object models, with any bundles and boards")


TAG_NODE = NodeLaunch(
    "tag_node",
    TagSettings,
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
