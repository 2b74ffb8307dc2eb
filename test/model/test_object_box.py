"""The box around a whole object, held against sampled poses."""

import itertools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.pose import InputError, enclose_object, enclose_pose

CUBE = 0.05 * np.array(list(itertools.product((-1, 1), repeat=3)))


def in_box(box, points):
    """Coordinates in which the box is the cube from -1 to 1."""
    return Rotation.from_quat(box.xyzw).inv().apply(points - box.center) / (box.size / 2)


def on_sphere(random, count):
    directions = random.normal(size=(count, 3))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


@pytest.mark.parametrize("angle", [0, 0.02, 0.4, 2, np.pi])
@pytest.mark.parametrize("scale_error", [0, 0.1])
def test_it_holds_every_sampled_pose_and_each_face_is_nearly_touched(angle, scale_error):
    random, count = np.random.default_rng(0), 20_000
    vertices = random.normal(size=(4, 3)) * 0.1 + (0.3, 0, 0)
    center, axes, turn = (
        random.normal(size=3),
        0.01 * random.normal(size=(3, 3)),
        Rotation.random(None, 1),
    )
    translation = Ellipsoid(center, np.linalg.inv(axes @ axes.T))
    box = enclose_object(RotationBall(turn.as_quat(), angle), translation, vertices, scale_error)

    angles = angle * np.minimum(random.uniform(0, 2, (count, 1)), 1)
    turns = turn * Rotation.from_rotvec(angles * on_sphere(random, count))
    positions = center + on_sphere(random, count) @ axes.T
    scales = 1 + scale_error * random.choice([-1, 1], (count, 1))
    seen = np.vstack([in_box(box, positions + scales * turns.apply(v)) for v in vertices])
    assert abs(seen).max() <= 1
    assert min(seen.max(axis=0).min(), -seen.min(axis=0).max()) > 0.95


def test_it_holds_the_object_that_a_camera_saw():
    truth = Rotation.from_rotvec([0.4, -0.3, 1]).apply(CUBE) + np.array([0.1, 0, 0.6])
    pixels = (600 * truth[:, :2] / truth[:, 2:]).round()
    result = enclose_pose(CUBE, pixels, 1.0, np.diag([600, 600, 1]))
    box = enclose_object(result.rotation, result.translation, CUBE)
    assert abs(in_box(box, truth)).max() <= 1
    assert (box.size < 0.125).all()


@pytest.mark.parametrize(
    ("translation", "vertices", "scale_error", "words"),
    [
        (Ellipsoid.unbounded(3), CUBE, 0, "not bounded"),
        (Ellipsoid(np.zeros(3), np.eye(3)), [], 0, "vertices is empty"),
        (Ellipsoid(np.zeros(3), np.eye(3)), CUBE, -0.01, "scale_error"),
    ],
)
def test_what_has_no_box_is_refused(translation, vertices, scale_error, words):
    with pytest.raises(InputError, match=words):
        enclose_object(RotationBall([0, 0, 0, 1], 0.1), translation, vertices, scale_error)
