"""Polynomials are exact, mix with NumPy, and describe sets."""

import math
from fractions import Fraction

import numpy as np
import pytest

from sme_ros.sets import SemialgebraicSet, norm_at_most, variables
from sme_ros.status import InputError

x, y = variables(2)


def value(polynomial, point):
    terms = (c * math.prod(point[i] for i in monomial) for monomial, c in polynomial.terms())
    return Fraction(sum(terms), polynomial.denominator)


def test_arithmetic_agrees_with_fractions():
    def formula(a, b, number):
        return (a - number(1000.1)) ** 4 / 3 - (2 - a * b) * (number(0.3) * b + 1) + b**0

    for point in ([Fraction(7, 3), Fraction(-1, 9)], [Fraction(1000.1), Fraction(5)]):
        assert value(formula(x, y, float), point) == formula(*point, Fraction)


def test_numpy_scalars_and_arrays_work_on_either_side():
    v, matrix = variables(2), np.array([[2.0, 1.0], [1.0, 3.0]])
    assert v @ matrix @ v == 2 * x**2 + 2 * x * y + 3 * y**2
    assert np.sum((v - np.array([1, 2])) ** 2) == (x - 1) ** 2 + (y - 2) ** 2
    assert np.float32(0.5) * x - np.int64(2) == x / 2 - 2
    assert list(x * np.array([1.0, 2.0])) == list(np.array([1, 2]) * x) == [x, 2 * x]
    assert x**2.0 == x ** np.int64(2) == x * x
    assert repr(1 - x**2 * y / 4) == "- 0.25*x0**2*x1 + 1"


def test_a_fraction_of_numpy_integers_does_not_wrap():
    shift = Fraction(np.int64(3000001), np.int64(7))
    assert value((x - shift) ** 4, [0, 0]) == Fraction(3000001, 7) ** 4


def test_membership_survives_overflow():
    v, huge = variables(5), 1.7e308
    region = SemialgebraicSet([v @ [0.99, 0.99, -0.99, -0.99, -0.99]])
    assert region.contains([[huge] * 4 + [1e300], [huge] * 4 + [-1]]).tolist() == [False, True]


def test_membership_is_exact_far_from_the_origin():
    region = SemialgebraicSet([2.0**-40 - (x - 1000) ** 4], [y - 0.5])
    edge = 1000 + 2.0**-10
    points = [[edge, 0.5], [np.nextafter(edge, 2000), 0.5], [1000, np.nextafter(0.5, 1)]]
    assert region.contains(points).tolist() == [True, False, False]
    assert region.contains([1000, 0.5])


@pytest.mark.parametrize("norm", [1, 2, math.inf])
def test_norm_bounds_agree_with_numpy(norm):
    region = SemialgebraicSet(norm_at_most([x - 0.1, x * y, y**2 - x], 0.8, norm=norm))
    points = np.random.default_rng(0).uniform(-1.5, 1.5, (3000, 2))
    a, b = points.T
    expected = np.linalg.norm([a - 0.1, a * b, b**2 - a], ord=norm, axis=0) <= 0.8
    assert 100 < expected.sum() < 2900
    assert np.array_equal(region.contains(points), expected)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: x * np.nan, "finite"),
        (lambda: x / y, "nonzero number"),
        (lambda: 1 / x, "nonzero number"),
        (lambda: x / 0, "nonzero number"),
        (lambda: x**-1, "exponent"),
        (lambda: x**0.5, "exponent"),
        (lambda: x**10**9, "limit"),
        (lambda: x >= 0, "a - b"),
        (lambda: abs(x), "q - p"),
        (lambda: x + variables(3)[0], "cannot be mixed"),
        (lambda: variables(0), "1 or more"),
        (lambda: SemialgebraicSet([]), "no polynomial"),
        (lambda: SemialgebraicSet([x], [x == y]), "a - b"),
        (lambda: SemialgebraicSet([x, "1 - y"]), r"inequalities\[1\]"),
        (lambda: norm_at_most([x, y], 0), "positive"),
        (lambda: norm_at_most([x, y], 1, norm=3), "norm must be"),
        (lambda: norm_at_most([x] * 30, 1, norm=1), "limit"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
