"""The bounds that a node publishes on poses, and their centres in standard messages."""

import re
import threading
from collections import Counter, OrderedDict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from geometry_msgs.msg import (
    Point,
    Pose,
    PoseArray,
    PoseStamped,
    PoseWithCovarianceStamped,
    Transform,
    TransformStamped,
    Vector3,
)
from rclpy.publisher import Publisher
from std_msgs.msg import Header

from sme_ros.io.pose.messages import pose_message
from sme_ros.msg import PoseReports, PoseSets, Status
from sme_ros.ros.base.diagnostics import OK
from sme_ros.ros.base.node import MonitoredNode
from sme_ros.ros.base.topics import events, make
from sme_ros.ros.pose.jobs import Answer
from sme_ros.ros.pose.queries import Reply
from sme_ros.ros.pose.settings import ObjectSettings
from sme_ros.ros.pose.transforms import TransformWatch

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

_MAX_TOPICS = 128
_MAX_NAME = 100
"""Maximum number of characters of a model's name in a topic's."""


class PoseOutputs:
    """The bounds always go out; the other topics are filled only while they have subscribers."""

    def __init__(
        self, node: MonitoredNode, settings: ObjectSettings, watch: TransformWatch
    ) -> None:
        self._prefix = settings.tf_prefix.lstrip("/")  # tf2 refuses a leading slash.
        self._inverse = settings.inverse
        self._health, self._watch = node.health, watch
        self._sets = node.advertise(PoseSets, "pose_sets")
        self._reports = node.advertise(PoseReports, "pose_reports")
        self._centers = node.advertise(PoseArray, "pose_centers")
        self._verified = node.advertise(PoseStamped, "verified_pose")
        self._covariances = _CovarianceTopics(node)
        self._tf = None
        if settings.publish_tf and TFMessage is not None:
            self._tf = node.advertise(TFMessage, "/tf")
        elif settings.publish_tf:
            node.get_logger().info("tf2_msgs is not installed, so nothing goes out on /tf")

    @property
    def wants_reports(self) -> bool:
        return bool(self._reports.get_subscription_count())

    @property
    def wants_poses(self) -> bool:
        return bool(self._tf and self._tf.get_subscription_count()) or self._covariances.are_read

    @property
    def wants_verified_pose(self) -> bool:
        return bool(self._verified.get_subscription_count())

    def publish_verified_pose(self, header: Any, replies: Sequence[Reply]) -> None:
        """Publish the reply if it is a yes, and if no other object in the frame has that name."""
        if len(replies) > 1:
            text = f"verified_object names {len(replies)} objects, so none is on verified_pose"
            self._health.event("verified poses withheld", f"{text}: write MODEL_INSTANCE")
        elif replies and replies[0].within:
            pose = pose_message(make, replies[0].pose)
            self._verified.publish(PoseStamped(header=header, pose=pose))
        elif replies:
            text = f"verified_pose is withheld: {replies[0].verdict or replies[0].reason}"
            self._health.event("verified poses withheld", text, level=OK)

    def publish(self, header: Any, answers: Sequence[Answer], reports: PoseReports | None) -> None:
        """Publish a frame's results in every form that was built."""
        self._sets.publish(PoseSets(header=header, objects=[each.bounds for each in answers]))
        if reports is not None and self.wants_reports:
            self._reports.publish(reports)
        bounded = [each for each in answers if each.bounds.status.code == Status.BOUNDED]
        if self._centers.get_subscription_count():
            poses = [_center(each.bounds) for each in bounded]
            self._centers.publish(PoseArray(header=header, poses=poses))
        names = Counter(self._frame(each.bounds) for each in bounded)
        if self._tf and header.frame_id:
            self._watch.note_frames(header.frame_id, names)
            if links := [self._link(header, answer) for answer in bounded if answer.pose]:
                self._watch.note_sent(links)
                self._tf.publish(TFMessage(transforms=links))
        for answer in bounded:
            if names[name := self._frame(answer.bounds)] == 1:
                self._publish_covariances(header, answer)
            else:
                text = f"two objects are called {name}, so neither is on poses/: set `instance`"
                self._health.event("instances repeated", text, level=OK)

    def _publish_covariances(self, header: Any, answer: Answer) -> None:
        self._covariances.publish("poses", answer.bounds, header, answer.pose)
        if self._inverse:
            on_object = Header(stamp=header.stamp, frame_id=self._frame(answer.bounds))
            self._covariances.publish(
                "inverse_poses", answer.bounds, on_object, answer.inverse_pose
            )

    def _frame(self, bounds: Any) -> str:
        return f"{self._prefix}{bounds.model}_{bounds.instance}"

    def _link(self, header: Any, answer: Answer) -> TransformStamped:
        """Return the model's frame in the header's."""
        at, rotation = answer.pose.pose.position, answer.pose.pose.orientation
        link = Transform(translation=Vector3(x=at.x, y=at.y, z=at.z), rotation=rotation)
        return TransformStamped(
            header=header, child_frame_id=self._frame(answer.bounds), transform=link
        )


class _CovarianceTopics:
    """A topic for each object, since a filter takes all of a topic for one body's poses.

    A tracker can number objects without end, so the topic that has been idle longest is closed.
    """

    def __init__(self, node: MonitoredNode) -> None:
        self._node, self._lock = node, threading.Lock()
        self._topics: OrderedDict[str, tuple[str, Publisher]] = OrderedDict()

    @property
    def are_read(self) -> bool:
        with self._lock:
            return any(publisher.get_subscription_count() for _, publisher in self._topics.values())

    def publish(self, folder: str, bounds: Any, header: Any, pose: Any) -> None:
        """Open the topic if need be, and publish a PoseWithCovariance unless it is None."""
        topic = f"{folder}/{topic_token(bounds.model)}_{bounds.instance}"
        with self._lock:
            model, publisher = self._topics.get(topic) or self._open(topic, bounds.model)
            self._topics.move_to_end(topic)
        if model != bounds.model:
            text = f"{model!r} and {bounds.model!r} would share the topic {topic}: rename one"
            self._node.health.event("topic clashes", text)
        elif pose and publisher.get_subscription_count():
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


@lru_cache
def topic_token(model: str) -> str:
    """Return a model's name in the characters that ROS allows a topic."""
    spelt = "".join(letter if letter.isascii() else f"u{ord(letter):04x}" for letter in model)
    token = re.sub(r"[\W_]+", "_", spelt).strip("_")[:_MAX_NAME]
    return token if token[:1].isalpha() else f"object_{token}".rstrip("_")


def _center(bounds: Any) -> Pose:
    x, y, z = bounds.translation.center
    return Pose(position=Point(x=x, y=y, z=z), orientation=bounds.rotation.center)
