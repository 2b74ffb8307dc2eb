"""Why a search by cells did not end with every bound."""

from __future__ import annotations

from sme_ros.pose.cells.native import Ending
from sme_ros.pose.degeneracy import explain
from sme_ros.status import Status
from sme_ros.verify.pose.certificate import PoseCertificate, budget_of
from sme_ros.verify.pose.conclusions import blame_of
from sme_ros.verify.pose.views import Rig

_MOST_NAMED = 8


def reason_for(certificate: PoseCertificate, ending: Ending) -> str:
    measurements = certificate.keypoints
    budget = budget_of(measurements, certificate.max_outliers)
    by_view = isinstance(measurements, Rig) and measurements.max_bad_views > 0
    if certificate.status is Status.BOUNDED:
        return ""
    if certificate.status is Status.EMPTY:
        noun = "view" if by_view else "keypoint"
        spared = f"all but {budget} of the {noun}s" if budget else f"every {noun}"
        views = blame_of(certificate.cells, measurements)["conflicting_views"]
        return f"no pose keeps {spared} within bounds{_naming(views)}"
    if ending is Ending.LATE:
        return "the deadline passed before every bound was proved"
    if ending is Ending.TOO_HARD:
        advice = f"a budget of {budget} outliers is too large for these keypoints"
        return "the search reached its limit on work" + f": {advice}" * bool(budget)
    turns = not certificate.rotation.is_bounded
    moves = not all(position.is_bounded for position in certificate.positions)
    if not isinstance(measurements, Rig):
        return explain(measurements, budget, turns, moves)
    if by_view and budget >= len(measurements.views):
        return f"all {len(measurements.views)} views may be bad, so none can be trusted"
    if not moves:
        return "the views do not fix the rotation: the keypoints are too few, or collinear"
    cause = "some choice of outliers leaves views that" if budget else "the views"
    return f"{cause} do not fix the range; a depth, a second camera or max_range limits it"


def _naming(views: tuple[int, ...]) -> str:
    listed = ", ".join(map(str, views[:_MOST_NAMED])) + ", ..." * (len(views) > _MOST_NAMED)
    return f": views {listed} disagree" if len(views) > 1 else ""
