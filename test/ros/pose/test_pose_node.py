"""What pose_node publishes for good input."""

import math

import cv2
import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("psutil")

from geometry_msgs.msg import PoseArray
from sensor_msgs.msg import Image
from support.ros_rigs import (
    BOX,
    FRAME,
    POSE,
    K,
    bounds_pose,
    camera_info,
    detection,
    pose_rig,
    project,
    status,
    tf_message,
)
from visualization_msgs.msg import MarkerArray

from sme_ros.io.messages import header_message, to_ellipsoid
from sme_ros.io.pose.messages import TF_MESSAGE
from sme_ros.msg import ConformalBound, ConformalBounds
from sme_ros.ros.base.topics import latched, make, message_type

CALIBRATION = """
format: sme_ros/calibration
models:
  box: {score: 1.5, coverage: 0.9, samples: 200}
"""
# A quarter turn about the optical axis takes the model's x to the camera's y, and its y to -x.
QUARTER_TURN = [(320 + 600 * (0.1 - y) / (z + 0.8), 240 + 600 * x / (z + 0.8)) for x, y, z in BOX]


@pytest.fixture(scope="module")
def rig(graph, tmp_path_factory):
    calibration = tmp_path_factory.mktemp("pose_node") / "calibration.yaml"
    calibration.write_text(CALIBRATION)
    with pose_rig(
        graph, workers=2, calibration_file=calibration, overlay=True, tf_prefix="left/"
    ) as rig:
        rig.calibrate_camera()
        yield rig


def numbers(message, axes):
    return [getattr(message, axis) for axis in axes]


def assert_quarter_turn(position, orientation):
    assert numbers(position, "xyz") == pytest.approx([0.1, 0, 0.8], abs=2e-3)
    xyzw = np.array(numbers(orientation, "xyzw")) * np.sign(orientation.w)
    assert xyzw == pytest.approx([0, 0, math.sqrt(0.5), math.sqrt(0.5)], abs=3e-3)


def test_quaternion_order_and_frame_direction_at_a_known_quarter_turn(rig):
    centers = rig.node.inbox(PoseArray, "pose_centers")
    item = detection(QUARTER_TURN, radius=0.2, instance=7)
    result = rig.ask_until(lambda _: centers.messages, item)
    (pose,) = centers.messages[0].poses
    assert_quarter_turn(pose.position, pose.orientation)
    assert centers.messages[0].header in [sets.header for sets in rig.results.messages]
    assert result.rotation.center == pose.orientation
    assert list(result.translation.center) == numbers(pose.position, "xyz")
    (grasp,) = result.points
    assert grasp.name == "grasp"
    assert to_ellipsoid(grasp.position).contains([0.1, 0, 0.83])


def test_the_centre_goes_out_on_tf(rig):
    frames = rig.node.inbox(pytest.importorskip("tf2_msgs.msg").TFMessage, "tf")
    rig.ask_until(lambda _: frames.messages, detection(QUARTER_TURN, radius=0.2, instance=7))
    (link,) = frames.messages[0].transforms
    assert (link.header.frame_id, link.child_frame_id) == (FRAME, "left/box_7")
    assert_quarter_turn(link.transform.translation, link.transform.rotation)


def test_another_source_of_an_objects_frame_is_reported(rig, graph):
    """Another namespace sees the box too. Only a frame that both send is a fault."""
    with pose_rig(graph, tf_of=rig.node, tf_prefix="left/") as other:
        other.calibrate_camera()

        def both_see(instance, other_instance):
            other.ask([detection(instance=other_instance)], frame_id="other_camera")
            rig.ask([detection(instance=instance)])

        since = len(rig.node.reports)
        rig.node.wait_until(lambda: both_see(1, 2) or len(rig.node.reports) > since + 3)
        assert "two sources" not in rig.node.log
        words = f"'left/box_1': this node puts it in '{FRAME}', and another in 'other_camera'"
        rig.node.wait_until(lambda: both_see(1, 1) or words in rig.node.log)

    static = rig.node.publisher(message_type(TF_MESSAGE), "tf_static", latched())
    static.publish(tf_message(("map", "left/box_8", None, (0, 0, 0, 1, 0, 0, 0))))
    rig.ask_until(
        lambda _: "another in 'map'" in rig.node.reports[-1].message, detection(instance=8)
    )


def test_a_rolling_shutter_widens_the_bound(rig, graph):
    shutter = {"readout_time": 0.03, "speed": 0, "turn_rate": 0.5}
    with pose_rig(graph, **shutter) as rolling:
        wide = rolling.ask_until(bounds_pose, detection(), camera=camera_info())
        assert wide.rotation.radius > 2 * rig.ask([detection()])[0].rotation.radius


