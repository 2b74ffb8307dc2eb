"""Finds chessboards and grids of circles with OpenCV, and numbers and refines their keypoints.

OpenCV's numbering depends on the view and on its version, and may be that of the board's back. It
can also return a part of a larger board. Both are settled here, from the image.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sme_ros.arrays import Floats, Indices
from sme_ros.model.detection import Detection, Keypoint
from sme_ros.pose.objects import Ignored, Sighted
from sme_ros.pose.tags.corners import Grey, Points, brightness, saddle_near, steps_up
from sme_ros.pose.tags.grids import Chessboard, CircleGrid, GridBoard, quarter_turns

_UPRIGHT_MARGIN = math.radians(15)
"""An upright board is left out when it is this close to the angle at which its numbering flips."""
_MAX_STRAY = 0.25
"""How far a keypoint may be from where its neighbours put it, as a fraction of the spacing."""
_SADDLE_REACH = 0.35  # of a square
_RAYS = np.exp(2j * np.pi * np.arange(48) / 48)
"""The directions in which a circle's edge is found."""
_MAX_RIPPLE_PX = 0.75
"""A circle whose edge is further than this from a smooth oval is partly covered."""
_MIN_OUTLINE_PX = 12
_MAX_EXTRA_BLOBS = 300  # OpenCV's search for the grid takes seconds among more.


class _LocalMaps(NamedTuple):
    """The map from the lattice to the image, to second order around each keypoint."""

    pixels: Floats
    jacobians: Floats
    hessians: Floats

    @classmethod
    def fit(cls, lattice: Indices, pixels: Floats) -> _LocalMaps:
        """Fit a cubic to each keypoint's neighbours, which follows perspective and lens alike."""
        distances, near = KDTree(lattice).query(lattice, min(len(lattice), 36))
        x, y = np.moveaxis(lattice[near] - lattice[:, None], -1, 0)
        powers = np.stack(
            [np.ones_like(x), x, y, x * x / 2, x * y, y * y / 2, x**3, x * x * y, x * y * y, y**3],
            1,
        )
        weighted = powers * np.exp(-((distances / distances[:, 1:2]) ** 2) / 2)[:, None]
        ridge = 1e-4 * np.diag([0] * 6 + [1] * 4)  # Three rows do not fix the cubic terms.
        normal = weighted @ powers.transpose(0, 2, 1) + ridge
        terms = (np.linalg.pinv(normal) @ weighted @ pixels[near]).transpose(0, 2, 1)
        return cls(terms[..., 0], terms[..., 1:3], terms[..., [[3, 4], [4, 5]]])

    def step(self, index: int, offset: Floats) -> Floats:
        """Return the pixel of the point that is `offset` from a keypoint on the lattice."""
        slopes = self.jacobians[index] + self.hessians[index] @ offset / 2
        return self.pixels[index] + slopes @ offset

    def centroid_shifts(self, radii: Floats) -> Floats:
        """Return how far the centroid of a circle's image is from the image of its centre.

        Averaging the map over a disc, weighted by its Jacobian's determinant, gives
        r² (Δf / 8 + J ∇log|det J| / 4) up to terms in r⁴.
        """
        growth = np.einsum("nij,njik->nk", np.linalg.inv(self.jacobians), self.hessians)
        bending = np.einsum("nijj->ni", self.hessians)
        shifts = bending / 8 + np.einsum("nij,nj->ni", self.jacobians, growth) / 4
        return radii[:, None] ** 2 * shifts


def find_grid(image: Grey, board: GridBoard) -> Sighted:
    """Return the board's detection, or why it was left out, or nothing if it is not seen whole."""
    blobs = _blobs(image, board) if isinstance(board, CircleGrid) else None
    found = _opencv_grid(image, board, blobs)
    if found is None:
        return Sighted(())
    numberings = _numberings(board, found)
    if not numberings or _continues(image, board, numberings[0], blobs):
        return _left_out("boards that are not as stated", board)
    if isinstance(board, Chessboard):
        black_first = [each for each in numberings if _starts_black(image, board, each)]
        numberings = black_first or numberings
    tilts = [abs(np.angle((p[board.columns - 1] - p[0]) @ (1, 1j))) for p in numberings]
    max_tilt = math.pi / len(numberings) - _UPRIGHT_MARGIN
    if len(numberings) > 1 and board.orientation == "upright" and min(tilts) > max_tilt:
        return _left_out("boards that are not upright", board)
    pixels = numberings[int(np.argmin(tilts))]
    refined = (
        _corners(image, board, pixels) if blobs is None else _centres(image, board, pixels, blobs)
    )
    keypoints = tuple(Keypoint(id, float(u), float(v)) for id, (u, v) in refined.items())
    if not keypoints:
        return _left_out("boards without corners", board)
    return Sighted((Detection(board.name, 0, keypoints),))


