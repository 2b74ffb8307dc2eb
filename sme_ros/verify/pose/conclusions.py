"""What a checked proof by cells says about the pose, its flip and the measurements."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sme_ros import _check  # type: ignore[attr-defined]
from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.verify.pose.cell_proof import TERMS, CellProof, cones_used
from sme_ros.verify.pose.cones import ALL_OWNERS, sources_of_cones
from sme_ros.verify.pose.views import Measurements, MultiViewInput


@dataclass(frozen=True, eq=False)
class PoseMode:
    """Bounds on one of several separate parts of a pose set.

    The true pose is in one of the modes. The others are not proved to hold any pose that fits.

    Attributes:
        rotation: A ball that holds this part's rotations from the model's frame to the result's.
        translation: An ellipsoid that holds its translations, in metres in the result's frame.
    """

    rotation: RotationBall
    translation: Ellipsoid


def is_empty(proof: CellProof | None) -> bool:
    """Return whether the proof leaves no rotation."""
    return proof is not None and not len(proof.stages[-1].roots.faces)


def blame_of(proof: CellProof | None, measurements: Measurements) -> dict[str, Any]:
    """Return which measurements are proved wrong, which conflict, and which the bounds rest on."""
    rig = measurements if isinstance(measurements, MultiViewInput) else None
    count = len(rig.views) if rig else 1
    names = ("outliers", "bad_views", "conflict", "conflicting_views")
    blame: dict[str, Any] = dict.fromkeys(names, ()) | {"view_activity": np.zeros(count)}
    if proof is None:
        return blame
    if is_empty(proof):
        keypoints, views = sources_of_cones(measurements)
        used = np.concatenate([cones_used(stage) for stage in proof.stages])
        conflict = {"conflict": keypoints[used], "conflicting_views": views[used]}
        return blame | {name: tuple(np.unique(some).tolist()) for name, some in conflict.items()}
    wrong = sorted(owner for stage in proof.stages for owner in stage.outliers.tolist())
    blame["bad_views" if rig and rig.max_bad_views else "outliers"] = tuple(wrong)
    return blame | {"view_activity": _activity(proof, rig) if rig and count > 1 else np.ones(1)}


def _activity(proof: CellProof, rig: MultiViewInput) -> Floats:
    """Return each view's share of the weights in the last stage's proofs."""
    terms, proofs = proof.stages[-1].terms, proof.stages[-1].multipliers
    views, no_view = sources_of_cones(rig)[1], len(rig.views)
    of_cones, of_cuts = views[terms.cones], views[terms.cut_cones.reshape(-1, TERMS)[:, 0]]
    of_range = np.full(len(terms.range_normals), no_view)
    of_terms = np.concatenate([of_cones, of_range, of_cuts, [no_view]])
    weights = np.sqrt(np.square(proofs.duals).reshape(-1, 2) @ np.ones(2)).reshape(-1, TERMS)
    shares = weights / (weights @ np.ones((TERMS, 1)) + 1e-300)
    totals = np.bincount(of_terms[proofs.terms].ravel(), shares.ravel(), no_view + 1)[:no_view]
    return np.asarray(totals / (totals.sum() + 1e-300))


def rules_out_flip(
    measurements: Measurements, ball: RotationBall, wrong: Sequence[int], budget: int
) -> bool:
    """Return whether the target is flat, and no rotation in the ball has its mirror image there.

    Seen from afar, a flat target looks the same with its tilt about the line of sight reversed.
    The ball excludes that if its centre is tilted by more than its radius from a line of sight,
    which runs through the mean of one view's right pixels. Up to `budget` owners are wrong, and
    those in `wrong` are known to be. No file stores this claim: it is always derived, in interval
    arithmetic, from the verified ball.
    """
    budget = min(budget, ALL_OWNERS)
    return ball.radius < math.pi / 2 and _check.rules_out_flip(measurements, ball, wrong, budget)
