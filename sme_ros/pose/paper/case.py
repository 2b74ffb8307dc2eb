"""Bounds by moment relaxations on one set of keypoints that are all supposed to be right."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field, replace
from operator import attrgetter

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.pose.paper.feasible import SEARCH_STEPS, PoseFit, chart_round, find_extremes
from sme_ros.pose.reasons import share_a_ray
from sme_ros.solvers import Outcome, Settings, shapes
from sme_ros.solvers.relaxation import (
    Attempt,
    Goal,
    find_proof,
    largest_value,
    least_angle,
    least_volume,
    prove_empty,
)
from sme_ros.verify.arithmetic import MidRad, Reals
from sme_ros.verify.pose.chart import PoseChart, positions_of
from sme_ros.verify.pose.moments import (
    ConeSelection,
    MomentCase,
    PointEvidence,
    PoseStatement,
    PoseStep,
    reach_of,
)

# These numbers change sizes and times, and never soundness.
NARROW_TURN, WIDE_STEPS = 0.2, np.kron([[1], [-1]], np.diag([0.5, 0.5, 0.5, 0.05, 0.05, 0.2]))
"""A chart below that half angle should give a ball. If not, it is widened by these steps."""
CONES, MANY_CONES = 11, 30
"""A relaxation takes the `CONES` most active, or twice as many if there are over `MANY_CONES`."""
PAIRED_CONES = 7
"""Products of the less active cones change nothing, and no product helps the rotation."""
PRODUCTS_COST, ORDER_THREE_COST = 8, 10
"""These are ratios of time: the first two bounds to finding the chart, and order 3 to order 2."""
ITERATIONS = 60
VOLUME_GAP, ANGLE_GAP = {2: 0.01, 3: 0.005}, {2: 0.003, 3: 0.0003}
"""A solve of each order stops at these duality gaps."""


@dataclass(frozen=True, eq=False)
class PointBound:
    evidence: PointEvidence | None = None
    ellipsoid: Ellipsoid | None = None
    """The evidence suggests this ellipsoid, which is verified only when it is published."""

    @property
    def size(self) -> float:
        return self.ellipsoid.mean_semi_axis if self.ellipsoid else math.inf


@dataclass(frozen=True, eq=False)
class RotationBound:
    step: PoseStep | None = None
    ball: RotationBall | None = None

    @property
    def size(self) -> float:
        return self.ball.radius if self.ball else math.inf


@dataclass(frozen=True, eq=False)
class PoseProver:
    statement: PoseStatement
    cones: Indices
    """The cones in use, with the most active first."""
    settings: Settings
    reach: PoseStep | None = None
    """With this lemma the relaxations are of order 3, and without it of order 2."""
    least_seconds: float = 0.0
    """With less time left than this, no solve could finish, so none is begun."""

    @property
    def order(self) -> int:
        return 3 if self.reach else 2

    def is_late(self) -> bool:
        return self.settings.is_late(self.least_seconds)

    def select(self, paired: int = 0) -> ConeSelection:
        """Select all the cones, and the products of the first `paired` of them."""
        count = min(paired, len(self.cones))
        wanted = np.ones((count, count)) if self.reach else 1 - np.tri(count)
        return ConeSelection(self.cones, np.argwhere(wanted), self.order)

    def attempt(self, selection: ConeSelection, outer: Reals, goal: Goal, gap: float) -> Attempt:
        reach = reach_of(self.reach.proof) if self.reach else None
        relaxation = self.statement.relaxation(selection, reach)
        settings = replace(self.settings, gap=gap, iterations=ITERATIONS)
        return find_proof(relaxation, outer, goal, settings)

    def contradiction(self, paired: int) -> PoseStep | None:
        selection = self.select(paired)
        relaxation = self.statement.relaxation(selection)
        proof = prove_empty(relaxation, self.statement.unit_outer(), self.settings)
        return PoseStep(selection, proof) if proof else None

    def at_order_three(self) -> PoseProver | None:
        if self.is_late():
            return None
        start = time.perf_counter()
        selection, goal = self.select(), largest_value(np.diag([0.0, 1, 1, 1]))
        if proof := self.attempt(selection, self.statement.reach_outer(), goal, 10.0).proof:
            least_seconds = ORDER_THREE_COST * (time.perf_counter() - start)
            return replace(self, reach=PoseStep(selection, proof), least_seconds=least_seconds)
        return None

    def bound_point(self, point: Floats, outline: Floats, paired: int) -> PointBound:
        """Apply Theorem 1 to one model point, in the units of some poses that outline the set."""
        frame = None if self.is_late() else shapes.frame_round(positions_of(point, outline))
        if frame is None:
            return PointBound()
        selection, outer = self.select(paired), self.statement.point_outer(point, frame, self.order)
        attempt = self.attempt(selection, outer, least_volume(3), VOLUME_GAP[self.order])
        proof = attempt.proof
        if proof and (ellipsoid := shapes.ellipsoid_of(proof.form, frame)):
            return PointBound(PointEvidence(frame, (PoseStep(selection, proof),)), ellipsoid)
        return PointBound()

    def bound_rotation(self) -> RotationBound:
        """Seek the least ball or, if that is too wide to have one centre, one at the chart's."""
        if self.is_late():
            return RotationBound()
        chart, selection = self.statement.chart, self.select()
        outer = self.statement.rotation_outer(self.order)
        free = least_angle(chart.scales)
        for goal in (free, Goal(free.unit, np.diag([-1.0, 0, 0, 0]))):
            attempt = self.attempt(selection, outer, goal, ANGLE_GAP[self.order])
            proof = attempt.proof
            if proof and (ball := shapes.ball_of(proof.form, chart.quaternion)):
                return RotationBound(PoseStep(selection, proof), ball)
            if attempt.outcome is not Outcome.OPTIMAL:
                break
        return RotationBound()


