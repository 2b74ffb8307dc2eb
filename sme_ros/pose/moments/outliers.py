"""Cases that together cover every choice of up to k wrong keypoints.

A proof covers each choice that avoids the keypoints it uses. So while some choice is uncovered,
leave those keypoints out and prove something of the rest. With a gross outlier in the frame, most
choices keep it, and one contradiction among a few keypoints disposes of many of them at once.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.pose.moments.case import Finding, investigate, refute
from sme_ros.pose.moments.effort import MomentEffort
from sme_ros.pose.moments.local import PoseFit, fit_pose
from sme_ros.sdp import Settings
from sme_ros.verify.codec import require
from sme_ros.verify.cover import uncovered_outliers
from sme_ros.verify.pose.keypoints import Keypoints
from sme_ros.verify.pose.moments import MAX_CASES

_SUSPECTS_TRIED = 3
_FEWEST_TO_REFUTE = 4


def cover(
    keypoints: Keypoints, budget: int, points: Floats, effort: MomentEffort, settings: Settings
) -> list[Finding]:
    """Findings that cover every choice of outliers, or a CertificateError if they are too many."""
    if budget >= len(keypoints):
        return [investigate(_fit(keypoints, range(len(keypoints))), points, effort, settings)]
    suspects, fit = _likeliest_outliers(keypoints, budget)
    findings = [_examine(fit, points, effort, settings)]
    supports = [findings[0].case.support(keypoints)]
    while (uncovered := uncovered_outliers(supports, budget)) is not None:
        require(len(findings) < MAX_CASES and not settings.is_late(), "too many cases")
        omitted = list(dict.fromkeys([*sorted(uncovered), *suspects]))[:budget]
        finding = _refute_with_alternatives(
            keypoints, omitted, suspects, supports, effort, settings
        )
        findings.append(finding or _examine(_fit(keypoints, omitted), points, effort, settings))
        supports.append(findings[-1].case.support(keypoints))
    return findings


def _fit(keypoints: Keypoints, omitted: Collection[int]) -> PoseFit:
    kept = np.ones(len(keypoints), bool)
    kept[list(omitted)] = False
    return fit_pose(keypoints, np.flatnonzero(kept[keypoints.owners]))


def _is_hopeless(fit: PoseFit) -> bool:
    """If even the least squares are over one a cone, no pose nearby is feasible."""
    return bool(fit.misfits.sum() > len(fit.misfits))


def _examine(fit: PoseFit, points: Floats, effort: MomentEffort, settings: Settings) -> Finding:
    empty = refute(fit, effort, settings) if _is_hopeless(fit) else None
    return empty or investigate(fit, points, effort, settings)


def _likeliest_outliers(keypoints: Keypoints, budget: int) -> tuple[list[int], PoseFit]:
    """Greedily, the keypoints whose removal improves the fit most; and the fit without them."""
    suspects: list[int] = []
    fit = _fit(keypoints, suspects)
    for _ in range(budget):
        worst = keypoints.owners[fit.model.usable[np.argsort(-fit.misfits, kind="stable")]]
        trials = {}
        for suspect in list(dict.fromkeys(worst.tolist()))[:_SUSPECTS_TRIED]:
            trials[suspect] = _fit(keypoints, [*suspects, suspect])
            if trials[suspect].misfits.max(initial=0) <= 1:
                break
        suspects.append(min(trials, key=lambda suspect: trials[suspect].misfits.sum()))
        fit = trials[suspects[-1]]
    return suspects, fit


def _refute_with_alternatives(
    keypoints: Keypoints,
    omitted: list[int],
    suspects: list[int],
    supports: list[frozenset[int]],
    effort: MomentEffort,
    settings: Settings,
) -> Finding | None:
    """A contradiction that also avoids other keypoints which could stand in for an omitted one."""
    swapped = next((i for i in omitted if i not in suspects), omitted[0])
    others = set(omitted) - {swapped}
    missed = [support for support in supports if not support & others]
    alternatives = sorted(frozenset.intersection(*missed) - {*omitted, *suspects}) if missed else []
    count = min(len(alternatives), len(keypoints) - len(omitted) - _FEWEST_TO_REFUTE - 1)
    while count > 0:
        fit = _fit(keypoints, omitted + alternatives[:count])
        if fit.misfits.max() > 1.5 and (finding := refute(fit, effort, settings)):
            return finding
        count //= 2
    return None
