"""The paper's own route to pose bounds, and RANSAG, of Yang and Pavone (2023), its baseline.

The chart's polynomials are even in q, but a mean quaternion is odd. So one more variable stands
for the length h = |q|, and the unit quaternion is q / h. As h is nearly a₀ on a narrow set, that
variable is w, with h = a₀ + σ²w for the chart's largest scale σ.

Both start from the moment route's bounds, for its chart, its active keypoints and the proof of
Theorem 3's assumption. Their bounds are proved in the same relaxations, and checked alike.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros import solvers
from sme_ros.arrays import Floats, Mask
from sme_ros.geometry import RotationBall
from sme_ros.geometry.rotation import angle_between
from sme_ros.pose.paper.case import CaseBounds, PointBound, PoseProver, RotationBound
from sme_ros.sets.hierarchy import radius_goal
from sme_ros.solvers import Settings, shapes
from sme_ros.solvers.relaxation import Goal, largest_value, least_radius, moment_problem
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.pose.chart import GRADING, PoseChart, positions_of, rotation_matrices
from sme_ros.verify.pose.keypoints import Box, Ellipse, Keypoints, Region
from sme_ros.verify.pose.moments import (
    ConeSelection,
    PointEvidence,
    PoseStatement,
    PoseStep,
)
from sme_ros.verify.sets.semialgebraic import AffineChart
from sme_ros.verify.sos import Constraints, Grading, Relaxation, outer_product

_LIFTED = Grading((1, 1, 1, 1, 1, 2, 2, 2))
"""The variables are (a, w, b)."""


def hemisphere_angle(chart: PoseChart, proved: RotationBall | None) -> float | None:
    """Establish Theorem 3's assumption, from a ball that is proved to hold the set.

    If it holds, each rotation has a quaternion within this angle, below 90°, of the chart's.
    """
    if proved is None or proved.radius > math.pi / 2:
        return None
    angle = float(proved.radius + angle_between(proved.center_xyzw, chart.quaternion[:, 0])) / 2
    return angle if angle < math.pi / 2 else None


def chebyshev_ball(
    relaxation: Relaxation, chart: PoseChart, angle: float, settings: solvers.Settings
) -> RotationBall | None:
    """Return the ball of Theorem 3 for a `hemisphere_angle`, with a solver's unverified radius."""
    scales, width = chart.scales, chart.scales.max()
    w = np.eye(5)[4]
    length = np.eye(5)[0] + width**2 * w
    sphere = np.diag([0, *-((scales / width) ** 2), width**2])  # (h² - |q|²) / σ²
    sphere[0, 4] = 2
    # 0 ≤ w / h ≤ top, which leaves out h = -|q| and the other hemisphere.
    top = 2 * (math.sin(angle / 2) / width) ** 2
    hemisphere = _quadratic(np.outer(w, top * length - w) / max(top, 1))
    inequalities = (*map(_lifted, relaxation.inequalities), hemisphere)
    lifted = Relaxation(_LIFTED, relaxation.order, inequalities, (_quadratic(sphere),))

    # v = (h, (q - h·q̄) / σ), along the chart's axes, of which q̄ is the first.
    view = np.vstack([length, -width * w, np.eye(3, 5, 1) * (scales / width)[:, None]])
    weight = square = _quadratic(np.outer(length, length))
    for _ in range(relaxation.order - 2):
        weight = weight.times(square)
    outer = outer_product(_LIFTED, MidRad.of(view), 1, weight)
    problem = moment_problem(lifted, outer, least_radius(np.eye(4)))
    second = (
        outer.nearest @ solvers.solve(problem, replace(settings, gap=1e-5)).unknowns[: lifted.size]
    )

    mean = second[0, 1:]
    squared_radius = width**2 * (np.trace(second[1:, 1:]) - mean @ mean)
    if not (0 < squared_radius < 1 and abs(second[0, 0] - 1) < 1e-2):
        return None
    center = chart.quaternion / np.append(1, scales) @ (np.eye(4)[0] + width * mean)
    # η = 1 - |μ|² on the sphere, so 2·arccos((1 + |μ|² - η) / 2|μ|) is 2·arcsin √η.
    return RotationBall(center / np.linalg.norm(center), 2 * math.asin(math.sqrt(squared_radius)))


def _quadratic(form: Floats) -> Constraints:
    """Return the polynomial (a, w)ᵀ·form·(a, w)."""
    coefficients = np.bincount(_LIFTED.products(1, 1).ravel(), form.ravel(), _LIFTED.size(2))
    return Constraints(_LIFTED, 2, MidRad.of(coefficients[None, None]))


def _lifted(constraints: Constraints) -> Constraints:
    degree = constraints.degree
    places = [_LIFTED.index(row) for row in np.insert(GRADING.exponents(degree), 4, 0, 1).tolist()]
    coefficients = np.zeros((*constraints.coefficients.shape[:2], _LIFTED.size(degree)))
    coefficients[..., places] = constraints.coefficients.nearest
    return Constraints(_LIFTED, degree, MidRad.of(coefficients), constraints.pattern)


