"""Proofs about a pose by moment relaxations: their constraints, and their check.

Each case supposes that the keypoints which it uses are right, and proves a contradiction or the
stated bounds. The cases together must cover every choice of wrong keypoints.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import chain

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.verify.arithmetic import Exact, Reals
from sme_ros.verify.codec import (
    require,
    require_at_most,
    require_count,
    require_indices,
    require_symmetric,
)
from sme_ros.verify.containment import Whitening, polytope_within, within_ball, within_ellipsoid
from sme_ros.verify.cover import uncovered_outliers
from sme_ros.verify.pose.chart import GRADING, PoseChart
from sme_ros.verify.pose.keypoints import CONE, Keypoints
from sme_ros.verify.sos import Constraints, Proof, Relaxation, outer_product, proves

ORIGIN = np.zeros(3)
ORDERS = (2, 3, 4)
_NARROW = 1e-4
"""A set that is narrower than this, over its distance, is moved to its chart in fractions."""

# These limit the work that a certificate can ask for. The search takes 22 cones, and pairs 11.
MAX_CASES = 2000
_MAX_CONES = 64
_MAX_PAIRED = 16
_MAX_FACES = 200


@dataclass(frozen=True, eq=False)
class ConeSelection:
    """The constraints that a proof uses. Any choice is sound, since it can only enlarge the set."""

    cones: Indices
    pairs: Indices = field(default_factory=lambda: np.zeros((0, 2), np.intp))
    """Each row is two places in `cones`, and adds Gᵢ ⊗ Gⱼ at order 2, or Gᵢ·det Gⱼ at order 3."""
    order: int = 2
    """Order 2 makes a relaxation of 70 unknowns, order 3 one of 258, and order 4 one of 741."""

    def check_form(self, keypoints: Keypoints) -> None:
        require_count(self.order, "a relaxation's order", ORDERS[-1], ORDERS[0])
        require_indices(self.cones, "a list of cones", (None,), len(keypoints.owners))
        require_at_most(self.cones, "the cones of a proof", _MAX_CONES)
        require_indices(self.pairs, "a list of pairs", (None, 2), min(len(self.cones), _MAX_PAIRED))


class PoseStatement:
    """The relaxations of one frame's keypoints in one chart, and the quantities to be bounded."""

    def __init__(self, keypoints: Keypoints, chart: PoseChart, reals: type[Reals]) -> None:
        self.keypoints, self.chart, self.reals = keypoints, chart, reals
        # Moving to a small set's chart cancels many digits. Round only after that.
        self._first_stage = Exact if chart.relative_width < _NARROW else reals
        self.pose = chart.pose(self._first_stage)
        self._one = reals.of(self.pose.one)
        self._singles: dict[bytes, tuple[Constraints, Constraints]] = {}

    def cones(self, chosen: Indices) -> Reals:
        """Return the three entries of each chosen `CONE`, as n × 3 × 13."""
        maps = self.keypoints.cones(chosen, self._first_stage)
        points = self.pose.in_camera(self.keypoints.model_points[self.keypoints.owners[chosen]])
        entries = maps[:, :, :3] @ points + maps[:, :, 3:] * self.pose.one
        return _normalized(self.reals.of(entries))

    def relaxation(self, selection: ConeSelection, reach: float | None = None) -> Relaxation:
        """Return each cone G ⪰ 0 and its det G ≥ 0, the chosen products of two, and the range.

        Order 3 needs a `reach` with ‖b‖² ≤ reach·‖a‖⁴. Its remainder is the cubics in b, and
        |bᵢbⱼbₖ| ≤ ‖b‖³ ≤ √reach·‖a‖²‖b‖², where ‖a‖²‖b‖² is a part of ‖m‖².
        """
        inequalities = list(self._range)
        if len(selection.cones):
            cones, determinants = self._cones_and_determinants(selection.cones)
            inequalities += [cones, determinants]
            if len(selection.pairs):
                second = cones if selection.order == 2 else determinants
                inequalities.append(cones.pairwise(selection.pairs, second))
        remainder_bound = None if reach is None else math.nextafter(math.sqrt(abs(reach)), math.inf)
        return Relaxation(GRADING, selection.order, tuple(inequalities), (), remainder_bound)

    def point_outer(self, point: Floats, frame: Whitening, order: int = 2) -> Reals:
        """Return ω·vvᵀ for v = |q|²·(1, the model point's position in `frame`)."""
        view = frame.view(self.pose.one, self.pose.in_camera(point[None])[0])
        return outer_product(GRADING, self.reals.of(view), 2, self._weight(order - 2))

    def rotation_outer(self, order: int = 2) -> Reals:
        """Return ω·vvᵀ for v = a."""
        return outer_product(GRADING, self.reals.of(np.eye(4)), 1, self._weight(order - 1))

    def reach_outer(self) -> Reals:
        """Return ω·vvᵀ for v = (‖a‖², b), at order 2."""
        view = np.eye(4, 13, 9)
        view[0] = np.bincount(GRADING.products(1, 1).diagonal(), minlength=13)
        return outer_product(GRADING, self.reals.of(view), 2, None)

    def unit_outer(self) -> Reals:
        """Return ω·vvᵀ for v = |q|², at order 2, which is all that a contradiction needs."""
        return outer_product(GRADING, self._one, 2, None)

    def _weight(self, power: int) -> Constraints | None:
        """Return |q|² to this power, or None for the power zero."""
        one = Constraints(GRADING, 2, self._one[None])
        return reduce(Constraints.times, [one] * power) if power else None

    def _cones_and_determinants(self, chosen: Indices) -> tuple[Constraints, Constraints]:
        key = chosen.tobytes()
        if key not in self._singles:
            entries = self.cones(chosen)
            # (z + u, v)·(z - u, -v)
            flipped = entries[:, :0:-1] * np.array([[1.0], [-1.0]])
            determinants = GRADING.dot(entries[:, :2], 2, flipped, 2)
            self._singles[key] = (
                Constraints(GRADING, 2, entries, CONE),
                Constraints(GRADING, 4, determinants[:, None]),
            )
        return self._singles[key]

    @cached_property
    def _range(self) -> tuple[Constraints, ...]:
        """The constraint |q|⁴·(max_range² - ‖t‖²) ≥ 0, if the range has a limit."""
        if self.keypoints.max_range is None:
            return ()
        limit = self._one * self.keypoints.max_range
        vector = self.reals.concatenate([limit, self.pose.in_camera(ORIGIN[None])[0]])
        slack = GRADING.dot(vector, 2, vector * np.array([[1.0], [-1.0], [-1.0], [-1.0]]), 2)
        return (Constraints(GRADING, 4, _normalized(slack[None, None])),)


