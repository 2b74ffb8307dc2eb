"""From the images of several cameras, or of one that moves, to bounds in the robot's frame.

`views_node` and `sme pose` take the same three steps:

1. a `StampMatcher` gathers the `Capture`s of one moment;
2. a `CaptureLocator` finds the camera pose and the depth image of each;
3. a `ViewFusion` bounds each object from those views and the ones that it has kept.
"""

from sme_ros.model.rig import DepthSensor, RollingShutter, Speeds
from sme_ros.model.transform_tree import Transform
from sme_ros.pose.fusion.fusion import FusedFrame, ViewFusion
from sme_ros.pose.fusion.matching import StampMatcher
from sme_ros.pose.fusion.rig import (
    CameraRig,
    Capture,
    CaptureLocator,
    DepthImage,
    LocatedCapture,
    MountedCamera,
)
from sme_ros.pose.fusion.views import FusedEstimate, ViewPolicy, ViewRole

__all__ = [
    "CameraRig",
    "Capture",
    "CaptureLocator",
    "DepthImage",
    "DepthSensor",
    "FusedEstimate",
    "FusedFrame",
    "LocatedCapture",
    "MountedCamera",
    "RollingShutter",
    "Speeds",
    "StampMatcher",
    "Transform",
    "ViewFusion",
    "ViewPolicy",
    "ViewRole",
]
