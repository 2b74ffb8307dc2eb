"""The action `wait_for_pose` and the topic `verified_pose`, on both pose nodes over real DDS."""

import math
import signal
import time

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy")
pytest.importorskip("psutil")

from action_msgs.msg import GoalStatus
from geometry_msgs.msg import PoseStamped
from rosgraph_msgs.msg import Clock
from support import rigs
from support.ros_rigs import (
    BOX,
    FRAME,
    POSE,
    Feeder,
    K,
    camera_info,
    detection,
    pose_rig,
    project,
    tf_message,
)

from sme_ros.action import WaitForPose
from sme_ros.io.messages import stamp_ns, time_message
from sme_ros.io.pose.messages import TF_MESSAGE
from sme_ros.io.pose.objects import read_models
from sme_ros.msg import PoseSets
from sme_ros.ros.base.topics import make, message_type

Result = WaitForPose.Result
GRASP = np.array([0, 0, 0.03])
TOLERANCE = {"point": "grasp", "metres": [0.01, 0.01, 0.004], "degrees": 10}
BOX_MODEL = {"unit": "m", "keypoints": BOX.tolist(), "points": {"grasp": GRASP.tolist()}}
OBJECTS = {
    "box": BOX_MODEL | {"tolerance": TOLERANCE},
    "crate": BOX_MODEL,
    "rod": BOX_MODEL | {"tolerance": {"metres": 0.01, "axes": "object"}},
}
SHARP, VAGUE = 0.2, 1.2


class Goal:
    """A goal that the node has accepted."""

    def __init__(self, node, client, **fields):
        self.node, self.feedback = node, []
        sent = client.send_goal_async(
            WaitForPose.Goal(**{"model": "box", "timeout": 30.0} | fields),
            feedback_callback=lambda message: self.feedback.append(message.feedback),
        )
        node.wait_until(sent.done)
        self.handle = sent.result()
        self._answer = self.handle.get_result_async()

    def during(self, send, condition):
        """Call `send` ten times a second until `condition` holds."""
        self.node.wait_until(
            lambda: condition() or (send() and False),
            lambda: f"The last feedback was {self.feedback[-1:]}.",
            lambda _: time.sleep(0.1),
        )

    def feedback_with(self, outcome, send=lambda: None):
        self.feedback.clear()
        self.during(send, lambda: any(each.outcome == outcome for each in self.feedback))
        return next(each for each in self.feedback if each.outcome == outcome)

    def end(self, send=lambda: None):
        """Return the goal's final status and its result."""
        self.during(send, self._answer.done)
        return self._answer.result().status, self._answer.result().result

    def cancel(self):
        self.handle.cancel_goal_async()
        return self.end()


@pytest.fixture(scope="module")
def objects_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("action") / "objects.yaml"
    path.write_text(yaml.safe_dump({"objects": OBJECTS}))
    return path


@pytest.fixture(scope="module")
def rig(graph, objects_file):
    with pose_rig(graph, objects_file=objects_file, tag="36h11:0.1") as rig:
        rig.calibrate_camera()
        client = rig.node.action_client(WaitForPose, "wait_for_pose")
        rig.goal = lambda **fields: Goal(rig.node, client, **fields)
        rig.camera = lambda *objects: lambda: rig.send(list(objects), time.time_ns())
        yield rig


def xyz(message):
    return np.array([message.x, message.y, message.z])


def rotation_of(pose):
    return Rotation.from_quat([*xyz(pose.orientation), pose.orientation.w])


def assert_holds(result, truth=POSE, point=GRASP):
    turn, pose = Rotation.from_quat(truth[:4]), result.pose.pose
    miss = np.abs(xyz(pose.position) - turn.apply(point) - truth[4:])
    assert (miss <= xyz(result.position_error)).all()
    assert (rotation_of(pose) * turn.inv()).magnitude() <= result.angle_error


def test_a_goal_says_how_far_it_falls_short_and_then_succeeds(rig):
    sent, goal = time.time_ns(), rig.goal()
    feedback = goal.feedback_with(Result.OVER_TOLERANCE, rig.camera(detection(radius=VAGUE)))
    assert (feedback.axis, feedback.look_from.header.frame_id) == ("z", FRAME)
    assert 0 < feedback.shortfall < 0.05
    assert "the position in z falls short by" in feedback.message

    nearer = np.r_[POSE[:4], POSE[4:] - xyz(feedback.look_from.point)]
    status, result = goal.end(rig.camera(detection(project(nearer), radius=VAGUE)))
    assert (status, result.outcome) == (GoalStatus.STATUS_SUCCEEDED, Result.WITHIN_TOLERANCE)
    assert (xyz(result.position_error) <= TOLERANCE["metres"]).all()
    assert (result.pose.header.frame_id, stamp_ns(result.pose.header.stamp) > sent) == (FRAME, True)
    assert_holds(result, nearer)


