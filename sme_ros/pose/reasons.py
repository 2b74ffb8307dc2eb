"""The reason that a result gives when it does not bound a pose."""

from __future__ import annotations

import numpy as np

from sme_ros import solvers
from sme_ros.arrays import Indices
from sme_ros.pose.cells import Ending
from sme_ros.solvers import Blocks, Problem, Settings
from sme_ros.status import Status
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.pose.certificate import PoseCertificate
from sme_ros.verify.pose.keypoints import CONE, Keypoints

_MAX_NAMED_VIEWS = 8


def share_a_ray(keypoints: Keypoints, usable: Indices) -> bool:
    """Return whether the regions share a pixel. Far along its ray, every rotation fits."""
    seen = keypoints.owners[usable]
    if len(np.unique(seen)) < 2:
        return True
    pixels, reaches = keypoints.pixels[seen], keypoints.reaches[seen, None]
    if ((pixels - reaches).max(axis=0) > (pixels + reaches).min(axis=0)).any():
        return False
    # Find, over pixels p, the largest s with CONE(p) ⪰ s·CONE(the region's own centre).
    unproject = np.linalg.inv(keypoints.projection[:, :3])
    cones = keypoints.cones(usable, MidRad).nearest[:, :, :3] @ unproject
    at_centres = np.einsum("nij,nj->ni", cones, np.column_stack([pixels, np.ones(len(seen))]))
    about_mean = np.diag([reaches.min(), reaches.min(), 1.0])
    about_mean[:2, 2] = pixels[reaches.argmin()]
    rows = np.concatenate([cones @ about_mean, -at_centres[..., None]], axis=2)
    blocks = Blocks(np.array(CONE), np.arange(4)[None], rows / at_centres[:, :1, None])
    problem = Problem(np.eye(4)[3], (blocks,), np.eye(4)[2:3], np.ones(1))
    return bool(solvers.solve(problem, Settings(gap=1e-6)).unknowns[3] > 0)


def explain(keypoints: Keypoints, max_outliers: int, turns: bool, moves: bool) -> str:
    """Return the likeliest reason why the rotation (`turns`) or a position (`moves`) is free."""
    trusted = max(len(keypoints) - max_outliers, 0)
    count = "only 1 keypoint" if trusted == 1 else f"only {trusted} keypoints"
    if max_outliers:
        count += " can be trusted"
    if moves and keypoints.max_range is None:
        if trusted < 2:
            return (
                f"{count}: neither the range nor the rotation is fixed; max_range limits the range"
            )
        if share_a_ray(keypoints, np.arange(len(keypoints.owners))):
            return (
                "the pixel regions share a point, so the object may be at any range and "
                "rotation; max_range limits the range"
            )
    if moves:
        cause = "; some choice of outliers may leave too few keypoints" if max_outliers else ""
        return f"no bound on the {'pose' if turns else 'position'} was proved{cause}"
    if trusted < 3:
        return f"{count}: the rotation is not fixed"
    spreads = np.linalg.svd(
        keypoints.model_points - keypoints.model_points.mean(axis=0), compute_uv=False
    )
    if spreads[1] <= 1e-6 * spreads[0]:
        return "the keypoints are collinear, so the object may turn about their line"
    return "the rotations that fit spread so widely that no ball was proved to hold them"


def reason_for(certificate: PoseCertificate, ending: Ending) -> str:
    """Return the reason for the status of a search by cells, or "" if it is BOUNDED."""
    measurements = certificate.keypoints
    budget = certificate.max_outliers + measurements.max_bad_views
    by_view = measurements.max_bad_views > 0
    if certificate.status is Status.BOUNDED:
        return ""
    if certificate.status is Status.EMPTY:
        noun = "view" if by_view else "keypoint"
        spared = f"all but {budget} of the {noun}s" if budget else f"every {noun}"
        views = certificate.claims()["conflicting_views"]
        return f"no pose keeps {spared} within bounds{_naming(views)}"
    if ending is Ending.LATE:
        return "the deadline passed before every bound was proved"
    if ending is Ending.TOO_HARD:
        advice = f": a budget of {budget} outliers is too large for these keypoints"
        return f"the search reached its limit on work{advice if budget else ''}"
    turns = not certificate.rotation.is_bounded
    moves = not all(position.is_bounded for position in certificate.positions)
    if isinstance(measurements, Keypoints):
        return explain(measurements, budget, turns, moves)
    if by_view and budget >= len(measurements.views):
        return f"all {len(measurements.views)} views may be bad, so none can be trusted"
    if not moves:
        causes = "the keypoints are too few or collinear, or rotation_error is too large"
        return f"the views do not fix the rotation: {causes}"
    cause = "some choice of outliers leaves views that" if budget else "the views"
    return f"{cause} do not fix the range; a depth, a second camera or max_range limits it"


def _naming(views: tuple[int, ...]) -> str:
    listed = ", ".join(map(str, views[:_MAX_NAMED_VIEWS]))
    if len(views) > _MAX_NAMED_VIEWS:
        listed += ", ..."
    return f": views {listed} disagree" if len(views) > 1 else ""
