"""views_node on real DDS, and the grasp that waits for its yes."""

import itertools
import os
import signal
import subprocess
import sys
import time
from array import array
from contextlib import ExitStack

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy")
pytest.importorskip("psutil")

from diagnostic_msgs.msg import DiagnosticStatus
from sensor_msgs.msg import CameraInfo, Image
from std_srvs.srv import Trigger
from support.rigs import (
    MS,
    OBJECTS_FILE,
    TRUTH,
    K,
    depth_from,
    looking_from,
    matrix,
    pose_of,
    shifted,
)
from support.ros import PATIENCE, wait_until
from support.ros_launch import LAUNCHERS, launched
from support.ros_rigs import Feeder, bounds_pose, status, tf_message
from support.shared import ROOT
from visualization_msgs.msg import MarkerArray

from sme_ros.geometry import Polytope
from sme_ros.io.messages import header_message, stamp_ns, to_ellipsoid
from sme_ros.io.pose.detection_bags import camera_info_message
from sme_ros.io.pose.messages import TF_MESSAGE, detections_message
from sme_ros.io.pose.objects import read_models
from sme_ros.msg import Detections, PoseReports
from sme_ros.pose import Detection, Keypoint
from sme_ros.ros.base.topics import latched, make, message_type

EXAMPLES = ROOT / "examples/views"
HAND_EYE = (0.5, -0.5, 0.5, -0.5, 0.05, 0, 0.1)


class Bench:
    def __init__(self, node):
        self.node, self.results = node, node.inbox(PoseReports, "pose_reports")
        self.stamps = itertools.count(100_000 * MS, 500 * MS)

    def until(self, send, accept):
        """Send frames, since discovery can lose the first, until `accept` likes an answer."""
        sent = set()

        def attempt():
            sent.add(stamp := next(self.stamps))
            send(stamp)
            answers = (m for m in self.results.messages if stamp_ns(m.header.stamp) in sent)
            return next((m for m in answers if accept(m.objects[0])), None)

        message = self.node.wait_until(attempt, lambda: str(self.results.messages[-1:]), pause)
        assert message.header.frame_id == "base_link"
        return message.objects[0]


def pause(_):
    time.sleep(0.2)


def is_bounded(report, truth=TRUTH):
    return bounds_pose(report.bounds, truth)


def says(words):
    return lambda report: words in report.bounds.status.reason


def reach(report):
    return to_ellipsoid(report.bounds.translation).principal_axes()[0][0]


def test_a_camera_whose_error_is_not_stated_is_refused(graph):
    with graph.start("views_node", objects_file=OBJECTS_FILE, frame="base_link") as node:
        assert node.says("position_error and rotation_error").level == DiagnosticStatus.ERROR


def test_a_wrist_camera_on_tf(graph):
    errors = {"position_error": 0.001, "rotation_error": 0.001, "speed": 0.1, "turn_rate": 0.1}
    options = {"objects_file": OBJECTS_FILE, "radius": 2, "frame": "base_link", "keep_views": 3}
    with graph.start("views_node", **options, **errors, publish_tf=False) as node:
        bench, camera = Bench(node), Feeder(node)
        tf = node.publisher(message_type(TF_MESSAGE), "tf")
        static = node.publisher(message_type(TF_MESSAGE), "tf_static", latched())

        def look(azimuth, truth=TRUTH, *, lag=4 * MS):
            pose = looking_from(azimuth)
            flange = pose_of(matrix(pose) @ np.linalg.inv(matrix(HAND_EYE)))

            def send(stamp):
                tf.publish(tf_message(("base_link", "flange", stamp - lag, flange)))
                camera.send(stamp, pose, truth)

            return send

        missing = bench.until(look(0), says("nothing joins 'base_link' and 'optical'"))
        assert status(missing.bounds) == "INVALID"
        static.publish(tf_message(("flange", "optical", None, HAND_EYE)))
        stale = bench.until(look(0, lag=200 * MS), says("is stale"))
        assert status(stale.bounds) == "INVALID"
        node.says("is stale")

        first = bench.until(look(0), is_bounded)
        second = bench.until(look(1.5), is_bounded)
        assert reach(second) < reach(first) / 2
        polytope = Polytope(np.reshape(second.polytope.normals, (-1, 3)), second.polytope.offsets)
        assert polytope.contains(TRUTH[4:])
        assert not polytope.contains(TRUTH[4:] + 0.02)

        elsewhere = shifted([0.05, 0, 0])
        moved = bench.until(look(1.5, elsewhere), says("it has moved"))
        assert is_bounded(moved, elsewhere)
        assert (moved.restarts, len(moved.views)) == (1, 1)
        node.diagnosis(lambda report: report["objects moved"] == 1)

        assert node.call(Trigger, "reset").success
        again = bench.until(look(0), is_bounded)
        assert (again.restarts, len(again.views)) == (0, 1)


