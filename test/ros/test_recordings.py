"""Real recordings, written to bags and replayed through the installed nodes."""

import subprocess
from collections import Counter

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy")
pytest.importorskip("psutil")

from support.ros_rigs import CONFIG, bounds_parameters, holds_pose, pose_rig, status, sysid_rig
from support.shared import shared
from support.systems import DFKI_LOG, equations_of, extreme_points, real_samples, shipped

from sme_ros.io.bags import open_bag
from sme_ros.io.messages import to_ellipsoid
from sme_ros.ros.local_graph import installed_executable

# By linear programming, to two decimals, in the notes that come with the data.
DFKI_EXTENT = np.array([[19.09, 22.00], [-0.20, 0.13], [4.36, 5.90]])
ARM_MODEL = """
states: [angle, speed]
parameters: [scale]
dynamics:
  - next(angle) = angle + scale*dt*next(speed)
period: 0.05
bound: 0.0001
joints: {angle: arm_2_link_joint/position, speed: arm_2_link_joint/velocity}
"""


def sme(*arguments):
    subprocess.run([installed_executable("sme"), *arguments], check=True, capture_output=True)


def recorded(path, topic):
    with open_bag(path) as bag:
        return [bytes(data) for *_, data in bag.raw([bag.topics[topic]])]


def starry_night_truth(path):
    """For each frame that sees a landmark, the true pose and its worst error in the left image."""
    data = loadmat(path, squeeze_me=True)
    for frame, seen in enumerate(data["y_k_j"][0] != -1):
        if seen.any():
            rotation = Rotation.from_matrix(data["C_c_v"])
            rotation *= Rotation.from_rotvec(data["theta_vk_i"][:, frame]).inv()
            origin = -rotation.apply(data["r_i_vk_i"][:, frame]) - data["C_c_v"] @ data["rho_v_c_v"]
            x, y, z = (rotation.apply(data["rho_i_pj_i"].T[seen]) + origin).T
            pixels = np.array([data["fu"] * x / z + data["cu"], data["fv"] * y / z + data["cv"]])
            worst = np.hypot(*(pixels - data["y_k_j"][:2, frame, seen])).max()
            yield np.array([*rotation.as_quat(), *origin]), worst


def test_starry_night(graph, tmp_path):
    source, bag, objects = shared("data/starry_night/dataset3.mat"), tmp_path / "bag", "o.yaml"
    sme("bag", "starry-night", source, "-o", bag, "--objects", tmp_path / objects, "--radius", "24")
    frames, camera = recorded(bag, "/detections"), recorded(bag, "/camera_info")[0]
    counts = Counter()
    with pose_rig(graph, objects_file=tmp_path / objects, reliable=["detections"]) as rig:
        rig.node.wait_until(
            lambda: rig.cameras.publish(camera) or rig.node.diagnosis()["camera_info received"]
        )
        # Each frame waits for the last one's answer, so that a slow machine skips none.
        for frame, (pose, error) in zip(frames, starry_night_truth(source), strict=True):
            since = len(rig.results.messages)
            rig.detections.publish(frame)
            (result,) = rig.results.wait(since=since).objects
            if error <= 24:
                assert status(result) in ("BOUNDED", "UNBOUNDED"), result
                assert holds_pose(result, pose), result
            size = "4 or more keypoints" if result.keypoints_used >= 4 else "1 to 3 keypoints"
            counts[size, "radii met" if error <= 24 else "radii broken", status(result)] += 1
    print(*(f"{', '.join(key)}: {count}" for key, count in sorted(counts.items())), sep="\n")
    assert counts["4 or more keypoints", "radii met", "BOUNDED"] > 750


def test_dfki_pendulum(graph, tmp_path):
    log = shared(DFKI_LOG)
    model, bag = CONFIG / "dfki_pendulum.yaml", tmp_path / "bag"
    sme("bag", "log", log, "--model", model, "-o", bag)
    samples = recorded(bag, "/samples")
    with sysid_rig(graph, model_file=model) as rig:
        for sample in samples:
            rig.states.publish(sample)
        result = rig.after(len(samples))
    print(status(result), *zip(result.names, result.lower, result.upper, strict=True))
    equations, _ = equations_of(shipped("dfki_pendulum"), real_samples("dfki_pendulum"))
    corners = extreme_points(equations, (1 - 1e-6) * 0.82).reshape(-1, 3)
    assert all(bounds_parameters(result, corner) for corner in corners)
    ellipsoid = to_ellipsoid(result.ellipsoid)
    reach = np.sqrt(np.diag(np.linalg.inv(ellipsoid.shape)))
    shadow = ellipsoid.center - reach, ellipsoid.center + reach
    for lower, upper in (shadow, (result.lower, result.upper)):
        assert np.all(lower <= DFKI_EXTENT[:, 0] + 0.005)
        assert np.all(upper >= DFKI_EXTENT[:, 1] - 0.005)


def test_a_real_bag_of_joint_states(graph, tmp_path):
    """The recording is of a simulator, whose positions integrate its velocities: the scale is 1."""
    states = recorded(shared("data/bags/abitobot_jazzy/rosbag"), "/joint_states")
    (model := tmp_path / "arm.yaml").write_text(ARM_MODEL)
    with sysid_rig(graph, model_file=model, input="joint_states") as rig:
        for state in states:
            rig.states.publish(state)
        result = rig.after(len(states))
    assert bounds_parameters(result, [1.0])
    assert result.upper[0] - result.lower[0] < 0.05