def test_several_objects_come_back_in_order_and_a_bad_one_spoils_no_other(rig):
    poses = [POSE + np.array([0, 0, 0, 0, 0.04 * n, 0, 0.1 * n]) for n in range(5)]
    objects = [detection(project(pose), instance=n) for n, pose in enumerate(poses)]
    results = rig.ask([*objects[:2], detection(model="teapot"), *objects[2:]])
    assert status(results.pop(2)) == "INVALID"
    assert [result.instance for result in results] == list(range(5))
    assert all(map(bounds_pose, results, poses))


def test_the_objects_of_a_frame_are_shared_among_the_workers(rig):
    def reads():
        return np.array([worker.io_counters().read_chars for worker in rig.node.workers])

    rig.ask([detection()] * 8)
    before = reads()
    rig.ask([detection()] * 32)
    assert (reads() > before).tolist() == [True, True]


def test_under_overload_the_newest_frame_is_solved_and_the_rest_are_counted(rig):
    def unaccounted(report):
        return report["detections received"] - report["frames published"] - report["frames skipped"]

    since = len(rig.results.messages)
    headers = [rig.send([detection()] * 16) for _ in range(20)]
    rig.results.wait(lambda sets: sets.header == headers[-1])
    solved = [headers.index(sets.header) for sets in rig.results.messages[since:]]
    assert solved == sorted(solved)
    assert len(solved) < len(headers)
    report = rig.node.diagnosis(lambda r: r["frames skipped"] > 0 and unaccounted(r) == 0)
    assert {"latency worst (ms)", "detections received (Hz)", "BOUNDED"} <= report.values.keys()


def test_conformal_bounds_come_from_the_file_and_then_from_the_topic(rig):
    (first,) = rig.ask([detection(radius=None)])
    assert bounds_pose(first)
    assert first.coverage == 0.9
    assert math.isnan(rig.ask([detection()])[0].coverage)

    topic = rig.node.publisher(ConformalBounds, "conformal_bounds", latched(10), matched=False)
    wider = ConformalBound(model="box", score=3.0, coverage=0.99, samples=500)
    topic.publish(ConformalBounds(bounds=[wider]))
    second = rig.ask_until(lambda result: result.coverage == 0.99, detection(radius=None))
    assert second.rotation.radius == pytest.approx(2 * first.rotation.radius, rel=0.15)

    wider.score = math.nan
    topic.publish(ConformalBounds(bounds=[wider]))
    rig.node.says("conformal_bounds refused: the calibration of 'box'")
    assert rig.ask([detection(radius=None)])[0].coverage == 0.99


def test_markers_and_the_overlay_carry_the_header(rig):
    markers = rig.node.inbox(MarkerArray, "pose_markers")
    overlays = rig.node.inbox(Image, "overlay")
    images = rig.node.publisher(Image, "image")
    black = Image(height=480, width=640, step=640, encoding="mono8", data=bytes(480 * 640))
    black.header = header_message(make, stamp := next(rig.stamps), FRAME)

    def drawn():
        images.publish(black)
        rig.ask([detection()], stamp)
        return markers.messages and overlays.messages

    rig.node.wait_until(drawn)
    assert overlays.messages[0].header == black.header
    assert any(overlays.messages[0].data)
    assert markers.messages[-1].markers[-1].header == black.header


def test_raw_pixels_use_k_and_d_and_rectified_ones_use_p(rig, graph):
    info = camera_info()
    info.d = [-0.3, 0.1, 0.001, -0.002, 0.0]
    p = np.array([[520.0, 0, 300, -52], [0, 520, 250, 0], [0, 0, 1, 0]])
    info.p = p.ravel().tolist()
    pose = np.array([0, 0, 0, 1, 0.2, 0.1, 0.6])
    points = BOX + pose[4:]
    raw = cv2.projectPoints(points, np.zeros(3), np.zeros(3), K, np.array(info.d))[0][:, 0]
    image = points @ p[:, :3].T + p[:, 3]

    def right(result):
        return bounds_pose(result, pose)

    rig.ask_until(right, detection(raw, radius=0.3), camera=info)
    rig.calibrate_camera()
    with pose_rig(graph, pixels="rectified", radius=0.3) as rectified:
        item = detection(image[:, :2] / image[:, 2:], radius=None)
        rectified.ask_until(right, item, camera=info)
