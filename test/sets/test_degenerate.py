"""Empty, unbounded and flat sets each get a clear answer, with a certificate that checks."""

import numpy as np
import pytest
from support.sets import checked, semi_axes

from sme_ros.sets import (
    SemialgebraicSet,
    bounding_box,
    chebyshev_ellipsoid,
    minimum_ellipsoid,
    variables,
)
from sme_ros.status import Status

x, y = variables(2)
a, b, c = variables(3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("inequalities", "equalities"),
    [
        ([-1 - x**2 - y**2], []),
        ([-1, x], []),
        ([x - 1, -x, y], []),
        ([x, y, -1 - x - y], []),
        ([y - x**2 - 1, -y], []),
        ([1 - x**2 - y**2, x * y - 0.6], []),
        ([1 - x**4 - y**4, x + y - 1.7], []),
        ([1e-6 - (x - 1000) ** 2 - y**2, 1e-6 - (x - 1000.0021) ** 2 - y**2], []),
        ([], [x**2 + 1]),
        ([], [x - 1, x - 2]),
        ([], [x**2 - 1, y**2 - 1, x + y - 1]),
    ],
)
def test_an_empty_set_is_proved_empty(inequalities, equalities):
    region = SemialgebraicSet(inequalities, equalities)
    for method in (minimum_ellipsoid, chebyshev_ellipsoid):
        assert checked(method(region)).status is Status.EMPTY
    assert bounding_box(region).status is Status.EMPTY


@pytest.mark.parametrize(
    "region",
    [
        SemialgebraicSet(dimension=2),
        SemialgebraicSet([x, y]),
        SemialgebraicSet([y - x**2]),
        SemialgebraicSet([1 - (x - y) ** 2]),
        SemialgebraicSet([x**2 + y**2 - 1]),
        SemialgebraicSet([], [x * y - 1]),
        SemialgebraicSet([(1 - x**2 - y**2) * (1e6 - x)]),
    ],
)
def test_an_unbounded_set_says_so(region):
    result = checked(minimum_ellipsoid(region))
    assert result.status is Status.UNBOUNDED
    assert result.reason
    assert not result.ellipsoid.shape.any()


@pytest.mark.parametrize(
    "inequalities",
    [
        [1 - a**2],
        [1 - a**2 - (b - c) ** 2],
        [1 - a**2 - b**2, c - a * b],
        [1 - a**2 - (b * c) ** 2],
    ],
)
def test_a_bounded_coordinate_of_an_unbounded_set(inequalities):
    region = SemialgebraicSet(inequalities)
    assert semi_axes(minimum_ellipsoid(region, onto=[0])) == pytest.approx(1, rel=1e-6)
    whole = checked(minimum_ellipsoid(region))
    assert whole.status is Status.UNBOUNDED
    assert "x2" in whole.reason
    assert "x0" not in whole.reason
    assert whole.ellipsoid.contains([[1, 0, 0], [0, 0, 1e9], [1.001, 0, 0]]).tolist() == [1, 1, 0]


def test_a_box_is_infinite_only_where_the_set_is():
    box = bounding_box(SemialgebraicSet([4 - a**2 - (b - 1) ** 2]))
    assert box.status is Status.UNBOUNDED
    assert box.lower == pytest.approx([-2, -1, -np.inf])
    assert box.upper == pytest.approx([2, 3, np.inf])


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize(
    ("region", "lengths", "point"),
    [
        (SemialgebraicSet([], [1 - a**2 - b**2, c - 0.5]), [1, 1, 0], [0, 1, 0.5]),
        (SemialgebraicSet([], [2 - a**2 - b**2 - c**2, a + b + c]), [2**0.5] * 2 + [0], [1, 0, -1]),
        (SemialgebraicSet([a, b, c], [a + b + c - 1]), [(2 / 3) ** 0.5] * 2 + [0], [0, 0, 1]),
        (SemialgebraicSet([2 - (x + y) ** 2 - (1e9 * (x - y)) ** 2]), [1, 0], [0.7, 0.7]),
        (SemialgebraicSet([x, -x, 1 - y**2]), [1, 0], [0, 1]),
        (SemialgebraicSet([-((x - 1) ** 2) - (y - 2) ** 2]), [0, 0], [1, 2]),
        (SemialgebraicSet([], [x, y - 1000]), [0, 0], [0, 1000]),
    ],
)
def test_a_flat_set_gets_a_thin_ellipsoid(region, lengths, point, order):
    result = minimum_ellipsoid(region, order)
    assert result.status is Status.BOUNDED
    assert f"flat in {lengths.count(0)} of {len(lengths)}" in result.reason
    assert semi_axes(result) == pytest.approx(lengths, abs=1e-4)
    assert result.ellipsoid.contains(point)
    assert semi_axes(chebyshev_ellipsoid(region, order)) == pytest.approx(lengths[0], abs=1e-6)


def test_the_shadow_of_a_flat_set_need_not_be_flat():
    circle = SemialgebraicSet([], [1 - a**2 - b**2, c - a])
    result = minimum_ellipsoid(circle, onto=[1, 2])
    assert result.reason == ""
    assert semi_axes(result) == pytest.approx(1, rel=1e-6)
