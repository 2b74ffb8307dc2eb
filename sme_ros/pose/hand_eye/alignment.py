"""The mount in closed form, and what is wrong with an arm's poses if no mount explains them.

With the flange A in the base, the camera X on the flange and the board B in the camera, the board
stands still at Y = A X B. A fixed camera obeys the same equation with each A inverted: X is then
the camera in the base, and Y is the board on the flange.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.linalg import inv, lstsq, norm
from scipy.linalg import polar
from scipy.spatial.transform import Rotation

from sme_ros.arrays import Floats
from sme_ros.pose.hand_eye.views import BoardView, as_vectors, magnitudes, pose_matrix
from sme_ros.status import InputError

_GOOD_MISS, _MAX_MISS = 0.003, 0.1  # radians, or shares of the board's distance
_MIN_TILT, _GOOD_TILT = math.radians(1), math.radians(8)
_GOOD_TRAVEL = 0.03  # as a share of the board's distance
_UNITS = {"millimetres": 1000, "centimetres": 100, "inches": 1 / 0.0254}
_INVERTED = (
    "they were inverted. Give the flange in the base, and give --fixed if and only if the camera "
    "stands still while the arm carries the board"
)


@dataclass(frozen=True, eq=False)
class Alignment:
    """A solution of A X B = Y in which a few wrong views have little weight."""

    mount: Floats
    anchor: Floats
    """Y, the pose in which the board's centre stays."""
    scale: float
    """The board's true size over its stated one."""
    misses: Floats
    """For each view, the angle by which it misses, plus the distance over that of the board."""

    @property
    def miss(self) -> float:
        """The miss of a typical view."""
        return float(np.median(self.misses))


def align(views: Sequence[BoardView], *, fixed: bool) -> Alignment:
    """Solve for the mount.

    Raises:
        InputError: The poses cannot fix the mount, or do not belong to these views as they are.
    """
    flanges, boards = np.array([v.flange for v in views]), np.array([v.board for v in views])
    tilt, advice = _least_tilt(flanges)
    if tilt < _MIN_TILT:
        raise InputError(f"these motions cannot fix the mount: {advice}")
    stated = _solve(flanges, boards, fixed)
    if stated.miss > _GOOD_MISS:
        miss, cause = min((_solve(*pair, fixed).miss, c) for c, pair in _repairs(flanges, boards))
        if miss < min(stated.miss / 3, _MAX_MISS):
            raise InputError(f"the arm's poses do not fit the images, but would if {cause}")
    if stated.miss > _MAX_MISS:
        raise InputError(
            "no mount makes the arm's poses fit the images. Check that each pose is paired with "
            "its own image, that its angles and the camera's file are read as they are meant, and "
            "that nothing is loose"
        )
    if not 0.4 < stated.scale < 2.5:
        raise InputError(_unit_advice(stated.scale))
    return stated


def motion_warnings(views: Sequence[BoardView]) -> Iterator[str]:
    """The moves to add, where the views fix the mount or the lens poorly."""
    boards = np.array([view.board for view in views])
    if views[0].flange is None:
        if _least_tilt(boards)[0] < _GOOD_TILT:
            yield "these views fix the lens poorly: tilt the board 20 to 40 deg in all directions"
        return
    tilt, advice = _least_tilt(np.array([view.flange for view in views]))
    if tilt < _GOOD_TILT:
        yield f"these motions fix the mount poorly: {advice}"
    # If some point of the board stays at one place in the camera, a larger board could be farther.
    system = np.hstack([boards[:, :3, :3].reshape(-1, 3), np.tile(np.eye(3), (len(views), 1))])
    shifts = boards[:, :3, 3].ravel()
    if norm(system @ lstsq(system, shifts, rcond=None)[0] - shifts) < _GOOD_TRAVEL * norm(shifts):
        yield "the camera only orbits the board: add views from nearer and from farther away"


