"""Publish what the cameras of rig.yaml would detect of a box. The side one starts after 3 s."""

import itertools
from contextlib import suppress
from pathlib import Path

import numpy as np
import rclpy
from rclpy.executors import ExternalShutdownException
from scipy.spatial.transform import Rotation
from std_msgs.msg import Header

from sme_ros.io.pose.objects import read_objects
from sme_ros.msg import Detection, Detections, Keypoint
from sme_ros.pose import Camera, as_pose

HERE = Path(__file__).parent
POSES = {  # These are the optical frames of rig.yaml, and the lens of camera.yaml.
    "front": as_pose((-0.2, 0, 0.45), np.radians([-120, 0, -90])),
    "side": as_pose((0.6, -0.8, 0.45), np.radians([-120, 0, 0])),
}
CAMERA = Camera.raw([[600, 0, 320], [0, 600, 240], [0, 0, 1]])
BOX = read_objects(HERE / "objects.yaml")["box"].positions(range(8))
CORNERS = Rotation.from_euler("z", 0.5).apply(BOX) + np.array([0.6, 0.0, 0.03])
RANDOM = np.random.default_rng(0)


def detect(name: str) -> Detection:
    pose = POSES[name]
    pixels = CAMERA.project(Rotation.from_quat(pose[:4]).inv().apply(CORNERS - pose[4:]))
    pixels += RANDOM.uniform(-1, 1, pixels.shape)
    keypoints = [
        Keypoint(id=id, u=u, v=v, confidence=1.0) for id, (u, v) in enumerate(pixels.tolist())
    ]
    return Detection(model="box", keypoints=keypoints)


def main() -> None:
    rclpy.init()
    node, ticks = rclpy.create_node("simulated_cameras"), itertools.count()
    topics = {name: node.create_publisher(Detections, f"{name}/detections", 10) for name in POSES}

    def publish() -> None:
        stamp = node.get_clock().now().to_msg()
        for name in ["front"] if next(ticks) < 15 else ["front", "side"]:
            header = Header(stamp=stamp, frame_id=f"{name}_optical")
            topics[name].publish(Detections(header=header, objects=[detect(name)]))

    node.create_timer(0.2, publish)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
