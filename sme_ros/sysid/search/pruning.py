"""Which measurements to keep. Dropping any is sound, so none of this needs a proof.

A measurement that holds strictly all over a convex set with a point in it can be dropped with no
change to the set, then or after more are added.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import HalfspaceIntersection, QhullError

from sme_ros.arrays import Floats, Mask
from sme_ros.solvers import Settings
from sme_ros.sysid.search import tuning
from sme_ros.sysid.search.convex import Cones, SupportPoints, ascend
from sme_ros.sysid.search.products import Tangents
from sme_ros.verify.parameters.constraints import MeasurementCase, ParameterChart
from sme_ros.verify.parameters.measurements import Assumptions, Measurements


def screened(
    assumptions: Assumptions, measurements: Measurements, ball: ParameterChart
) -> Measurements:
    """Drop the measurements that hold all over the chart's unit ball."""
    if not ball.hides_nothing_from(measurements):
        return measurements
    if not ball.fractions:  # Row by row is cruder, but it is quick and settles most.
        moves = measurements.regressors.reshape(-1, len(ball.placement)) @ ball.placement
        reach = abs(measurements.targets.ravel() - moves[:, 0]) + 1e-14 * abs(moves[:, 0])
        reach += (1 + tuning.MARGIN) * np.linalg.norm(moves[:, 1:], axis=1)
        worst = reach.reshape(measurements.bounds.shape) / measurements.bounds
        measurements = measurements[~(np.linalg.norm(worst, assumptions.norm, axis=1) < 1)]
    if not len(measurements):
        return measurements
    cones = Cones(assumptions, MeasurementCase(measurements, ball))
    return _owners_of(cones, ~(cones.clearances > 1 + tuning.MARGIN))


def pruned(
    measurements: Measurements,
    ball: ParameterChart,
    support: SupportPoints,
    cap: int,
    settings: Settings,
) -> Measurements:
    """Drop what holds all over the ball and, if many are left, what holds all over the set."""
    assumptions, n = support.cones.assumptions, len(ball.live)
    measurements = screened(assumptions, measurements, ball)
    measurements = _without_repeats(measurements)
    enough = min(cap, tuning.UNPRUNED * n) if n in tuning.CORNER_DIMENSIONS else cap

    def tested_within(walls: Floats) -> Measurements:
        cones = Cones(assumptions, MeasurementCase(measurements, ball))
        return _owners_of(cones, ~_are_redundant(cones, support, walls, settings))

    if len(measurements) > enough and not settings.is_late():
        measurements = tested_within(support.cones.unit_forms[support.chosen])
    if len(measurements) > cap and n not in tuning.CORNER_DIMENSIONS and not settings.is_late():
        # The cones at the support points are few, and settle most. Try all that remain on the rest.
        remaining = support.cones.changed(measurements=measurements)
        if len(remaining) ** 2 * n <= tuning.MAX_PRUNING:
            measurements = tested_within(remaining.unit_forms)
    return measurements


def most_needed(
    measurements: Measurements, support: SupportPoints | None, count: int
) -> Measurements:
    """Keep the most active, then those nearest the centre. With no support, keep the newest."""
    if support is None:
        return measurements[np.arange(len(measurements))[-count:]]
    touched = support.cones
    cones = touched.changed(measurements=measurements, loosening=1.0)
    ranks = cones.clearances[cones.owners >= 0].reshape(len(measurements), -1).min(axis=1)
    owners = touched.owners[support.chosen[: support.active]]
    for place, serial in enumerate(touched.case.measurements.serials[owners[owners >= 0]][::-1]):
        ranks[measurements.serials == serial] = -1 - place
    return measurements[np.sort(np.argsort(ranks, kind="stable")[:count])]


def _without_repeats(measurements: Measurements) -> Measurements:
    first: dict[bytes, int] = {}
    places = [first.setdefault(entry.tobytes(), i) for i, entry in enumerate(measurements.table)]
    return measurements[np.unique(np.array(places, np.intp))]


def _owners_of(cones: Cones, needed: Mask) -> Measurements:
    return cones.case.measurements[np.unique(cones.owners[needed & (cones.owners >= 0)])]


def _are_redundant(cones: Cones, support: SupportPoints, walls: Floats, settings: Settings) -> Mask:
    """Which cones hold all over the set. It lies in their unit ball, and the `walls`."""
    outer, inner = _faces(cones)
    inner = inner / np.maximum(np.linalg.norm(inner[:, 1:], axis=1, keepdims=True), 1e-100)
    distances, directions = inner[:, 0], -inner[:, 1:]
    doubtful = np.flatnonzero(~(distances > 1 + tuning.MARGIN))
    doubtful = doubtful[np.argsort(-distances[doubtful], kind="stable")]

    inside, axes = _change_of_chart(support.cones.case.chart, cones.case.chart)
    reach = np.ones(len(inner))
    if len(inside) in tuning.CORNER_DIMENSIONS:
        reach[doubtful] = _reach_of_polytope(outer, inside, directions[doubtful])
    elif len(tested := doubtful[: tuning.MAX_PRUNING // (len(walls) * len(inside))]):
        reach[tested] = directions[tested] @ inside
        reach[tested] += _reach_within(walls, directions[tested] @ axes, settings)
    return np.asarray((distances > np.minimum(reach, 1) + tuning.MARGIN).reshape(2, -1).all(axis=0))


def _change_of_chart(source: ParameterChart, target: ParameterChart) -> tuple[Floats, Floats]:
    """The origin and the axes of one chart, in the coordinates of another."""
    offsets, axes = source.placement[source.live], target.placement[target.live, 1:]
    offsets[:, 0] -= target.placement[target.live, 0]
    change = np.linalg.solve(axes, offsets)
    return change[:, 0], change[:, 1:]


def _faces(cones: Cones) -> tuple[Floats, Floats]:
    """Two slabs for each cone, as rows with row·v ≥ 0: one around it, one within it in the ball.

    They are the same where the cone is a slab itself.
    """
    rows = Tangents.of(cones, np.arange(len(cones))).rows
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
    """The largest direction·z over the faces, within a box around the unit ball."""
    n = len(inside)
    box = np.column_stack([np.full(2 * n, 1.01), np.vstack([np.eye(n), -np.eye(n)])])
    near = faces[faces[:, 0] < np.linalg.norm(faces[:, 1:], axis=1)]
    inside = np.ascontiguousarray(inside)  # SciPy 1.8 ignores an array's strides here
    try:
        corners = HalfspaceIntersection(-np.roll(np.vstack([near, box]), -1, axis=1), inside)
    except (QhullError, ValueError):
        return np.ones(len(directions))
    blocks = np.array_split(directions, len(directions) // 256 + 1)
    return np.concatenate([(block @ corners.intersections.T).max(axis=1) for block in blocks])


def _reach_within(forms: Floats, directions: Floats, settings: Settings) -> Floats:
    """An upper bound on direction·z where the forms are ≥ 0, as they are at z = 0."""
    reach = np.full(len(directions), np.inf)
    for found in ascend(forms, directions, np.zeros(directions.shape[1]), 2.0, 1e-3):
        balanced = abs(found.imbalances).max(axis=1) < 1e-5
        values = (found.points * directions).sum(axis=1) + found.gaps + 1e-3
        reach = np.where(balanced, np.minimum(reach, values), reach)
        if np.mean(balanced & (found.gaps < 2e-3)) > 0.95 or settings.is_late():
            break
    return reach
