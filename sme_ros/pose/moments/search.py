"""The search for bounds on a pose by moment relaxations. Nothing here is trusted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.pose.degeneracy import explain
from sme_ros.pose.moments import outliers, union
from sme_ros.pose.moments.case import CaseBounds
from sme_ros.solvers import Settings
from sme_ros.status import CertificateError, Status
from sme_ros.verify.pose.certificate import status_of
from sme_ros.verify.pose.keypoints import Keypoints
from sme_ros.verify.pose.moments import MomentCase

Replacement = Callable[[CaseBounds, Keypoints, Floats, Settings], tuple[CaseBounds, str]]
"""Gives other bounds in place of a case's, and a remark: one of the paper's routes."""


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
        cases = outliers.cover(keypoints, budget, points, effort, settings)
        remark = ""
        if route:
            cases[0], remark = route(cases[0], keypoints, points, settings)
    except CertificateError:
        cases, remark = [], f"the choices of {budget} outliers are too many to go through"
    except np.linalg.LinAlgError:
        cases, remark = [], "the keypoints are too ill-conditioned to prove anything"
    late = settings.is_late()

    consistent = [found for found in cases if not found.contradiction]
    rotation = union.rotation_bound(consistent)
    positions = tuple(union.position_bound(consistent, index) for index in range(len(points)))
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
