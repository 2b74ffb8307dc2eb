"""Which measurements to keep. Dropping any is sound, so none of this needs a proof.

A measurement that holds strictly all over a convex set with a point in it can be dropped with no
change to the set, then or after more are added.
"""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np
from scipy.spatial import HalfspaceIntersection, QhullError

from sme_ros.arrays import Floats, Mask
from sme_ros.sysid.core.ascent import ascend
from sme_ros.sysid.core.measurements import Assumptions, Measurements
from sme_ros.sysid.core.pieces import Pieces
from sme_ros.sysid.core.products import Cones
from sme_ros.sysid.core.statement import Case, Chart
from sme_ros.sysid.core.survey import Survey

_MARGIN = 1e-6
"""What "strictly" means, as a share of the set's size."""
_FEW_PER_PARAMETER = 8
_CORNER_DIMENSIONS = range(2, 5)
"""Where a polytope has few enough corners to list."""
_MOST_WORK = 1_000_000
"""Directions × pieces × parameters, in a search for the set's reach."""


def screened(assumptions: Assumptions, measurements: Measurements, ball: Chart) -> Measurements:
    """Without those that hold all over the chart's unit ball."""
    if not ball.hides_nothing_from(measurements):
        return measurements
    pieces = Pieces(assumptions, Case(measurements, ball))
    return _owners_of(pieces, ~(pieces.clearances() > 1 + _MARGIN))


def pruned(
    measurements: Measurements, ball: Chart, survey: Survey, cap: int, deadline: float
) -> Measurements:
    """Screened by the ball, which holds the set; and if many are left, by the set itself."""
    assumptions, n = survey.pieces.assumptions, len(ball.live)
    measurements = screened(assumptions, measurements, ball)
    measurements = measurements[measurements.is_first_of_its_kind()]
    enough = min(cap, _FEW_PER_PARAMETER * n) if n in _CORNER_DIMENSIONS else cap

    def tested_within(walls: Floats) -> Measurements:
        pieces = Pieces(assumptions, Case(measurements, ball))
        return _owners_of(pieces, ~_are_redundant(pieces, survey, walls, deadline))

    if len(measurements) > enough and time.perf_counter() <= deadline:
        measurements = tested_within(survey.pieces.unit_forms[survey.chosen])
    if len(measurements) > cap and n not in _CORNER_DIMENSIONS and time.perf_counter() <= deadline:
        # The survey's pieces are few, and settle most. All that remain may settle the rest.
        remaining = Pieces(assumptions, replace(survey.pieces.case, measurements=measurements))
        if len(remaining) ** 2 * n <= _MOST_WORK:
            measurements = tested_within(remaining.unit_forms)
    return measurements


def most_needed(measurements: Measurements, survey: Survey | None, count: int) -> Measurements:
    """The most active measurements, then those that come nearest the centre; or else the newest."""
    if survey is None:
        return measurements[np.arange(len(measurements))[-count:]]
    surveyed = survey.pieces
    pieces = Pieces(surveyed.assumptions, Case(measurements, surveyed.case.chart))
    ranks = pieces.clearances()[pieces.owners >= 0].reshape(len(measurements), -1).min(axis=1)
    owners = surveyed.owners[survey.chosen[: survey.active]]
    for place, serial in enumerate(surveyed.case.measurements.serials[owners[owners >= 0]][::-1]):
        ranks[measurements.serials == serial] = -1 - place
    return measurements[np.sort(np.argsort(ranks, kind="stable")[:count])]


def _owners_of(pieces: Pieces, needed: Mask) -> Measurements:
    return pieces.case.measurements[np.unique(pieces.owners[needed & (pieces.owners >= 0)])]


