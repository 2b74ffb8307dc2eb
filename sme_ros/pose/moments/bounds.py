"""One relaxation solved for one bound, with a verified proof."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.pose.moments import tuning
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
from sme_ros.verify.arithmetic import Reals
from sme_ros.verify.pose.chart import positions_of
from sme_ros.verify.pose.moments import (
    ConeSelection,
    PointEvidence,
    PoseStatement,
    PoseStep,
    reach_of,
)


@dataclass(frozen=True, eq=False)
class PointBound:
    evidence: PointEvidence | None = None
    ellipsoid: Ellipsoid | None = None
    """What the evidence suggests. It is verified only when it is published."""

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
    """Most active first."""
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
        """All the cones, and the products of the first `paired` of them."""
        count = min(paired, len(self.cones))
        wanted = np.ones((count, count)) if self.reach else 1 - np.tri(count)
        return ConeSelection(self.cones, np.argwhere(wanted), self.order)

    def attempt(self, selection: ConeSelection, outer: Reals, goal: Goal, gap: float) -> Attempt:
        reach = reach_of(self.reach.proof) if self.reach else None
        relaxation = self.statement.relaxation(selection, reach)
        settings = replace(self.settings, gap=gap, iterations=tuning.ITERATIONS)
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
            least_seconds = tuning.ORDER_THREE_COST * (time.perf_counter() - start)
            return replace(self, reach=PoseStep(selection, proof), least_seconds=least_seconds)
        return None

    def bound_point(self, point: Floats, outline: Floats, paired: int) -> PointBound:
        """Theorem 1, for the position of one model point, in the units of some outlining poses."""
        frame = None if self.is_late() else shapes.frame_round(positions_of(point, outline))
        if frame is None:
            return PointBound()
        selection, outer = self.select(paired), self.statement.point_outer(point, frame, self.order)
        attempt = self.attempt(selection, outer, least_volume(3), tuning.VOLUME_GAP[self.order])
        proof = attempt.proof
        if proof and (ellipsoid := shapes.ellipsoid_of(proof.form, frame)):
            return PointBound(PointEvidence(frame, (PoseStep(selection, proof),)), ellipsoid)
        return PointBound()

    def bound_rotation(self) -> RotationBound:
        """The least ball. If that is too wide to have one centre, the ball about the chart's."""
        if self.is_late():
            return RotationBound()
        chart, selection = self.statement.chart, self.select()
        outer = self.statement.rotation_outer(self.order)
        free = least_angle(chart.scales)
        for goal in (free, Goal(free.unit, np.diag([-1.0, 0, 0, 0]))):
            attempt = self.attempt(selection, outer, goal, tuning.ANGLE_GAP[self.order])
            proof = attempt.proof
            if proof and (ball := shapes.ball_of(proof.form, chart.quaternion)):
                return RotationBound(PoseStep(selection, proof), ball)
            if attempt.outcome is not Outcome.OPTIMAL:
                break
        return RotationBound()
