from fractions import Fraction

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sme_ros.geometry import Ellipsoid, Polytope, RotationBall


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


def exact(array):
    return np.vectorize(Fraction, otypes=[object])(array)


def eliminated(matrix, count):
    """The Schur complement of the first coordinates, and their pivots, in fractions."""
    pivots = []
    for _ in range(count):
        pivots.append(matrix[0, 0])
        matrix = matrix[1:, 1:] - np.outer(matrix[0, 1:], matrix[0, 1:]) / (matrix[0, 0] or 1)
    return matrix, pivots


def is_semidefinite(matrix):
    return min(eliminated(matrix, len(matrix))[1]) >= 0


@pytest.mark.parametrize("digits", [0, 4, 10, 13, 15, 17])
@pytest.mark.parametrize("units", [0, 12])
def test_what_is_derived_holds_the_ellipsoid_at_any_conditioning(digits, units):
    random = np.random.default_rng([digits, units])
    for n in (2, 3, 4, 6):
        axes = np.linalg.qr(random.normal(size=(n, n)))[0] * np.logspace(0, digits / 2, n)
        axes *= 10.0 ** random.uniform(-units, units, (n, 1))
        ellipsoid = Ellipsoid(np.zeros(n), axes @ axes.T)
        shape = exact(ellipsoid.shape)
        assert ellipsoid.is_bounded or digits > 13
        if min(eliminated(shape, n)[1]) <= 0:
            assert not ellipsoid.is_bounded
            assert np.isinf(ellipsoid.principal_axes()[0]).all()
            continue
        for hidden in range(n):
            shadow, found = eliminated(shape, hidden)[0], ellipsoid.project(range(hidden, n))
            assert is_semidefinite(shadow - exact(found.shape))
            assert digits > 10 or is_semidefinite(exact(found.shape * 1.02) - shadow)
        assert 1 <= Fraction(ellipsoid.half_widths[-1]) ** 2 * shadow[0, 0] < 1.02
        lengths, directions = ellipsoid.principal_axes()
        if np.isfinite(lengths).all():
            drawn = exact(directions) * exact(lengths)
            assert is_semidefinite(drawn.T @ shape @ drawn - exact(np.eye(n)))
        if not units:
            volume = float(np.prod(eliminated(shape, n)[1])) ** -0.5
            assert np.prod(lengths) == pytest.approx(volume, rel=1e-6)


def test_a_singular_or_indefinite_shape_claims_only_what_it_bounds():
    slab = Ellipsoid([0, 0, 0], [[1, -1, 0], [-1, 1, 0], [0, 0, 4]])
    assert slab.half_widths == pytest.approx([np.inf, np.inf, 0.5])
    assert slab.project([0, 1]).shape.tolist() == [[1, -1], [-1, 1]]
    saddle = Ellipsoid([0, 0], [[1, 0], [0, -1e-20]])
    assert np.isinf([saddle.half_widths, saddle.principal_axes()[0]]).all()


def test_membership_survives_overflow_and_cancellation():
    huge = 1.7e308
    cylinder = Ellipsoid([-huge, 0], np.diag([0, 1]))
    assert cylinder.contains([[huge, 1], [huge, 1.001], [np.nan, 0]]).tolist() == [1, 0, 0]
    slab = Ellipsoid([0, 0], [[1e10, -1e10], [-1e10, 1e10]])
    assert slab.contains([[huge, huge], [1e9, 1e9 + 2e-5]]).tolist() == [True, False]
    wedge = Polytope([[1, 1, -1, -1]], [0])
    assert wedge.contains([[huge] * 4, [huge, 1, huge, 0]]).tolist() == [True, False]
    assert RotationBall([0.5] * 4, 0.1).contains([[huge] * 4, [1e-300] * 4]).all()
