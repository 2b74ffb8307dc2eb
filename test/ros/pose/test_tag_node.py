"""From live images to bounds, on real DDS."""

import itertools
import os
import time
from array import array

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("psutil")
pytest.importorskip("pyapriltags")

import cv2
import numpy as np
from geometry_msgs.msg import Quaternion, TransformStamped
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from support import tags
from support.ros import wait_until
from support.ros_launch import LAUNCHERS, launched, load
from support.ros_rigs import FRAME, bounds_pose, camera_info

from sme_ros.io.messages import header_message
from sme_ros.msg import Detections, PoseSets
from sme_ros.ros.base.topics import latched, make, sensor_data
from sme_ros.ros.pose.cameras import CameraHistory
from sme_ros.status import InputError

POSE = tags.pose((25, -30, 40), (0.02, -0.01, 0.5))
GREY = tags.photograph(tags.tag(3, POSE))
STAMPS = itertools.count(10**11, 10**9 // 30)


def header():
    return header_message(make, next(STAMPS), FRAME)


def image(pixels=GREY, encoding="mono8"):
    height, width = pixels.shape[:2]
    data = array("B", pixels.tobytes())
    layout = {"height": height, "width": width, "step": len(data) // height}
    return Image(header=header(), encoding=encoding, data=data, **layout)


@pytest.mark.parametrize(
    ("given", "info", "pixels"),
    [
        ({}, None, None),
        ({"image_topic": "/cam/image_raw"}, "/cam/camera_info", None),
        ({"image_topic": "/cam/image_rect/compressed"}, "/cam/camera_info", "rectified"),
        ({"image_topic": "/image_rect", "pixels": "raw", "camera_info_topic": "/i"}, "/i", "raw"),
    ],
)
def test_the_images_topic_tells_the_rest(given, info, pixels):
    arguments = load("tag.launch.py")(given)
    remappings = [dict(arguments.remappings(node)) for node in arguments.started()]
    assert [each.get("camera_info") for each in remappings] == [info] * 2
    assert arguments.sources("pose_node")[-1].get("pixels") == pixels


def test_the_usual_encodings_and_bad_images(graph):
    with graph.start("tag_node", tag="36h11:0.08", reliable=["image"]) as node:
        images, found = node.publisher(Image, "image"), node.inbox(Detections, "detections")
        cameras = node.publisher(CameraInfo, "camera_info")
        node.wait_until(lambda: images.publish(image(GREY[:8, :8])) or found.messages)

        def ask(message):
            images.publish(message)
            return found.wait(lambda answer: answer.header == message.header).objects

        def is_size_refused():
            cameras.publish(camera_info(tags.K))
            images.publish(image(GREY[:8, :8]))
            return "8 x 8, but the camera was calibrated at 640 x 480" in str(node.reports[-1])

        images.publish(image(GREY, "32FC1"))
        node.says("unknown image encoding '32FC1'")
        node.wait_until(is_size_refused)
        for encoding, pixels in {
            "mono8": GREY,
            "mono16": GREY.astype(np.uint16) << 4,
            "rgb8": np.dstack([GREY] * 3),
            "bayer_rggb8": GREY,
            "yuv422_yuy2": np.dstack([GREY, np.full_like(GREY, 128)]),
        }.items():
            (tag,) = ask(image(pixels, encoding))
            corners = [(keypoint.u, keypoint.v) for keypoint in tag.keypoints]
            assert np.abs(corners - tags.project(0.08 * tags.CORNERS, POSE)).max() < 0.3, encoding

        twins = (tags.tag(3, tags.pose(position=(x, 0, 0.7))) for x in (-0.1, 0.1))
        assert not ask(image(tags.photograph(*twins)))
        node.diagnosis(lambda report: report["tags seen twice"] == 2)


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_one_command_from_rectified_compressed_images_to_bounds(graph, tmp_path, launcher):
    space, node = f"/tag{os.getpid()}_{len(launcher)}", graph.node
    topic, results, overlays = f"{space}/cam/image_rect/compressed", [], []
    images = node.create_publisher(CompressedImage, topic, 5)
    cameras = node.create_publisher(CameraInfo, f"{space}/cam/camera_info", 5)
    node.create_subscription(PoseSets, f"{space}/pose_sets", lambda m: results.extend(m.objects), 5)
    node.create_subscription(Image, f"{space}/overlay", overlays.append, 5)
    info, data = camera_info(tags.K), array("B", cv2.imencode(".jpg", GREY)[1].tobytes())
    info.k[0] *= 1.2  # Only P fits a rectified image.

    def is_served():
        cameras.publish(info)
        images.publish(CompressedImage(header=header(), format="jpeg", data=data))
        return overlays and results and bounds_pose(results[-1], POSE)

    given = {"namespace": space, "image_topic": topic, "tag": "36h11:0.08", "radius": 1}
    with launched(launcher, "tag.launch.py", tmp_path, **given) as log:
        wait_until(is_served, log.read_text, lambda seconds: time.sleep(30 * seconds))
    assert (results[-1].model, results[-1].instance) == ("tag36h11", 3)


def test_one_command_from_images_to_a_pose_in_base_link(graph, tmp_path):
    from tf2_msgs.msg import TFMessage

    space, node, results = f"/tag{os.getpid()}_base", graph.node, []
    images = node.create_publisher(Image, f"{space}/image", sensor_data())
    cameras = node.create_publisher(CameraInfo, f"{space}/camera_info", 5)
    node.create_subscription(PoseSets, f"{space}/pose_sets", results.append, 5)
    mount = TransformStamped(header=header_message(make, 0, "base_link"), child_frame_id=FRAME)
    mount.transform.translation.z = 0.4
    mount.transform.rotation = Quaternion(x=-0.5, y=0.5, z=-0.5, w=0.5)
    static = node.create_publisher(TFMessage, "/tf_static", latched())
    static.publish(TFMessage(transforms=[mount]))
    truth = tags.compose(np.array([-0.5, 0.5, -0.5, 0.5, 0, 0, 0.4]), POSE)

    def is_served():
        cameras.publish(camera_info(tags.K))
        images.publish(image())
        return results and any(bounds_pose(each, truth) for each in results[-1].objects)

    given = {"namespace": space, "tag": "36h11:0.08", "radius": 1, "frame": "base_link"}
    given |= {"position_error": 0.002, "rotation_error": 0.005}
    with launched(LAUNCHERS[0], "tag.launch.py", tmp_path, **given) as log:
        wait_until(is_served, log.read_text, lambda seconds: time.sleep(30 * seconds))
    node.destroy_publisher(static)
    assert {message.header.frame_id for message in results} == {"base_link"}


def test_a_mounts_error_without_a_frame_is_refused():
    with pytest.raises(InputError, match="position_error needs the argument frame"):
        load("tag.launch.py")({"position_error": "0.002"})


@pytest.mark.parametrize("is_of_roi", [False, True])
def test_a_change_of_size_alone_is_a_new_camera(is_of_roi):
    history, info = CameraHistory(rectified=False), camera_info(tags.K)
    history.add(info)
    (info.roi if is_of_roi else info).width = 320
    assert history.add(info)
    assert history.at(0).size == (320, 480)


def test_a_chessboard_in_a_right_camera_follows_tf(graph, tmp_path):
    from tf2_msgs.msg import TFMessage

    objects = tmp_path / "objects.yaml"
    objects.write_text("objects: {b: {unit: m, chessboard: {inner_corners: [5, 4], square: 0.03}}}")
    cells = np.pad(255 * (np.indices((5, 6)).sum(axis=0) % 2), 1, constant_values=255)
    pixels = tags.photograph((cells, 0.03, POSE))
    truth = tags.compose(POSE, np.array([1, 0, 0, 0, -0.06, 0.045, 0]))
    with graph.start("tag_node", objects_file=str(objects), reliable=["image"]) as node:
        images, found = node.publisher(Image, "image"), node.inbox(Detections, "detections")
        node.wait_until(lambda: images.publish(image(pixels)) or found.messages)
    info, seen = camera_info(tags.K), found.messages[0]
    info.p[3] = -0.12 * info.p[0]
    seen.header.frame_id = info.header.frame_id = "right"
    left = TransformStamped(header=seen.header, child_frame_id="left")
    left.transform.translation.x, left.transform.rotation.w = -0.12, 1.0
    settings = {"objects_file": str(objects), "radius": 0.5, "pixels": "rectified", "workers": 1}
    with graph.start("pose_node", **settings) as node:
        cameras = node.publisher(CameraInfo, "camera_info")
        detections = node.publisher(Detections, "detections")
        results = node.inbox(PoseSets, "pose_sets").messages

        def latest_is(is_wanted):
            cameras.publish(info)
            detections.publish(seen)
            return results and is_wanted(results[-1].objects[0])

        node.wait_until(lambda: latest_is(lambda pose: "stereo offset" in pose.status.reason))
        node.says("stereo offset of 120 mm")
        assert not bounds_pose(results[-1].objects[0], truth)
        node.publisher(TFMessage, "tf_static", latched()).publish(TFMessage(transforms=[left]))
        node.wait_until(lambda: latest_is(lambda pose: bounds_pose(pose, truth)))
        assert "stereo offset" not in results[-1].objects[0].status.reason
