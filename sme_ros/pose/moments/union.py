"""One ball and one ellipsoid for each point, round the bounds of all the cases."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.pose.moments import tuning
from sme_ros.pose.moments.case import CaseBounds
from sme_ros.solvers import shapes
from sme_ros.solvers.relaxation import least_angle
from sme_ros.verify.arithmetic import MidRad


def rotation_bound(cases: Sequence[CaseBounds]) -> RotationBall:
    """A verified ball round the rotations of every case."""
    parts = [part for found in cases if (part := found.turn.ball)]
    if not parts or len(parts) < len(cases):
        return RotationBall.unbounded()

    def is_verified(ball: RotationBall) -> bool:
        return all(found.case.encloses_rotation(ball, MidRad) for found in cases)

    candidate = parts[0] if len(parts) == 1 else _round_balls(parts)
    return shapes.inflated_until(is_verified, candidate) or RotationBall.unbounded()


def position_bound(cases: Sequence[CaseBounds], index: int) -> Ellipsoid:
    """A verified ellipsoid round one point's positions in every case."""
    parts = [part for found in cases if (part := found.places[index].ellipsoid)]
    if not parts or len(parts) < len(cases):
        return Ellipsoid.unbounded(3)

    def is_verified(ellipsoid: Ellipsoid) -> bool:
        return all(found.case.encloses_point(index, ellipsoid, MidRad) for found in cases)

    candidate: Ellipsoid | None = parts[0]
    if len(parts) > 1:
        candidate = shapes.round_ellipsoids(
            [shapes.image_of(part) for part in parts], tuning.UNION_GAP
        )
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
    return shapes.ball_of(shapes.hull_of_forms(least_angle(scales), forms, tuning.UNION_GAP), chart)
