"""The proof behind a PoseSet, and its check."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.status import Status
from sme_ros.verify.arithmetic import Exact, Reals
from sme_ros.verify.codec import decode, encode, refusing_malformed, require
from sme_ros.verify.containment import Whitening, polytope_within, within_ball, within_ellipsoid
from sme_ros.verify.cover import uncovered_outliers
from sme_ros.verify.identity import Proof, proves
from sme_ros.verify.pose.chart import Chart
from sme_ros.verify.pose.keypoints import Keypoints
from sme_ros.verify.pose.polynomials import ORIGIN, Selection, Statement


@dataclass(frozen=True, eq=False)
class Step:
    selection: Selection
    proof: Proof


@dataclass(frozen=True, eq=False)
class PointEvidence:
    """Where a model point lies: one step whose form is an ellipsoid, or one for each face."""

    frame: Whitening
    steps: tuple[Step, ...]

    def encloses(self, ellipsoid: Ellipsoid, reals: type[Reals]) -> bool:
        """Whether the steps' forms put the point in the ellipsoid."""
        forms = np.array([step.proof.form for step in self.steps])
        if len(forms) == 1:
            return within_ellipsoid(forms[0], self.frame, ellipsoid, reals)
        linear = np.array_equal(forms[:, 0], forms[:, :, 0]) and not forms[:, 1:, 1:].any()
        return linear and polytope_within(forms[:, 0] * [1, 2, 2, 2], self.frame, ellipsoid, reals)


@dataclass(frozen=True, eq=False)
class Case:
    """What was proved on the supposition that the keypoints which its steps use are all right."""

    chart: Chart
    contradiction: Step | None = None
    reach: Step | None = None
    """The lemma ‖b‖² ≤ ν·‖a‖⁴, on which steps of order 3 rest."""
    rotation: Step | None = None
    points: tuple[PointEvidence | None, ...] = ()
    """For the model's origin, and then for each requested point."""

    def support(self, keypoints: Keypoints) -> frozenset[int]:
        steps = [step for evidence in self.points if evidence for step in evidence.steps]
        steps += filter(None, [self.contradiction, self.reach, self.rotation])
        owners = (keypoints.owners[step.selection.cones].tolist() for step in steps)
        return frozenset(chain.from_iterable(owners))

    def encloses_rotation(self, ball: RotationBall, reals: type[Reals]) -> bool:
        step = self.rotation
        return step is not None and within_ball(step.proof.form, self.chart.quaternion, ball, reals)

    def encloses_point(self, index: int, ellipsoid: Ellipsoid, reals: type[Reals]) -> bool:
        evidence = self.points[index]
        return evidence is not None and evidence.encloses(ellipsoid, reals)


@dataclass(frozen=True, eq=False)
class PoseCertificate:
    """The input, the bounds stated for it, and proofs that cover every choice of outliers."""

    keypoints: Keypoints
    max_outliers: int
    model_points_bounded: Floats
    """The model's origin, whose position is the translation, and then each requested point."""
    status: Status
    rotation: RotationBall
    positions: tuple[Ellipsoid, ...]
    cases: tuple[Case, ...]

    @property
    def translation(self) -> Ellipsoid:
        return self.positions[0]

    @property
    def points(self) -> tuple[Ellipsoid, ...]:
        return self.positions[1:]

    def to_json(self) -> dict[str, Any]:
        document: dict[str, Any] = encode(self)
        return document

    @classmethod
    def from_json(cls, document: Any) -> PoseCertificate:
        return decode(cls, document)

    def check(self) -> None:
        """Prove the stated bounds again in exact arithmetic, or raise a CertificateError."""
        with refusing_malformed():
            given = self.keypoints
            keypoints = Keypoints.checked(
                given.model_points, given.pixels, given.regions, given.projection, given.max_range
            )
            self._check_statement(keypoints)
            for case in self.cases:
                self._check_case(keypoints, case)

    def _check_statement(self, keypoints: Keypoints) -> None:
        points = self.model_points_bounded
        require(self.max_outliers >= 0, "max_outliers is negative")
        require(
            points.shape == (len(self.positions), 3)
            and np.array_equal(points[0], ORIGIN)
            and all(position.dimension == 3 for position in self.positions),
            "the positions do not match the points bounded",
        )
        empty = bool(self.cases) and all(case.contradiction for case in self.cases)
        status = status_of(empty, self.rotation, self.positions)
        require(
            status is self.status,
            f"the status is {self.status.name}, but the proofs give {status.name}",
        )
        if empty or self.rotation.is_bounded or any(p.shape.any() for p in self.positions):
            supports = [case.support(keypoints) for case in self.cases]
            require(
                uncovered_outliers(supports, self.max_outliers) is None,
                f"the proofs do not cover every choice of {self.max_outliers} outliers",
            )

    def _check_case(self, keypoints: Keypoints, case: Case) -> None:
        require(case.chart.covers_every_pose(Exact), "a change of coordinates is not invertible")
        statement = Statement(keypoints, case.chart, Exact)

        reach = None

        def proved(step: Step, outer: Reals) -> bool:
            return proves(step.proof, statement.relaxation(step.selection, reach), outer)

        if step := case.contradiction:
            holds = step.proof.is_contradiction and proved(step, statement.unit_outer())
            require(holds, "the proof that no pose fits does not hold")
            return
        if step := case.reach:
            require(proved(step, statement.reach_outer()), "the proof of a lemma does not hold")
            reach = reach_of(step.proof)
        if self.rotation.is_bounded:
            require(
                (step := case.rotation)
                and case.encloses_rotation(self.rotation, Exact)
                and proved(step, statement.rotation_outer(step.selection.order)),
                "the rotation ball does not follow from its proof",
            )
        for index, position in enumerate(self.positions):
            if not position.shape.any():
                continue
            evidence, point = case.points[index], self.model_points_bounded[index]
            name = f"point {index}" if index else "the translation"
            require(
                evidence is not None
                and evidence.encloses(position, Exact)
                and all(
                    proved(step, statement.point_outer(point, evidence.frame, step.selection.order))
                    for step in evidence.steps
                ),
                f"the ellipsoid of {name} does not follow from its proof",
            )


def reach_of(lemma: Proof) -> float | None:
    """ν, if the form is ν·‖a‖⁴ - ‖b‖²."""
    reach = float(lemma.form[0, 0])
    return reach if np.array_equal(lemma.form, np.diag([reach, -1, -1, -1])) else None


def status_of(empty: bool, rotation: RotationBall, positions: tuple[Ellipsoid, ...]) -> Status:
    if empty:
        return Status.EMPTY
    bounded = rotation.is_bounded and all(position.is_bounded for position in positions)
    return Status.BOUNDED if bounded else Status.UNBOUNDED
