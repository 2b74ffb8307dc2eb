"""A page with a tag or a board on it, at its true size."""

from pathlib import Path

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.io.output import atomic_output
from sme_ros.io.text import file_error

SUFFIXES = (".pdf", ".svg", ".png")
_INCH = 0.0254
_DOTS_PER_INCH = 508
"""This is 20 dots per millimetre, so a size in millimetres is a whole number of dots."""
_MAX_DOTS = 2e8
_FOOTER, _RULER, _MIN_WIDTH = 0.014, 0.05, 0.09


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
