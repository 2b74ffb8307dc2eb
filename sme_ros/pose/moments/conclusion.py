"""From the cases' proofs to the published bounds. Every shape passes the verifier here."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.pose.moments.prover import Finding
from sme_ros.relax import goals, shapes
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.containment import Whitening

_UNION_GAP = 1e-5


def rotation_bound(findings: Sequence[Finding]) -> RotationBall:
    """A verified ball round the rotations of every finding."""
    parts = [part for finding in findings if (part := finding.turn.ball)]
    if not parts or len(parts) < len(findings):
        return RotationBall.unbounded()

    def is_verified(ball: RotationBall) -> bool:
        return all(finding.case.encloses_rotation(ball, MidRad) for finding in findings)

    candidate = parts[0] if len(parts) == 1 else _round_balls(parts)
    return shapes.inflated_until(is_verified, candidate) or RotationBall.unbounded()


def position_bound(findings: Sequence[Finding], index: int) -> Ellipsoid:
    """A verified ellipsoid round one point's positions in every finding."""
    parts = [part for finding in findings if (part := finding.places[index].ellipsoid)]
    if not parts or len(parts) < len(findings):
        return Ellipsoid.unbounded(3)

    def is_verified(ellipsoid: Ellipsoid) -> bool:
        return all(finding.case.encloses_point(index, ellipsoid, MidRad) for finding in findings)

    candidate = parts[0] if len(parts) == 1 else _round_ellipsoids(parts)
    return shapes.inflated_until(is_verified, candidate) or Ellipsoid.unbounded(3)


def _round_balls(parts: Sequence[RotationBall]) -> RotationBall | None:
    centers = np.array([part.center_xyzw for part in parts])
    halves = np.array([part.radius / 2 for part in parts])
    _, spreads, axes = np.linalg.svd(centers)
    scales = np.full(3, halves.max() + spreads[1] / spreads[0])
    chart = axes.T * np.append(1, scales)
    forms = [
        np.outer(center @ chart, center @ chart) - np.cos(half) ** 2 * chart.T @ chart
        for center, half in zip(centers, halves, strict=True)
    ]
    return shapes.ball_of(shapes.hull_of_forms(goals.least_angle(scales), forms, _UNION_GAP), chart)


def _round_ellipsoids(parts: Sequence[Ellipsoid]) -> Ellipsoid | None:
    centers = np.array([part.center for part in parts])
    offsets = centers - centers.mean(axis=0)
    spread = (sum(np.linalg.inv(part.shape) for part in parts) + offsets.T @ offsets) / len(parts)
    frame = Whitening(centers.mean(axis=0), np.linalg.inv(np.linalg.cholesky(spread)))
    forms = [shapes.form_of(part, frame) for part in parts]
    return shapes.ellipsoid_of(
        shapes.hull_of_forms(goals.least_volume(3), forms, _UNION_GAP), frame
    )


def translation_tightness(ellipsoid: Ellipsoid, feasible_poses: Floats) -> float:
    """The ellipsoid's volume over a lower limit on that of any ellipsoid round the poses."""
    least = shapes.least_mean_semi_axis(feasible_poses[:, 4:]) if ellipsoid.is_bounded else 0
    return (ellipsoid.mean_semi_axis / least) ** 3 if least else np.inf


def rotation_tightness(ball: RotationBall, feasible_poses: Floats) -> float:
    """The ball's radius over a lower limit on that of any ball round the poses.

    For weights wᵢ that add up to one, any centre c has min (c·qᵢ)² ≤ λmax(Σ wᵢ·qᵢqᵢᵀ).
    """
    if not ball.is_bounded or len(feasible_poses) < 4:
        return np.inf
    quaternions = feasible_poses[:, :4]
    _, spreads, axes = np.linalg.svd(quaternions, full_matrices=False)
    scales = np.full(3, spreads[1] / spreads[0])
    if not scales[0] > 0:
        return np.inf
    vectors = quaternions @ axes.T / np.append(1, scales)
    _, weights = shapes.hull_of_points(goals.least_angle(scales), vectors, 2e-3)
    spreads = np.linalg.svd(np.sqrt(weights)[:, None] * quaternions, compute_uv=False)
    return float(ball.radius / (2 * np.arctan2(np.linalg.norm(spreads[1:]), spreads[0])))
