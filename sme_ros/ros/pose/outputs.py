"""What the pose nodes publish: the bounds, their poses in standard messages, and pictures."""

import re
import threading
import time
from collections import Counter, OrderedDict, deque
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from geometry_msgs.msg import (
    PoseArray,
    PoseStamped,
    PoseWithCovarianceStamped,
)
from numpy.typing import ArrayLike
from rclpy.publisher import Publisher
from sensor_msgs.msg import CompressedImage, Image
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from sme_ros.io.images import image_message, to_image
from sme_ros.io.messages import stamp_ns
from sme_ros.io.pose.messages import TF_MESSAGE, pose_message, transform_message
from sme_ros.io.pose.overlay import draw_overlay
from sme_ros.model.camera import Camera
from sme_ros.model.transform_tree import Transform
from sme_ros.msg import PoseReports, PoseSets, Status
from sme_ros.pose.estimator import PoseEstimate
from sme_ros.pose.objects import ObjectModel
from sme_ros.ros.base.diagnostics import OK
from sme_ros.ros.base.node import MonitoredNode, TaskQueue
from sme_ros.ros.base.topics import events, is_installed, make, message_type, sensor_data
from sme_ros.ros.markers.poses import PoseMarkers
from sme_ros.ros.pose.jobs import Answer
from sme_ros.ros.pose.queries import Reply
from sme_ros.ros.pose.settings import ObjectSettings
from sme_ros.ros.pose.transforms import TransformWatch
from sme_ros.status import InputError

_MAX_TOPICS = 128
_MAX_NAME = 100
"""Maximum number of characters of a model's name in a topic's."""
_IMAGES_KEPT = 30
_MAX_IMAGE_BYTES = 2**25
_SHARE_OF_A_CORE = 1 / 3
"""Drawing an object costs as much as bounding it, so a busy scene is drawn less often."""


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
        if settings.publish_tf and is_installed(TF_MESSAGE):
            self._tf = node.advertise(message_type(TF_MESSAGE), "/tf")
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
        if reports is not None:
            self._reports.publish(reports)
        bounded = [each for each in answers if each.bounds.status.code == Status.BOUNDED]
        if self._centers.get_subscription_count():
            poses = [pose_message(make, _center(each.bounds)) for each in bounded]
            self._centers.publish(PoseArray(header=header, poses=poses))
        names = Counter(self._frame(each.bounds) for each in bounded)
        if self._tf and header.frame_id:
            self._watch.note_frames(header.frame_id, names)
            if links := [self._link(header, answer) for answer in bounded if answer.pose]:
                self._watch.note_sent(links)
                self._tf.publish(make(TF_MESSAGE, transforms=links))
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

    def _link(self, header: Any, answer: Answer) -> Any:
        at, turn = answer.pose.pose.position, answer.pose.pose.orientation
        pose = turn.x, turn.y, turn.z, turn.w, at.x, at.y, at.z
        link = Transform(header.frame_id, self._frame(answer.bounds), stamp_ns(header.stamp), pose)
        return transform_message(make, link)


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


def _center(bounds: Any) -> list[float]:
    turn = bounds.rotation.center
    return [turn.x, turn.y, turn.z, turn.w, *bounds.translation.center]


@lru_cache
def topic_token(model: str) -> str:
    """Return a model's name in the characters that ROS allows a topic."""
    spelt = "".join(letter if letter.isascii() else f"u{ord(letter):04x}" for letter in model)
    token = re.sub(r"[\W_]+", "_", spelt).strip("_")[:_MAX_NAME]
    return token if token[:1].isalpha() else f"object_{token}".rstrip("_")


class PosePictures:
    """Draws the newest frame for its subscribers, in a thread so that no bound waits for that."""

    def __init__(
        self, node: MonitoredNode, models: Mapping[str, ObjectModel], up: ArrayLike
    ) -> None:
        self._node, self._models = node, models
        self._painter = PoseMarkers(models, up)
        self._markers = node.advertise(MarkerArray, "pose_markers")
        self._overlays: Publisher | None = None
        self._images: deque[Any] = deque(maxlen=_IMAGES_KEPT)
        self._awaited: Any = None  # This is the stamp of a result that overtook its image.
        self._tasks = TaskQueue()
        node.in_background(self._run)

    def offer_overlay(self) -> None:
        """Subscribe to `image`, and advertise `overlay`."""
        self._overlays = self._node.advertise(Image, "overlay")
        types = Image, CompressedImage
        self._node.subscribe(
            types, "image", self._keep, sensor_data(), _MAX_IMAGE_BYTES, follow_reliability=True
        ).require()

    @property
    def wants_markers(self) -> bool:
        return bool(self._markers.get_subscription_count())

    @property
    def wants_overlay(self) -> bool:
        return bool(self._overlays and self._overlays.get_subscription_count())

    def show_markers(self, reports: Any) -> None:
        """Draw a PoseReports message, unless a newer one comes first."""
        self._reports = reports
        if self.wants_markers:
            self._tasks.request(self._draw_markers)

    def show_overlay(self, header: Any, camera: Camera, estimates: Sequence[PoseEstimate]) -> None:
        """Draw on the image that has this header's stamp, unless newer estimates come first."""
        self._newest = header.stamp, camera, estimates
        self._tasks.request(self._draw_overlay)

    def close(self) -> None:
        self._tasks.close()

    def _keep(self, image: Any) -> None:
        self._images.append(image)
        if image.header.stamp == self._awaited:
            self._tasks.request(self._draw_overlay)

    def _run(self) -> None:
        for task in self._tasks:
            start = time.thread_time()
            with self._node.log_exceptions():
                task()
            time.sleep((time.thread_time() - start) * (1 / _SHARE_OF_A_CORE - 1))

    def _draw_markers(self) -> None:
        self._markers.publish(self._painter.draw(self._reports))

    def _draw_overlay(self) -> None:
        assert self._overlays is not None
        stamp, camera, estimates = self._newest
        if self._awaited not in (None, stamp):
            self._miss(f"none of the last {_IMAGES_KEPT} images has the detections' stamp")
        self._awaited = stamp
        matches = (image for image in reversed(self._images.copy()) if image.header.stamp == stamp)
        if (image := next(matches, None)) is None:
            return
        self._awaited = None
        try:
            drawn = draw_overlay(to_image(image), estimates, camera, self._models)
            self._overlays.publish(image_message(make, image.header, drawn))
        except InputError as error:
            self._miss(str(error))

    def _miss(self, cause: str) -> None:
        self._node.health.event("overlays missed", f"no overlay: {cause}")
