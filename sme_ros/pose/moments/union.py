"""One ball and one ellipsoid for each point, round the bounds of all the cases."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.pose.moments.case import Finding
from sme_ros.relax import goals, shapes
from sme_ros.verify.arithmetic import MidRad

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

    candidate: Ellipsoid | None = parts[0]
    if len(parts) > 1:
        candidate = shapes.round_ellipsoids([shapes.image_of(part) for part in parts], _UNION_GAP)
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
