"""The parameters of views_node, and the arguments that its launch file has for them."""

from dataclasses import dataclass

from sme_ros.io.pose.rig_files import CameraSources, read_rig_file, single_camera_rig
from sme_ros.pose.fusion import CameraRig, ViewPolicy
from sme_ros.ros.base.parameters import parameter
from sme_ros.ros.launching import NodeLaunch, Rviz
from sme_ros.ros.settings import ObjectSettings
from sme_ros.status import InputError

_ONE_CAMERA = ("position_error", "rotation_error", "speed", "turn_rate")


@dataclass(frozen=True, kw_only=True)
class ViewsSettings(ObjectSettings):
    rig_file: str = parameter("", "Path of a file of cameras, in place of the next five")
    frame: str = parameter("", "The frame of the results, in which /tf places the one camera")
    position_error: float = parameter(
        -1.0, "Metres by which that place may be wrong; -1 for not stated", limits=(-1, 1e3)
    )
    rotation_error: float = parameter(
        -1.0, "Radians by which its orientation may be wrong; -1 for not stated", limits=(-1, 3)
    )
    speed: float = parameter(
        -1.0, "The camera's greatest, in m/s, if it moves; -1 for not stated", limits=(-1, 1e3)
    )
    turn_rate: float = parameter(
        -1.0, "The camera's greatest, in rad/s, if it moves; -1 for not stated", limits=(-1, 1e3)
    )
    max_wait: float = parameter(
        0.1, "Seconds that an image waits for other cameras, its depth and /tf", limits=(0, 10)
    )
    keep_views: int = parameter(
        0, "Earlier views to keep of each object, which must then stand still", limits=(0, 300)
    )
    max_bad_views: int = parameter(0, "How many of the views may be wrong", limits=(0, 100))
    window: int = parameter(
        0, "Keep views only from this many of the latest keyframes; 0 for all", limits=(0, 10**6)
    )
    keyframe_shift: float = parameter(
        0.0, "Metres that a camera must move before a view may be kept", limits=(0, 1e3)
    )

    def policy(self) -> ViewPolicy:
        return ViewPolicy(self.keep_views, self.max_bad_views, self.window, self.keyframe_shift)

    def rig(self) -> tuple[CameraRig, dict[str, CameraSources]]:
        """With every topic named: a lone camera's are those of pose_node."""
        stated = {name: value for name in _ONE_CAMERA if (value := getattr(self, name)) >= 0}
        if self.rig_file:
            rig, sources = read_rig_file(self.rig_file)
            if extra := [*stated, *["frame"] * (self.frame not in ("", rig.frame))]:
                raise InputError(f"with rig_file, {extra[0]} belongs in that file")
        elif self.frame:
            rig, sources = single_camera_rig(self.frame, stated)
        else:
            raise InputError("set the parameter frame, such as base_link, or rig_file")
        if any(own.poses_file or own.depth_file for own in sources.values()):
            raise InputError("a rig's poses_file and images_file are for sme pose, not for a node")
        several = len(sources) > 1
        return rig, {name: own.in_namespace(name * several) for name, own in sources.items()}


VIEWS_NODE = NodeLaunch(
    "views_node",
    ViewsSettings,
    parameters=(
        *("objects_file", "tag", "calibration_file", "pixels", "radius", "max_outliers"),
        *("rig_file", "frame", *_ONE_CAMERA, "keep_views", "max_bad_views", "window"),
        *("keyframe_shift", "effort", "deadline", "tf_prefix"),
    ),
    topics=("detections", "camera_info", "depth"),
    rviz=Rviz("views.rviz", "fixed_frame", "base_link"),
)
