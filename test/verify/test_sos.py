"""The verifier, on statements whose truth is known by hand or by exact elimination."""

import itertools
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.verify.arithmetic import Exact, MidRad
from sme_ros.verify.containment import Whitening, polytope_within, within_ball, within_ellipsoid
from sme_ros.verify.cover import uncovered_outliers
from sme_ros.verify.sos import (
    Constraints,
    Grading,
    Proof,
    Relaxation,
    is_invertible,
    is_positive_definite,
    outer_product,
    proves,
)

both = pytest.mark.parametrize("reals", [MidRad, Exact])


def has_positive_pivots(matrix):
    rows = [[Fraction(value) for value in row] for row in matrix]
    while rows:
        (pivot, *top), *rest = rows
        if pivot <= 0:
            return False
        rows = [[b - row[0] * a / pivot for a, b in zip(top, row[1:], strict=True)] for row in rest]
    return True


@both
def test_definiteness_near_the_boundary_agrees_with_exact_elimination(reals):
    random, accepted = np.random.default_rng(0), 0
    for least in [*np.logspace(-18, -9, 60), *-np.logspace(-18, -9, 60)]:
        axes = np.linalg.qr(random.standard_normal((5, 5)))[0] * 10.0 ** random.integers(
            -6, 6, (5, 1)
        )
        matrix = axes * [least, 1, 2, 3, 4] @ axes.T
        matrix = (matrix + matrix.T) / 2
        verdict = is_positive_definite(reals.of(matrix))
        assert not verdict or has_positive_pivots(matrix)
        assert verdict or least < 1e-11
        accepted += verdict
    assert accepted > 15


def interval_claim(reals, level, multiplier=1.0):
    """That level - x² > 0 where 1 - x⁴ ≥ 0, from ½(x² - 1)² + ½(1 - x⁴) = 1 - x²."""
    grading = Grading.affine(1)
    quartic = Constraints(grading, 4, reals.of([[[1.0, 0, 0, 0, -1]]]))
    one = Constraints(grading, 2, reals.of([[[1.0, 0, 0]]]))
    outer = outer_product(grading, reals.of(np.eye(2)), 1, one)
    corner = -0.5 - 1e-9
    gram = np.array([[0.5, 0, corner], [0, 2e-9, 0], [corner, 0, 0.5]])
    factor = np.full((1, 1, 1), math.sqrt(multiplier / 2))
    return (
        Proof(np.diag([level, -1.0]), gram, (factor,), ()),
        Relaxation(grading, 2, (quartic,)),
        outer,
    )


@both
def test_a_true_claim_is_accepted_and_the_next_float_down_from_the_truth_is_not(reals):
    assert proves(*interval_claim(reals, 1 + 1e-8))
    for multiplier in (0, 0.5, 1, 1 + 1e-9, 2):
        assert not proves(*interval_claim(reals, math.nextafter(1, 0), multiplier))


@both
@pytest.mark.parametrize(
    "change",
    [
        {"factors": ()},
        {"factors": (np.ones((2, 1, 1)),)},
        {"gram": np.eye(2)},
        {"gram": np.full((3, 3), np.nan)},
        {"form": np.diag([np.inf, -1])},
        {"cofactors": (np.ones((1, 1)),)},
    ],
)
def test_a_malformed_proof_is_refused(reals, change):
    proof, relaxation, outer = interval_claim(reals, 2.0)
    assert proves(proof, relaxation, outer)
    assert not proves(replace(proof, **change), relaxation, outer)


@both
def test_a_stray_monomial_needs_its_bound(reals):
    """a⁶ + a²b² + εb³ > 0 holds where |b| ≤ ρa² and ερ < 1, and not everywhere."""
    grading = Grading((1, 2))
    outer = reals.of([[[1.0, 0, 1, 0.01]]])
    proof = Proof(np.ones((1, 1)), np.eye(2), (), ())
    verdicts = [
        proves(proof, Relaxation(grading, 3, (), (), bound), outer) for bound in (None, 50, 101)
    ]
    assert verdicts == [False, True, False]


@both
def test_invertibility(reals):
    assert is_invertible(np.array([[1e-8, 2e-8], [3e5, 4e5]]), reals)
    assert not is_invertible(np.array([[0.1, 0.2, 0.3], [0.2, 0.4, 0.6], [1, 0, 1]]), reals)


@both
def test_an_ellipsoid_far_from_the_origin_is_checked_to_its_last_digits(reals):
    frame, unit_ball = Whitening(np.full(2, 1e3), 1024 * np.eye(2)), np.diag([1.0, -1, -1])

    def encloses(shift, growth):
        ellipsoid = Ellipsoid(frame.origin + np.array([shift, 0]), (1024 / growth) ** 2 * np.eye(2))
        return within_ellipsoid(unit_ball, frame, ellipsoid, reals)

    assert encloses(0, 1 + 1e-10)
    assert not encloses(0, 1 - 1e-15)
    assert encloses(2.0**-11, 1.5 + 1e-7)
    assert not encloses(2.0**-11, 1.5 - 1e-12)


@both
@pytest.mark.parametrize("radius", [1e-7, 0.3, 3.0])
def test_a_rotation_ball_is_checked_at_any_radius(reals, radius):
    chart = np.eye(4)[:, [3, 0, 1, 2]] * np.append(1, [math.tan(radius / 2)] * 3)
    cone, identity = np.diag([1.0, -1, -1, -1]), np.array([0, 0, 0, 1.0])
    assert within_ball(cone, chart, RotationBall(identity, radius * (1 + 1e-9)), reals)
    assert not within_ball(cone, chart, RotationBall(identity, radius * (1 - 1e-12)), reals)


@both
def test_a_cube_is_within_the_sphere_through_its_corners(reals):
    faces, frame = (
        np.column_stack([np.ones(6), np.vstack([np.eye(3), -np.eye(3)])]),
        Whitening(np.zeros(3), np.eye(3)),
    )

    def sphere(squared_radius):
        return Ellipsoid(np.zeros(3), np.eye(3) / squared_radius)

    assert polytope_within(faces, frame, sphere(3 + 1e-9), reals)
    assert not polytope_within(faces, frame, sphere(3 - 1e-12), reals)
    assert not polytope_within(faces[:5], frame, sphere(1e6), reals)
    funnel = np.array(
        [[1, 1, 0, 0.1], [1, -1, 0, 0.2], [1, 0, 1, 0.1], [1, 0, -1, 0.2], [1, 0, 0, 1]]
    )
    assert not polytope_within(funnel, frame, sphere(1e6), reals)


@pytest.mark.parametrize("seed", range(40))
def test_uncovered_outliers_agree_with_brute_force(seed):
    random = np.random.default_rng(seed)
    supports = [frozenset(random.choice(7, random.integers(1, 4)).tolist()) for _ in range(4)]
    budget = seed % 4
    choices = itertools.combinations(range(7), budget)
    exists = any(all(support & set(choice) for support in supports) for choice in choices)
    found = uncovered_outliers(supports, budget)
    assert (found is not None) == exists
    assert found is None or (len(found) <= budget and all(found & support for support in supports))
