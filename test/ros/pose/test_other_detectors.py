"""pose_node on the messages of apriltag_ros and yolo_ros, over DDS."""

import itertools

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("psutil")
pytest.importorskip("apriltag_msgs")
pytest.importorskip("yolo_msgs")

from apriltag_msgs.msg import AprilTagDetection, AprilTagDetectionArray, Point
from rclpy.qos import QoSProfile
from sensor_msgs.msg import CameraInfo
from support.ros_rigs import CONFIG, FRAME, bounds_pose, camera_info, project
from yolo_msgs.msg import Detection, DetectionArray, KeyPoint2D, KeyPoint2DArray, Point2D

from sme_ros.io.messages import header_message
from sme_ros.msg import PoseSets
from sme_ros.ros.base.topics import make


def first_solved(node, message, info):
    """Repeat the camera and the message until each object has a bound."""
    cameras, results = node.publisher(CameraInfo, "camera_info"), node.inbox(PoseSets, "pose_sets")
    detections = node.publisher(type(message), "detections", QoSProfile(depth=1))
    stamps = itertools.count(1)

    def attempt():
        info.header = message.header = header_message(make, next(stamps), FRAME)
        cameras.publish(info)
        detections.publish(message)
        return [sets for sets in results.messages if all(x.status.code for x in sets.objects)]

    return node.wait_until(attempt, lambda: str(results.messages[-1:]))[0].objects


def test_apriltag_ros_needs_no_objects_file_and_its_pixels_go_with_p(graph):
    tags = pytest.importorskip("support.tags")
    truth = tags.pose(tilt=(25, -30, 40), position=(0.1, -0.05, 0.5))
    (found,) = tags.apriltag_detections(tags.photograph(tags.tag(7, truth)))
    corners = [Point(x=x, y=y) for x, y in found.corners.tolist()]
    message = AprilTagDetectionArray(
        detections=[
            AprilTagDetection(family="tag36h11", id=found.tag_id, corners=corners),
            AprilTagDetection(family="tag16h5", id=1, corners=corners),
        ]
    )
    info = camera_info()
    info.d, info.p = [-0.3, 0.1, 0.0, 0.0, 0.0], np.c_[tags.K, np.zeros(3)].ravel().tolist()
    # Under half a pixel, so that the other convention for a pixel's centre would miss.
    with graph.start("pose_node", tag="36h11:0.08", radius=0.3, workers=1) as node:
        (result,) = first_solved(node, message, info)
        assert (result.model, result.instance) == ("tag36h11", 7)
        assert bounds_pose(result, truth)
        report = node.diagnosis(lambda report: report["unknown tags"])
        assert "mismatch" not in report.message


def test_yolo_ros_counts_keypoints_from_one_and_leaves_some_out(graph):
    keypoints = [
        KeyPoint2D(id=row + 1, point=Point2D(x=u, y=v), score=0.9)
        for row, (u, v) in enumerate(project().tolist())
        if row != 2
    ]
    box = Detection(class_name="box", id="12", keypoints=KeyPoint2DArray(data=keypoints))
    message = DetectionArray(detections=[Detection(class_name="person", id="3"), box])
    with graph.start(
        "pose_node", objects_file=CONFIG / "objects.yaml", radius=1, workers=1
    ) as node:
        (result,) = first_solved(node, message, camera_info())
        assert (result.model, result.instance, result.keypoints_used) == ("box", 12, 7)
        assert bounds_pose(result)
        node.says("unknown classes: person")
