"""The parameters of tag_node, and its launch file."""

import posixpath
from collections.abc import Mapping
from dataclasses import dataclass

from sme_ros.io.images import is_rectified_topic
from sme_ros.ros.launches import POSE_NODE
from sme_ros.ros.launching import Launch, NodeLaunch
from sme_ros.ros.parameters import parameter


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


class TagLaunch(Launch):
    """tag_node, and the node that bounds what it finds."""

    def __init__(self) -> None:
        super().__init__(TAG_NODE, POSE_NODE, defaults={"overlay": "true"})

    def with_defaults(self, given: Mapping[str, str]) -> dict[str, str]:
        """As is the custom, the image's topic tells where CameraInfo is, and if it is rectified."""
        values = super().with_defaults(given)
        if image := values["image_topic"].removesuffix("/compressed"):
            beside = posixpath.join(posixpath.dirname(image), "camera_info")
            values["camera_info_topic"] = values["camera_info_topic"] or beside
            if values["pixels"] in ("", "auto") and is_rectified_topic(image):
                values["pixels"] = "rectified"
        return values
