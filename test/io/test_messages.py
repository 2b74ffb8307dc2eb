"""Conversion, through the bytes of both kinds of message."""

import math
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest

from sme_ros.geometry import Ellipsoid, Polytope, RotationBall
from sme_ros.io import messages
from sme_ros.io import messages as typestore
from sme_ros.io.pose import messages as pose_messages
from sme_ros.io.pose import messages as reports
from sme_ros.io.sysid import messages as sysid_messages
from sme_ros.model.detection import BoundType, Detection, Keypoint
from sme_ros.model.frames import FrameTransform
from sme_ros.model.samples import JointSample, Sample
from sme_ros.model.tolerance import Tolerance, Verdict
from sme_ros.pose.calibration import ConformalBound
from sme_ros.pose.estimator import PoseEstimate
from sme_ros.pose.fusion import FusedEstimate, ViewRole
from sme_ros.status import InputError, Status
from sme_ros.sysid.session import Report

DETECTION = Detection("box", 3, (Keypoint(np.int64(7), 1, 2.5, 0.5, BoundType.ELLIPSE, 4, 2, 0.1),))
ELLIPSOID = Ellipsoid([1, 2, 3], [[4, 1, 0], [1, 5, 0], [0, 0, 6]])


class Rosbags:
    make = staticmethod(typestore.make)

    def sent(self, message):
        store = typestore.typestore()
        data = store.serialize_cdr(message, message.__msgtype__)
        return store.deserialize_cdr(data, message.__msgtype__)


class Rclpy:
    def make(self, type_name, /, **fields):
        package, _, name = type_name.split("/")
        return getattr(import_module(f"{package}.msg"), name)(**fields)

    def sent(self, message):
        from rclpy.serialization import deserialize_message, serialize_message

        return deserialize_message(serialize_message(message), type(message))


@pytest.fixture(params=[Rosbags, Rclpy])
def kind(request):
    pytest.importorskip(request.param.__name__.lower())
    return request.param()


@pytest.fixture
def header(kind):
    return messages.header_message(kind.make, 1_700_000_000_000_000_001, "camera")


def test_stamps(kind, header):
    assert (header.stamp.sec, header.stamp.nanosec) == (1_700_000_000, 1)
    assert messages.nanoseconds(1_700_000_000.1) == 1_700_000_000_100_000_000
    assert messages.stamp_ns(messages.time_message(kind.make, -1)) == -1
    with pytest.raises(InputError, match="does not fit"):
        messages.time_message(kind.make, 2**31 * 10**9)


def test_detections(kind, header):
    message = kind.sent(pose_messages.detections_message(kind.make, header, [DETECTION]))
    [keypoint] = message.objects[0].keypoints
    assert (keypoint.id, keypoint.v, keypoint.bound_u) == (7, 2.5, 4)
    assert keypoint.bound_type == keypoint.BOUND_ELLIPSE
    assert pose_messages.to_detections(message) == [DETECTION]


def test_calibrations(kind, header):
    calibrations = {"box": ConformalBound(2.5, 0.9, 40)}
    bound = kind.make(
        "sme_ros/msg/ConformalBound", model="box", score=2.5, coverage=0.9, samples=40
    )
    message = kind.sent(kind.make("sme_ros/msg/ConformalBounds", header=header, bounds=[bound]))
    assert pose_messages.to_calibrations(message) == calibrations
    message.bounds[0].score = -1.0
    with pytest.raises(InputError, match=r"'box'.*positive"):
        pose_messages.to_calibrations(message)


def report_of(kind, estimate, views=()):
    bounds = pose_messages.pose_set_message(kind.make, estimate)
    return kind.sent(reports.pose_report_message(kind.make, FusedEstimate(estimate, views), bounds))


def test_reports(kind):
    verdict = Verdict(
        tolerance=Tolerance([1, 2, 3], point_name="grasp"),
        center=np.array([7.0, 8, 9]),
        directions=np.eye(3),
        errors=np.array([0.5, 5, 4]),
        angle_error=0.25,
    )
    camera = FrameTransform((1, 2, 3), (0.6, 0, 0, 0.8))
    view = ViewRole("left", 1, "camera", camera, 0.0, False, False, outliers=(4,), conflict=())
    estimate = PoseEstimate(DETECTION, None, "", conflict=(np.int64(7),), verdict=verdict)
    report = report_of(kind, estimate, (view,))
    said, pose = report.verdict, report.views[0].camera_pose
    assert (said.within, said.axis, said.shortfall, said.direction.y) == (False, "y", 3, 1)
    assert (said.point, said.center.z, said.angle_tolerance) == ("grasp", 9, math.inf)
    assert (pose.orientation.x, pose.orientation.w, pose.position.x) == pytest.approx((0.6, 0.8, 1))
    assert (list(report.conflict), list(report.views[0].outliers)) == ([7], [4])
    assert not len(report.polytope.offsets)
    plain = report_of(kind, PoseEstimate(DETECTION, None, ""))
    assert (plain.verdict.stated, plain.verdict.within) == (False, False)
    slab = kind.sent(reports.polytope_message(kind.make, Polytope([[1, 2, 3], [0, 0, -1]], [4, 5])))
    assert (list(slab.normals), list(slab.offsets)) == ([1, 2, 3, 0, 0, -1], [4, 5])


