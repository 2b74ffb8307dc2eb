"""Proofs about one set of keypoints, all supposed right: a contradiction, or each bound."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.pose.certificate import Case, PointEvidence, Step
from sme_ros.pose.chart import Chart, positions_of
from sme_ros.pose.cuts import cut_down
from sme_ros.pose.degeneracy import share_a_ray
from sme_ros.pose.effort import Effort
from sme_ros.pose.extremes import ICOSAHEDRON, find_extremes, spread_of_objectives
from sme_ros.pose.local import Fit
from sme_ros.pose.statement import Selection, Statement
from sme_ros.sdp import Outcome, Settings
from sme_ros.sets import goals, shapes
from sme_ros.sets.proof.arithmetic import Ball
from sme_ros.sets.search import find_proofs, prove_empty

_VERY_MANY_CONES = 30


@dataclass(frozen=True, eq=False)
class Finding:
    """A case, and the shapes that its proofs suggest. They are not yet verified."""

    case: Case
    feasible_poses: Floats
    rotation: RotationBall | None = None
    positions: tuple[Ellipsoid | None, ...] = ()


def refute(fit: Fit, settings: Settings, cones: int) -> Finding | None:
    """A contradiction among the cones that fit worst, without a search for feasible poses."""
    model = fit.model
    statement = _statement(fit, model.poses(fit.outline()))
    worst = model.usable[np.argsort(-fit.misfits, kind="stable")[:cones]]
    return statement and _contradiction(statement, Selection(worst), settings)


def investigate(fit: Fit, points: Floats, effort: Effort, settings: Settings) -> Finding:
    """Prove what can be proved of the rotation and of each point, before the deadline."""
    model, start = fit.model, time.perf_counter()
    nothing = Finding(
        Case(model.chart, points=(None,) * len(points)),
        np.zeros((0, 7)),
        None,
        (None,) * len(points),
    )
    if model.keypoints.max_range is None and share_a_ray(model.keypoints, model.usable):
        return nothing
    extremes = find_extremes(fit, spread_of_objectives(fit), effort.search_steps, settings.deadline)
    feasible = model.poses(extremes.points)
    outline = feasible if len(feasible) >= 8 else np.vstack([feasible, model.poses(fit.outline())])
    statement = _statement(fit, outline) if time.perf_counter() < settings.deadline else None
    if statement is None:
        return replace(nothing, feasible_poses=feasible)

    count = effort.cones * (2 if len(model.usable) > _VERY_MANY_CONES else 1)
    cones = model.usable[extremes.most_active(count)]
    pairs = np.column_stack(np.triu_indices(min(len(cones), effort.paired_cones), 1))
    if not len(feasible) and (
        empty := _contradiction(statement, Selection(cones, pairs), settings)
    ):
        return empty
    # The two first bounds take about five times as long as the search did, or three without pairs.
    now = time.perf_counter()
    if now + 6 * (now - start) > settings.deadline:
        pairs = pairs[:0]

    prover = _Prover(statement, cones, effort, settings)
    first = prover.bound_point(points[0], outline, pairs)
    turn = prover.bound_rotation(sides=(0,))
    bounds = [first, *(prover.bound_point(point, outline, pairs) for point in points[1:])]
    if effort.split_rotation:
        turn = min(turn, prover.bound_rotation(sides=(1, -1)), key=_radius)
    for index, (evidence, ellipsoid) in enumerate(bounds):
        if effort.cuts and evidence and ellipsoid and not prover.is_late():
            feasible = np.vstack(
                [feasible, _poses_touching(fit, points[index], ellipsoid, effort, settings)]
            )
            known = positions_of(points[index], feasible)
            refined = cut_down(
                statement, cones, points[index], ellipsoid, known, effort.cuts, settings
            )
            if refined and refined[1].volume < ellipsoid.volume:
                bounds[index] = refined
    case = Case(statement.chart, None, turn[0], tuple(evidence for evidence, _ in bounds))
    return Finding(case, feasible, turn[1], tuple(ellipsoid for _, ellipsoid in bounds))


@dataclass(frozen=True)
class _Prover:
    statement: Statement
    cones: Indices
    effort: Effort
    settings: Settings

    def is_late(self) -> bool:
        return time.perf_counter() >= self.settings.deadline

    def bound_point(
        self, point: Floats, outline: Floats, pairs: Indices
    ) -> tuple[PointEvidence | None, Ellipsoid | None]:
        """Theorem 1, for the position of one model point."""
        frame = None if self.is_late() else shapes.frame_round(positions_of(point, outline))
        if frame is None:
            return None, None
        selection = Selection(self.cones, pairs)
        relaxation = self.statement.relaxation(selection)
        settings = replace(self.settings, gap=self.effort.volume_gap)
        outer = self.statement.point_outer(point, frame)
        for proof in find_proofs([relaxation], outer, goals.least_volume(3), settings).proofs:
            if ellipsoid := shapes.ellipsoid_of(proof.form, frame):
                return PointEvidence(frame, (Step(selection, proof),)), ellipsoid
        return None, None

    def bound_rotation(
        self, sides: tuple[int, ...]
    ) -> tuple[tuple[Step, ...], RotationBall | None]:
        """The least ball. If that is too wide to have one centre, the ball about the chart's own."""
        if self.is_late():
            return (), None
        chart = self.statement.chart
        selections = [Selection(self.cones, side=side) for side in sides]
        relaxations = [self.statement.relaxation(selection) for selection in selections]
        outer = self.statement.rotation_outer()
        settings = replace(self.settings, gap=self.effort.angle_gap)
        free = goals.least_angle(chart.scales)
        about_centre = goals.Goal(free.unit, -np.diag([1.0, 0, 0, 0]))
        for goal in (free, about_centre):
            attempt = find_proofs(relaxations, outer, goal, settings)
            if attempt.proofs and (
                ball := shapes.ball_of(attempt.proofs[0].form, chart.quaternion)
            ):
                return tuple(map(Step, selections, attempt.proofs)), ball
            if attempt.outcome is not Outcome.OPTIMAL:
                break
        return (), None


def _radius(bound: tuple[tuple[Step, ...], RotationBall | None]) -> float:
    return bound[1].radius if bound[1] else np.inf


def _statement(fit: Fit, outline: Floats) -> Statement | None:
    if not np.isfinite(outline).all():
        return None
    chart = Chart.around(outline, fit.model.chart.anchor)
    return Statement(fit.model.keypoints, chart, Ball) if chart.covers_every_pose(Ball) else None


def _contradiction(
    statement: Statement, selection: Selection, settings: Settings
) -> Finding | None:
    settings = replace(settings, gap=1e-4)
    proof = prove_empty(statement.relaxation(selection), statement.unit_outer(), settings)
    return proof and Finding(Case(statement.chart, Step(selection, proof)), np.zeros((0, 7)))


def _poses_touching(
    fit: Fit, point: Floats, ellipsoid: Ellipsoid, effort: Effort, settings: Settings
) -> Floats:
    """More feasible poses, which push the point towards all sides of an ellipsoid that holds it."""
    corners = ICOSAHEDRON @ ICOSAHEDRON.T
    edges = [ICOSAHEDRON[i] + ICOSAHEDRON[j] for i, j in np.argwhere(np.triu(corners > 0, 1))]
    normals = np.array(edges) @ np.linalg.cholesky(ellipsoid.shape).T
    objectives = normals @ fit.model.position_of(point)
    extremes = find_extremes(fit, objectives, effort.search_steps, settings.deadline)
    return fit.model.poses(extremes.points)
