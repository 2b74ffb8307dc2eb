"""What to print: the black parts of a tag, a flat bundle or a board.

Each part is a polygon in metres, with x right and y up.
"""

import numpy as np

from sme_ros.arrays import Floats, Mask
from sme_ros.pose.tags.detector import apriltag_library
from sme_ros.pose.tags.grids import Chessboard, CircleGrid
from sme_ros.pose.tags.targets import UNIT_SQUARE, CharucoBoard, LooseTag, TagBundle, TagFamily
from sme_ros.status import InputError

_FLAT_M = 1e-5


def tag_squares(tag: LooseTag, id: int) -> Floats:
    """Return the black squares of one tag."""
    return _tag_squares(tag.family, id, tag.side * UNIT_SQUARE[:, :2])


def bundle_squares(bundle: TagBundle) -> Floats:
    corners = np.array([bundle.corners(id) for id in bundle.tag_ids])
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 3] - corners[:, 0])
    if np.ptp(corners[..., 2]) > _FLAT_M or (normals[:, 2] < 0).any():
        raise InputError(
            f"the tags of {bundle.name!r} are not on one sheet that faces +z: print them one by one"
        )
    tags = zip(bundle.tag_ids, corners[..., :2], strict=True)
    return np.vstack([_tag_squares(bundle.family, id, flat) for id, flat in tags])


def board_squares(board: CharucoBoard) -> Floats:
    black = np.ones((board.rows, board.columns), bool)
    for column, row in board.squares.values():
        black[row, column] = False
    tags = (_tag_squares(board.family, n, board.corners(n)[:, :2] * (1, -1)) for n in board.tag_ids)
    return np.vstack([_squares(black, np.zeros(2), board.square * np.diag([1, -1])), *tags])


def chessboard_squares(board: Chessboard) -> Floats:
    black = np.indices((board.rows + 1, board.columns + 1)).sum(axis=0) % 2 == 0
    return _squares(black, np.zeros(2), board.spacing * np.diag([1, -1]))


def circle_outlines(board: CircleGrid) -> Floats:
    """Return polygons that are half as wide as the distance between neighbouring circles."""
    centres = board.spacing * board.lattice * (1, -1)
    radius = np.linalg.norm(centres[board.columns] - centres[0]) / 4
    angles = np.radians(np.arange(0, 360, 2))
    return centres[:, None] + radius * np.column_stack([np.cos(angles), np.sin(angles)])


def _tag_squares(family: TagFamily, id: int, corners: Floats) -> Floats:
    black = _black_cells(family, family.checked_id(id))
    steps = np.array([corners[2] - corners[3], corners[0] - corners[3]]) / family.cells
    beyond = (len(black) - family.cells) // 2
    return _squares(black, corners[3] - beyond * steps.sum(axis=0), steps)


def _squares(black: Mask, top_left: Floats, steps: Floats) -> Floats:
    """`steps` are those to the next column and to the next row."""
    cells = np.argwhere(black)[:, None, ::-1] + UNIT_SQUARE[:, :2] + 0.5
    return top_left + cells @ steps


def _black_cells(family: TagFamily, id: int) -> Mask:
    """Return the cells by rows from the top. Some families have cells outside the border."""
    if family.dictionary is None:
        return _library_cells(family, id)
    dictionary = family.opencv_dictionary()
    draw = getattr(dictionary, "generateImageMarker", None) or dictionary.drawMarker  # before 4.7
    return np.rot90(draw(id, family.cells) == 0, 2 * family.upside_down)


def _library_cells(family: TagFamily, id: int) -> Mask:
    library = apriltag_library(family)  # It owns the memory of `codes`.
    codes = library.tag_families[family.name].contents
    start = (codes.total_width - family.cells) // 2
    end = start + family.cells
    black = np.zeros((codes.total_width, codes.total_width), bool)
    black[start - 1 : end + 1, start - 1 : end + 1] = codes.reversed_border
    black[start:end, start:end] = not codes.reversed_border
    for bit, digit in enumerate(f"{codes.codes[id]:0{codes.nbits}b}"):
        black[start + codes.bit_y[bit], start + codes.bit_x[bit]] = digit == "0"
    return black