def ransag_poses(keypoints: Keypoints, trials: int, deadline: float = np.inf) -> Floats:
    """Solve P3P for random pixels in three regions, and keep the poses that meet every bound.

    Rows are (qx, qy, qz, qw, tx, ty, tz). They spread over the set, though not uniformly.
    """
    if len(keypoints) < 3:
        return np.zeros((0, 7))
    random = np.random.default_rng(0)
    inverse = np.linalg.inv(keypoints.projection[:, :3])
    found = []
    for _ in range(trials):
        if time.perf_counter() >= deadline:
            break
        three = random.choice(len(keypoints), 3, replace=False)
        pixels = keypoints.pixels[three] + [_within(keypoints.regions[i], random) for i in three]
        rays = pixels @ inverse[:2, :2].T + inverse[:2, 2]
        try:
            _, turns, shifts = cv2.solveP3P(
                keypoints.model_points[three], rays, np.eye(3), None, cv2.SOLVEPNP_AP3P
            )
        except cv2.error:  # collinear points
            continue
        found += [np.append(turn, shift) for turn, shift in zip(turns, shifts, strict=True)]
    solutions = np.reshape(found, (-1, 6))
    if not len(solutions := solutions[np.isfinite(solutions).all(axis=1)]):
        return np.zeros((0, 7))
    eye = -inverse @ keypoints.projection[:, 3]
    poses = np.hstack([Rotation.from_rotvec(solutions[:, :3]).as_quat(), solutions[:, 3:] + eye])
    return np.asarray(poses[_are_feasible(keypoints, poses)])


def _within(region: Region, random: np.random.Generator) -> tuple[float, float]:
    """Return a uniformly random offset in the region."""
    first, second = random.random(2)
    if isinstance(region, Box):
        return region.half_width * (2 * first - 1), region.half_height * (2 * second - 1)
    ellipse = region if isinstance(region, Ellipse) else Ellipse(region, region, 0.0)
    unit = np.sqrt(first) * np.exp(2j * np.pi * second)
    offset = complex(ellipse.first_semi_axis * unit.real, ellipse.second_semi_axis * unit.imag)
    offset *= np.exp(1j * ellipse.angle)
    return offset.real, offset.imag


def _are_feasible(keypoints: Keypoints, poses: Floats) -> Mask:
    cones = keypoints.cones(np.arange(len(keypoints.owners)), MidRad).nearest
    rotations = rotation_matrices(poses[:, :4])
    feasible = np.linalg.norm(poses[:, 4:], axis=1) <= (keypoints.max_range or np.inf)
    for cone, point in zip(cones, keypoints.model_points[keypoints.owners], strict=True):
        seen = rotations[feasible] @ point + poses[feasible, 4:]
        first, across, last = (seen @ cone[:, :3].T + cone[:, 3]).T
        feasible[feasible] = (first + last > 0) & (first * last >= across**2)
    return np.asarray(feasible)


_HIGHEST_LIFTED_ORDER = 3
"""This limits the problem for Theorem 3's centre, which stalls after half a minute at order 4."""
_TRIALS = 2000
_ENOUGH_SAMPLES = 30
_GAP = 1e-4


@dataclass(frozen=True)
class Route:
    """One of the paper's methods, and the order of its relaxations."""

    method: str
    order: int

    def follow(
        self, found: CaseBounds, keypoints: Keypoints, points: Floats, settings: Settings
    ) -> tuple[CaseBounds, str]:
        """Replace the given bounds by this route's, with a remark on any that it cannot give."""
        evidence = found.positions[0].evidence if found.positions else None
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

        angle = hemisphere_angle(found.chart, found.rotation.ball)
        rotation = None if angle is None else search.rotation(angle)
        positions = [search.position(*pair) for pair in zip(points, found.positions, strict=True)]
        remarks = []
        if angle is None:
            remarks.append("Theorem 3 needs the rotations within 90° of one, which was not proved")
        if None in positions or (angle is not None and rotation is None):
            remarks.append(
                f"method {self.method!r} did not prove every bound at order {self.order}"
            )
        if remarks:
            remarks.append("the bound of method 'moments' stands in")
        kept = tuple(new or old for new, old in zip(positions, found.positions, strict=True))
        found = replace(found, reach=prover.reach, rotation=rotation or found.rotation)
        return replace(found, positions=kept), "; ".join(remarks)


@dataclass(frozen=True, eq=False)
class _Search:
    method: str
    prover: PoseProver
    selection: ConeSelection
    samples: Floats

    def position(self, point: Floats, known: PointBound) -> PointBound | None:
        """Apply Theorem 2 to one model point or, for RANSAG, fit a ball at the samples' mean."""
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
        """Prove a radius about the centre of Theorem 3, or about the samples' chordal mean."""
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
