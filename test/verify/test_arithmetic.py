"""MidRad and Exact, against Python's own fractions."""

import math
from fractions import Fraction

import numpy as np
import pytest

from sme_ros.verify.arithmetic import Exact, Grouping, MidRad
from sme_ros.verify.containment import sine_from_below
from sme_ros.verify.sos import Grading

fractions = np.vectorize(Fraction, otypes=[object])


def expression(a, b, c):
    """Cancels heavily, and uses every operation."""
    product = (a + b) @ c - a @ c - b @ c
    return (product + a * b - c) @ (product * c + b)


@pytest.mark.parametrize("seed", range(20))
def test_both_arithmetics_hold_the_true_value(seed):
    random = np.random.default_rng(seed)
    span = [1, 8, 60, 170][seed % 4]
    matrices = random.standard_normal((3, 5, 5)) * 10.0 ** random.uniform(
        -span, min(span, 30), (3, 5, 5)
    )
    truth = expression(*fractions(matrices))
    ball, exact = expression(*map(MidRad.of, matrices)), expression(*map(Exact.of, matrices))
    assert (fractions(exact.numerators) / exact.denominator == truth).all()
    for enclosure in (ball, MidRad.of(exact)):
        assert (abs(fractions(enclosure.middle) - truth) <= fractions(enclosure.radius)).all()
    for reals in (ball, exact):
        assert (fractions(reals.magnitudes()) >= abs(truth)).all()
        assert (reals.signs() * np.sign(truth).astype(float) >= 0).all()


def test_a_ball_stays_narrow():
    matrices = np.random.default_rng(0).standard_normal((3, 5, 5))
    assert expression(*map(MidRad.of, matrices)).radius.max() < 1e-11


def test_grouped_sums():
    values, labels = [1e16, 1.0, 5.0, -1e16, 7.0], np.array([2, 2, -1, 2, 0])
    grouping = Grouping.by(labels, 4)
    assert Exact.of(values).grouped(grouping).nearest.tolist() == [7, 0, 1, 0]
    ball = MidRad.of(values).grouped(grouping)
    assert (abs(ball.middle - [7, 0, 1, 0]) <= ball.radius).all()


def test_an_overflow_decides_nothing():
    with np.errstate(all="ignore"):
        huge = MidRad.of(1e200 * np.eye(2)) @ (1e200 * np.eye(2))
        assert not huge.is_diagonally_dominant()
        assert not huge.signs().any()


@pytest.mark.parametrize("reals", [MidRad, Exact])
def test_products_of_polynomials_agree_with_products_of_their_values(reals):
    grading, random = Grading((1, 1, 2)), np.random.default_rng(1)
    left, right = (random.standard_normal((2, grading.size(degree))) for degree in (2, 3))
    x = random.standard_normal(3)
    values = np.outer(left @ grading.evaluate(2, x), right @ grading.evaluate(3, x))
    operands = reals.of(left), 2, reals.of(right), 3
    np.testing.assert_allclose(grading.multiply(*operands).nearest @ grading.evaluate(5, x), values)
    np.testing.assert_allclose(
        grading.dot(*operands).nearest @ grading.evaluate(5, x), values.trace()
    )


@pytest.mark.parametrize("angle", [1e-12, 0.01, math.pi / 6, 1.0, math.pi / 2])
def test_the_sine_is_from_below_and_close(angle):
    terms = (
        Fraction(angle) ** (2 * k + 1) * (-1) ** k / math.factorial(2 * k + 1) for k in range(40)
    )
    assert 1 - 1e-15 < Fraction(sine_from_below(angle)) / sum(terms) < 1


def test_a_sum_that_overflows_on_the_way_has_no_sign():
    with np.errstate(all="ignore"):
        total = MidRad.of([[1.7e308, 1.7e308, -1.7e308, -1.7e308, -1e300]]) @ np.ones(5)
        assert total.signs() <= 0
        assert not total.ends()[0] > 0


def test_a_fraction_of_numpy_integers_does_not_wrap():
    large = Exact.of([Fraction(np.int64(10**10), 3), Fraction(1, np.int64(10**10 + 1))])
    assert (large * large).nearest == pytest.approx([1e20 / 9, 1e-20])


def test_a_quotient_holds_those_of_the_ends():
    top, bottom = np.random.default_rng(0).uniform([[[-1]], [[0]]], 1, (2, 2, 200)).cumsum(axis=1)
    low, high = (MidRad.between(*np.sort(top, axis=0)) / MidRad.between(*bottom)).ends()
    corners = fractions(top)[:, None] / fractions(bottom)
    assert ((fractions(low) <= corners) & (corners <= fractions(high))).all()
    assert np.isnan((MidRad.of([1.0]) / MidRad.between(*np.array([[-1.0], [2]]))).ends()).all()
