"""The inner corners of a ChArUco board, from the tags beside them.

OpenCV's own routine is not used: its ids and its frame differ between versions, and it does not
look at whether a corner is covered.
"""

from collections.abc import Mapping

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.pose.tags.edges import Grey, brightness
from sme_ros.pose.tags.targets import CharucoBoard

_DIAGONALS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
_WINDOW_PX = (2, 10)
_ANGLES = 2 * np.pi * (np.arange(32) + 0.5) / 32
_MOST_MISFIT = 0.2
"""Of two neighbouring tags to one homography, as a fraction of a tag."""
_LEAST_LIKENESS = 0.75
_MOST_ASYMMETRY = 0.25


def chessboard_corners(
    image: Grey, board: CharucoBoard, tags: Mapping[int, Floats]
) -> dict[int, Floats]:
    """The pixel of each corner that touches the square of one of `tags` and is plainly seen.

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
        if np.abs(misfit).max() > _MOST_MISFIT * np.ptp(pixels[:4], axis=0).max():
            return {}
        guess = homography[:2, 2] / homography[2, 2]
        # Pixels for a step along the board's x and y, as far as the tags' own edges.
        axes = margin * (homography[:2, :2] - np.outer(guess, homography[2, :2])) / homography[2, 2]
        pixel = _saddle_near(image, guess, axes)
        if pixel is not None and _is_saddle(image, pixel, axes, np.sign(plane[0].prod())):
            corners[id] = pixel
    return corners


def _saddle_near(image: Grey, guess: Floats, axes: Floats) -> Floats | None:
    import cv2

    window = int(np.clip(0.7 * np.abs(_DIAGONALS @ axes.T).max(axis=1).min(), *_WINDOW_PX))
    if not ((window + 2 < guess) & (guess + window + 3 < image.shape[::-1])).all():
        return None
    until = cv2.TERM_CRITERIA_MAX_ITER | cv2.TERM_CRITERIA_EPS, 40, 0.005
    # It fails by returning its start, so that must not be the corner itself.
    start = (guess + 0.1).astype(np.float32).reshape(1, 1, 2)
    found = cv2.cornerSubPix(image, start.copy(), (window, window), (-1, -1), until)
    return None if np.array_equal(found, start) else found.ravel().astype(float)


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
