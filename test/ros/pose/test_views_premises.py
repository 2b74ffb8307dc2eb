"""views_node when its data are old, late or doubtful, and with one camera's optional settings."""

import re
import time

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy")
pytest.importorskip("psutil")

from std_srvs.srv import Trigger
from support.rigs import MS, OBJECTS_FILE, TRUTH, K, looking_from, shifted
from support.ros_rigs import Feeder, bounds_pose, status, tf_message
from support.shared import ROOT

from sme_ros.io.messages import stamp_ns
from sme_ros.io.pose.messages import TF_MESSAGE
from sme_ros.msg import PoseReports, PoseSets
from sme_ros.ros.base.topics import message_type

FRONT, SIDE = looking_from(0), looking_from(1.5)
STATED = {"objects_file": OBJECTS_FILE, "frame": "base_link", "radius": 2}
STATED |= {"position_error": 0.001, "rotation_error": 0.001}


class Wrist:
    """A camera on /tf whose images are stamped by the node's own clock."""

    def __init__(self, node):
        self.node, self.camera = node, Feeder(node)
        self.tf = node.publisher(message_type(TF_MESSAGE), "tf")
        self.results = node.inbox(PoseReports, "pose_reports")

    def send(self, pose, truth=TRUTH, stamp=None, parents=("base_link",)):
        stamp = stamp or time.time_ns()
        for parent in parents:
            self.tf.publish(tf_message((parent, "optical", stamp, pose)))
        self.camera.send(stamp, pose, truth)
        return stamp

    def ask(self, *arguments, **options):
        stamp = self.send(*arguments, **options)
        return self.results.wait(lambda each: stamp_ns(each.header.stamp) == stamp).objects[0]

    def send_until_bounded(self, pose):
        def is_bounded():
            self.send(pose)
            return any(bounds_pose(each.objects[0].bounds, TRUTH) for each in self.results.messages)

        self.node.wait_until(is_bounded, pause=lambda _: time.sleep(0.1))


@pytest.fixture(scope="module")
def running(graph):
    options = {"keep_views": 4, "max_wait": 0.5, "reliable": ["detections"]}
    with graph.start("views_node", **STATED, **options) as node:
        wrist = Wrist(node)
        wrist.send_until_bounded(FRONT)
        yield wrist


@pytest.fixture
def wrist(running):
    assert running.node.call(Trigger, "reset").success
    return running


def test_an_image_from_before_a_reset_is_dropped_however_late_it_comes(wrist):
    node, moved = wrist.node, shifted([0, 0.004, 0])
    dropped, taken = node.diagnosis()["images dropped at a reset"], time.time_ns()
    assert node.call(Trigger, "reset").success
    wrist.send(FRONT, stamp=taken)
    node.diagnosis(lambda report: report["images dropped at a reset"] > dropped)
    report = wrist.ask(SIDE, moved)
    assert (len(report.views), bounds_pose(report.bounds, moved)) == (1, True)
    assert taken not in [stamp_ns(each.header.stamp) for each in wrist.results.messages]


@pytest.mark.parametrize(("name", "value", "default"), [("radius", 3, 2), ("max_outliers", 1, 0)])
def test_kept_views_do_not_outlive_their_settings(wrist, name, value, default):
    wrist.ask(FRONT)
    assert len(wrist.ask(SIDE).views) == 2
    assert wrist.node.set(**{name: value}).successful
    assert len(wrist.ask(FRONT).views) == 1
    assert wrist.node.set(**{name: default}).successful


def test_a_result_on_old_views_says_how_old(wrist):
    first = wrist.send(FRONT)
    time.sleep(1.2)
    report = wrist.ask(SIDE, stamp=first + 100 * MS)
    assert float(re.search(r"image is ([\d.]+) s old", report.bounds.status.reason)[1]) >= 1.1
    time.sleep(1.2)
    assert " s old" in wrist.ask(SIDE).bounds.status.reason


def test_a_transform_that_is_late_blames_max_wait(wrist):
    time.sleep(0.2)
    report = wrist.ask(FRONT, parents=())
    assert status(report.bounds) == "INVALID"
    assert "raise max_wait" in report.bounds.status.reason
    assert "max_transform_gap" not in report.bounds.status.reason


def test_two_sources_for_a_link_are_named_in_the_reason_and_on_diagnostics(wrist):
    wrist.tf.publish(tf_message(("base_link", "flange", time.time_ns(), (0, 0, 0, 1, 0, 0, 0.1))))
    for _ in range(3):
        report = wrist.ask(FRONT, parents=("flange", "base_link"))
    assert "'flange'" in report.bounds.status.reason
    assert "'flange'" in wrist.node.diagnosis(lambda report: "'flange'" in report.message).message


def test_one_cameras_parameters_state_its_pose_its_lens_and_its_timing(graph, tmp_path):
    (tmp_path / "camera.yaml").write_text(
        "image_width: 640\nimage_height: 480\ncamera_matrix: [600, 0, 320, 0, 600, 240, 0, 0, 1]\n"
        "distortion_coefficients: []\n"
    )
    options = {
        "camera_pose": " ".join(map(str, [*FRONT[4:], *FRONT[:4]])),
        "camera_file": tmp_path / "camera.yaml",
        "stamp_error": 0.1,
        "object_speed": 0.3,
        "object_turn_rate": 0,
    }
    with graph.start("views_node", **STATED, **options) as node:
        camera, results = Feeder(node, with_info=False), node.inbox(PoseReports, "pose_reports")
        node.wait_until(lambda: camera.send(time.time_ns(), FRONT) or results.messages)
    # The box may have moved by 30 mm between the exposure and the stamp.
    bounds = results.messages[0].objects[0].bounds
    assert all(bounds_pose(bounds, shifted(step)) for step in 0.029 * np.eye(3))


def test_a_measured_rig_supplies_the_lens_and_the_radius(graph, tmp_path):
    """No CameraInfo is awaited. One that comes is compared with the camera that was measured."""
    rig = yaml.safe_load((ROOT / "test/samples/measured_rig.yaml").read_text())
    stated = rig["cameras"]["camera"]
    stated["pose"] = {"xyz": list(FRONT[4:]), "xyzw": list(FRONT[:4])}
    lens = {"image_width": 640, "image_height": 480, "fx": 600, "fy": 600, "cx": 320, "cy": 240}
    for name in ("lens", "published"):
        stated["measured"][name] |= lens | {"distortion_coefficients": [0] * 5}
    stated["measured"] |= {"radius": 1.5, "distances": [0.5, 1.5]}
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump(rig))
    with graph.start(
        "views_node", objects_file=OBJECTS_FILE, rig_file=tmp_path / "rig.yaml"
    ) as node:
        camera, results = Feeder(node), node.inbox(PoseSets, "pose_sets")

        def answer_when(accept, **info):
            def is_accepted():
                camera.send(time.time_ns(), FRONT, **info)
                return results.messages and accept(results.messages[-1].objects[0])

            node.wait_until(is_accepted, lambda: results.messages[-1:], lambda _: time.sleep(0.1))

        answer_when(lambda result: bounds_pose(result, TRUTH) and "working" in node.log, k=None)
        assert "CameraInfo" not in node.log
        answer_when(lambda result: "measured" in result.status.reason, k=np.diag([1.5, 1.5, 1]) @ K)
