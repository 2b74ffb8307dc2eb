"""A page with a tag, a flat bundle or a board on it, at its true size.

The black parts of a target are polygons in metres, with x right and y up.
"""

from pathlib import Path

import numpy as np

from sme_ros.arrays import Floats, Mask
from sme_ros.io.output import atomic_output
from sme_ros.io.text import file_error
from sme_ros.pose.tags.detector import apriltag_library
from sme_ros.pose.tags.grids import Chessboard, CircleGrid
from sme_ros.pose.tags.targets import UNIT_SQUARE, CharucoBoard, LooseTag, TagBundle, TagFamily
from sme_ros.status import InputError

SUFFIXES = (".pdf", ".svg", ".png")
_INCH = 0.0254
_DOTS_PER_INCH = 508
"""This is 20 dots per millimetre, so a size in millimetres is a whole number of dots."""
_MAX_DOTS = 2e8
_FOOTER, _RULER, _MIN_WIDTH = 0.014, 0.05, 0.09
_FLAT_M = 1e-5


def write_sheet(path: Path, squares: Floats, margin: float, caption: str) -> tuple[float, float]:
    """Draw black shapes with a white margin, a caption and a ruler. All lengths are in metres.

    Returns the page's width and height.
    """
    from matplotlib.figure import Figure
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path as Outline

    if path.suffix.lower() not in SUFFIXES:
        raise file_error(path, None, f"its name must end in one of {', '.join(SUFFIXES)}")
    low, extent = squares.min(axis=(0, 1)), np.ptp(squares, axis=(0, 1))
    margin = np.ceil(margin * 1000) / 1000
    width = max(np.ceil(extent[0] * 1000 - 1e-6) / 1000 + 2 * margin, _MIN_WIDTH)
    height = np.ceil(extent[1] * 1000 - 1e-6) / 1000 + 2 * margin + _FOOTER
    if path.suffix.lower() == ".png" and width * height * (_DOTS_PER_INCH / _INCH) ** 2 > _MAX_DOTS:
        raise file_error(path, None, "this sheet is too large for a PNG; write a .pdf or .svg")

    # The tiny excess keeps the number of dots from being rounded down.
    figure = Figure(figsize=(width / _INCH + 1e-9, height / _INCH + 1e-9), facecolor="white")
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
    axes.set_axis_off()
    left = np.round((width - extent[0]) / 2, 4)
    placed = squares - low + (left, margin + _FOOTER)
    # One path for all, since viewers leave hairlines between shapes that only touch.
    outline = Outline.make_compound_path_from_polys(placed)
    axes.add_artist(PathPatch(outline, facecolor="black", linewidth=0, antialiased=False))
    ends = width / 2 + np.array([-0.5, 0.5]) * _RULER
    axes.plot(ends, [0.011, 0.011], "|-", color="grey", linewidth=0.5, markeredgewidth=0.5)
    note = f"{caption}\nPrint at 100%: the line above must measure {_RULER * 1000:g} mm"
    axes.text(width / 2, 0.009, note, ha="center", va="top", size=6, color="grey")
    with atomic_output(path) as draft:
        whole_page = figure.bbox_inches  # A user's matplotlibrc might crop it.
        figure.savefig(draft, dpi=_DOTS_PER_INCH, bbox_inches=whole_page, transparent=False)
    return float(width), float(height)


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