def test_two_fixed_cameras_of_which_one_has_depth_and_one_dies(graph, tmp_path):
    poses = {"left": looking_from(0), "right": looking_from(1.5)}
    cameras = {
        name: {
            "pose": {"xyz": list(pose[4:]), "xyzw": list(pose[:4])},
            "position_error": 0.001,
            "rotation_error": 0.001,
        }
        for name, pose in poses.items()
    }
    cameras["left"]["depth"] = {"error": 0.003}
    rig = {"frame": "base_link", "object_speed": 0, "object_turn_rate": 0, "cameras": cameras}
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump(rig))
    options = {"objects_file": OBJECTS_FILE, "radius": 2, "rig_file": tmp_path / "rig.yaml"}
    with graph.start("views_node", reliable=["left/depth"], **options) as node:
        bench, markers = Bench(node), node.inbox(MarkerArray, "camera_markers")
        left, right = (Feeder(node, f"{name}/", name) for name in poses)
        depths = node.publisher(Image, "left/depth")
        counts = np.nan_to_num(1000 * depth_from(poses["left"])).astype("<u2")

        def send_left(stamp):
            left.send(stamp, poses["left"])

        def send_both(stamp):
            send_left(stamp)
            right.send(stamp - 5 * MS, poses["right"])

        def send_depth(stamp, encoding="16UC1"):
            size = {"width": 640, "height": 480, "step": 1280, "data": array("B", counts.tobytes())}
            depths.publish(
                Image(header=header_message(make, stamp, "left"), encoding=encoding, **size)
            )
            send_left(stamp)

        both = bench.until(send_both, lambda report: len(report.views) == 2)
        assert is_bounded(both)
        picture = markers.wait(lambda m: [each.ns for each in m.markers].count("cameras") == 2)
        places = [each.pose.position.x for each in picture.markers if each.ns == "cameras"]
        assert sorted(places) == pytest.approx(sorted(pose[4] for pose in poses.values()))

        alone = bench.until(send_left, is_bounded)
        assert reach(alone) > 2 * reach(both)
        node.says("going on without right")
        node.says("no depth image has come")
        assert is_bounded(bench.until(send_depth, lambda report: reach(report) < reach(alone) / 2))
        assert is_bounded(bench.until(lambda stamp: send_depth(stamp, "rgb8"), is_bounded))
        node.says("unknown depth encoding 'rgb8'")


def test_the_grasp_waits_for_a_yes(graph):
    files = {"objects_file": EXAMPLES / "objects.yaml", "rig_file": EXAMPLES / "rig.yaml"}
    with graph.start("views_node", radius=2, **files) as node, ExitStack() as stack:

        def start(name):
            command = [
                sys.executable,
                EXAMPLES / name,
                "--ros-args",
                "-r",
                f"__ns:={node.namespace}",
            ]
            process = stack.enter_context(
                subprocess.Popen(
                    command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
                )
            )
            stack.callback(process.kill)
            return process

        grasp, interrupted = start("grasp.py"), start("grasp.py")
        assert "no image taken after the goal" in interrupted.stdout.readline()
        interrupted.send_signal(signal.SIGINT)
        assert "Traceback" not in interrupted.communicate(timeout=PATIENCE)[0]
        assert "no image taken after the goal" in grasp.stdout.readline()
        start("simulated_cameras.py")
        *waits, last = grasp.stdout.read().splitlines()
        assert grasp.wait(PATIENCE) == 0
    assert any("x falls short" in line and "Look from" in line for line in waits)
    words = last.split()
    center, errors = np.array(words[2:5], float), np.array(words[8:11], float)
    assert (np.abs(center - [0.6, 0, 0.06]) <= errors).all()
    assert errors.max() <= 0.012


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_one_camera_and_a_tag_from_the_launch_file(graph, launcher, tmp_path):
    """The camera is 0.5 m above the base, and looks straight down at a tag on the floor."""
    above, namespace = (1, 0, 0, 0, 0.3, 0, 0.5), f"/views_{os.getpid()}"
    options = {"frame": "base_link", "position_error": 0.002, "rotation_error": 0.005}
    options |= {"namespace": namespace, "tag": "36h11:0.08", "radius": 1}
    model = read_models(None, ["36h11:0.08"])["tag36h11"]
    corners = model.positions(range(4)) * [1, -1, 0] + [0.1, 0, 0.5]
    pixels = (corners @ K.T)[:, :2] / 0.5
    seen = Detection("tag36h11", 7, tuple(Keypoint(id, *pixel) for id, pixel in enumerate(pixels)))
    node, results = graph.node, []
    static = node.create_publisher(message_type(TF_MESSAGE), "/tf_static", latched())
    static.publish(tf_message(("base_link", "optical", None, above)))
    infos = node.create_publisher(CameraInfo, f"{namespace}/camera_info", 1)
    detections = node.create_publisher(Detections, f"{namespace}/detections", 1)
    inbox = node.create_subscription(PoseReports, f"{namespace}/pose_reports", results.append, 10)

    def is_answered():
        header = header_message(make, 10**9, "optical")
        infos.publish(camera_info_message(make, header, K, (640, 480)))
        detections.publish(detections_message(make, header, [seen]))
        return results and is_bounded(results[-1].objects[0], np.array([0, 0, 0, 1, 0.4, 0, 0]))

    with launched(launcher, "views.launch.py", tmp_path, **options) as log:
        wait_until(is_answered, lambda: f"{results[-1:]} {log.read_text()}", pause)
    node.destroy_subscription(inbox)
    for publisher in (static, infos, detections):
        node.destroy_publisher(publisher)
    assert results[-1].header.frame_id == "base_link"
