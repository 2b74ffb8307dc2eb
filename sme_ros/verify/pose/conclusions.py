"""What a checked proof by cells says about the pose, its flip and the measurements.

Seen from afar, a flat target looks the same with its tilt about the line of sight reversed.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid, Polytope, RotationBall
from sme_ros.verify.arithmetic import EPS
from sme_ros.verify.pose.cell_proof import CellProof, PointRegion, PoseRegion, cones_used
from sme_ros.verify.pose.chart import rotation_matrices
from sme_ros.verify.pose.cones import sources_of_cones
from sme_ros.verify.pose.keypoints import Keypoints
from sme_ros.verify.pose.views import IDENTITY, MultiViewInput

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


def blame_of(proof: CellProof | None, measurements: Keypoints | MultiViewInput) -> dict[str, Any]:
    """Which measurements are proved wrong, which conflict, and which the bounds rest on."""
    rig = measurements if isinstance(measurements, MultiViewInput) else None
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


_FLAT = 0.1
"""A target is flat if its thickness is under this much of its narrower side."""
_ROUNDING = 1e-5

_Image = tuple[Keypoints, Floats, float]
"""With its camera's quaternion, and the error of that."""


def rules_out_flip(
    measurements: Keypoints | MultiViewInput, ball: RotationBall, wrong: Sequence[int], budget: int
) -> bool:
    """Whether the target is flat, and no rotation in the ball has its mirror image there too.

    That is so if the ball's centre is tilted by more than its radius from a line of sight, which
    runs through the mean of one view's right pixels. Up to `budget` keypoints, or views if the rig
    counts those, are wrong, and `wrong` are known to be.
    """
    if len(measurements) < 3 or ball.radius >= np.pi / 2:
        return False
    images = _images(measurements)
    points = np.concatenate([image.model_points for image, *_ in images])
    arms = points - points.sum(axis=0) / len(points)
    spreads, axes = np.linalg.eigh(arms.T @ arms)
    if not spreads[0] < _FLAT**2 * spreads[1]:
        return False
    normal = rotation_matrices(ball.center_xyzw) @ axes[:, 0]

    doubtful_views, doubtful_rows = 0, budget - len(wrong)
    if isinstance(measurements, MultiViewInput) and measurements.max_bad_views:
        images = [image for view, image in enumerate(images) if view not in wrong]
        doubtful_views, doubtful_rows, wrong = doubtful_rows, 0, ()
    tilted = 0
    for sight, doubt in _lines_of_sight(images, wrong, doubtful_rows):
        angle = min(ball.radius + doubt + _ROUNDING, math.pi)
        tilted += bool(abs(normal @ sight) < math.cos(angle) * np.linalg.norm(sight))
        if tilted > doubtful_views:
            return True
    return False


def _images(measurements: Keypoints | MultiViewInput) -> list[_Image]:
    if isinstance(measurements, Keypoints):
        return [(measurements, np.array(IDENTITY[:4]), 0.0)]
    return [(v.keypoints, v.camera_pose[:4], v.rotation_error) for v in measurements.views]


def _lines_of_sight(
    images: list[_Image], wrong: Sequence[int], doubtful: int
) -> Iterator[tuple[Floats, float]]:
    """Each view's, and the angle by which its camera's error and `doubtful` rows can turn it."""
    first = 0
    for image, turn, error in images:
        rows = [row - first for row in wrong if 0 <= row - first < len(image)]
        pixels = np.delete(image.pixels, rows, axis=0) if rows else image.pixels
        first += len(image)
        if len(pixels) > doubtful:
            inverse = np.linalg.inv(image.projection[:, :3])
            middle = pixels.sum(axis=0) / len(pixels)
            pull = 0.0
            if doubtful:
                furthest = np.linalg.norm((pixels - middle) @ inverse[:2, :2].T, axis=1).max()
                pull = furthest * doubtful / (len(pixels) - doubtful)
            yield rotation_matrices(turn) @ (inverse[:, :2] @ middle + inverse[:, 2]), error + pull
