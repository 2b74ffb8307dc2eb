"""The bounds that a node publishes on poses, and their centres in standard messages."""

import re
from collections import Counter, OrderedDict
from collections.abc import Sequence
from typing import Any

from geometry_msgs.msg import (
    Point,
    Pose,
    PoseArray,
    PoseWithCovariance,
    PoseWithCovarianceStamped,
    Transform,
    TransformStamped,
    Vector3,
)
from rclpy.publisher import Publisher
from std_msgs.msg import Header

from sme_ros.io.messages import to_ellipsoid
from sme_ros.io.pose.messages import to_rotation_ball
from sme_ros.msg import PoseReports, PoseSets, Status
from sme_ros.pose.covariance import pose_covariance
from sme_ros.ros.base.diagnostics import OK
from sme_ros.ros.base.node import MonitoredNode
from sme_ros.ros.base.topics import events

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

_MAX_TOPICS = 128
_MAX_NAME = 100


class PoseOutputs:
    """The bounds always go out; the other topics are filled only while someone listens."""

    def __init__(self, node: MonitoredNode, *, publish_tf: bool, tf_prefix: str = "") -> None:
        self._prefix = tf_prefix.lstrip("/")  # tf2 refuses a leading slash
        self._health = node.health
        self._sets = node.advertise(PoseSets, "pose_sets")
        self._reports = node.advertise(PoseReports, "pose_reports")
        self._centers = node.advertise(PoseArray, "pose_centers")
        self._covariances = _CovarianceTopics(node)
        self._tf = None
        if publish_tf and TFMessage is not None:
            self._tf = node.advertise(TFMessage, "/tf")
        elif publish_tf:
            node.get_logger().info("tf2_msgs is not installed, so nothing goes out on /tf")

    def publish(self, header: Any, reports: Sequence[Any]) -> Any:
        """Publish these PoseReport messages in every form, and return them as PoseReports."""
        self._sets.publish(PoseSets(header=header, objects=[report.bounds for report in reports]))
        message = PoseReports(header=header, objects=reports)
        if self._reports.get_subscription_count():
            self._reports.publish(message)
        reports = [report for report in reports if report.bounds.status.code == Status.BOUNDED]
        bounded = [report.bounds for report in reports]
        if self._centers.get_subscription_count():
            poses = [_center(item.rotation, item.translation) for item in bounded]
            self._centers.publish(PoseArray(header=header, poses=poses))
        if self._tf and self._tf.get_subscription_count() and bounded and header.frame_id:
            self._tf.publish(TFMessage(transforms=[self._link(header, item) for item in bounded]))
        names = Counter(map(self._frame, bounded))
        for report in reports:
            if names[name := self._frame(report.bounds)] == 1:
                self._publish_covariances(header, report)
            else:
                text = f"two objects are called {name}, so neither is on poses/: set `instance`"
                self._health.event("instances repeated", text, level=OK)
        return message

    def _publish_covariances(self, header: Any, report: Any) -> None:
        item, send = report.bounds, self._covariances.publish
        send("poses", item, header, item.rotation, item.translation)
        if any(report.inverse_translation.shape):
            on_object = Header(stamp=header.stamp, frame_id=self._frame(item))
            send(
                "inverse_poses",
                item,
                on_object,
                report.inverse_rotation,
                report.inverse_translation,
            )

    def _frame(self, pose_set: Any) -> str:
        return f"{self._prefix}{pose_set.model}_{pose_set.instance}"

    def _link(self, header: Any, pose_set: Any) -> TransformStamped:
        """The centre of a pose set, as the model's frame in the header's."""
        x, y, z = pose_set.translation.center
        center = Transform(translation=Vector3(x=x, y=y, z=z), rotation=pose_set.rotation.center)
        return TransformStamped(
            header=header, child_frame_id=self._frame(pose_set), transform=center
        )


class _CovarianceTopics:
    """A topic for each object, since a filter takes all of a topic for one body's poses.

    A tracker can number objects without end, so the topic that has been idle longest is closed.
    """

    def __init__(self, node: MonitoredNode) -> None:
        self._node = node
        self._topics: OrderedDict[str, tuple[str, Publisher]] = OrderedDict()

    def publish(self, folder: str, item: Any, header: Any, rotation: Any, translation: Any) -> None:
        topic = f"{folder}/{topic_token(item.model)}_{item.instance}"
        model, publisher = self._topics.get(topic) or self._open(topic, item.model)
        self._topics.move_to_end(topic)
        if model != item.model:
            text = f"{model!r} and {item.model!r} would share the topic {topic}: rename one"
            self._node.health.event("topic clashes", text)
        elif publisher.get_subscription_count():
            ball, ellipsoid = to_rotation_ball(rotation), to_ellipsoid(translation)
            if ball.is_bounded and ellipsoid.is_bounded:
                covariance = pose_covariance(ball, ellipsoid).ravel()
                pose = PoseWithCovariance(
                    pose=_center(rotation, translation), covariance=covariance
                )
                publisher.publish(PoseWithCovarianceStamped(header=header, pose=pose))

    def _open(self, topic: str, model: str) -> tuple[str, Publisher]:
        if len(self._topics) >= _MAX_TOPICS:
            self._node.destroy_publisher(self._topics.popitem(last=False)[1][1])
        # With no event handlers, the executor in the other thread has no part in it.
        silent = events.PublisherEventCallbacks(use_default_callbacks=False)
        create = self._node.create_publisher
        self._topics[topic] = (
            model,
            create(PoseWithCovarianceStamped, topic, 10, event_callbacks=silent),
        )
        return self._topics[topic]


def topic_token(model: str) -> str:
    """A model's name, in the characters that ROS allows a topic."""
    spelt = "".join(letter if letter.isascii() else f"u{ord(letter):04x}" for letter in model)
    token = re.sub(r"[\W_]+", "_", spelt).strip("_")[:_MAX_NAME]
    return token if token[:1].isalpha() else f"object_{token}".rstrip("_")


def _center(rotation: Any, translation: Any) -> Pose:
    x, y, z = translation.center
    return Pose(position=Point(x=x, y=y, z=z), orientation=rotation.center)
