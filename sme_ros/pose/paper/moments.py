"""The search for bounds on a pose by moment relaxations, over every choice of outliers.

A proof covers each choice that avoids the keypoints it uses. So while some choice is uncovered,
leave those keypoints out and prove something of the rest.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.pose.paper.case import CaseBounds, bound_case
from sme_ros.pose.paper.feasible import PoseFit, fit_pose
from sme_ros.pose.reasons import explain
from sme_ros.solvers import Settings, shapes
from sme_ros.solvers.relaxation import least_angle
from sme_ros.status import CertificateError, Status
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.codec import require
from sme_ros.verify.cover import uncovered_outliers
from sme_ros.verify.pose.certificate import status_of
from sme_ros.verify.pose.keypoints import Keypoints
from sme_ros.verify.pose.moments import MAX_CASES, MomentCase

SUSPECTS_TRIED = 3
"""Of this many worst keypoints, the one whose removal helps most is taken for an outlier."""
UNION_GAP = 1e-5


def cover(
    keypoints: Keypoints, budget: int, points: Floats, effort: str, settings: Settings
) -> list[CaseBounds]:
    """Cover every choice of outliers by cases, or raise a CertificateError if too many."""
    suspects = _likeliest_outliers(keypoints, budget, settings)
    cases: list[CaseBounds] = []
    supports: list[frozenset[int]] = []
    while (uncovered := uncovered_outliers(supports, budget)) is not None:
        require(not cases or (len(cases) < MAX_CASES and not settings.is_late()), "too many cases")
        omitted = list(dict.fromkeys([*sorted(uncovered), *suspects]))[:budget]
        cases.append(bound_case(_fit(keypoints, omitted), points, effort, settings))
        supports.append(cases[-1].case.support(keypoints))
    return cases


def _fit(keypoints: Keypoints, omitted: Collection[int]) -> PoseFit:
    return fit_pose(keypoints, np.flatnonzero(~np.isin(keypoints.owners, list(omitted))))


def _likeliest_outliers(keypoints: Keypoints, budget: int, settings: Settings) -> list[int]:
    """Choose, greedily, the keypoints whose removal improves the fit most."""
    if budget >= len(keypoints):
        return list(range(len(keypoints)))
    suspects: list[int] = []
    while len(suspects) < budget and not settings.is_late():
        fit = _fit(keypoints, suspects)
        worst = keypoints.owners[fit.model.usable[np.argsort(-fit.misfits, kind="stable")]]
        tried = list(dict.fromkeys(worst.tolist()))[:SUSPECTS_TRIED]
        suspects.append(min(tried, key=lambda i: _fit(keypoints, [*suspects, i]).misfits.sum()))
    return suspects


def rotation_bound(cases: Sequence[CaseBounds]) -> RotationBall:
    """Return a verified ball around the rotations of every case."""
    parts = [part for found in cases if (part := found.rotation.ball)]
    if not parts or len(parts) < len(cases):
        return RotationBall.unbounded()

    def is_verified(ball: RotationBall) -> bool:
        return all(found.case.encloses_rotation(ball, MidRad) for found in cases)

    candidate = parts[0] if len(parts) == 1 else _around_balls(parts)
    return shapes.inflated_until(is_verified, candidate) or RotationBall.unbounded()


def position_bound(cases: Sequence[CaseBounds], index: int) -> Ellipsoid:
    """Return a verified ellipsoid around one point's positions in every case."""
    parts = [part for found in cases if (part := found.positions[index].ellipsoid)]
    if not parts or len(parts) < len(cases):
        return Ellipsoid.unbounded(3)

    def is_verified(ellipsoid: Ellipsoid) -> bool:
        return all(found.case.encloses_point(index, ellipsoid, MidRad) for found in cases)

    candidate: Ellipsoid | None = parts[0]
    if len(parts) > 1:
        candidate = shapes.round_ellipsoids([shapes.image_of(part) for part in parts], UNION_GAP)
    return shapes.inflated_until(is_verified, candidate) or Ellipsoid.unbounded(3)


def _around_balls(parts: Sequence[RotationBall]) -> RotationBall | None:
    centers = np.array([part.center_xyzw for part in parts])
    halves = np.array([part.radius / 2 for part in parts])
    _, spreads, axes = np.linalg.svd(centers)
    scales = np.full(3, halves.max() + spreads[1] / spreads[0])
    chart = axes.T * np.append(1, scales)
    forms = [
        np.outer(center @ chart, center @ chart) - np.cos(half) ** 2 * chart.T @ chart
        for center, half in zip(centers, halves, strict=True)
    ]
    return shapes.ball_of(shapes.hull_of_forms(least_angle(scales), forms, UNION_GAP), chart)


Replacement = Callable[[CaseBounds, Keypoints, Floats, Settings], tuple[CaseBounds, str]]
"""One of the paper's routes, which replaces a case's bounds and adds a remark."""


@dataclass(frozen=True, eq=False)
class MomentProposal:
    status: Status
    rotation: RotationBall
    positions: tuple[Ellipsoid, ...]
    cases: tuple[MomentCase, ...]
    feasible_poses: Floats
    reason: str


def search_by_moments(
    keypoints: Keypoints,
    budget: int,
    points: Floats,
    effort: str,
    settings: Settings,
    route: Replacement | None = None,
) -> MomentProposal:
    """Bound or refute each case of up to `budget` outliers, and enclose the union of the cases."""
    cases: list[CaseBounds] = []
    try:
        cases = cover(keypoints, budget, points, effort, settings)
        remark = ""
        if route:
            cases[0], remark = route(cases[0], keypoints, points, settings)
    except CertificateError:
        cases, remark = [], f"the choices of {budget} outliers are too many to go through"
    except np.linalg.LinAlgError:
        cases, remark = [], "the keypoints are too ill-conditioned to prove anything"
    late = settings.is_late()

    consistent = [found for found in cases if not found.contradiction]
    rotation = rotation_bound(consistent)
    positions = tuple(position_bound(consistent, index) for index in range(len(points)))
    status = status_of(bool(cases) and not consistent, rotation, positions)

    if status is Status.EMPTY:
        spared = f"all but {budget} of the keypoints" if budget else "every keypoint"
        remark = f"no pose keeps {spared} within bounds"
    elif status is Status.UNBOUNDED and late:
        remark = "the deadline passed before every bound was proved"
    elif status is Status.UNBOUNDED and cases:
        moves = not all(position.is_bounded for position in positions)
        remark = explain(keypoints, budget, not rotation.is_bounded, moves)
    proofs = tuple(found.case for found in cases)
    feasible = np.vstack([np.zeros((0, 7)), *(found.feasible_poses for found in consistent)])
    return MomentProposal(status, rotation, positions, proofs, feasible, remark)
