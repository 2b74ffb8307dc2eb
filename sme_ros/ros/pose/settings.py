"""The parameters of pose_node and views_node. tag_node's are the `TargetSettings`."""

from dataclasses import dataclass, replace
from pathlib import Path

from sme_ros.io.pose.rig_files import CameraSources, stated_rig
from sme_ros.pose.fusion import CameraRig, ViewPolicy
from sme_ros.pose.settings import EstimatorSettings, MethodSettings, RigSettings
from sme_ros.settings import setting
from sme_ros.status import InputError


@dataclass(frozen=True, kw_only=True)
class ObjectSettings(EstimatorSettings):
    """The parameters that both pose nodes have."""

    max_objects: int = setting(
        64,
        "Maximum number of objects to solve in a frame. The rest are INVALID.",
        limits=(1, 10_000),
    )
    publish_tf: bool = setting(True, "Send each BOUNDED pose on /tf, as MODEL_INSTANCE.")
    tf_prefix: str = setting("", "Text to put before the objects' frames on /tf, such as left/.")
    inverse: bool = setting(False, "Also bound the pose of the results' frame in each object's.")
    best_fit: bool = setting(
        True,
        "Where a flat target's bound holds both flips and the verdict is not yes, send the pose "
        "that best fits the keypoints on /tf and poses/. With false, send the bound's centre.",
    )
    camera_file: str = setting("", "Path of a camera calibration to use in place of camera_info.")
    verified_object: str = setting(
        "",
        "The object, as MODEL or MODEL_INSTANCE, whose pose goes out on verified_pose while it is "
        "proved to be within its tolerance.",
        live=True,
    )
    verified_position_tolerance: float = setting(
        0.0,
        "Tolerance of verified_pose along each axis.",
        unit="m",
        limits=(0, 1e3),
        unset="the model's tolerance, or no limit if verified_angle_tolerance is set",
        live=True,
    )
    verified_angle_tolerance: float = setting(
        0.0,
        "Tolerance of the orientation of verified_pose.",
        unit="rad",
        limits=(0, 3),
        unset="the model's tolerance, or no limit if verified_position_tolerance is set",
        live=True,
    )


@dataclass(frozen=True, kw_only=True)
class PoseSettings(MethodSettings, ObjectSettings):
    """The parameters of pose_node."""

    workers: int = setting(
        0, "Number of solver processes.", limits=(0, 256), unset="one for each core, up to 4"
    )
    overlay: bool = setting(False, "Draw the bounds on `image`, and publish that as `overlay`.")


@dataclass(frozen=True, kw_only=True)
class ViewsSettings(ViewPolicy, RigSettings, ObjectSettings):
    """The parameters of views_node."""

    max_wait: float = setting(
        0.1,
        "Maximum time that an image waits for the other cameras, for its depth and for tf.",
        unit="s",
        limits=(0, 10),
    )

    def policy(self) -> ViewPolicy:
        """Return the settings that choose which views are kept."""
        return ViewPolicy(self.keep_views, self.max_bad_views, self.window, self.keyframe_shift)

    def rig(self) -> tuple[CameraRig, dict[str, CameraSources]]:
        """Return the rig and each camera's topics. A lone camera's are those of pose_node."""
        rig, sources = stated_rig(self)
        if self.camera_file:
            if self.rig_file:
                raise InputError("with rig_file, camera_file belongs in that file")
            path = Path(self.camera_file)
            sources = {name: replace(own, camera_file=path) for name, own in sources.items()}
        if any(own.poses_file or own.depth_file for own in sources.values()):
            raise InputError("a rig's poses_file and images_file are for sme pose, not for a node")
        several = len(sources) > 1
        return rig, {
            name: own.in_namespace(name if several else "") for name, own in sources.items()
        }
