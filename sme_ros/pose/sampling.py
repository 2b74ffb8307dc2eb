"""Random feasible poses."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, Mask, whole_number
from sme_ros.pose.moments.extremes import find_extremes
from sme_ros.pose.moments.local import LocalModel, fit_pose
from sme_ros.pose.moments.tuning import LEAST_ROOM, SEARCH_STEPS
from sme_ros.solvers.shapes import hit_and_run
from sme_ros.status import InputError
from sme_ros.verify.pose.keypoints import Keypoints, Region

_SWEEPS = 30
_VALUES_AT_ONCE = 200_000


def sample_poses(
    model_points: ArrayLike,
    pixels: ArrayLike,
    radii: ArrayLike | Region | Sequence[Region],
    camera_matrix: ArrayLike,
    count: int,
    *,
    max_range: float | None = None,
    seed: int = 0,
) -> Floats:
    """`count` poses that agree with the keypoints, as rows of (qx, qy, qz, qw, tx, ty, tz).

    The arguments are those of `enclose_pose`. Each pose ends its own random walk from the edge of
    the set, so they spread over it, though not uniformly. There are no rows if none is found.
    """
    keypoints = Keypoints.checked(model_points, pixels, radii, camera_matrix, max_range)
    if not len(keypoints):
        raise InputError("sampling poses needs at least one keypoint")
    count, random = whole_number(count, "count"), np.random.default_rng(seed)
    with np.errstate(all="ignore"):
        fit = fit_pose(keypoints, np.arange(len(keypoints.owners)))
        edge = find_extremes(fit, SEARCH_STEPS["tight"], math.inf).points
        if not len(edge) or not count:
            return np.zeros((0, 7))
        guides = edge if len(edge) >= 8 else np.vstack([edge, fit.outline()])
        strides = (guides - guides.mean(axis=0)) / math.sqrt(len(guides))
        starts = edge[random.integers(len(edge), size=count)]
        batches = np.array_split(starts, math.ceil(count * len(keypoints) / _VALUES_AT_ONCE))
        return fit.model.poses(np.vstack([_walk(fit.model, x, strides, random) for x in batches]))


def _walk(model: LocalModel, x: Floats, strides: Floats, random: np.random.Generator) -> Floats:
    def inside(trials: Floats) -> Mask:
        return np.asarray(model.misfits(trials).max(axis=1, initial=0) < 1 - LEAST_ROOM)

    for _ in range(_SWEEPS):
        x = hit_and_run(inside, x, 2 * strides, random)
    return x
