"""A simulated camera and a simulated pendulum, wired to running nodes."""

import itertools
from contextlib import contextmanager

import numpy as np
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, JointState
from std_srvs.srv import Trigger

from sme_ros.io.messages import header_message, status_name, to_ellipsoid
from sme_ros.io.pose.detection_bags import camera_info_message
from sme_ros.io.pose.messages import (
    TF_MESSAGE,
    detections_message,
    to_rotation_ball,
    transform_message,
)
from sme_ros.io.pose.objects import read_objects
from sme_ros.io.sysid.messages import sample_message
from sme_ros.io.tables.times import SECOND
from sme_ros.msg import Detection, Detections, Keypoint, ParameterSet, PoseSets, Sample
from sme_ros.pose.fusion import Transform
from sme_ros.ros.base.topics import make
from sme_ros.share import share_directory
from support.rigs import TRUTH, seen_from

CONFIG = share_directory() / "config"
K = np.array([[600.0, 0, 320], [0, 600, 240], [0, 0, 1]])
FRAME = "camera_optical"
BOX = np.array(list(read_objects(CONFIG / "objects.yaml")["box"].keypoints.values()))
POSE = np.array([*Rotation.from_rotvec([0.4, -0.5, 0.3]).as_quat(), 0.05, -0.02, 0.7])


def status(result):
    return status_name(result.status)


def camera_info(k=K, stamp=0):
    return camera_info_message(make, header_message(make, stamp, FRAME), k, (640, 480))


def project(pose=POSE, k=K):
    image = (Rotation.from_quat(pose[:4]).apply(BOX) + pose[4:]) @ k.T
    return image[:, :2] / image[:, 2:]


def detection(pixels=None, *, radius=2.0, model="box", instance=0):
    """The box at `pixels`, by default those of POSE. With no radius it is left to a calibration."""
    bound = {"bound_type": Keypoint.BOUND_DISC, "bound_u": radius} if radius else {}
    pixels = project() if pixels is None else np.array(pixels, dtype=float)
    keypoints = [Keypoint(id=id, u=u, v=v, **bound) for id, (u, v) in enumerate(pixels.tolist())]
    return Detection(model=model, instance=instance, keypoints=keypoints)


def holds_pose(result, pose=POSE):
    """Whether the published numbers hold `pose`, whatever the status."""
    return bool(
        to_rotation_ball(result.rotation).contains(pose[:4])
        and to_ellipsoid(result.translation).contains(pose[4:])
    )


def bounds_pose(result, pose=POSE):
    return status(result) == "BOUNDED" and holds_pose(result, pose)


def bounds_parameters(result, truth):
    return bool(
        status(result) == "BOUNDED"
        and to_ellipsoid(result.ellipsoid).contains(truth)
        and np.all((np.array(result.lower) <= truth) & (truth <= np.array(result.upper)))
    )


class PoseRig:
    def __init__(self, node, qos=None):
        self.node = node
        self.cameras = node.publisher(CameraInfo, "camera_info", qos)
        self.detections = node.publisher(Detections, "detections", qos)
        self.results = node.inbox(PoseSets, "pose_sets")
        self.stamps = itertools.count(100 * SECOND + 1, SECOND // 30)
        # Discovery is one way at a time, so what is sent first can be lost.
        node.wait_until(lambda: self.send([]) and self.results.messages)
        self.ask([])

    def send(self, objects, stamp=None, frame_id=FRAME):
        header = header_message(make, next(self.stamps) if stamp is None else stamp, frame_id)
        self.detections.publish(Detections(header=header, objects=objects))
        return header

    def ask(self, objects, stamp=None, frame_id=FRAME):
        """The results that come back under the header of a frame."""
        since = len(self.results.messages)
        header = self.send(objects, stamp, frame_id)
        return self.results.wait(lambda sets: sets.header == header, since=since).objects

    def ask_until(self, accept, item, *, camera=None):
        """Repeat a frame of one object, and a camera if given, until `accept` likes the result."""

        def attempt():
            if camera is not None:
                camera.header = header_message(make, next(self.stamps), FRAME)
                self.cameras.publish(camera)
            (self.last_result,) = self.ask([item])
            return accept(self.last_result)

        self.node.wait_until(attempt, lambda: str(self.last_result))
        return self.last_result

    def calibrate_camera(self):
        self.ask_until(bounds_pose, detection(), camera=camera_info())

    def assert_serves(self):
        """The next good message is served."""
        (result,) = self.ask([detection()])
        assert bounds_pose(result), result


class Feeder:
    """Publishes one camera's topics for views_node, with the box of `support.rigs`."""

    def __init__(self, node, prefix="", frame_id="optical", *, with_info=True):
        self.frame_id = frame_id
        self.infos = node.publisher(CameraInfo, f"{prefix}camera_info", matched=with_info)
        self.detections = node.publisher(Detections, f"{prefix}detections")

    def send(self, stamp, pose, truth=TRUTH, k=K):
        header = header_message(make, stamp, self.frame_id)
        if k is not None:
            self.infos.publish(camera_info_message(make, header, k, (640, 480)))
        self.detections.publish(detections_message(make, header, [seen_from(pose, truth, noise=1)]))


def tf_message(*transforms):
    return make(TF_MESSAGE, transforms=[transform_message(make, Transform(*t)) for t in transforms])


class SysidRig:
    def __init__(self, node, topic="samples", qos=None):
        self.node = node
        self.type = Sample if topic == "samples" else JointState
        self.states = node.publisher(self.type, topic, qos)
        self.results = node.inbox(ParameterSet, "parameter_set")
        self.results.wait()

    def send(self, samples):
        for sample in samples:
            self.states.publish(sample_message(make, sample))

    def result(self, accept):
        """The first result that `accept` likes, from the next one on."""
        return self.results.wait(accept, since=len(self.results.messages))

    def after(self, samples_seen):
        return self.result(lambda result: result.samples_seen == samples_seen)

    def reset(self):
        assert self.node.call(Trigger, "reset").success
        return self.after(0)


@contextmanager
def pose_rig(graph, *, qos=None, **parameters):
    parameters = {"objects_file": CONFIG / "objects.yaml", "workers": 1} | parameters
    with graph.start("pose_node", **parameters) as node:
        yield PoseRig(node, qos)


@contextmanager
def sysid_rig(graph, *, qos=None, **parameters):
    """Its inputs are reliable unless the caller says otherwise, so that counts are exact."""
    topic = parameters.get("input", "samples")
    defaults = {"model_file": CONFIG / "pendulum.yaml", "publish_rate": 10}
    parameters = defaults | {"reliable": [topic, "commands"]} | parameters
    with graph.start("sysid_node", **parameters) as node:
        yield SysidRig(node, topic, qos)
