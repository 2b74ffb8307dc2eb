"""A detector that publishes to pose_node. Its camera and its box are simulated.

    python examples/detector.py
    pose_node --ros-args -p objects_file:=config/objects.yaml -p radius:=2

Put your own network in `find_keypoints`, and leave `camera_info` to your camera's driver.
"""

import math
import random
from contextlib import suppress

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo
from std_msgs.msg import Header

from sme_ros.msg import Detection, Detections, Keypoint, PoseSets, Status

FOCAL, CX, CY = 600.0, 320.0, 240.0
FACE = [(-0.08, -0.05), (0.08, -0.05), (0.08, 0.05), (-0.08, 0.05)]
CORNERS = [(x, y, z) for z in (-0.03, 0.03) for x, y in FACE]  # those of `box` in the objects file


def find_keypoints(seconds):
    """The id, u and v of each corner of a box that turns 0.6 m away, to within 2 px."""
    cos, sin = math.cos(seconds), math.sin(seconds)
    for id, (x, y, z) in enumerate(CORNERS):
        depth = 0.6 - sin * x + cos * z
        u, v = CX + FOCAL * (cos * x + sin * z) / depth, CY + FOCAL * y / depth
        yield id, u + random.uniform(-1, 1), v + random.uniform(-1, 1)


class Detector(Node):
    def __init__(self):
        super().__init__("detector")
        self.cameras = self.create_publisher(CameraInfo, "camera_info", 10)
        self.detections = self.create_publisher(Detections, "detections", 10)
        self.create_subscription(PoseSets, "pose_sets", self.on_result, 10)
        self.create_timer(0.2, self.on_image)

    def on_image(self):
        now = self.get_clock().now()
        header = Header(stamp=now.to_msg(), frame_id="camera")  # With a real image, use its own.
        k = [FOCAL, 0.0, CX, 0.0, FOCAL, CY, 0.0, 0.0, 1.0]
        self.cameras.publish(CameraInfo(header=header, width=640, height=480, k=k))
        keypoints = [
            Keypoint(id=id, u=u, v=v) for id, u, v in find_keypoints(now.nanoseconds / 1e9)
        ]
        box = Detection(model="box", keypoints=keypoints)
        self.detections.publish(Detections(header=header, objects=[box]))

    def on_result(self, message):
        for box in message.objects:
            if box.status.code == Status.BOUNDED:
                distance, angle = box.translation.center[2], math.degrees(box.rotation.radius)
                self.get_logger().info(f"{distance:.3f} m away; rotation known to {angle:.1f} deg")
            else:
                self.get_logger().warning(box.status.reason)


if __name__ == "__main__":
    rclpy.init()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(Detector())
