"""Whether a bound on the rotation tells a flat target's pose from its mirror image.

Seen from afar, a flat target looks the same with its tilt about the line of sight reversed.
"""

from __future__ import annotations

import numpy as np

from sme_ros.geometry import RotationBall
from sme_ros.verify.pose.chart import rotation_matrices
from sme_ros.verify.pose.keypoints import Keypoints
from sme_ros.verify.pose.views import Rig

_FLAT = 0.1
"""A target is flat if its thickness is under this much of its narrower side."""
_ROUNDING = 1e-5


def rules_out_flip(measurements: Keypoints | Rig, ball: RotationBall) -> bool:
    """Whether the target is flat, and no rotation in the ball has its mirror image there too.

    That is so if the ball's centre is tilted by more than its radius from a line of sight, which
    runs through the mean of one view's pixels.
    """
    if isinstance(measurements, Keypoints):
        views = [(measurements, np.array([0.0, 0.0, 0.0, 1.0]))]
    else:
        views = [(view.keypoints, view.camera_pose[:4]) for view in measurements.views]
    if len(measurements) < 3 or ball.radius >= np.pi / 2:
        return False
    points = np.concatenate([image.model_points for image, _ in views])
    arms = points - points.sum(axis=0) / len(points)
    spreads, axes = np.linalg.eigh(arms.T @ arms)
    if not spreads[0] < _FLAT**2 * spreads[1]:
        return False
    normal = rotation_matrices(ball.center_xyzw) @ axes[:, 0]
    for image, turn in views:
        if len(image):
            pixel = np.append(image.pixels.mean(axis=0), 1)
            sight = rotation_matrices(turn) @ np.linalg.solve(image.projection[:, :3], pixel)
            if abs(normal @ sight) < np.cos(ball.radius + _ROUNDING) * np.linalg.norm(sight):
                return True
    return False
