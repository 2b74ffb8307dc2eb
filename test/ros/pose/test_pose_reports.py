"""What pose_node adds to its bounds, and the parameters that can be set while it runs."""

import re

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy")
pytest.importorskip("psutil")

from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped
from rclpy.validate_topic_name import validate_topic_name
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
)

from sme_ros.io.messages import to_ellipsoid
from sme_ros.io.pose.messages import TF_MESSAGE, to_rotation_ball
from sme_ros.msg import ConformalBound, ConformalBounds, PoseReports
from sme_ros.ros.base.topics import latched, message_type
from sme_ros.ros.pose.outputs import topic_token

TAG = 0.05 * np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)])
TOLERANCE = {"point": "grasp", "metres": [0.01, 0.01, 0.004], "degrees": 10}
BOX_MODEL = {"unit": "m", "keypoints": BOX.tolist()}
OBJECTS = {
    "box": BOX_MODEL | {"points": {"grasp": [0, 0, 0.03]}, "tolerance": TOLERANCE},
    "worn box": BOX_MODEL,
    "tag": {"unit": "m", "keypoints": TAG.tolist()},
}


@pytest.fixture(scope="module")
def running(graph, tmp_path_factory):
    path = tmp_path_factory.mktemp("reports") / "objects.yaml"
    path.write_text(yaml.safe_dump({"objects": OBJECTS}))
    with pose_rig(graph, objects_file=path, inverse=True) as rig:
        rig.calibrate_camera()
        rig.reports = rig.node.inbox(PoseReports, "pose_reports")
        rig.ask_until(lambda _: rig.reports.messages, detection())
        yield rig


@pytest.fixture
def rig(running):
    yield running
    assert running.node.set(radius=0, max_outliers=0, effort="realtime", deadline=0).successful


def report_on(rig, item):
    header = rig.send([item])
    return rig.reports.wait(lambda reports: reports.header == header).objects[0]


def tag_at(pose, radius):
    image = (Rotation.from_quat(pose[:4]).apply(TAG) + pose[4:]) @ K.T
    return detection(image[:, :2] / image[:, 2:], model="tag", radius=radius)


def test_the_polytopes_hold_the_truth_and_little_else(rig):
    report = report_on(rig, detection())
    grasp = Rotation.from_quat(POSE[:4]).apply([0, 0, 0.03]) + POSE[4:]
    for message, truth in zip(
        [report.polytope, *report.point_polytopes], [POSE[4:], grasp], strict=True
    ):
        normals, offsets = np.reshape(message.normals, (-1, 3)), np.array(message.offsets)
        assert (normals @ truth <= offsets).all()
        for step in np.vstack([np.eye(3), -np.eye(3)]):
            assert (normals @ (truth + 0.05 * step) > offsets).any()


def test_a_far_tag_has_two_modes_and_a_near_one_no_flip(rig):
    turn = Rotation.from_euler("y", 40, degrees=True).as_quat()
    far, near = (np.array([*turn, 0, 0, depth]) for depth in (3.0, 0.3))
    report = report_on(rig, tag_at(far, 0.4))
    holds = [to_rotation_ball(mode.rotation).contains(turn) for mode in report.modes]
    assert (sorted(holds), report.flip_ruled_out) == ([False, True], False)
    assert to_ellipsoid(report.modes[holds.index(True)].translation).contains(far[4:])
    assert bounds_pose(report.bounds, far)
    report = report_on(rig, tag_at(near, 0.7))
    assert (list(report.modes), report.flip_ruled_out) == ([], True)


def test_the_log_says_once_that_it_works_and_diagnostics_give_each_objects_size(rig):
    rig.ask_until(lambda _: "working: receiving" in rig.node.log, detection())
    item = detection(model="worn box", instance=77)
    result = rig.ask_until(lambda _: "object worn box_77" in rig.node.reports[-1].values, item)
    text = rig.node.diagnosis(lambda r: "object worn box_77" in r.values).values[
        "object worn box_77"
    ]
    millimetres, degrees = map(float, re.findall(r"([\d.]+) (?:mm|deg)", text))
    longest = np.linalg.eigvalsh(np.reshape(result.translation.shape, (3, 3))).min() ** -0.5
    assert millimetres == pytest.approx(1000 * longest, rel=0.02)
    assert degrees == pytest.approx(np.degrees(result.rotation.radius), rel=0.02)
    rig.node.diagnosis(lambda report: "object worn box_77" not in report.values)
    assert rig.node.log.count("working") == 1


def test_wrong_keypoints_are_named_by_their_ids(rig):
    item = detection()
    item.keypoints[5].u += 80
    item.keypoints = item.keypoints[:0:-1]  # so that its row is not its id
    report = report_on(rig, item)
    assert status(report.bounds) == "EMPTY"
    assert 5 in report.conflict
    assert rig.node.set(max_outliers=1).successful
    report = report_on(rig, item)
    assert (list(report.outliers), list(report.conflict)) == ([5], [])


