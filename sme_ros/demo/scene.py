"""The demo's simulated inputs: a box that tumbles in front of a camera, and a driven pendulum."""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.arrays import Floats
from sme_ros.io.pose.frames import Dataset, Frame, Image
from sme_ros.io.pose.objects import read_objects
from sme_ros.io.tables.times import SECOND
from sme_ros.model.camera import Camera
from sme_ros.model.detection import BoundType, Detection, Keypoint
from sme_ros.model.samples import Sample
from sme_ros.pose.evaluation import in_camera_frame
from sme_ros.pose.objects import ObjectModel
from sme_ros.share import share_directory

PENDULUM_TRUTH = (0.4, 2.0, 9.81)
"""Damping b/ml², gain 1/ml² and gravity g/l."""
PENDULUM_WITH_PAYLOAD = (0.2, 1.0, 9.81)
"""The same pendulum with twice the mass."""
PENDULUM_BOUND = 0.1


def simulate_pendulum(
    count: int | None = None,
    *,
    parameters: Sequence[float] = PENDULUM_TRUTH,
    changes: Mapping[int, Sequence[float]] | None = None,
    period: float = 0.01,
    start_time: float = 0.0,
    max_torque: float = 8.0,
    seed: int = 0,
) -> Iterator[Sample]:
    """Euler steps under random torques, each disturbed uniformly within the model's noise bound.

    There is no end if `count` is None. `changes` gives new parameters from a step on. The angle
    is wrapped. The disturbance stays 0.1% inside the bound, to leave room for rounded stamps.
    """
    uniform = random.Random(seed).uniform
    angle, velocity = 1.0, 0.0
    for step in itertools.islice(itertools.count(), count):
        parameters = (changes or {}).get(step, parameters)
        damping, gain, gravity = parameters
        torque = uniform(-max_torque, max_torque)
        yield Sample(start_time + step * period, (angle, velocity), (torque,))
        size, direction = 0.999 * PENDULUM_BOUND * math.sqrt(uniform(0, 1)), uniform(0, math.tau)
        acceleration = gain * torque - damping * velocity - gravity * math.sin(angle)
        angle = math.remainder(angle + period * velocity + size * math.cos(direction), math.tau)
        velocity += period * acceleration + size * math.sin(direction)


OBJECTS_FILE = share_directory() / "config/objects.yaml"
MODEL_FILE = share_directory() / "config/pendulum.yaml"
START, DURATION = 1, 10
"""The first stamp and the length of the recording, in seconds."""
RADIUS = 10.0
"""No keypoint is more than this many pixels from its true position."""

_FRAME_RATE = 10
_IMAGE_PERIOD = 20
"""One frame in this many has an image, which keeps the bag small."""
_IMAGE_SIZE = 640, 480
CAMERA = Camera.raw(np.array([[600, 0, 319.5], [0, 600, 239.5], [0, 0, 1]]))
_FACES = np.array(
    [(3, 2, 1, 0), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]
)
"""The keypoints of the box's faces, anticlockwise as seen from outside."""


def simulate_samples(seed: int) -> list[Sample]:
    return list(simulate_pendulum(100 * DURATION + 1, start_time=START, seed=seed))


def simulate_box(seed: int) -> Dataset:
    box, random = read_objects(OBJECTS_FILE)["box"], np.random.default_rng(seed)
    frames = []
    for index in range(_FRAME_RATE * DURATION + 1):
        pose = _pose(index / _FRAME_RATE)
        corners = in_camera_frame(pose, box.positions(range(8)))
        frames.append(
            Frame(
                START * SECOND + index * SECOND // _FRAME_RATE,
                CAMERA,
                (detect(box, corners, random, RADIUS),),
                (pose,),
                load_image=None if index % _IMAGE_PERIOD else partial(_render, corners),
            )
        )
    return Dataset([box], frames, _IMAGE_SIZE, f"Simulated by sme demo, with the seed {seed}")


def _pose(time: float) -> Floats:
    """The box comes from far to near, turning."""
    phase = time / DURATION
    turn = Rotation.from_euler("zx", [0.55 - math.tau * (1 - phase), 2.1 + 0.3 * math.sin(time)])
    sway = math.sin(math.tau * phase)
    return np.array([*turn.as_quat(), 0.15 * sway, 0.035 - 0.03 * sway, 0.9 - 0.53 * phase])


def _visible_faces(corners: Floats) -> list[tuple[np.ndarray, Floats]]:
    """The keypoints and the unit normal of each face that looks at the camera."""
    first, second, third = corners[_FACES[:, :3].T]
    normals = np.cross(second - first, third - second)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return [(face, n) for face, n in zip(_FACES, normals, strict=True) if n @ corners[face[0]] < 0]


def detect(
    box: ObjectModel, corners: Floats, random: np.random.Generator, radius: float
) -> Detection:
    """The corners in sight, each moved to anywhere within `radius`."""
    keypoints = []
    for id in sorted({int(id) for face, _ in _visible_faces(corners) for id in face}):
        error = radius * math.sqrt(random.uniform()) * np.exp(1j * random.uniform(0, math.tau))
        u, v = CAMERA.project(corners[id]) + np.array([error.real, error.imag])
        keypoints.append(Keypoint(id, u, v, bound_type=BoundType.DISC, bound_u=radius))
    return Detection(box.name, 0, tuple(keypoints))


def _render(corners: Floats) -> Image:
    import cv2

    width, height = _IMAGE_SIZE
    image = np.empty((height, width, 3), np.uint8)
    image[:] = np.linspace((52, 44, 40), (84, 76, 70), height)[:, None]
    for face, normal in _visible_faces(corners):
        light = 0.6 + 0.4 * normal @ (-0.4, -0.8, -0.45)
        outline = np.round(CAMERA.project(corners[face])).astype(np.int32)
        cv2.fillConvexPoly(image, outline, (light * np.array([85, 115, 140])).tolist(), cv2.LINE_AA)
    return image
