"""The corners of tags and of ChArUco boards, located to a fraction of a pixel.

Blur rounds a corner off and so moves it inward, but leaves an edge where it is. Each edge is
fitted with a parabola, since a lens bends it.

OpenCV's routine for ChArUco corners is not used: its ids and its frame differ between
versions, and it does not look at whether a corner is covered.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from sme_ros.arrays import Floats, Mask
from sme_ros.pose.tags.targets import CharucoBoard

Grey = NDArray[np.uint8]
Points = NDArray[np.complex128]
"""Pixels are complex numbers, u + iv."""

_STATIONS = np.linspace(-1, 1, 32)
"""An edge is located at these places along it."""
_STEPS = np.linspace(-1, 1, 33)
"""The image is sampled at these fractions of the reach across an edge."""
_REACH_PX = (1.75, 8.0)
_PASSES = 3
_BEND_RADIUS_PX = 400.0
"""How sharply a lens may be expected to bend an edge. It keeps noise from bending short ones."""
_NOISE_PX = 0.3
_STRAY_PX = 0.75
"""A station further than this from the fitted edge is on something else."""
_MIN_SHARE = 0.75
"""This share of an edge's stations must lie on it."""

_DIAGONALS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
_WINDOW_PX = (2, 10)
_ANGLES = 2 * np.pi * (np.arange(32) + 0.5) / 32
_MAX_MISFIT = 0.2
"""Two neighbouring tags must fit one homography to within this fraction of a tag."""
_MIN_LIKENESS = 0.75
_MAX_ASYMMETRY = 0.25


def refine_corners(image: Grey, corners: Floats, cells: int) -> Floats | None:
    """Refine the corners of a dark square `cells` across, from rough ones that run anticlockwise.

    The result is None if an edge is not clearly there, as when something covers a part of it.
    """
    rough = points = corners[:, 0] + 1j * corners[:, 1]
    for _ in range(_PASSES):
        with np.errstate(all="ignore"):
            points, share = _cross_edges(image, points, cells)
        if not np.abs(points - rough).max() < 2 * _REACH_PX[1]:
            return None
    return np.column_stack([points.real, points.imag]) if share >= _MIN_SHARE else None


def brightness(image: Grey, points: Points) -> Floats:
    """Interpolate the image between its pixels. A point outside it gives NaN."""
    return map_coordinates(image, [points.imag, points.real], output=float, order=1, cval=np.nan)


def _cross_edges(image: Grey, corners: Points, cells: int) -> tuple[Points, float]:
    """Return better corners, and the share of stations that lie on the least clear edge.

    Arrays have a row for each edge. Edge k runs from corner k to corner k + 1.
    """
    half = (np.roll(corners, -1) - corners)[:, None] / 2
    middle, half_length = corners[:, None] + half, np.abs(half)
    outward = 1j * half / half_length
    border = ((middle - np.roll(middle, 2)) / outward).real / cells
    reach = np.clip(0.7 * border, *_REACH_PX)
    places = _STATIONS * np.maximum(1 - 1.2 * reach / half_length, 0.5)
    offsets, rises = steps_up(image, middle + places * half, reach * outward)
    present = rises > 0.4 * np.median(rises)
    usual_bend = half_length**2 / (2 * _BEND_RADIUS_PX)
    (shift, slope, bend), misses = _fit_parabolas(places, reach * offsets, present, usual_bend)

    def tangents(end: int) -> tuple[Points, Points]:
        point = middle + end * half + (shift + end * slope + bend) * outward
        return point.ravel(), (half + (slope + 2 * end * bend) * outward).ravel()

    start, direction = tangents(-1)
    previous, its_direction = np.roll(tangents(1), 1, axis=1)
    along = ((previous - start) / its_direction).imag / (direction / its_direction).imag
    return start + along * direction, (present & (misses < _STRAY_PX)).mean(axis=1).min()


def steps_up(image: Grey, stations: Points, across: Points) -> tuple[Floats, Floats]:
    """Where the image steps from dark to light within ±`across` of each station, and how much."""
    profiles = brightness(image, stations[..., None] + across[..., None] * _STEPS)
    profiles[np.isnan(profiles).any(axis=-1)] = 0  # A step that is cut off would seem moved.
    slopes = profiles[..., 4:] - profiles[..., :-4]
    peaks = np.maximum(slopes - 0.25 * slopes.max(axis=-1, keepdims=True), 0)
    rises = peaks.sum(axis=-1)
    return peaks @ _STEPS[2:-2] / np.maximum(rises, 1e-9), rises


