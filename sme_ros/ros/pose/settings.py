"""The parameters of pose_node and views_node. tag_node's are the `TargetSettings`."""

from dataclasses import dataclass

from sme_ros.io.pose.rig_files import CameraSources, read_rig_file, single_camera_rig
from sme_ros.pose.fusion import CameraRig, ViewPolicy
from sme_ros.pose.settings import EstimatorSettings, MethodSettings, RigSettings
from sme_ros.settings import setting
from sme_ros.status import InputError

_ONE_CAMERA = ("position_error", "rotation_error", "speed", "turn_rate")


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
        stated = {name: value for name in _ONE_CAMERA if (value := getattr(self, name)) >= 0}
        if self.rig_file:
            rig, sources = read_rig_file(self.rig_file)
            if self.frame not in ("", rig.frame):
                stated["frame"] = self.frame
            if stated:
                raise InputError(f"with rig_file, {next(iter(stated))} belongs in that file")
        elif self.frame:
            rig, sources = single_camera_rig(self.frame, stated)
        else:
            raise InputError("set the parameter frame, such as base_link, or rig_file")
        if any(own.poses_file or own.depth_file for own in sources.values()):
            raise InputError("a rig's poses_file and images_file are for sme pose, not for a node")
        several = len(sources) > 1
        return rig, {
            name: own.in_namespace(name if several else "") for name, own in sources.items()
        }