def test_the_verdict_turns_to_yes_as_the_keypoints_sharpen(rig):
    vague, sharp = (report_on(rig, detection(radius=radius)) for radius in (2.0, 0.2))
    verdict = vague.verdict
    assert (verdict.stated, verdict.within, verdict.axis, verdict.point) == (
        True,
        False,
        "z",
        "grasp",
    )
    assert verdict.shortfall == pytest.approx(verdict.position_error[2] - 0.004)
    assert (verdict.direction.x, verdict.direction.y, verdict.direction.z) == (0, 0, 1)
    assert sharp.verdict.within
    grasp, center = (
        Rotation.from_quat(POSE[:4]).apply([0, 0, 0.03]) + POSE[4:],
        sharp.verdict.center,
    )
    assert (np.abs(grasp - [center.x, center.y, center.z]) <= sharp.verdict.position_error).all()
    assert not report_on(rig, detection(model="worn box")).verdict.stated


def test_each_object_has_a_covariance_whose_three_sigmas_are_its_bounds(rig):
    item = detection(model="worn box", instance=4)
    rig.ask([item])
    poses = rig.node.inbox(PoseWithCovarianceStamped, "poses/worn_box_4")
    result = rig.ask_until(lambda _: poses.messages, item)
    message = poses.messages[0]
    covariance, position = np.reshape(message.pose.covariance, (6, 6)), message.pose.pose.position
    assert message.header.frame_id == FRAME
    assert [position.x, position.y, position.z] == list(result.translation.center)
    shape = np.reshape(result.translation.shape, (3, 3))
    assert 9 * covariance[:3, :3] @ shape == pytest.approx(np.eye(3), abs=1e-6)
    assert 9 * covariance[3:, 3:] == pytest.approx(result.rotation.radius**2 * np.eye(3))


def test_two_objects_of_one_name_are_kept_from_a_filter(rig):
    first, twin = detection(instance=9), detection(instance=9, radius=3.0)
    rig.ask([first])
    poses = rig.node.inbox(PoseWithCovarianceStamped, "poses/box_9")
    rig.ask_until(lambda _: poses.messages, first)
    ambiguous = rig.send([first, twin])
    rig.node.says("two objects are called box_9")
    clear = rig.send([first])
    poses.wait(lambda message: message.header == clear)
    assert ambiguous not in [message.header for message in poses.messages]


def test_the_inverse_is_the_camera_in_the_objects_frame(rig):
    turn = Rotation.from_quat(POSE[:4]).inv()
    report = report_on(rig, item := detection(radius=0.2))
    assert to_rotation_ball(report.inverse_rotation).contains(turn.as_quat())
    assert to_ellipsoid(report.inverse_translation).contains(-turn.apply(POSE[4:]))
    poses = rig.node.inbox(PoseWithCovarianceStamped, "inverse_poses/box_0")
    rig.ask_until(lambda _: poses.messages, item)
    at = poses.messages[0].pose.pose.position
    assert poses.messages[0].header.frame_id == "box_0"
    assert [at.x, at.y, at.z] == pytest.approx(-turn.apply(POSE[4:]), abs=0.01)


def test_a_tracker_that_numbers_without_end_does_not_pile_up_topics(rig, graph):
    def topics():
        names = graph.node.get_publisher_names_and_types_by_node("pose_node", rig.node.namespace)
        return [name for name, _ in names if "poses/" in name]

    for start in (100, 135):
        rig.ask([detection(model="worn box", instance=start + n) for n in range(35)])
    rig.node.wait_until(lambda: f"{rig.node.namespace}/poses/worn_box_169" in topics())
    rig.node.wait_until(lambda: len(topics()) <= 128)


@pytest.mark.parametrize("model", ["mug", "3 inch-bolt", "tasse à café", "杯", "_", "a" * 300])
def test_any_model_has_a_valid_topic(model):
    assert validate_topic_name(f"poses/{topic_token(model)}_0")
    assert topic_token("杯") != topic_token("箱")


def test_the_radius_can_be_set(rig):
    item = detection(radius=None)
    assert status(*rig.ask([item])) == "INVALID"
    radii = []
    for radius in (1, 2.0):
        assert rig.node.set(radius=radius).successful
        (result,) = rig.ask([item])
        assert bounds_pose(result)
        radii.append(result.rotation.radius)
    assert radii[1] == pytest.approx(2 * radii[0], rel=0.15)