def _left_out(kind: str, board: GridBoard) -> Sighted:
    return Sighted((), (Ignored(kind, board.name),))


def _blobs(image: Grey, board: GridBoard) -> Floats:
    """Return the u, v and radius of each dark ellipse, roughly."""
    import cv2

    block = 2 * (min(image.shape) // 8) + 3
    dark = cv2.adaptiveThreshold(
        image, 1, cv2.ADAPTIVE_THRESH_MEAN_C, cv2.THRESH_BINARY_INV, block, 8
    )
    outlines, hierarchy = cv2.findContours(dark, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_NONE)
    blobs = []
    for index, outline in enumerate(outlines):
        is_hole = hierarchy[0, index, 3] >= 0
        if is_hole or len(outline) < _MIN_OUTLINE_PX:
            continue
        m = cv2.moments(outline)
        area, spread = m["m00"], m["mu20"] * m["mu02"] - m["mu11"] ** 2
        # Of all shapes with these second moments, an ellipse has the largest area.
        if area > _MIN_OUTLINE_PX and area**4 > 0.9 * (4 * math.pi) ** 2 * spread:
            blobs.append((m["m10"] / area, m["m01"] / area, math.sqrt(area / math.pi)))
    blobs.sort(key=lambda blob: -blob[2])
    return _among_their_like(np.reshape(blobs[: len(board.keypoints) + _MAX_EXTRA_BLOBS], (-1, 3)))


def _among_their_like(blobs: Floats) -> Floats:
    """Keep the blobs that have two of a similar size nearby. Strays confuse OpenCV's search."""
    radii = blobs[:, 2]
    smaller, larger = np.minimum.outer(radii, radii), np.maximum.outer(radii, radii)
    distances = np.linalg.norm(blobs[:, None, :2] - blobs[:, :2], axis=2)
    return blobs[((larger < 2.5 * smaller) & (distances < 20 * smaller)).sum(axis=1) > 2]


def _opencv_grid(image: Grey, board: GridBoard, blobs: Floats | None) -> Floats | None:
    import cv2

    opencv: Any = cv2
    size = board.columns, board.rows
    if blobs is None:
        if min(image.shape) < 8 * min(size):  # No board fits, and OpenCV would raise an error.
            return None
        flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_FAST_CHECK
        found, pixels = cv2.findChessboardCorners(image, size, flags=flags)
        return pixels.reshape(-1, 2).astype(float) if found else None
    if len(blobs) < len(board.keypoints):
        return None
    is_asymmetric = isinstance(board, CircleGrid) and board.asymmetric
    layout = cv2.CALIB_CB_ASYMMETRIC_GRID if is_asymmetric else cv2.CALIB_CB_SYMMETRIC_GRID
    centres = blobs[:, None, :2].astype(np.float32)
    defaults = opencv.CirclesGridFinderParameters()  # Only with these may centres be given.
    for flags in (layout, layout | cv2.CALIB_CB_CLUSTERING):  # The second copes with steep views.
        found, pixels = opencv.findCirclesGrid(centres, size, flags, None, defaults)
        if found:
            return pixels.reshape(-1, 2).astype(float)
    return None


def _numberings(board: GridBoard, found: Floats) -> list[Floats]:
    """Return the pixels in each order in which they lie as on the front of the board."""
    grid = found.reshape(board.rows, board.columns, 2)
    for flipped in (grid, grid[::-1], grid[:, ::-1], grid[::-1, ::-1]):
        pixels = flipped.reshape(-1, 2)
        maps = _LocalMaps.fit(board.lattice, pixels)
        if (np.linalg.det(maps.jacobians) > 0).all():
            strays = np.linalg.solve(maps.jacobians, (pixels - maps.pixels)[..., None])
            if np.abs(strays).max() < _MAX_STRAY:
                return [pixels[order] for order in quarter_turns(board.lattice)]
    return []


def _continues(image: Grey, board: GridBoard, pixels: Floats, blobs: Floats | None) -> bool:
    """Return whether the pattern goes on past a side, so that this is part of a larger board."""
    maps = _LocalMaps.fit(board.lattice, pixels)
    stride = 2 if isinstance(board, CircleGrid) and board.asymmetric else 1

    def has_keypoint(index: int, offset: Floats) -> bool:
        pixel, axes = maps.step(index, offset), maps.jacobians[index]
        if blobs is None:
            return saddle_near(image, pixel, _SADDLE_REACH * axes) is not None
        strays = np.linalg.solve(axes, (blobs[:, :2] - pixel).T)
        return bool(np.hypot(*strays).min() < _MAX_STRAY)

    for outward in np.array([(1, 0), (-1, 0), (0, 1), (0, -1)]):
        heights = board.lattice @ outward
        last_repeat = np.flatnonzero(heights == heights.max() - stride + 1).tolist()
        if np.mean([has_keypoint(index, stride * outward) for index in last_repeat]) > 0.5:
            return True
    return False


def _starts_black(image: Grey, board: GridBoard, pixels: Floats) -> bool:
    corners: Points = (pixels[:, 0] + 1j * pixels[:, 1]).reshape(board.rows, board.columns)
    shades = brightness(image, (corners[:-1, :-1] + corners[1:, 1:]) / 2)
    is_like_first = np.indices(shades.shape).sum(axis=0) % 2 == 0
    return bool(shades[is_like_first].mean() < shades[~is_like_first].mean())


def _corners(image: Grey, board: GridBoard, rough: Floats) -> dict[int, Floats]:
    """Return the corners that are clearly seen, refined."""
    all_axes = _SADDLE_REACH * _LocalMaps.fit(board.lattice, rough).jacobians
    refined = (saddle_near(image, *corner) for corner in zip(rough, all_axes, strict=True))
    return {id: pixel for id, pixel in enumerate(refined) if pixel is not None}


def _centres(image: Grey, board: GridBoard, rough: Floats, blobs: Floats) -> dict[int, Floats]:
    """Return where the centres of the clearly seen circles project to.

    A blob's position is only rough, so the circle's edge is traced. The centroid of that outline
    is still not the image of the centre, and is corrected.
    """
    jacobians = _LocalMaps.fit(board.lattice, rough).jacobians
    unit_circles = (1, 1j) @ jacobians @ np.stack([_RAYS.real, _RAYS.imag])
    radii_px = blobs[KDTree(blobs[:, :2]).query(rough)[1], 2]
    radii, centroids = radii_px / np.abs(unit_circles).mean(axis=1), rough @ (1, 1j)
    for _ in range(3):
        spokes = radii[:, None] * unit_circles
        reaches = spokes / np.abs(spokes) * np.clip(0.25 * np.abs(spokes), 2, 8)
        offsets, rises = steps_up(image, centroids[:, None] + spokes, reaches)
        outlines = spokes + offsets * reaches
        following = np.roll(outlines, -1, axis=1)
        areas = (outlines.conj() * following).imag / 2
        centroids += (areas * (outlines + following)).sum(axis=1) / (3 * areas.sum(axis=1))
        radii *= (np.abs(outlines) / np.abs(spokes)).mean(axis=1)
    harmonics = np.fft.rfft(offsets)
    harmonics[:, :4] = 0
    is_smooth = (np.abs(np.fft.irfft(harmonics) * reaches) < _MAX_RIPPLE_PX).all(axis=1)
    is_clear = is_smooth & (rises.min(axis=1) > 0.4 * np.median(rises, axis=1))
    pixels = np.column_stack([centroids.real, centroids.imag])
    pixels -= _LocalMaps.fit(board.lattice, pixels).centroid_shifts(radii)
    return {int(id): pixels[id] for id in np.flatnonzero(is_clear)}
