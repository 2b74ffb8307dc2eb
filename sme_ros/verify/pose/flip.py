"""Whether a bound on the rotation tells a flat target's pose from its mirror image.

Seen from afar, a flat target looks the same with its tilt about the line of sight reversed.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.geometry import RotationBall
from sme_ros.verify.pose.chart import rotation_matrices
from sme_ros.verify.pose.keypoints import Keypoints
from sme_ros.verify.pose.views import IDENTITY, Rig

_FLAT = 0.1
"""A target is flat if its thickness is under this much of its narrower side."""
_ROUNDING = 1e-5

_Image = tuple[Keypoints, Floats, float]
"""With its camera's quaternion, and the error of that."""


def rules_out_flip(
    measurements: Keypoints | Rig, ball: RotationBall, wrong: Sequence[int], budget: int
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
    if isinstance(measurements, Rig) and measurements.max_bad_views:
        images = [image for view, image in enumerate(images) if view not in wrong]
        doubtful_views, doubtful_rows, wrong = doubtful_rows, 0, ()
    tilted = 0
    for sight, doubt in _lines_of_sight(images, wrong, doubtful_rows):
        angle = min(ball.radius + doubt + _ROUNDING, math.pi)
        tilted += bool(abs(normal @ sight) < math.cos(angle) * np.linalg.norm(sight))
        if tilted > doubtful_views:
            return True
    return False


def _images(measurements: Keypoints | Rig) -> list[_Image]:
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
