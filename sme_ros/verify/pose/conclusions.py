"""What a checked proof by cells says of the pose, and of the measurements."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid, Polytope, RotationBall
from sme_ros.verify.arithmetic import EPS
from sme_ros.verify.pose.cones import sources_of_cones
from sme_ros.verify.pose.keypoints import Keypoints
from sme_ros.verify.pose.stage import CellProof, PointRegion, PoseRegion
from sme_ros.verify.pose.support import cones_used
from sme_ros.verify.pose.views import Rig

ANYWHERE = Ellipsoid.unbounded(3)
ANY_ROTATION = RotationBall.unbounded()
NO_HALF_SPACES = Polytope.unbounded(3)


@dataclass(frozen=True, eq=False)
class PoseMode:
    """Bounds on one of several separate parts of the set. The true pose is in one of them; the
    others are not proved to hold any pose that fits."""

    rotation: RotationBall
    translation: Ellipsoid


def is_empty(proof: CellProof | None) -> bool:
    return proof is not None and not len(proof.stages[-1].roots.faces)


def bounds_of(
    proof: CellProof | None, points: int, max_range: float | None
) -> tuple[RotationBall, tuple[Ellipsoid, ...]]:
    """The last stage's. The limit on the range is the translation's bound where it is smaller."""
    region = _whole(proof, points)
    positions = [point.ellipsoid if point else ANYWHERE for point in region.points]
    if max_range is not None and 1e-100 < max_range < 1e100 and not is_empty(proof):
        sphere = Ellipsoid(np.zeros(3), np.eye(3) * ((1 - 4 * EPS) / max_range**2))
        positions[0] = min(positions[0], sphere, key=lambda bound: bound.mean_semi_axis)
    return region.rotation or ANY_ROTATION, tuple(positions)


def details_of(proof: CellProof | None, points: int) -> dict[str, Any]:
    """The polytopes and the modes."""
    polytopes = tuple(map(_polytope, _whole(proof, points).points))
    parts = proof.stages[-1].regions[1:] if proof and not is_empty(proof) else ()
    modes = tuple(
        PoseMode(part.rotation or ANY_ROTATION, point.ellipsoid if point else ANYWHERE)
        for part in parts
        for point in part.points
    )
    return {"polytope": polytopes[0], "point_polytopes": polytopes[1:], "modes": modes}


def blame_of(proof: CellProof | None, measurements: Keypoints | Rig) -> dict[str, Any]:
    """Which measurements are proved wrong, which conflict, and which the bounds rest on."""
    rig = measurements if isinstance(measurements, Rig) else None
    count = len(rig.views) if rig else 1
    names = ("outliers", "bad_views", "conflict", "conflicting_views")
    blame: dict[str, Any] = dict.fromkeys(names, ()) | {"view_activity": np.zeros(count)}
    if proof is None:
        return blame
    keypoints, views = sources_of_cones(measurements)
    if is_empty(proof):
        used = np.concatenate([cones_used(stage) for stage in proof.stages])
        conflict = {"conflict": keypoints[used], "conflicting_views": views[used]}
        return blame | {name: tuple(np.unique(some).tolist()) for name, some in conflict.items()}
    wrong = sorted(owner for stage in proof.stages for owner in stage.outliers.tolist())
    blame["bad_views" if rig and rig.max_bad_views else "outliers"] = tuple(wrong)
    return blame | {"view_activity": _activity(proof, views, count)}


def _activity(proof: CellProof, views: Indices, count: int) -> Floats:
    if count == 1:
        return np.ones(1)
    terms, proofs = proof.stages[-1].terms, proof.stages[-1].multipliers
    of_cones, of_cuts = views[terms.cones], views[terms.cut_cones.reshape(-1, 7)[:, 0]]
    of_terms = np.concatenate([of_cones, np.full(len(terms.range_normals), count), of_cuts])
    weights = np.hypot(proofs.duals[..., 0], proofs.duals[..., 1])
    shares = weights / (weights.sum(axis=1, keepdims=True) + 1e-300)
    totals = np.bincount(of_terms[proofs.terms].ravel(), shares.ravel(), count + 1)[:count]
    return np.asarray(totals / (totals.sum() + 1e-300))


def _whole(proof: CellProof | None, points: int) -> PoseRegion:
    if proof is None or is_empty(proof) or not proof.stages[-1].regions:
        return PoseRegion(None, (None,) * points)
    return proof.stages[-1].regions[0]


def _polytope(point: PointRegion | None) -> Polytope:
    return point.polytope if point else NO_HALF_SPACES
