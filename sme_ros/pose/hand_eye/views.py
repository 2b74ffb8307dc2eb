"""Views of a board, each with the board's pose as the camera alone gives it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import norm
from scipy.spatial.transform import Rotation

from sme_ros.arrays import Floats, Indices
from sme_ros.model.lens import Lens
from sme_ros.model.measured import Intrinsics

MAX_VIEWS = 60
_DISTINCT = 0.02  # Views are one if they differ by less, in radians and metres together.
_AMBIGUOUS = 3  # A flat board's flipped pose is plausible within this factor of the best misfit.


@dataclass(frozen=True, eq=False)
class BoardView:
    """One image of the board."""

    label: str
    """What the user knows it by: its file's name, or its time."""
    numberings: Floats
    """The model's point for each pixel, under each numbering that a symmetric board allows."""
    pixels: Floats
    flange: Floats | None = None
    """The flange in the base, or None if there is no arm."""
    board: Floats | None = None
    """The board in the camera, once `located` has found it."""

    @property
    def points(self) -> Floats:
        """The model's points under the first numbering."""
        return np.asarray(self.numberings[0])


def as_matrices(vectors: Floats) -> Floats:
    """Poses as matrices, from rotation vectors and translations along the last axis."""
    rows = np.reshape(vectors, (-1, 6))
    matrices = np.tile(np.eye(4), (len(rows), 1, 1))
    matrices[:, :3, :3] = Rotation.from_rotvec(rows[:, :3]).as_matrix()
    matrices[:, :3, 3] = rows[:, 3:]
    return matrices.reshape(*np.shape(vectors)[:-1], 4, 4)


def as_vectors(matrices: Floats) -> Floats:
    """The inverse of `as_matrices`."""
    stack = np.reshape(matrices, (-1, 4, 4))
    rows = np.hstack([Rotation.from_matrix(stack[:, :3, :3]).as_rotvec(), stack[:, :3, 3]])
    return rows.reshape(*np.shape(matrices)[:-2], 6)


def pose_matrix(pose: Sequence[float] | Floats) -> Floats:
    """The matrix of (qx, qy, qz, qw, x, y, z)."""
    return as_matrices(np.append(Rotation.from_quat(pose[:4]).as_rotvec(), pose[4:]))


def magnitudes(vectors: Floats) -> Floats:
    """The angle and the distance of each pose that is given as six numbers."""
    return np.asarray(norm(vectors.reshape(*vectors.shape[:-1], 2, 3), axis=-1))


def placed(poses: Floats, points: Floats) -> Floats:
    """Each view's points, carried by its pose."""
    return np.asarray(points @ poses[..., :3, :3].swapaxes(-1, -2) + poses[..., None, :3, 3])


def project(lens: Intrinsics, boards: Floats, points: Floats) -> Floats:
    """The pixels of each view's points. Unlike `Camera.project`, this needs no proved field."""
    x, y, z = np.moveaxis(placed(boards, points), -1, 0)
    rays = (x + 1j * y) / z
    if distortion := Lens.from_coefficients(lens.distortion_model, lens.coefficients):
        rays = distortion.distort(rays)
    return np.asarray(np.stack([rays.real, rays.imag], -1) * lens.pinhole[:2] + lens.pinhole[2:])


def located(views: Sequence[BoardView], lens: Intrinsics) -> list[BoardView]:
    """The distinct views whose boards can be located, each with one numbering and one pose.

    Between two views the board turns by the same angle as the flange, whatever the mount. That
    settles a symmetric board's numbering, and a small board's flip.
    """
    options = [found for view in views if (found := _candidates(view, lens))]
    if not options:
        return []
    options = [options[index] for index in _distinct([found[0] for found in options])]
    if views[0].flange is None:
        return [found[0] for found in options]
    width = max(map(len, options))
    boards = np.array([[found[k % len(found)].board for k in range(width)] for found in options])
    flanges = np.array([found[0].flange for found in options])
    board_turns = _turns(boards.reshape(-1, 4, 4)).reshape(len(options), width, -1, width)
    choices = _most_consistent(abs(board_turns - _turns(flanges)[:, None, :, None]))
    return [found[k % len(found)] for found, k in zip(options, choices, strict=True)]


def _distinct(views: Sequence[BoardView]) -> list[int]:
    """Choose at most `MAX_VIEWS` views, each as far as can be from those chosen before.

    A repeated view is no new evidence, and would vouch for its twin when that is left out.
    """
    poses = np.array([view.board if view.flange is None else view.flange for view in views])
    distance = 1.0
    if views[0].flange is None:  # With no arm, only the board gives a unit of length.
        distance = np.median(norm(poses[:, :3, 3], axis=1))
    places = np.hstack([poses[:, :3, :3].reshape(-1, 9) / 2**0.5, poses[:, :3, 3] / distance])
    chosen: list[int] = []
    gaps = np.full(len(views), np.inf)
    while len(chosen) < MAX_VIEWS and gaps.max() > _DISTINCT:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, norm(places - places[chosen[-1]], axis=1))
    return sorted(chosen)


def _candidates(view: BoardView, lens: Intrinsics) -> list[BoardView]:
    """The view under each numbering and each plausible pose; none if its points are on a line."""
    import cv2

    if len(view.pixels) < 4:
        return []
    _, width, thickness = np.linalg.svd(view.points - view.points.mean(axis=0), compute_uv=False)
    if width < 1e-3 * np.ptp(view.points):
        return []
    rays = (view.pixels - lens.pinhole[2:]) / lens.pinhole[:2]
    if distortion := Lens.from_coefficients(lens.distortion_model, lens.coefficients):
        ideal = distortion.approximate_inverse(rays @ [1, 1j], steps=5)
        rays = np.column_stack([ideal.real, ideal.imag])
    is_flat, poses = thickness < 1e-6 * width, []
    for method in (cv2.SOLVEPNP_SQPNP, cv2.SOLVEPNP_IPPE) if is_flat else (cv2.SOLVEPNP_SQPNP,):
        for points in view.numberings:
            with suppress(cv2.error):  # OpenCV asserts that the pixels are spread out.
                _, *found, _ = cv2.solvePnPGeneric(points, rays, np.eye(3), None, flags=method)
                poses += [(points, p) for p in map(np.append, *found) if np.isfinite(p).all()]
    misfits = [norm(project(lens, as_matrices(p), points) - view.pixels) for points, p in poses]
    return [
        replace(view, numberings=poses[k][0][None], board=as_matrices(poses[k][1]))
        for k in np.argsort(misfits)
        if misfits[k] <= _AMBIGUOUS * min(misfits)
    ]


def _turns(poses: Floats) -> Floats:
    """The angle between each pair of poses."""
    quaternions = Rotation.from_matrix(poses[:, :3, :3]).as_quat()
    return np.asarray(2 * np.arccos(np.minimum(abs(quaternions @ quaternions.T), 1)))


def _most_consistent(mismatch: Floats) -> Indices:
    """A choice for each view, where `mismatch[i, a, j, b]` is the cost of a for i with b for j."""
    views = np.arange(len(mismatch))

    def improved(choices: Indices) -> Indices:
        for view in np.tile(views, 2):
            choices[view] = mismatch[view][:, views, choices].sum(axis=1).argmin()
        return choices

    starts = (improved(mismatch[anchor, 0].argmin(axis=1)) for anchor in views[:8])
    return min(starts, key=lambda choices: mismatch[views, choices][:, views, choices].sum())
