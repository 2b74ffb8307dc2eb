"""Tell MoveIt of a box that is proved to hold the whole object, wherever it truly is.

Run it beside move_group, and views_node or pose_node with config/objects.yaml:

    python3 examples/collision_object.py
"""

import itertools
from contextlib import suppress

import numpy as np
import rclpy
from geometry_msgs.msg import Pose
from moveit_msgs.msg import CollisionObject
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from shape_msgs.msg import SolidPrimitive

from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.msg import PoseSets, Status
from sme_ros.pose import enclose_object

# The corners of the object in its own frame, in metres. A mesh's vertices serve as well.
VERTICES = list(itertools.product((-0.08, 0.08), (-0.05, 0.05), (-0.03, 0.03)))
# The same as the node's scale_error for this object.
SCALE_ERROR = 0.0


class Obstacles(Node):
    def __init__(self):
        super().__init__("obstacles")
        self.scene = self.create_publisher(CollisionObject, "collision_object", 10)
        self.create_subscription(PoseSets, "pose_sets", self.on_bounds, 1)

    def on_bounds(self, message):
        # Without a new bound MoveIt keeps the last box, which holds only while the object is still.
        for item in message.objects:
            if item.model == "box" and item.status.code == Status.BOUNDED:
                self.scene.publish(collision_object(message.header, item))


def collision_object(header, item):
    q = item.rotation.center
    rotation = RotationBall([q.x, q.y, q.z, q.w], item.rotation.radius)
    translation = Ellipsoid(item.translation.center, np.reshape(item.translation.shape, (3, 3)))
    box = enclose_object(rotation, translation, VERTICES, SCALE_ERROR)

    obstacle = CollisionObject(header=header, id=f"{item.model}_{item.instance}")
    obstacle.operation = CollisionObject.ADD  # This replaces an object of the same id.
    position, orientation = obstacle.pose.position, obstacle.pose.orientation
    position.x, position.y, position.z = box.center.tolist()
    orientation.x, orientation.y, orientation.z, orientation.w = box.xyzw.tolist()
    obstacle.primitives = [SolidPrimitive(type=SolidPrimitive.BOX, dimensions=box.size.tolist())]
    obstacle.primitive_poses = [Pose()]
    return obstacle


if __name__ == "__main__":
    rclpy.init()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(Obstacles())