def test_pose_sets(kind, header):
    result = SimpleNamespace(
        status=Status.BOUNDED,
        reason="",
        rotation=RotationBall([0.6, 0, 0, 0.8], 0.25),
        translation=ELLIPSOID,
        points=(Ellipsoid.unbounded(3),),
        keypoints_used=8,
        outliers_tolerated=1,
        feasible_poses=np.empty((0, 7)),
        translation_tightness=1.5,
        rotation_tightness=1.25,
        solve_time=0.01,
        certificate=None,
    )
    estimates = [
        PoseEstimate(DETECTION, result, "note", 0.9, ("grasp",)),
        PoseEstimate(DETECTION, None, "refused"),
    ]
    good, bad = kind.sent(pose_messages.pose_sets_message(kind.make, header, estimates)).objects
    assert (good.model, good.instance, good.status.code) == ("box", 3, good.status.BOUNDED)
    assert (good.rotation.center.x, good.rotation.center.w) == (0.6, 0.8)
    assert list(good.translation.shape) == [4, 1, 0, 1, 5, 0, 0, 0, 6]
    assert (good.points[0].name, good.coverage, good.rotation_tightness) == ("grasp", 0.9, 1.25)
    assert (messages.to_ellipsoid(good.translation).shape == ELLIPSOID.shape).all()
    assert pose_messages.to_rotation_ball(good.rotation).center_xyzw.tolist() == [0.6, 0, 0, 0.8]
    assert (bad.status.code, bad.status.reason) == (bad.status.INVALID, "refused")
    assert bad.rotation.radius == math.pi
    assert list(bad.translation.shape) == [0] * 9


def test_samples_and_joint_states(kind):
    sample = Sample(1.25, [1, 2], [3], state_names=["q", "v"], input_names=["u"], bound=[0.5])
    message = kind.sent(sysid_messages.sample_message(kind.make, sample))
    assert (message.header.stamp.nanosec, list(message.input)) == (250_000_000, [3])
    assert sysid_messages.to_sample(message) == sample
    joints = JointSample(2.5, ["a", "b"], [1, 2], [], [3, 4])
    message = kind.sent(sysid_messages.joint_state_message(kind.make, joints))
    assert list(message.effort) == [3, 4]
    assert sysid_messages.to_joint_sample(message) == joints


def test_parameter_sets(kind, header):
    result = SimpleNamespace(
        status=Status.UNBOUNDED,
        reason="c is not excited",
        names=("a", "b", "c"),
        ellipsoid=ELLIPSOID,
        intervals=np.array([[0, 2], [1, 3], [-math.inf, math.inf]]),
        samples_seen=10,
        constraints_kept=4,
        constraints_discarded=0,
        outliers_tolerated=0,
        start_time=1.5,
        end_time=7.0,
        empty_time=None,
        tightness=math.inf,
        solve_time=0.01,
        certificate=None,
    )
    report = Report(
        result=result,
        last_good=None,
        samples_seen=300,
        resets=2,
        empty_time=1.0,
        skipped={},
        details={},
    )
    message = kind.sent(sysid_messages.parameter_set_message(kind.make, header, "m", report))
    assert message.status.code == message.status.UNBOUNDED
    assert (list(message.lower), list(message.upper)) == ([0, 1, -math.inf], [2, 3, math.inf])
    assert (message.samples_seen, message.resets) == (300, 2)
    assert (message.start_time.sec, message.end_time.sec, message.empty_time.sec) == (1, 7, 1)
    refusal = sysid_messages.invalid_parameter_set_message(kind.make, header, "m", ["a"], "why")
    assert messages.status_name(kind.sent(refusal).status) == "INVALID"
    assert (list(refusal.lower), list(refusal.ellipsoid.shape)) == ([-math.inf], [0])
