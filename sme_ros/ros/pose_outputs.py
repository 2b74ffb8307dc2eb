"""The bounds that pose_node publishes, and their centres in standard messages."""

from collections.abc import Sequence
from typing import Any

from geometry_msgs.msg import Point, Pose, PoseArray, Transform, TransformStamped, Vector3

from sme_ros.io.pose.messages import pose_sets_message
from sme_ros.msg import PoseSets, Status
from sme_ros.pose.estimator import PoseEstimate
from sme_ros.ros.messages import make
from sme_ros.ros.runtime import MonitoredNode

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None


class PoseOutputs:
    """The bounds always go out; the other topics are filled only while someone listens."""

    def __init__(self, node: MonitoredNode, *, publish_tf: bool) -> None:
        self._sets = node.advertise(PoseSets, "pose_sets")
        self._centers = node.advertise(PoseArray, "pose_centers")
        self._tf = None
        if publish_tf and TFMessage is not None:
            self._tf = node.advertise(TFMessage, "/tf")
        elif publish_tf:
            node.get_logger().info("tf2_msgs is not installed, so nothing goes out on /tf")

    def publish(self, header: Any, estimates: Sequence[PoseEstimate]) -> Any:
        """Publish the bounds and their centres, and return the former."""
        message = pose_sets_message(make, header, estimates)
        self._sets.publish(message)
        bounded = [item for item in message.objects if item.status.code == Status.BOUNDED]
        if self._centers.get_subscription_count():
            self._centers.publish(PoseArray(header=header, poses=list(map(_center, bounded))))
        if self._tf and self._tf.get_subscription_count() and bounded and header.frame_id:
            self._tf.publish(TFMessage(transforms=[transform(header, item) for item in bounded]))
        return message


def transform(header: Any, pose_set: Any) -> TransformStamped:
    """The centre of a pose set, as the model's frame in the camera's."""
    x, y, z = pose_set.translation.center
    return TransformStamped(
        header=header,
        child_frame_id=f"{pose_set.model}_{pose_set.instance}",
        transform=Transform(translation=Vector3(x=x, y=y, z=z), rotation=pose_set.rotation.center),
    )


def _center(pose_set: Any) -> Pose:
    x, y, z = pose_set.translation.center
    return Pose(position=Point(x=x, y=y, z=z), orientation=pose_set.rotation.center)
