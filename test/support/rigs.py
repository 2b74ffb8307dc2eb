"""Simulated cameras round a box, for the tests of several views. None of it uses our geometry."""

import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.io.pose.objects import read_objects
from sme_ros.model.measured import Intrinsics, Measurement
from sme_ros.pose import Camera, Detection, Keypoint
from sme_ros.share import share_directory

OBJECTS_FILE = share_directory() / "config/objects.yaml"
MODELS = read_objects(OBJECTS_FILE)
BOX = MODELS["box"].positions(range(8))
K = np.array([[600.0, 0, 320], [0, 600, 240], [0, 0, 1]])
CAMERA = Camera(K, size=(640, 480))
TRUTH = np.array([*Rotation.from_rotvec([0.2, -0.1, 0.7]).as_quat(), 0.6, 0.1, 0.03])
"""The box, in base_link."""
MS = 10**6


def matrix(pose):
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = Rotation.from_quat(pose[:4]).as_matrix(), pose[4:]
    return result


def pose_of(matrix):
    return (*Rotation.from_matrix(matrix[:3, :3]).as_quat().tolist(), *matrix[:3, 3].tolist())


def looking_from(azimuth, distance=0.9, elevation=0.5):
    """The pose of an optical frame that is aimed at the box."""
    forward = -Rotation.from_euler("yz", [-elevation, azimuth]).apply([1, 0, 0])
    right = np.cross(forward, [0, 0, 1]) / np.cos(elevation)
    turn = Rotation.from_matrix(np.column_stack([right, np.cross(forward, right), forward]))
    return (*turn.as_quat().tolist(), *(TRUTH[4:] - distance * forward).tolist())


def corners(camera_pose, truth=TRUTH):
    """The box's, in the camera's frame."""
    relative = np.linalg.inv(matrix(camera_pose)) @ matrix(truth)
    return BOX @ relative[:3, :3].T + relative[:3, 3]


def pixels_of(camera_pose, truth=TRUTH):
    image = corners(camera_pose, truth) @ K.T
    return image[:, :2] / image[:, 2:]


def seen_from(camera_pose, truth=TRUTH, *, noise=0.0, seed=0, instance=0):
    """Each corner is `noise` pixels off, in a random direction."""
    angles = np.random.default_rng(seed).uniform(0, 2 * np.pi, 8)
    pixels = pixels_of(camera_pose, truth) + noise * np.c_[np.cos(angles), np.sin(angles)]
    keypoints = tuple(Keypoint(id, u, v) for id, (u, v) in enumerate(pixels.tolist()))
    return Detection("box", instance, keypoints)


def depth_from(camera_pose, truth=TRUTH):
    """Metres: a patch at each corner's depth, among holes."""
    image = np.full((480, 640), np.nan, np.float32)
    places = np.round(pixels_of(camera_pose, truth)).astype(int)
    for (u, v), depth in zip(places, corners(camera_pose, truth)[:, 2], strict=True):
        image[v - 6 : v + 7, u - 6 : u + 7] = depth
    return image


def shifted(offset, truth=TRUTH):
    return np.array([*truth[:4], *(truth[4:] + offset)])


def holds(result, truth=TRUTH):
    inside = result.translation.contains(truth[4:]) and result.rotation.contains(truth[:4])
    return bool(result.status.name == "BOUNDED" and inside)


def reach(result):
    """The longest semi-axis."""
    return result.translation.principal_axes()[0][0]


def measurement(published):
    """What `sme rig` would record of `CAMERA`, if its driver published another calibration."""
    return Measurement(
        lens=Intrinsics.of(CAMERA),
        radius=1.5,
        views=20,
        share=0.95,
        distances=(0.5, 1.2),
        field_angle=0.5,
        published=Intrinsics.of(published),
    )
