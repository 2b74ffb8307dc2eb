"""RANSAG, of Yang and Pavone (2023): random feasible poses from three keypoints at a time."""

from __future__ import annotations

import time

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.arrays import Floats, Mask
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.pose.chart import rotation_matrices
from sme_ros.verify.pose.keypoints import Box, Ellipse, Keypoints, Region


def ransag_poses(keypoints: Keypoints, trials: int, deadline: float = np.inf) -> Floats:
    """Solve P3P for random pixels in three regions, and keep the poses that meet every bound.

    Rows are (qx, qy, qz, qw, tx, ty, tz). They spread over the set, though not uniformly.
    """
    if len(keypoints) < 3:
        return np.zeros((0, 7))
    random = np.random.default_rng(0)
    inverse = np.linalg.inv(keypoints.projection[:, :3])
    found = []
    for _ in range(trials):
        if time.perf_counter() >= deadline:
            break
        three = random.choice(len(keypoints), 3, replace=False)
        pixels = keypoints.pixels[three] + [_within(keypoints.regions[i], random) for i in three]
        rays = pixels @ inverse[:2, :2].T + inverse[:2, 2]
        try:
            _, turns, shifts = cv2.solveP3P(
                keypoints.model_points[three], rays, np.eye(3), None, cv2.SOLVEPNP_AP3P
            )
        except cv2.error:  # collinear points
            continue
        found += [np.append(turn, shift) for turn, shift in zip(turns, shifts, strict=True)]
    solutions = np.reshape(found, (-1, 6))
    if not len(solutions := solutions[np.isfinite(solutions).all(axis=1)]):
        return np.zeros((0, 7))
    eye = -inverse @ keypoints.projection[:, 3]
    poses = np.hstack([Rotation.from_rotvec(solutions[:, :3]).as_quat(), solutions[:, 3:] + eye])
    return np.asarray(poses[_are_feasible(keypoints, poses)])


def _within(region: Region, random: np.random.Generator) -> tuple[float, float]:
    """A uniformly random offset."""
    first, second = random.random(2)
    if isinstance(region, Box):
        return region.half_width * (2 * first - 1), region.half_height * (2 * second - 1)
    ellipse = region if isinstance(region, Ellipse) else Ellipse(region, region, 0.0)
    unit = np.sqrt(first) * np.exp(2j * np.pi * second)
    offset = complex(ellipse.first_semi_axis * unit.real, ellipse.second_semi_axis * unit.imag)
    offset *= np.exp(1j * ellipse.angle)
    return offset.real, offset.imag


def _are_feasible(keypoints: Keypoints, poses: Floats) -> Mask:
    cones = keypoints.cones(np.arange(len(keypoints.owners)), MidRad).nearest
    rotations = rotation_matrices(poses[:, :4])
    feasible = np.linalg.norm(poses[:, 4:], axis=1) <= (keypoints.max_range or np.inf)
    for cone, point in zip(cones, keypoints.model_points[keypoints.owners], strict=True):
        seen = rotations[feasible] @ point + poses[feasible, 4:]
        first, across, last = (seen @ cone[:, :3].T + cone[:, 3]).T
        feasible[feasible] = (first + last > 0) & (first * last >= across**2)
    return np.asarray(feasible)
