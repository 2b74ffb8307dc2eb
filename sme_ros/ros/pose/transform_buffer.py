"""The transforms that a node has received, with tf2_ros where it is installed."""

from collections.abc import Sequence

import numpy as np
from rclpy.time import Time

from sme_ros.arrays import Floats
from sme_ros.io.pose.reports import to_transform, transform_message
from sme_ros.model.transform_tree import Transform, TransformTree
from sme_ros.ros.base.topics import make
from sme_ros.status import InputError

try:
    import tf2_ros
except ImportError:
    tf2_ros = None


class Tf2Tree(TransformTree):
    """tf2 works out the pose. It does not tell how old its samples are, so the tree picks them."""

    def __init__(self) -> None:
        super().__init__()
        self._buffer = tf2_ros.Buffer()

    def compose(
        self, target: str, source: str, down: Sequence[Transform], up: Sequence[Transform]
    ) -> Floats:
        for sample in (*down, *up):
            self._buffer.set_transform_static(transform_message(make, sample), "views_node")
        try:
            found = self._buffer.lookup_transform_core(target, source, Time())
        except tf2_ros.TransformException as error:
            raise InputError(f"tf2 gives no transform: {error}") from None
        return np.array(to_transform(found, static=True).pose)


def transform_tree() -> TransformTree:
    return Tf2Tree() if tf2_ros else TransformTree()
