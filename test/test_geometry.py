import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sme_ros.geometry import Ellipsoid, RotationBall


def test_an_ellipsoid_in_mixed_units():
    ellipsoid = Ellipsoid([1, 2, 3], np.diag([1e12, 1e-6, 0.25]))
    lengths, directions = ellipsoid.principal_axes()
    np.testing.assert_allclose(lengths, [1e3, 2, 1e-6])
    assert np.linalg.det(directions) == pytest.approx(1)
    assert ellipsoid.volume == pytest.approx(4 / 3 * np.pi * 2e-3)
    assert ellipsoid.contains([[1, 1001, 3], [1.00001, 2, 3]]).tolist() == [True, False]


def test_a_shadow_is_not_a_slice():
    shape = np.linalg.inv([[4.0, 1.9], [1.9, 1]])
    assert Ellipsoid([0, 0], shape).project([0]).mean_semi_axis == pytest.approx(2)


def test_a_cylinder_is_unbounded_but_its_shadow_along_the_axis_is_not():
    cylinder = Ellipsoid([0, 0, 0], np.diag([4.0, 0, 1]))
    assert cylinder.volume == cylinder.principal_axes()[0][0] == np.inf
    assert cylinder.project([0, 2]).volume == pytest.approx(np.pi / 2)


@pytest.mark.parametrize("radius", [1e-9, 0.5, 3.0])
def test_a_rotation_ball_takes_either_sign_of_a_quaternion(radius):
    center = Rotation.from_rotvec([1, -2, 0.5])
    turned = (center * Rotation.from_rotvec(np.outer([0.999, 1.001], [0, radius, 0]))).as_quat()
    ball = RotationBall(center.as_quat(), radius)
    assert ball.contains(np.vstack([turned, -turned])).tolist() == [True, False] * 2