def test_errors_are_along_the_frames_axes_whatever_the_tolerances_are(rig):
    _, result = rig.goal(model="rod").end(rig.camera(detection(model="rod", radius=SHARP)))
    assert result.position_error.z > 3 * result.position_error.y  # Depth is the least certain.
    assert_holds(result, point=np.zeros(3))


def test_an_image_from_before_the_goal_does_not_count(rig):
    before = time.time_ns()
    goal = rig.goal(timeout=1.0)
    status, result = goal.end(lambda: rig.send([detection(radius=SHARP)], before))
    assert (status, result.outcome) == (GoalStatus.STATUS_ABORTED, Result.NO_IMAGES)
    assert "s before it" in result.message
    assert result.angle_error == result.position_error.x == math.inf


def test_a_yes_from_a_camera_whose_clock_is_ahead_says_so(rig):
    item = detection(radius=SHARP)
    _, result = rig.goal().end(lambda: rig.send([item], time.time_ns() + 5 * 10**9))
    assert "s in the future" in result.message
    rig.ask([], time.time_ns())


def test_several_goals_each_end_in_their_own_way(rig):
    crate = {"model": "crate", "timeout": 3.0}
    goals = {
        Result.WITHIN_TOLERANCE: rig.goal(model="crate", point="grasp", position_tolerance=0.05),
        Result.OVER_TOLERANCE: rig.goal(**crate, point="grasp", angle_tolerance=1e-4),
        Result.NOT_SEEN: rig.goal(**crate, instance=4, position_tolerance=0.05),
        Result.INVALID: rig.goal(timeout=3.0),
    }
    send = rig.camera(detection(model="crate", instance=3), detection(radius=None))
    results = {outcome: goal.end(send) for outcome, goal in goals.items()}
    for outcome, (status, result) in results.items():
        assert result.outcome == outcome
        assert (status == GoalStatus.STATUS_SUCCEEDED) == (outcome == Result.WITHIN_TOLERANCE)
    for outcome in (Result.WITHIN_TOLERANCE, Result.OVER_TOLERANCE):
        assert results[outcome][1].instance == 3
        assert_holds(results[outcome][1])
    assert results[Result.NOT_SEEN][1].message == "timed out: crate 4 is not in the images"


def test_an_object_leaves_the_camera_dies_and_the_goal_is_canceled(rig):
    goal = rig.goal(timeout=math.inf)
    goal.feedback_with(Result.OVER_TOLERANCE, rig.camera(detection(radius=VAGUE)))
    goal.feedback_with(Result.NOT_SEEN, rig.camera())
    assert "the last image came" in goal.feedback_with(Result.NO_IMAGES).message
    status, result = goal.cancel()
    assert (status, result.outcome) == (GoalStatus.STATUS_CANCELED, Result.NO_IMAGES)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"model": "bxo"}, "unknown model 'bxo'"),
        ({"model": ""}, "crate"),
        ({"model": "crate"}, "crate states no tolerance"),
        ({"point": "handle"}, "unknown point 'handle'"),
        ({"position_tolerance": -0.01}, "must be positive"),
        ({"angle_tolerance": 5.0}, "is that in degrees?"),
        ({"position_tolerance": math.nan}, "must be positive"),
        ({"timeout": 0.0}, "the timeout must be positive"),
    ],
)
def test_a_bad_goal_is_aborted_with_its_cause(rig, fields, words):
    status, result = rig.goal(**fields).end()
    assert (status, result.outcome) == (GoalStatus.STATUS_ABORTED, Result.INVALID)
    assert words in result.message


def test_a_paused_clock_times_out_and_a_shutdown_aborts(graph, objects_file):
    with pose_rig(graph, objects_file=objects_file, use_sim_time=True) as rig:
        node, paused = rig.node, 1000 * 10**9
        rig.calibrate_camera()
        clock, now = node.publisher(Clock, "clock"), Clock(clock=time_message(make, paused))
        node.wait_until(lambda: clock.publish(now) or "the clock is paused" in node.log)
        client, item = node.action_client(WaitForPose, "wait_for_pose"), detection(radius=SHARP)
        _, result = Goal(node, client, timeout=1.0).end(lambda: rig.send([item], paused))
        assert (result.outcome, "not paused" in result.message) == (Result.NO_IMAGES, True)

        goal = Goal(node, client)
        goal.feedback_with(Result.NO_IMAGES)
        assert node.interrupt(signal.SIGTERM) == 0
        status, result = goal.end()
        assert status == GoalStatus.STATUS_ABORTED
        assert result.message.startswith("the node is shutting down")
        assert "Traceback" not in node.log


