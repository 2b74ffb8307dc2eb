"""A tighter ellipsoid, round a polytope of proved support planes.

The relaxation is almost exact in its linear bounds; its slack is in the second moments. So keep
an outer polytope and an inner hull, and cut off the corners that hold the ellipsoid open.
"""

from __future__ import annotations

import time

import numpy as np
from scipy.optimize import nnls
from scipy.spatial import HalfspaceIntersection, QhullError

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid
from sme_ros.pose.moments.bounds import PointBound, PoseProver
from sme_ros.relax import goals, shapes
from sme_ros.verify.containment import Whitening
from sme_ros.verify.pose.moments import PointEvidence, PoseStep

_MOST_CUTS = 70
_CUT_GAP = 1e-3
_CLOSE_ENOUGH = 4e-3
"""A corner this near the inner hull stays, in units of the first ellipsoid's semi-axes."""
_TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)


def cut_down(prover: PoseProver, point: Floats, ellipsoid: Ellipsoid, known: Floats) -> PointBound:
    """Planes round a model point, given an ellipsoid that holds it and positions that it takes."""
    frame = Whitening(ellipsoid.center, np.linalg.cholesky(ellipsoid.shape).T)
    selection, outer = prover.select(), prover.statement.point_outer(point, frame)
    now = time.perf_counter()
    stop = now + 0.95 * (prover.settings.deadline - now)  # the rest is for checking the polytope

    steps: list[PoseStep] = []
    inner = frame.coordinates(known)[:, 1:]
    directions, budget, best = list(_TETRAHEDRON), _MOST_CUTS, PointBound()
    while directions and budget > 0:
        budget -= len(directions)
        for direction in directions:
            if time.perf_counter() >= stop:
                return best
            form = np.zeros((4, 4))
            form[0, 1:] = form[1:, 0] = direction / 2
            attempt = prover.attempt(selection, outer, goals.largest_value(form), _CUT_GAP)
            if proof := attempt.proof:
                steps.append(PoseStep(selection, proof))
                inner = np.vstack([inner, outer.nearest[0, 1:] @ attempt.moments])
        corners, steps = _polytope(steps, inner)
        if not steps:
            break
        hull, weights = shapes.hull_of_points(goals.least_volume(3), corners, 1e-3)
        if candidate := shapes.ellipsoid_of(hull, frame):
            best = PointBound(PointEvidence(frame, tuple(steps)), candidate)
        directions = _directions(corners[:, 1:], weights, inner)
    return best


def _polytope(steps: list[PoseStep], inner: Floats) -> tuple[Floats, list[PoseStep]]:
    """The corners, as rows (1, x), and the steps that are faces. No steps if it is not bounded."""
    faces = np.array([step.proof.form[0] for step in steps]).reshape(-1, 4) * [1, 2, 2, 2]
    try:
        polytope = HalfspaceIntersection(-np.roll(faces, -1, axis=1), inner.mean(axis=0))
    except (QhullError, ValueError):
        return inner, []
    corners = np.column_stack([np.ones(len(polytope.intersections)), polytope.intersections])
    bounded = (polytope.dual_equations[:, -1] < 0).all()
    used = {i for meeting in polytope.dual_facets for i in meeting} if bounded else ()
    return corners, [steps[i] for i in sorted(used)]


def _directions(corners: Floats, weights: Floats, inner: Floats) -> list[Floats]:
    """From the inner hull towards each corner that bears weight and is not already close to it."""
    found: list[Floats] = []
    heavy = 100.0  # makes the coefficients of a nearest point add up to one
    hull = np.vstack([inner.T, np.full(len(inner), heavy)])
    for index in np.argsort(-weights)[: np.count_nonzero(weights > 0.01)]:
        gap = corners[index] - nnls(hull, np.append(corners[index], heavy))[0] @ inner
        distance = np.linalg.norm(gap)
        if distance > _CLOSE_ENOUGH and all(gap @ other < 0.9 * distance for other in found):
            found.append(gap / distance)
    return found
