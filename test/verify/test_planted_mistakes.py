"""A mistake in a finished certificate is refused, unless what it then claims is still true.

Each test requires refusals, so it fails if `verify` checks nothing.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.mistakes import changed_at, intercepted, paths, spoiled
from support.scenes import holds, random_scene, view_of

from sme_ros import sets
from sme_ros.pose import CertificateError, Status, enclose_views
from sme_ros.sets import BoxEnclosure, Enclosure, SemialgebraicSet, variables
from sme_ros.verify.gate import certify

x, y = variables(2)
CORNERS = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
"""These points are on the edges of both sets."""
KITE = SemialgebraicSet([y - x**2 + 1, 1 - y - x, 1 - y + x])
DISC = SemialgebraicSet([1 - x**2 - y**2])
SCENE = random_scene(0, count=6)
VIEWS = [view_of(SCENE, i, (0, i, 0), (0.002, 0.004)) for i in range(2)]

CALLS = {
    "cells": lambda: SCENE.enclose(points=[[0, 0, 0.2]]),
    "cells with an outlier": lambda: SCENE.with_outliers([3]).enclose(max_outliers=1),
    "uncertain views": lambda: enclose_views(VIEWS),
    "moments": lambda: SCENE.enclose(method="moments"),
    "moments with an outlier": lambda: SCENE.with_outliers([3]).enclose(
        method="moments", max_outliers=1
    ),
    "grcc": lambda: SCENE.enclose(method="grcc", order=2),
    "minimum ellipsoid": lambda: sets.minimum_ellipsoid(KITE),
    "chebyshev ellipsoid": lambda: sets.chebyshev_ellipsoid(KITE),
    "sampled ellipsoid": lambda: sets.sampled_ellipsoid(KITE, samples=20),
    "box": lambda: sets.bounding_box(DISC, order=1),
}
MISTAKES = 60


@cache
def edge():
    """Return poses at the edge of the scene's set, which an independent projection confirms."""
    poses = SCENE.enclose(method="moments").feasible_poses
    assert len(poses) > 10
    assert all(SCENE.misfits(pose).max() <= 1 for pose in poses)
    return poses


def is_true(name, result):
    if result.status is Status.EMPTY:
        return False
    if isinstance(result, BoxEnclosure):
        return ((result.lower <= CORNERS) & (result.upper >= CORNERS)).all()
    if isinstance(result, Enclosure):
        return result.ellipsoid.contains(CORNERS).all()
    return holds(result, SCENE.truth if "views" in name else edge())


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_a_random_mistake_is_refused_or_harmless(name):
    with intercepted() as calls:
        assert CALLS[name]().status is Status.BOUNDED
    kind, honest, given = calls[-1]
    random, refused_by_a_check = np.random.default_rng(0), 0
    for _ in range(MISTAKES):
        try:
            result = certify(kind, spoiled(honest, random), given)
        except CertificateError as error:
            # An error with a cause is a crash that the gate reported, and is no check's finding.
            refused_by_a_check += error.__cause__ is None and "another input" not in str(error)
        else:
            assert is_true(name, result)
    assert refused_by_a_check >= MISTAKES / 4


def shrunk(certificate):
    """Halve every ellipsoid, in the stated bounds and in their proofs alike."""
    for path in list(paths(certificate)):
        if path[-1] == "shape":
            certificate = changed_at(certificate, path, lambda shape: 4 * shape)
    return certificate


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CALLS if name != "sampled ellipsoid"])
def test_a_call_whose_bounds_were_shrunk_claims_nothing(name):
    with intercepted(shrunk):
        result = CALLS[name]()
    if name == "uncertain views":  # Its views are then bounded alone, by proofs of their own.
        assert result.certificate.cells is None
        assert is_true(name, result)
    else:
        assert result.status is Status.UNBOUNDED
    assert "refused" in result.reason


def test_cases_that_leave_an_outlier_uncovered_are_refused():
    with intercepted(lambda certificate: replace(certificate, cases=certificate.cases[:1])):
        assert "do not cover" in SCENE.enclose(method="moments", max_outliers=1).reason


def test_a_true_proof_about_another_set_is_refused():
    smaller = sets.minimum_ellipsoid(SemialgebraicSet([0.5 - x**2 - y**2])).certificate
    with intercepted(lambda _: smaller):
        assert "another input" in sets.minimum_ellipsoid(DISC).reason
    with intercepted(lambda _: replace(smaller, region=DISC)):
        assert "does not hold" in sets.minimum_ellipsoid(DISC).reason