def _are_redundant(pieces: Pieces, survey: Survey, walls: Floats, deadline: float) -> Mask:
    """Which pieces hold all over the set. It lies in their unit ball, and the survey's `walls`."""
    outer, inner = _faces(pieces)
    inner = inner / np.maximum(np.linalg.norm(inner[:, 1:], axis=1, keepdims=True), 1e-100)
    distances, directions = inner[:, 0], -inner[:, 1:]
    doubtful = np.flatnonzero(~(distances > 1 + _MARGIN))
    doubtful = doubtful[np.argsort(-distances[doubtful], kind="stable")]

    inside, axes = _change_of_chart(survey.pieces.case.chart, pieces.case.chart)
    reach = np.ones(len(inner))
    if len(inside) in _CORNER_DIMENSIONS:
        reach[doubtful] = _reach_of_polytope(outer, inside, directions[doubtful])
    elif len(tested := doubtful[: _MOST_WORK // (len(walls) * len(inside))]):
        reach[tested] = directions[tested] @ inside
        reach[tested] += _reach_within(walls, directions[tested] @ axes, deadline)
    return np.asarray((distances > np.minimum(reach, 1) + _MARGIN).reshape(2, -1).all(axis=0))


def _change_of_chart(source: Chart, target: Chart) -> tuple[Floats, Floats]:
    """The origin and the axes of one chart, in the coordinates of another."""
    offsets, axes = source.placement[source.live], target.placement[target.live, 1:]
    offsets[:, 0] -= target.placement[target.live, 0]
    change = np.linalg.solve(axes, offsets)
    return change[:, 0], change[:, 1:]


def _faces(pieces: Pieces) -> tuple[Floats, Floats]:
    """Two slabs for each piece, as rows with row·v ≥ 0: one round it, one within it in the ball.

    They are the same where the piece is a slab itself.
    """
    rows = Cones.of(pieces, np.arange(len(pieces))).rows
    heads, residuals = rows[:, 0], rows[:, 1:]
    leaning = residuals[:, :, 0] + 1e-9 * residuals[:, :, 1:].sum(axis=2)
    leaning /= np.maximum(np.linalg.norm(leaning, axis=1, keepdims=True), 1e-300)
    along = np.einsum("km,kmi->ki", leaning, residuals)
    across = residuals - leaning[:, :, None] * along[:, None]
    sideways = np.linalg.norm(across[:, :, 0], axis=1) + np.linalg.norm(
        across[:, :, 1:], axis=(1, 2)
    )
    narrowed = heads * np.sqrt(np.maximum(1 - sideways**2, 0))[:, None]
    return np.vstack([heads - along, heads + along]), np.vstack(
        [narrowed - along, narrowed + along]
    )


def _reach_of_polytope(faces: Floats, inside: Floats, directions: Floats) -> Floats:
    """The largest direction·z over the faces, within a box round the unit ball."""
    n = len(inside)
    box = np.column_stack([np.full(2 * n, 1.01), np.vstack([np.eye(n), -np.eye(n)])])
    near = faces[faces[:, 0] < np.linalg.norm(faces[:, 1:], axis=1)]
    try:
        corners = HalfspaceIntersection(-np.roll(np.vstack([near, box]), -1, axis=1), inside)
    except (QhullError, ValueError):
        return np.ones(len(directions))
    blocks = np.array_split(directions, len(directions) // 256 + 1)
    return np.concatenate([(block @ corners.intersections.T).max(axis=1) for block in blocks])


def _reach_within(forms: Floats, directions: Floats, deadline: float) -> Floats:
    """At least the largest direction·z where the forms are ≥ 0, as they are at z = 0."""
    reach = np.full(len(directions), np.inf)
    for found in ascend(forms, directions, np.zeros(directions.shape[1]), 2.0, 1e-3):
        balanced = abs(found.imbalances).max(axis=1) < 1e-5
        values = (found.points * directions).sum(axis=1) + found.gaps + 1e-3
        reach = np.where(balanced, np.minimum(reach, values), reach)
        if np.mean(balanced & (found.gaps < 2e-3)) > 0.95 or time.perf_counter() > deadline:
            break
    return reach
