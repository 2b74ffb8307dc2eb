"""After each fault pose_node lives, has named the cause, and serves the next good message."""

import math

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("psutil")

from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo
from support.ros import is_alive, wait_until
from support.ros_rigs import (
    BOX,
    POSE,
    K,
    bounds_pose,
    camera_info,
    detection,
    holds_pose,
    pose_rig,
    project,
    status,
)

from sme_ros.io.messages import time_message
from sme_ros.io.tables.times import SECOND
from sme_ros.msg import Keypoint
from sme_ros.ros.base.topics import make, sensor_data
from sme_ros.ros.pose import cameras
from sme_ros.solvers import check_solver
from sme_ros.status import InputError


@pytest.fixture(scope="module")
def running(graph):
    with pose_rig(graph, reliable=["detections"], max_objects=3) as rig:
        rig.calibrate_camera()
        yield rig


@pytest.fixture
def rig(running):
    yield running
    running.assert_serves()


def assert_refused(result, words):
    assert status(result) == "INVALID"
    assert words in result.status.reason
    assert (result.rotation.radius, any(result.translation.shape)) == (math.pi, False)


def test_a_best_effort_publisher_and_detections_before_any_camera_info(graph):
    with pose_rig(graph, qos=sensor_data()) as rig:
        assert_refused(*rig.ask([detection()]), "no CameraInfo")
        rig.node.says("waiting for CameraInfo")
        rig.calibrate_camera()
        rig.node.diagnosis(lambda report: "waiting for CameraInfo" not in report.message)
        rig.assert_serves()


def test_camera_info_at_another_rate(rig):
    for _ in range(5):
        rig.assert_serves()
    for _ in range(20):
        rig.cameras.publish(camera_info(stamp=next(rig.stamps)))


def test_camera_info_of_all_zeros(rig):
    result = rig.ask_until(lambda r: status(r) != "BOUNDED", detection(), camera=CameraInfo())
    assert_refused(result, "uncalibrated")
    rig.node.says("uncalibrated")
    rig.calibrate_camera()


def test_a_changing_camera_is_matched_to_each_frame_by_stamp(rig):
    zoomed, before = np.diag([1.5, 1.5, 1]) @ K, next(rig.stamps)
    rig.ask_until(bounds_pose, detection(project(k=zoomed)), camera=camera_info(zoomed))
    assert bounds_pose(*rig.ask([detection()], before))
    rig.node.diagnosis(lambda report: report["camera changes"])
    rig.calibrate_camera()


def test_a_frame_from_before_a_forgotten_camera_gets_no_other(monkeypatch):
    monkeypatch.setattr(cameras, "_MEMORY", 0.0)
    history = cameras.CameraHistory(rectified=False)
    history.add(CameraInfo())
    history.add(camera_info(stamp=10))
    assert (history.at(5).matrix == K).all()
    history.add(camera_info(np.diag([2, 2, 1]) @ K, stamp=20))
    assert "forgotten" in history.at(15)
    assert history.at(20).matrix[0, 0] == history.at(0).matrix[0, 0] == 1200


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"u": math.nan}, "NaN"),
        ({"v": -math.inf}, "infinity"),
        ({"bound_u": math.inf}, "infinity"),
        ({"bound_u": -2.0}, "must be positive"),
        ({"bound_type": Keypoint.BOUND_BOX, "bound_v": 0.0}, "must be positive"),
        ({"bound_type": 9}, "unknown bound_type"),
        ({"bound_type": Keypoint.BOUND_CALIBRATED}, "no calibration"),
        ({"id": 0}, "duplicate"),
        ({"id": 99}, "99"),
    ],
)
def test_a_bad_keypoint(rig, fields, words):
    item = detection()
    for name, value in fields.items():
        setattr(item.keypoints[3], name, value)
    assert_refused(*rig.ask([item]), words)


def test_an_unknown_model(rig):
    assert_refused(*rig.ask([detection(model="bxo")]), "unknown model 'bxo'")
    rig.node.says("unknown model 'bxo'")


def test_an_empty_frame_and_an_object_with_no_keypoints(rig):
    assert rig.ask([]) == []
    (result,) = rig.ask([detection([])])
    assert status(result) == "UNBOUNDED"
    assert result.status.reason


def test_an_inconsistent_frame(rig):
    item = detection()
    item.keypoints[0].u += 80
    (result,) = rig.ask([item])
    assert status(result) == "EMPTY"


def test_messages_past_the_size_limits(rig):
    *solved, surplus = rig.ask([detection()] * 4)
    assert all(map(bounds_pose, solved))
    assert_refused(surplus, "max_objects")
    rig.send([detection(np.zeros((17_000, 2)))])
    assert rig.node.says("past the size limit of 1048576")["detections refused"] == 1


@pytest.mark.parametrize(
    ("stamps", "words"),
    [
        ([5, 6, 7, 5, 6, 7], "time went back by 2 s"),
        ([20, 19, 21], "time went back by 1 s"),
        ([0, 0], "zero stamp"),
    ],
    ids=["a looping bag", "a late message", "zero stamps"],
)
def test_odd_stamps_are_reported_and_copied(rig, stamps, words):
    def camera_went_back_too():
        rig.cameras.publish(camera_info(stamp=SECOND))
        return bounds_pose(*rig.ask([detection()], SECOND))

    rig.node.wait_until(camera_went_back_too)
    for stamp in stamps:
        assert bounds_pose(*rig.ask([detection()], stamp * SECOND))
    rig.node.says(words)


def test_detections_in_another_frame_than_the_camera(rig):
    rig.ask([detection()], frame_id="base_link")
    rig.node.says("detections are in 'base_link'")


def test_a_killed_worker_is_replaced(rig):
    (worker,) = rig.node.workers
    worker.kill()
    rig.ask_until(bounds_pose, detection())
    assert rig.node.says("a solver process ended")["solver processes lost"] == 1


def test_a_paused_clock_and_a_model_in_millimetres(graph, tmp_path):
    points = (1000 * BOX).tolist()
    (tmp_path / "objects.yaml").write_text(
        "objects:\n"
        f"  box: {{unit: mm, keypoints: {points}}}\n"
        f"  mislabelled: {{unit: m, keypoints: {points}}}\n"
    )
    with pose_rig(graph, objects_file=tmp_path / "objects.yaml", use_sim_time=True) as rig:
        report = rig.node.says("nothing has come on /clock")
        assert "'mislabelled'" in report.message
        assert "'box'" not in report.message
        clock, now = rig.node.publisher(Clock, "clock"), Clock(clock=time_message(make, SECOND))
        rig.node.wait_until(lambda: clock.publish(now) or "the clock is paused" in rig.node.log)
        rig.calibrate_camera()


def test_a_solve_that_overruns_its_deadline(graph):
    with pose_rig(graph, effort="tight", deadline=1e-5) as rig:
        result = rig.ask_until(lambda r: status(r) != "INVALID", detection(), camera=camera_info())
        assert status(result) in ("BOUNDED", "UNBOUNDED")
        assert holds_pose(result)
        rig.node.says("overran its deadline")
        assert holds_pose(*rig.ask([detection()]), POSE)
        workers = rig.node.workers
        rig.node.kill()
        wait_until(lambda: not any(map(is_alive, workers)))


def test_mosek_without_a_licence(graph):
    try:
        check_solver("mosek")
    except InputError as error:
        cause = str(error)
    else:
        pytest.skip("MOSEK is licensed here")
    with pose_rig(graph, solver="mosek") as rig:
        rig.node.says(f"using the native solver in place of mosek: {cause[:100]}")
        rig.calibrate_camera()
