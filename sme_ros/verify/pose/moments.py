"""Proofs about a pose by moment relaxations, and their check.

Each case supposes that the keypoints which it uses are right, and proves a contradiction or the
stated bounds. The cases together must cover every choice of wrong keypoints.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.verify.arithmetic import Reals
from sme_ros.verify.codec import require
from sme_ros.verify.containment import Whitening, polytope_within, within_ball, within_ellipsoid
from sme_ros.verify.cover import uncovered_outliers
from sme_ros.verify.form import require_at_most, require_symmetric
from sme_ros.verify.identity import Proof, proves
from sme_ros.verify.pose.chart import PoseChart
from sme_ros.verify.pose.keypoints import Keypoints
from sme_ros.verify.pose.polynomials import ConeSelection, PoseStatement

MAX_CASES = 2000
_MOST_FACES = 200


@dataclass(frozen=True, eq=False)
class PoseStep:
    selection: ConeSelection
    proof: Proof


@dataclass(frozen=True, eq=False)
class PointEvidence:
    """Where a model point lies: one step whose form is an ellipsoid, or one for each face."""

    frame: Whitening
    steps: tuple[PoseStep, ...]

    def encloses(self, ellipsoid: Ellipsoid, reals: type[Reals]) -> bool:
        """Whether the steps' forms put the point in the ellipsoid."""
        forms = np.array([step.proof.form for step in self.steps])
        if len(forms) == 1:
            return within_ellipsoid(forms[0], self.frame, ellipsoid, reals)
        linear = not forms[:, 1:, 1:].any()
        return linear and polytope_within(forms[:, 0] * [1, 2, 2, 2], self.frame, ellipsoid, reals)


@dataclass(frozen=True, eq=False)
class MomentCase:
    """What was proved on the supposition that the keypoints which its steps use are all right."""

    chart: PoseChart
    contradiction: PoseStep | None = None
    reach: PoseStep | None = None
    """The lemma ‖b‖² ≤ ν·‖a‖⁴, on which steps of order 3 rest."""
    rotation: PoseStep | None = None
    points: tuple[PointEvidence | None, ...] = ()
    """For the model's origin, and then for each requested point."""

    @property
    def steps(self) -> list[PoseStep]:
        placing = [step for evidence in self.points if evidence for step in evidence.steps]
        return [*filter(None, [self.contradiction, self.reach, self.rotation]), *placing]

    def support(self, keypoints: Keypoints) -> frozenset[int]:
        owners = (keypoints.owners[step.selection.cones].tolist() for step in self.steps)
        return frozenset(chain.from_iterable(owners))

    def encloses_rotation(self, ball: RotationBall, reals: type[Reals]) -> bool:
        step = self.rotation
        return step is not None and within_ball(step.proof.form, self.chart.quaternion, ball, reals)

    def encloses_point(self, index: int, ellipsoid: Ellipsoid, reals: type[Reals]) -> bool:
        evidence = self.points[index]
        return evidence is not None and evidence.encloses(ellipsoid, reals)


def check_moment_cases(
    cases: Sequence[MomentCase],
    keypoints: Keypoints,
    max_outliers: int,
    points: Floats,
    rotation: RotationBall,
    positions: Sequence[Ellipsoid],
    reals: type[Reals],
) -> bool:
    """Prove that every pose which fits all but `max_outliers` keypoints has its rotation in the
    ball, and each of `points` in its ellipsoid; or raise a CertificateError.

    Return whether the cases also prove that there is no such pose. The caller has checked the form
    of all but the cases.
    """
    require_at_most(cases, "the cases", MAX_CASES)
    for case in cases:
        _check_form(case, keypoints, len(points))
    empty = bool(cases) and all(case.contradiction for case in cases)
    if empty or rotation.is_bounded or any(position.shape.any() for position in positions):
        supports = [case.support(keypoints) for case in cases]
        require(
            uncovered_outliers(supports, max_outliers) is None,
            f"the proofs do not cover every choice of {max_outliers} outliers",
        )
        for case in cases:
            _check_proofs(case, keypoints, points, rotation, positions, reals)
    return empty


def reach_of(lemma: Proof) -> float | None:
    """ν, if the form is ν·‖a‖⁴ - ‖b‖²."""
    reach = float(lemma.form[0, 0])
    return reach if np.array_equal(lemma.form, np.diag([reach, -1, -1, -1])) else None


def _check_form(case: MomentCase, keypoints: Keypoints, points: int) -> None:
    case.chart.check_form()
    require(case.contradiction or len(case.points) == points, "a case does not match the points")
    for evidence in filter(None, case.points):
        evidence.frame.check_form(3)
        require(evidence.steps, "a point's evidence has no steps")
        require_at_most(evidence.steps, "the faces round a point", _MOST_FACES)
    for step in case.steps:
        step.selection.check_form(keypoints)
        require_symmetric(step.proof.form, "a proof's form", 1 if step is case.contradiction else 4)


def _check_proofs(
    case: MomentCase,
    keypoints: Keypoints,
    points: Floats,
    rotation: RotationBall,
    positions: Sequence[Ellipsoid],
    reals: type[Reals],
) -> None:
    require(case.chart.covers_every_pose(reals), "a change of coordinates is not invertible")
    statement, reach = PoseStatement(keypoints, case.chart, reals), None

    def proved(step: PoseStep, outer: Reals) -> bool:
        return proves(step.proof, statement.relaxation(step.selection, reach), outer)

    if step := case.contradiction:
        holds = step.proof.is_contradiction and proved(step, statement.unit_outer())
        require(holds, "the proof that no pose fits does not hold")
        return
    if step := case.reach:
        require(proved(step, statement.reach_outer()), "the proof of a lemma does not hold")
        reach = reach_of(step.proof)
    if rotation.is_bounded:
        require(
            (step := case.rotation)
            and case.encloses_rotation(rotation, reals)
            and proved(step, statement.rotation_outer(step.selection.order)),
            "the rotation ball does not follow from its proof",
        )
    for index, evidence in enumerate(case.points):
        if not positions[index].shape.any():
            continue
        name, point = f"point {index}" if index else "the translation", points[index]
        require(
            evidence is not None
            and evidence.encloses(positions[index], reals)
            and all(
                proved(step, statement.point_outer(point, evidence.frame, step.selection.order))
                for step in evidence.steps
            ),
            f"the ellipsoid of {name} does not follow from its proof",
        )