def _least_tilt(poses: Floats) -> tuple[float, str]:
    """The rms angle by which the steadiest axis tilts, and how to tilt it more.

    The mount's offset along that axis is seen only through its tilt.
    """
    deviations = (poses[:, :3, :3] - poses[:, :3, :3].mean(axis=0)).reshape(-1, 3)
    _, spreads, axes = np.linalg.svd(deviations / len(poses) ** 0.5, full_matrices=False)
    steady = "xyz"[abs(axes[2]).argmax()]
    others = " and ".join("xyz".replace(steady, ""))
    cause = f"the flange's {steady} axis tilts by only {math.degrees(spreads[2]):.1f} deg rms"
    if spreads[0] < _MIN_TILT:
        cause, others = "the flange hardly turns", "x, y and z"
    return spreads[2], f"{cause}. Add views that turn the flange 20 to 30 deg about {others}"


def _solve(flanges: Floats, boards: Floats, fixed: bool) -> Alignment:
    links = inv(flanges) if fixed else flanges
    weights = np.ones(len(links))
    for _ in range(6):
        found = _weighted(links, boards, weights[:, None, None])
        weights = 1 / (1 + (found.misses / (2 * found.miss + 1e-9)) ** 2)
    return found


def _weighted(links: Floats, boards: Floats, weights: Floats) -> Alignment:
    """Shah's method: the rotations from a Kronecker product, and then a linear system."""
    mount, anchor = np.eye(4), np.eye(4)
    turns = links[:, :3, :3]
    product = np.einsum("nij,nlk->ikjl", weights * turns, boards[:, :3, :3]).reshape(9, 9)
    left, _, right = np.linalg.svd(product)
    for pose, vector in (mount, right[0]), (anchor, left[:, 0]):
        nearest = polar(vector.reshape(3, 3))[0]
        pose[:3, :3] = nearest * np.linalg.det(nearest)

    sights = turns @ mount[:3, :3] @ boards[:, :3, 3:]
    system = weights * np.concatenate([turns, np.broadcast_to(-np.eye(3), turns.shape), sights], 2)
    system, target = system.reshape(-1, 7), -(weights * links[:, :3, 3:]).ravel()
    free = lstsq(system, target, rcond=None)[0]
    as_stated = np.append(lstsq(system[:, :6], target - system[:, 6], rcond=None)[0], 1)
    # Views that hardly show the board's size would give any value for it.
    is_scaled = free[6] > 0 and 2 * norm(system @ free - target) < norm(system @ as_stated - target)
    mount[:3, 3], anchor[:3, 3], (scale,) = np.split(free if is_scaled else as_stated, [3, 6])

    placed = boards.copy()
    placed[:, :3, 3] *= scale
    angles, shifts = magnitudes(as_vectors(inv(anchor) @ links @ mount @ placed)).T
    return Alignment(mount, anchor, scale, angles + shifts / norm(placed[:, :3, 3], axis=1))


def _repairs(flanges: Floats, boards: Floats) -> Iterator[tuple[str, tuple[Floats, Floats]]]:
    """The repairs of common mistakes, each with the flanges and the boards that it would give."""
    yield _INVERTED, (inv(flanges), boards)
    transposed = flanges.copy()
    transposed[:, :3, :3] = flanges[:, :3, :3].swapaxes(1, 2)
    yield "their rotations alone were inverted", (transposed, boards)
    quaternions = np.roll(Rotation.from_matrix(flanges[:, :3, :3]).as_quat(), -1, axis=1)
    reordered = np.array([*map(pose_matrix, np.hstack([quaternions, flanges[:, :3, 3]]))])
    yield "their quaternions were read in the order w, x, y, z", (reordered, boards)
    if len(flanges) > 5:
        yield "each image were paired with the next pose", (flanges[1:], boards[:-1])
        yield "each image were paired with the previous pose", (flanges[:-1], boards[1:])
        yield "they were paired with the images in reverse order", (flanges[::-1], boards)


def _unit_advice(scale: float) -> str:
    text = f"the arm moves {scale:.4g} times as far as the board's size implies"
    for unit, factor in _UNITS.items():
        if 0.8 < scale / factor < 1.25:
            return f"{text}: its positions seem to be in {unit}; state that, as in x [mm]"
        if 0.8 < scale * factor < 1.25:
            return f"{text}: the board seems to be stated in {unit}; declare its `unit`"
    return f"{text}: check the unit of the poses, and the size of the board"