def test_the_budget_the_effort_and_the_deadline_can_be_set(rig):
    item = detection(model="worn box")
    item.keypoints[5].u += 80
    assert status(*rig.ask([item])) == "EMPTY"
    assert rig.node.set(max_outliers=1).successful
    (realtime,) = rig.ask([item])
    assert (bounds_pose(realtime), realtime.outliers_tolerated) == (True, 1)
    assert rig.node.set(effort="tight").successful
    (tight,) = rig.ask([item])
    assert to_ellipsoid(tight.translation).volume < to_ellipsoid(realtime.translation).volume
    assert rig.node.set(deadline=1e-5).successful
    rig.ask([item])
    rig.node.says("deadline of 1e-05 s")


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"radius": -1.0}, "radius"),
        ({"radius": -1}, "radius must be a number from 0"),
        ({"deadline": float("nan")}, "deadline"),
        ({"deadline": "soon"}, "deadline must be a number"),
        ({"deadline": True}, "deadline must be a number"),
        ({"max_outliers": 0.5}, "max_outliers must be a whole number"),
        ({"effort": "tihgt"}, "Did you mean 'tight'"),
        ({"pixels": "raw"}, "read-only"),
    ],
)
def test_a_bad_value_is_refused_with_all_that_came_with_it(rig, bad, words):
    answer = rig.node.set(**{"max_outliers": 1} | bad)
    assert not answer.successful
    assert words in answer.reason
    assert rig.ask([detection()])[0].outliers_tolerated == 0


def test_unseen_keypoints_are_counted(rig):
    item = detection()
    item.keypoints[1].u = item.keypoints[1].v = item.keypoints[1].confidence = 0.0
    (result,) = rig.ask([item])
    assert (bounds_pose(result), result.keypoints_used) == (True, 7)
    rig.node.diagnosis(lambda report: report["keypoints unseen"] == 1)


def test_more_empty_results_than_the_calibration_allows_draw_a_warning(rig):
    topic = rig.node.publisher(ConformalBounds, "conformal_bounds", latched(10))
    bound = ConformalBound(model="worn box", score=1.0, coverage=0.9, samples=100)
    topic.publish(ConformalBounds(bounds=[bound]))
    rig.ask_until(bounds_pose, detection(model="worn box", radius=None))
    pixels = project()
    pixels[0] += 50
    rig.ask([detection(pixels, model="worn box", radius=None)] * 8)
    rig.node.says("worn box: 8 of 9 results are EMPTY")


def test_another_method_and_what_it_does_not_allow(graph):
    with pose_rig(graph, method="ransag") as rig:
        rig.calibrate_camera()
        assert "allows no outliers" in rig.node.set(max_outliers=1).reason
        rig.assert_serves()


@pytest.mark.parametrize("best_fit", [True, False])
def test_between_two_flips_tf_and_poses_carry_the_best_fit_unless_the_verdict_is_yes(
    graph, tmp_path, best_fit
):
    objects = {"tag": OBJECTS["tag"], "sign": OBJECTS["tag"] | {"tolerance": {"metres": 1}}}
    (tmp_path / "objects.yaml").write_text(yaml.safe_dump({"objects": objects}))
    turn = Rotation.from_euler("y", 40, degrees=True)
    tag, sign = (tag_at(np.array([*turn.as_quat(), 0, 0, 3.0]), 0.4) for _ in objects)
    sign.model = "sign"
    with pose_rig(graph, objects_file=tmp_path / "objects.yaml", best_fit=best_fit) as rig:
        rig.ask_until(lambda result: status(result) == "BOUNDED", tag, camera=camera_info())
        poses = rig.node.inbox(PoseWithCovarianceStamped, "poses/tag_0")
        frames = rig.node.inbox(message_type(TF_MESSAGE), "tf")
        centers = rig.node.inbox(PoseArray, "pose_centers")
        inboxes = poses, frames, centers
        rig.node.wait_until(lambda: rig.ask([tag, sign]) and all(i.messages for i in inboxes))
        of_tag, of_sign = rig.ask([tag, sign])
    pose, links = poses.messages[0].pose, frames.messages[0].transforms
    assert centers.messages[0].poses[0].orientation == of_tag.rotation.center
    assert links[1].transform.rotation == of_sign.rotation.center
    assert links[0].transform.rotation == pose.pose.orientation
    sent = Rotation.from_quat([getattr(pose.pose.orientation, axis) for axis in "xyzw"])
    miss = np.degrees((sent * turn.inv()).magnitude())
    assert miss < 0.5 if best_fit else miss > 20
    mirrored = (sent * Rotation.from_euler("y", 40, degrees=True)).as_rotvec()
    assert mirrored @ np.linalg.solve(np.reshape(pose.covariance, (6, 6))[3:, 3:], mirrored) <= 9


def test_a_warning_is_in_the_reason_and_on_diagnostics_and_is_logged_once(rig):
    off_center = K - np.array([[0, 0, 170], [0, 0, 130], [0, 0, 0]])
    result = rig.ask_until(
        lambda result: bounds_pose(result) and "principal point" in result.status.reason,
        detection(project(k=off_center)),
        camera=camera_info(off_center),
    )
    rig.ask([detection(project(k=off_center))])
    rig.node.diagnosis(lambda report: result.status.reason in report.message)
    assert rig.node.log.count("principal point") == 1
    rig.calibrate_camera()