def _normalized(constraints: Reals) -> Reals:
    """Scale each constraint by a positive number that brings its largest coefficient to 1."""
    largest = abs(constraints.nearest).max(axis=(1, 2), keepdims=True)
    return constraints * (1 / np.maximum(largest, 1e-300))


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
        """Return whether the steps' forms put the point in the ellipsoid."""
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
    """The first is for the model's origin, and the rest are for the requested points."""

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
    """Verify the bounds, and return whether the cases also prove that no pose fits.

    Every pose that fits all but `max_outliers` keypoints must have its rotation in the ball, and
    each of `points` in its ellipsoid. The caller has checked the form of all but the cases.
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
    """Return ν if the lemma's form is ν·‖a‖⁴ - ‖b‖², and otherwise None."""
    reach = float(lemma.form[0, 0])
    return reach if np.array_equal(lemma.form, np.diag([reach, -1, -1, -1])) else None


def _check_form(case: MomentCase, keypoints: Keypoints, points: int) -> None:
    case.chart.check_form()
    require(case.contradiction or len(case.points) == points, "a case does not match the points")
    for evidence in filter(None, case.points):
        evidence.frame.check_form(3)
        require(evidence.steps, "a point's evidence has no steps")
        require_at_most(evidence.steps, "the faces around a point", _MAX_FACES)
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
