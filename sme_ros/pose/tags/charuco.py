"""The inner corners of a ChArUco board, from the tags beside them.

OpenCV's own routine is not used: its ids and its half pixel differ between versions, and it
reports a corner that something covers.
"""

from collections.abc import Mapping

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.pose.tags.edges import Grey, brightness
from sme_ros.pose.tags.targets import CharucoBoard

_DIAGONALS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
_WINDOW_PX = (2, 10)
_ANGLES = 2 * np.pi * (np.arange(32) + 0.5) / 32
_LEAST_LIKENESS = 0.75
_MOST_ASYMMETRY = 0.25


def chessboard_corners(
    image: Grey, board: CharucoBoard, tags: Mapping[int, Floats]
) -> dict[int, Floats]:
    """The pixel of each corner that touches the square of one of `tags` and is plainly seen."""
    corners = {}
    for id, point in board.keypoints.items():
        beside = [
            tag for tag in tags if np.abs(board.corners(tag) - point).max() < 1.001 * board.square
        ]
        if beside and (pixel := _locate(image, board, point, {n: tags[n] for n in beside})).size:
            corners[id] = pixel
    return corners


def _locate(image: Grey, board: CharucoBoard, point: Floats, tags: Mapping[int, Floats]) -> Floats:
    """The corner at `point`, or an empty array."""
    import cv2

    flat = np.vstack([board.corners(id) - point for id in tags])[:, :2] / board.square
    homography = cv2.findHomography(flat, np.vstack(list(tags.values())))[0]
    if homography is None:
        return np.empty(0)
    guess = homography[:2, 2] / homography[2, 2]
    # Pixels for a step along the board's x and y, as far as the tags' own edges.
    margin = (1 - board.marker / board.square) / 2
    axes = margin * (homography[:2, :2] - np.outer(guess, homography[2, :2])) / homography[2, 2]
    window = int(np.clip(0.7 * np.abs(_DIAGONALS @ axes.T).max(axis=1).min(), *_WINDOW_PX))
    if (
        not (window + 2 < guess).all()
        or not (guess < np.array(image.shape[::-1]) - window - 3).all()
    ):
        return np.empty(0)
    until = cv2.TERM_CRITERIA_MAX_ITER | cv2.TERM_CRITERIA_EPS, 40, 0.005
    start = guess.astype(np.float32).reshape(1, 1, 2)
    found = cv2.cornerSubPix(image, start.copy(), (window, window), (-1, -1), until)
    pixel = found.ravel().astype(float)
    white_diagonal = np.sign(flat[:4].mean(axis=0).prod())
    is_found = not np.array_equal(found, start) and _is_saddle(image, pixel, axes, white_diagonal)
    return pixel if is_found else np.empty(0)


def _is_saddle(image: Grey, pixel: Floats, axes: Floats, white_diagonal: float) -> bool:
    """Whether rings round the pixel cross four squares of the right colours, symmetrically."""
    circle = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    expected = white_diagonal * np.sign(circle.prod(axis=1))
    for radius in (0.5, 0.9):
        ring = brightness(image, (pixel + radius * circle @ axes.T) @ (1, 1j))
        ring -= ring.mean()
        spread = ring.std()
        asymmetry = (ring - np.roll(ring, len(ring) // 2)).std() / 2
        is_like = (ring * expected).mean() > _LEAST_LIKENESS * spread
        if not (is_like and asymmetry < _MOST_ASYMMETRY * spread):
            return False
    return True