def test_views_node_uses_no_view_from_before_the_goal_and_its_advice_works(graph):
    errors = {"position_error": 0.001, "rotation_error": 0.001, "radius": 2, "keep_views": 5}
    with graph.start(
        "views_node", objects_file=rigs.OBJECTS_FILE, frame="base_link", **errors
    ) as node:
        camera, results = Feeder(node), node.inbox(PoseSets, "pose_sets")
        tf = node.publisher(message_type(TF_MESSAGE), "tf")
        client = node.action_client(WaitForPose, "wait_for_pose")

        def look(pose):
            def send():
                tf.publish(tf_message(("base_link", "optical", stamp := time.time_ns(), pose)))
                camera.send(stamp, pose)

            return send

        front, tolerance = rigs.looking_from(0), {"position_tolerance": 0.009, "point": "grasp"}
        goal = Goal(node, client, **tolerance)
        feedback = goal.feedback_with(Result.OVER_TOLERANCE, look(front))
        assert (feedback.axis, feedback.look_from.header.frame_id) == ("x", "base_link")
        x, y, z = offset = xyz(feedback.look_from.point) - rigs.TRUTH[4:]
        advised = rigs.looking_from(
            math.atan2(y, x), np.linalg.norm(offset), math.atan2(z, math.hypot(x, y))
        )
        _, result = goal.end(look(advised))
        assert result.outcome == Result.WITHIN_TOLERANCE
        assert_holds(result, rigs.TRUTH)

        results.clear()
        anew, kept = (
            Goal(node, client, **tolerance),
            Goal(node, client, **tolerance, use_kept_views=True),
        )
        assert kept.end(look(front))[1].outcome == Result.WITHIN_TOLERANCE
        anew.feedback_with(Result.OVER_TOLERANCE, look(front))
        assert anew.cancel()[1].outcome == Result.OVER_TOLERANCE


@pytest.fixture
def verified(rig):
    yield rig.node.inbox(PoseStamped, "verified_pose")
    limits = {"verified_position_tolerance": 0, "verified_angle_tolerance": 0}
    assert rig.node.set(verified_object="", **limits).successful


def test_the_verified_pose_goes_out_only_while_the_verdict_is_yes(rig, verified):
    assert "states no tolerance" in rig.node.set(verified_object="crate_2").reason
    assert rig.node.set(verified_object="box").successful
    sharp = detection(radius=SHARP)
    rig.ask_until(lambda _: verified.messages, sharp)
    withheld = []
    for objects in ([detection(radius=VAGUE)], [sharp, detection(radius=SHARP, instance=1)], []):
        withheld.append(header := rig.send(objects))
        rig.results.wait(lambda sets, header=header: sets.header == header)
    last = rig.send([sharp, detection(model="crate")])
    message = verified.wait(lambda message: message.header == last)
    assert not [each for each in verified.messages if each.header in withheld]
    truth = Rotation.from_quat(POSE[:4]).apply(GRASP) + POSE[4:]
    assert xyz(message.pose.position) == pytest.approx(truth, abs=0.002)


def test_nav2s_default_rotation_turns_a_tags_pose_into_the_heading_towards_it(rig, verified):
    """The docking server multiplies by Ry(1.57) Rx(-1.57), and takes the yaw in its fixed frame."""
    limits = {"verified_position_tolerance": 0.05, "verified_angle_tolerance": 0.2}
    assert rig.node.set(verified_object="tag36h11_5", **limits).successful
    heading, optical = 0.4, Rotation.from_euler("xyz", [-math.pi / 2, 0, -math.pi / 2])
    # An upright tag on a wall has x to the right and y up, for a robot that faces the wall.
    facing = Rotation.from_euler("z", heading) * optical * Rotation.from_euler("x", math.pi)
    corners = read_models(None, ["36h11:0.1"])["tag36h11"].positions(range(4))
    image = ((optical.inv() * facing).apply(corners) + np.array([0, 0, 0.6])) @ K.T
    tag = detection(image[:, :2] / image[:, 2:], radius=SHARP, model="tag36h11", instance=5)
    rig.ask_until(lambda _: verified.messages, tag, camera=camera_info())
    in_base = optical * rotation_of(verified.messages[0].pose)
    x, y, _ = (in_base * Rotation.from_euler("YX", [1.57, -1.57])).apply([1, 0, 0])
    assert math.atan2(y, x) == pytest.approx(heading, abs=0.02)
