"""Cases that together cover every choice of up to k wrong keypoints.

A proof covers each choice that avoids the keypoints it uses. So while some choice is uncovered,
leave those keypoints out and prove something of the rest.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.pose.moments import tuning
from sme_ros.pose.moments.case import CaseBounds, bound_case
from sme_ros.pose.moments.local import PoseFit, fit_pose
from sme_ros.solvers import Settings
from sme_ros.verify.codec import require
from sme_ros.verify.cover import uncovered_outliers
from sme_ros.verify.pose.keypoints import Keypoints
from sme_ros.verify.pose.moments import MAX_CASES


def cover(
    keypoints: Keypoints, budget: int, points: Floats, effort: str, settings: Settings
) -> list[CaseBounds]:
    """Cases that cover every choice of outliers, or a CertificateError if they are too many."""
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
    """Greedily, the keypoints whose removal improves the fit most."""
    if budget >= len(keypoints):
        return list(range(len(keypoints)))
    suspects: list[int] = []
    while len(suspects) < budget and not settings.is_late():
        fit = _fit(keypoints, suspects)
        worst = keypoints.owners[fit.model.usable[np.argsort(-fit.misfits, kind="stable")]]
        tried = list(dict.fromkeys(worst.tolist()))[: tuning.SUSPECTS_TRIED]
        suspects.append(min(tried, key=lambda i: _fit(keypoints, [*suspects, i]).misfits.sum()))
    return suspects
