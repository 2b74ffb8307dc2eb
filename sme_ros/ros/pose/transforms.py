"""What every pose node learns from tf: the static frames, and other senders of its own frames."""

from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription

from sme_ros.io.messages import stamp_ns
from sme_ros.io.pose.messages import TF_MESSAGE, to_transform
from sme_ros.model.transform_tree import TransformTree
from sme_ros.ros.base.node import MonitoredNode
from sme_ros.ros.base.reader import Pausable, take_waiting
from sme_ros.ros.base.topics import is_installed, latched, message_type, sensor_data
from sme_ros.status import InputError

_SAMPLE = 100
"""Number of the newest messages on /tf that are searched, once a second."""


class TransformWatch:
    """Reads /tf_static into `static`. /tf is costly, and sampled only beside another pose node."""

    def __init__(self, node: MonitoredNode) -> None:
        self._node, self.static = node, TransformTree()
        self._static_parents: dict[str, str] = {}
        self._own_parents: dict[str, str] = {}
        self._sent: deque[object] = deque(maxlen=2 * _SAMPLE)
        self._heard: deque[bytes] = deque(maxlen=_SAMPLE)
        self._sampler: Subscription | None = None
        if is_installed(TF_MESSAGE):
            self._type = message_type(TF_MESSAGE)
            node.create_subscription(self._type, "/tf_static", self._on_static, latched(100))
            node.health.watch(self._check_rivals)

    def note_frames(self, parent: str, children: Iterable[str]) -> None:
        """Take note of frames that the node has placed, whether or not /tf has a subscriber."""
        self._own_parents.update(dict.fromkeys(children, parent))

    def note_sent(self, links: Sequence[Any]) -> None:
        """Take note of the TransformStamped messages that the node is about to send together."""
        self._sent.append(_identity(links))

    def _on_static(self, message: Any) -> None:
        for link in message.transforms:
            with suppress(InputError):  # A transform that is not valid is no evidence.
                self.static.add(transform := to_transform(link, static=True))
                self._static_parents[transform.child] = transform.parent

    def _on_sample(self, data: bytes) -> None:
        self._heard.append(data)

    def _check_rivals(self) -> None:
        own, self._own_parents = self._own_parents.copy(), {}
        others = self._static_parents | self._sample(own) if own else {}
        for child in sorted(own.keys() & others.keys()):
            text = (
                f"tf has two sources for the frame {child!r}: this node puts it in {own[child]!r}, "
                f"and another in {others[child]!r}. Set tf_prefix, or publish_tf to false"
            )
            self._node.health.event("frames with two sources", text)

    def _sample(self, frames: dict[str, str]) -> dict[str, str]:
        """Return the parents in others' recent messages that name one of these frames."""
        if self._sampler is None:
            if self._has_sibling():
                group, qos = Pausable(), sensor_data(_SAMPLE)
                self._sampler = self._node.create_subscription(
                    self._type, "/tf", self._on_sample, qos, raw=True, callback_group=group
                )
                group.paused = take_waiting(self._sampler) is not None
            return {}
        self._heard.extend(take_waiting(self._sampler) or ())
        names = [frame.encode() for frame in frames]
        parents: dict[str, str] = {}
        while self._heard:
            data = self._heard.popleft()
            if any(name in data for name in names):
                links = deserialize_message(data, self._type).transforms
                if _identity(links) not in self._sent:
                    parents |= {link.child_frame_id: link.header.frame_id for link in links}
        return parents

    def _has_sibling(self) -> bool:
        """Return whether two nodes publish both PoseSets and on this node's /tf."""
        node = self._node

        def publishers(topic: str) -> set[tuple[str, str]]:
            found = node.get_publishers_info_by_topic(topic)
            return {(each.node_namespace, each.node_name) for each in found}

        on_tf = publishers(node.resolve_topic_name("/tf"))
        topics = node.get_topic_names_and_types() if len(on_tf) > 1 else []
        ours = [publishers(name) for name, types in topics if "sme_ros/msg/PoseSets" in types]
        return len(on_tf & set().union(*ours)) > 1


def _identity(links: Sequence[Any]) -> object:
    first = links[0]
    return first.header.frame_id, stamp_ns(first.header.stamp), first.transform.translation.x