_SIZE = attrgetter("size")


@dataclass(frozen=True, eq=False)
class CaseBounds:
    """The proofs of one case, and the shapes that they suggest."""

    chart: PoseChart
    contradiction: PoseStep | None = None
    reach: PoseStep | None = None
    rotation: RotationBound = field(default_factory=RotationBound)
    positions: tuple[PointBound, ...] = ()
    feasible_poses: Floats = field(default_factory=lambda: np.zeros((0, 7)))

    @property
    def case(self) -> MomentCase:
        evidence = tuple(position.evidence for position in self.positions)
        return MomentCase(self.chart, self.contradiction, self.reach, self.rotation.step, evidence)


def bound_case(fit: PoseFit, points: Floats, effort: str, settings: Settings) -> CaseBounds:
    """Seek a contradiction, or bounds on the rotation and on each point, as far as they exist."""
    model, start = fit.model, time.perf_counter()
    nothing = CaseBounds(model.chart, positions=(PointBound(),) * len(points))
    if empty := _refute_misfit(fit, settings):
        return empty
    far_off_fits = share_a_ray(model.keypoints, model.usable)
    if settings.is_late() or (far_off_fits and model.keypoints.max_range is None):
        return nothing

    # Feasible poses at the set's edge choose the coordinates, and the cones that matter.
    extremes = find_extremes(fit, SEARCH_STEPS[effort], settings.deadline)
    feasible = model.poses(extremes.points)
    outline = feasible if len(feasible) >= 8 else np.vstack([feasible, model.poses(fit.outline())])
    cones = extremes.most_active(CONES * (2 if len(model.usable) > MANY_CONES else 1))
    prover = _prover(fit, outline, cones, settings)
    if prover is None:
        return nothing
    if not len(feasible) and (empty := _refute(prover, CONES)):
        return empty

    # Use order 2, and again in a wider chart if the local search missed a part of the set.
    is_short_of_time = settings.is_late(PRODUCTS_COST * (time.perf_counter() - start))
    paired = 0 if is_short_of_time else PAIRED_CONES
    found = _improved(nothing, prover, points, outline, paired)
    if _misses_a_part(found):
        wider = np.vstack([outline, model.poses(fit.optima[0] + WIDE_STEPS)])
        if again := _prover(fit, wider, cones, settings):
            second = _improved(nothing, again, points, wider, paired)
            if second.positions[0].ellipsoid:
                found, prover, outline = second, again, wider

    # Order 3 needs the keypoints themselves to limit the range.
    refine = effort == "tight" and found.positions[0].ellipsoid and not far_off_fits
    if refine and (finer := prover.at_order_three()):
        found = _improved(found, finer, points, outline, CONES)
    return replace(found, feasible_poses=feasible)


def _refute_misfit(fit: PoseFit, settings: Settings) -> CaseBounds | None:
    """Seek a contradiction among the worst cones, if the mean squared misfit is over one."""
    if not fit.misfits.sum() > len(fit.misfits):
        return None
    worst = np.argsort(-fit.misfits, kind="stable")[:CONES]
    prover = _prover(fit, fit.model.poses(fit.outline()), worst, settings)
    return _refute(prover, 0) if prover else None


def _refute(prover: PoseProver, paired: int) -> CaseBounds | None:
    step = prover.contradiction(paired)
    return CaseBounds(prover.statement.chart, step) if step else None


def _misses_a_part(found: CaseBounds) -> bool:
    """Return whether a bound failed unexpectedly, as when three points have another solution."""
    narrow = found.chart.scales[0] < NARROW_TURN
    return not found.positions[0].ellipsoid or (narrow and not found.rotation.ball)


def _improved(
    found: CaseBounds, prover: PoseProver, points: Floats, outline: Floats, paired: int
) -> CaseBounds:
    """Take each of the prover's bounds that is smaller. The pose itself is bounded first."""
    fresh = (prover.bound_point(point, outline, paired) for point in points)
    translation, rotation = next(fresh), prover.bound_rotation()
    both = zip(found.positions, [translation, *fresh], strict=True)
    positions = tuple(min(pair, key=_SIZE) for pair in both)
    rotation = min(found.rotation, rotation, key=_SIZE)
    return CaseBounds(prover.statement.chart, None, prover.reach, rotation, positions)


def _prover(
    fit: PoseFit, outline: Floats, chosen: Indices, settings: Settings
) -> PoseProver | None:
    if settings.is_late() or not np.isfinite(outline).all():
        return None
    chart = chart_round(outline, fit.model.chart.anchor)
    if not chart.covers_every_pose(MidRad):
        return None
    statement = PoseStatement(fit.model.keypoints, chart, MidRad)
    return PoseProver(statement, fit.model.usable[chosen], settings)
