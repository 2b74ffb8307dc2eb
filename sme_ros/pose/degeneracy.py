"""Why a frame's keypoints may leave the pose unbounded."""

from __future__ import annotations

import numpy as np

from sme_ros import solvers
from sme_ros.arrays import Indices
from sme_ros.solvers import Blocks, Problem, Settings
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.pose.keypoints import CONE, Keypoints


def share_a_ray(keypoints: Keypoints, usable: Indices) -> bool:
    """Whether the regions have a pixel in common. Far along its ray, every rotation fits."""
    seen = keypoints.owners[usable]
    if len(np.unique(seen)) < 2:
        return True
    pixels, reaches = keypoints.pixels[seen], keypoints.reaches[seen, None]
    if ((pixels - reaches).max(axis=0) > (pixels + reaches).min(axis=0)).any():
        return False
    # Over pixels p, the largest s with CONE(p) ⪰ s·CONE(the region's own centre).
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
    """The likeliest reason that the rotation (`turns`) or a position (`moves`) has no bound."""
    trusted = max(len(keypoints) - max_outliers, 0)
    count = f"only {trusted} keypoint{'s' * (trusted != 1)}" + " can be trusted" * bool(
        max_outliers
    )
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