def _fit_parabolas(
    x: Floats, y: Floats, present: Mask, usual_bend: Floats
) -> tuple[Floats, Floats]:
    """Each row's coefficients of 1, x and x², by least squares reweighted against strays."""
    powers = np.stack([np.ones_like(x), x, x * x], axis=1)
    stiffness = 1e-9 * np.eye(3) + np.diag([0, 0, 1]) * (_NOISE_PX / usual_bend[..., None]) ** 2
    misses = np.abs(y - np.median(y, axis=1, keepdims=True)) / 4
    for _ in range(3):
        weighted = powers * (present / (1 + (misses / _NOISE_PX) ** 4))[:, None]
        normal = weighted @ powers.transpose(0, 2, 1) + stiffness
        fit = np.linalg.solve(normal, weighted @ y[..., None])
        misses = np.abs(y - (fit * powers).sum(axis=1))
    return fit.transpose(1, 0, 2), misses


def chessboard_corners(
    image: Grey, board: CharucoBoard, tags: Mapping[int, Floats]
) -> dict[int, Floats]:
    """Return the pixel of each corner that touches the square of one of `tags` and is clear.

    There are none if the tags do not lie as the board has them: its description is then wrong.
    """
    import cv2

    flat = {id: board.corners(id)[:, :2] / board.square for id in tags}
    margin = (1 - board.marker / board.square) / 2
    corners = {}
    for id, point in board.keypoints.items():
        offsets = {tag: square - point[:2] / board.square for tag, square in flat.items()}
        if not (beside := [tag for tag in tags if np.abs(offsets[tag]).max() < 1]):
            continue
        plane, pixels = (np.vstack([part[tag] for tag in beside]) for part in (offsets, tags))
        homography = cv2.findHomography(plane, pixels)[0]
        if homography is None:
            return {}
        misfit = cv2.perspectiveTransform(plane[None], homography)[0] - pixels
        if np.abs(misfit).max() > _MAX_MISFIT * np.ptp(pixels[:4], axis=0).max():
            return {}
        guess = homography[:2, 2] / homography[2, 2]
        # Pixels for a step along the board's x and y, as far as the tags' own edges.
        axes = margin * (homography[:2, :2] - np.outer(guess, homography[2, :2])) / homography[2, 2]
        if (pixel := saddle_near(image, guess, axes, np.sign(plane[0].prod()))) is not None:
            corners[id] = pixel
    return corners


def saddle_near(image: Grey, guess: Floats, axes: Floats, white_diagonal: int = 0) -> Floats | None:
    """Return the chessboard corner near `guess`, or None if there is no clear one.

    The columns of `axes` are steps in the image along the board's x and y, within which the
    squares are plain. `white_diagonal` is the sign of x·y in the white squares, or 0 for either.
    """
    import cv2

    window = int(np.clip(0.7 * np.abs(_DIAGONALS @ axes.T).max(axis=1).min(), *_WINDOW_PX))
    if not ((window + 2 < guess) & (guess + window + 3 < image.shape[::-1])).all():
        return None
    until = cv2.TERM_CRITERIA_MAX_ITER | cv2.TERM_CRITERIA_EPS, 40, 0.005
    # It fails by returning its start, so that must not be the corner itself.
    start = (guess + 0.1).astype(np.float32).reshape(1, 1, 2)
    found = cv2.cornerSubPix(image, start.copy(), (window, window), (-1, -1), until)
    pixel = found.ravel().astype(float)
    if np.array_equal(found, start) or not _is_saddle(image, pixel, axes, white_diagonal):
        return None
    return pixel


def _is_saddle(image: Grey, pixel: Floats, axes: Floats, white_diagonal: int) -> bool:
    """Whether rings around the pixel cross four squares of the right colours, symmetrically."""
    circle = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    expected = np.sign(circle.prod(axis=1))
    for radius in (0.5, 0.9):
        ring = brightness(image, (pixel + radius * circle @ axes.T) @ (1, 1j))
        ring -= ring.mean()
        spread = ring.std()
        asymmetry = (ring - np.roll(ring, len(ring) // 2)).std() / 2
        likeness = (ring * expected).mean()
        is_like = (white_diagonal or np.sign(likeness)) * likeness > _MIN_LIKENESS * spread
        if not (is_like and asymmetry < _MAX_ASYMMETRY * spread):
            return False
    return True
