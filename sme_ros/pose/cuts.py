"""A tighter ellipsoid, round a polytope of proved support planes.

The relaxation is almost exact in its linear bounds; its slack is in the second moments. So keep
an outer polytope and an inner hull, and cut off the corners that hold the ellipsoid open.
"""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls
from scipy.spatial import HalfspaceIntersection, QhullError

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid
from sme_ros.pose.certificate import PointEvidence, Step
from sme_ros.pose.statement import Selection, Statement
from sme_ros.sdp import Settings
from sme_ros.sets import goals, shapes
from sme_ros.sets.proof.containment import Frame
from sme_ros.sets.search import find_proofs

_CUT_GAP = 1e-3
_CLOSE_ENOUGH = 4e-3
"""A corner this near the inner hull stays, in units of the first ellipsoid's semi-axes."""
_TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)


def cut_down(
    statement: Statement,
    cones: Indices,
    point: Floats,
    ellipsoid: Ellipsoid,
    known: Floats,
    budget: int,
    settings: Settings,
) -> tuple[PointEvidence, Ellipsoid] | None:
    """Up to `budget` planes round a model point, given an ellipsoid outside and positions inside."""
    frame = Frame(ellipsoid.center, np.linalg.cholesky(ellipsoid.shape).T)
    selection = Selection(cones)
    relaxation, outer = statement.relaxation(selection), statement.point_outer(point, frame)
    # What is left of the time is for checking the polytope.
    now = time.perf_counter()
    settings = replace(settings, gap=_CUT_GAP, deadline=now + 0.9 * (settings.deadline - now))

    steps: list[Step] = []
    inner = frame.coordinates(known)[:, 1:]
    directions, best = list(_TETRAHEDRON), None
    while directions and budget > 0:
        for direction in directions[:budget]:
            if time.perf_counter() >= settings.deadline:
                return best
            form = np.zeros((4, 4))
            form[0, 1:] = form[1:, 0] = direction / 2
            attempt = find_proofs([relaxation], outer, goals.largest_value(form), settings)
            if attempt.proofs:
                steps.append(Step(selection, attempt.proofs[0]))
                inner = np.vstack([inner, outer.nearest[0, 1:] @ attempt.moments])
        budget -= len(directions)
        try:
            halfspaces = -np.array([step.proof.form[0, [1, 2, 3, 0]] for step in steps]) * [
                2,
                2,
                2,
                1,
            ]
            polytope = HalfspaceIntersection(halfspaces, inner.mean(axis=0))
        except (QhullError, ValueError):
            return best
        steps = [steps[i] for i in sorted({i for faces in polytope.dual_facets for i in faces})]
        corners = np.column_stack([np.ones(len(polytope.intersections)), polytope.intersections])
        if not np.isfinite(corners).all():
            return best
        form, weights = shapes.hull_of_points(goals.least_volume(3), corners, 1e-3)
        if candidate := shapes.ellipsoid_of(form, frame):
            best = PointEvidence(frame, tuple(steps)), candidate
        directions = _directions(corners[:, 1:], weights, inner)
    return best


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
