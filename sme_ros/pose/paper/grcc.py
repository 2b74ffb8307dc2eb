"""The paper's own route to pose bounds, and the baseline that it is compared with.

Both start from the moment route's bounds, for its chart, its active keypoints and the proof of
Theorem 3's assumption. Their bounds are proved in the same relaxations, and checked alike.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.arrays import Floats, one_of, whole_number
from sme_ros.pose.moments.bounds import PointBound, PoseProver, RotationBound
from sme_ros.pose.moments.case import CaseBounds
from sme_ros.pose.paper.quaternion_center import chebyshev_ball, hemisphere_angle
from sme_ros.pose.paper.ransag import ransag_poses
from sme_ros.sets.search.objective import radius_goal
from sme_ros.solvers import Settings, shapes
from sme_ros.solvers.relaxation import Goal, largest_value
from sme_ros.status import InputError
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.pose.chart import positions_of
from sme_ros.verify.pose.keypoints import Keypoints
from sme_ros.verify.pose.moments import (
    ORDERS,
    ConeSelection,
    PointEvidence,
    PoseStatement,
    PoseStep,
)
from sme_ros.verify.sets.semialgebraic import AffineChart

METHODS = ("default", "moments", "grcc", "grcc-ball", "ransag")

_DEFAULT_ORDER = 3
_HIGHEST_LIFTED_ORDER = 3
"""For the centre of Theorem 3. At order 4 that problem takes half a minute, and stalls."""
_TRIALS = 2000
_ENOUGH_SAMPLES = 30
_GAP = 1e-4


@dataclass(frozen=True)
class Route:
    method: str
    order: int

    @classmethod
    def checked(cls, method: Any, order: Any, max_outliers: int) -> Route | None:
        """None for a method that is not one of the paper's."""
        if one_of(method, "method", METHODS) in ("default", "moments"):
            if order is not None:
                raise InputError(
                    "order is for the paper's methods; the default one takes an effort"
                )
            return None
        if max_outliers:
            raise InputError(f"method {method!r} allows no outliers; the default method does")
        if order is not None and whole_number(order, "order") not in ORDERS:
            raise InputError(f"order must be from {ORDERS[0]} to {ORDERS[-1]}, not {order}")
        return cls(method, int(order or _DEFAULT_ORDER))

    def follow(
        self, found: CaseBounds, keypoints: Keypoints, points: Floats, settings: Settings
    ) -> tuple[CaseBounds, str]:
        """This route's bounds in place of the given ones, and a remark on any it cannot give."""
        evidence = found.places[0].evidence if found.places else None
        if evidence is None:
            return found, ""
        cones = evidence.steps[0].selection.cones
        prover = PoseProver(
            PoseStatement(keypoints, found.chart, MidRad), cones, settings, found.reach
        )
        if self.order == 3 and not prover.reach:
            prover = prover.at_order_three() or prover
        samples = ransag_poses(keypoints, _TRIALS, settings.deadline)
        if len(samples) < _ENOUGH_SAMPLES:
            samples = np.vstack([samples, found.feasible_poses])
        search = _Search(self.method, prover, ConeSelection(cones, order=self.order), samples)

        angle = hemisphere_angle(found.chart, found.turn.ball)
        turn = None if angle is None else search.rotation(angle)
        places = [search.position(*pair) for pair in zip(points, found.places, strict=True)]
        remarks = []
        if angle is None:
            remarks.append("Theorem 3 needs the rotations within 90° of one, which was not proved")
        if None in places or (angle is not None and turn is None):
            remarks.append(
                f"method {self.method!r} did not prove every bound at order {self.order}"
            )
        if remarks:
            remarks.append("the bound of method 'moments' stands in")
        kept = tuple(new or old for new, old in zip(places, found.places, strict=True))
        return replace(found, reach=prover.reach, turn=turn or found.turn, places=kept), "; ".join(
            remarks
        )


@dataclass(frozen=True, eq=False)
class _Search:
    method: str
    prover: PoseProver
    selection: ConeSelection
    samples: Floats

    def position(self, point: Floats, known: PointBound) -> PointBound | None:
        """Theorem 2 for one model point; or, for RANSAG, the ball about the samples' mean."""
        if known.ellipsoid is None or self.prover.is_late():
            return None
        near, positions = AffineChart.of(known.ellipsoid), positions_of(point, self.samples)
        center, metric = near.center, np.eye(3)
        if self.method == "grcc":
            if (spread := shapes.frame_round(positions)) is None:
                return None
            metric = spread.whitening.T @ spread.whitening
        elif self.method == "ransag":
            if not len(positions):
                return None
            center = positions.mean(axis=0)
        frame, goal = radius_goal(center, near.axes / 2, metric)
        if self.method == "ransag":
            goal = largest_value(goal.linear)
        outer = self.prover.statement.point_outer(point, frame, self.selection.order)
        proof = self.prover.attempt(self.selection, outer, goal, _GAP).proof
        if proof and (ellipsoid := shapes.ellipsoid_of(proof.form, frame)):
            return PointBound(PointEvidence(frame, (PoseStep(self.selection, proof),)), ellipsoid)
        return None

    def rotation(self, angle: float) -> RotationBound | None:
        """A proved radius about the centre of Theorem 3, or about the samples' chordal mean."""
        statement = self.prover.statement
        if self.prover.is_late() or (center := self._rotation_center(angle)) is None:
            return None
        quaternion = statement.chart.quaternion
        across = (quaternion - np.outer(center, center @ quaternion)) / statement.chart.scales.max()
        goal = Goal(quaternion.T @ quaternion, across.T @ across)
        outer = statement.rotation_outer(self.selection.order)
        proof = self.prover.attempt(self.selection, outer, goal, _GAP).proof
        if proof and (ball := shapes.ball_of(proof.form, quaternion)):
            return RotationBound(PoseStep(self.selection, proof), ball)
        return None

    def _rotation_center(self, angle: float) -> Floats | None:
        if self.method == "ransag":
            quaternions = self.samples[:, :4]
            return Rotation.from_quat(quaternions).mean().as_quat() if len(quaternions) else None
        statement = self.prover.statement
        order = min(self.selection.order, _HIGHEST_LIFTED_ORDER)
        relaxation = statement.relaxation(replace(self.selection, order=order))
        ball = chebyshev_ball(relaxation, statement.chart, angle, self.prover.settings)
        return ball.center_xyzw if ball else None
