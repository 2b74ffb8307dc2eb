"""Plain chessboards and grids of circles, which carry no ids and so may look the same when turned.

Keypoints are numbered by rows, as in OpenCV. The origin is the first of them, with x along the
first row, y along the first column and z into the board.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sme_ros.arrays import Floats, Indices, one_of, positive_number, whole_number
from sme_ros.pose.objects import ObjectModel
from sme_ros.status import InputError

ORIENTATIONS = ("upright", "any")
_MAX_KEYPOINTS = 2500


@dataclass(frozen=True, eq=False, kw_only=True)
class GridBoard(ObjectModel):
    """A flat target whose keypoints lie on a square lattice. It is found only when seen whole.

    Attributes:
        columns: The number of keypoints in a row.
        rows: The number of rows.
        spacing: The distance from one row to the next, in metres.
        orientation: How to number a board that has several `symmetries`. With "upright", its x
            axis is stated to point to the right of the image. With "any", the pose may be that
            of any numbering. If it is empty, `TagDetector` refuses such a board.
    """

    columns: int
    rows: int
    spacing: float
    orientation: str = ""

    def __post_init__(self) -> None:
        if self.orientation:
            one_of(self.orientation, "orientation", ORIENTATIONS)

    @cached_property
    def lattice(self) -> Indices:
        """The x and y of each keypoint, in units of `spacing`."""
        return np.rint(self.positions(range(len(self.keypoints)))[:, :2] / self.spacing).astype(int)

    @property
    def symmetries(self) -> tuple[tuple[int, ...], ...]:
        """The numberings that no image can tell apart, with the identity first.

        For each of them, `s`, the keypoint that is reported as `i` may in truth be `s[i]`.
        """
        return tuple(tuple(order.tolist()) for order in quarter_turns(self.lattice))


@dataclass(frozen=True, eq=False, kw_only=True)
class Chessboard(GridBoard):
    """A chessboard, whose keypoints are its inner corners.

    Where the colours tell its ends apart, the square between the first two rows and columns of
    corners is black, as is the top left square of the print.
    """

    @classmethod
    def of(cls, name: str, inner_corners: tuple[int, int], square: float) -> Chessboard:
        """Make the model of a chessboard.

        Args:
            name: The model's name.
            inner_corners: The number of inner corners in a row and in a column.
            square: The side of a square, in metres.

        Returns:
            The model.

        Raises:
            InputError: A count is below 3, or the side is not positive.
        """
        columns, rows = inner_corners
        keypoints = _keypoints(columns, rows, square, asymmetric=False)
        return cls(name, keypoints, columns=columns, rows=rows, spacing=square)

    @property
    def symmetries(self) -> tuple[tuple[int, ...], ...]:
        """The turns of the grid that also keep the colours of the squares."""
        first_square = [0, self.columns + 1]  # the ends of its diagonal
        return tuple(
            order
            for order in super().symmetries
            if self.lattice[np.take(order, first_square)].min(axis=0).sum() % 2 == 0
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class CircleGrid(GridBoard):
    """Dark circles on a light board, whose keypoints are their centres.

    Attributes:
        asymmetric: Whether the circles of a row are twice `spacing` apart, with every second row
            shifted by `spacing`, as in OpenCV's asymmetric grid.
    """

    asymmetric: bool = False

    @classmethod
    def of(
        cls, name: str, size: tuple[int, int], spacing: float, *, asymmetric: bool = False
    ) -> CircleGrid:
        """Make the model of a grid of circles. Their diameter is measured in each image.

        Args:
            name: The model's name.
            size: The number of circles in a row, and the number of rows.
            spacing: The distance from one row to the next, in metres.
            asymmetric: Whether every second row is shifted.

        Returns:
            The model.

        Raises:
            InputError: A count is below 3, the spacing is not positive, or an asymmetric grid has
                an even number of rows.
        """
        columns, rows = size
        if asymmetric and rows % 2 == 0:
            raise InputError("OpenCV finds an asymmetric grid only if its number of rows is odd")
        points = _keypoints(columns, rows, spacing, asymmetric=asymmetric)
        return cls(name, points, columns=columns, rows=rows, spacing=spacing, asymmetric=asymmetric)


def quarter_turns(lattice: Indices) -> list[Indices]:
    """Return how the points are permuted by each multiple of 90° that maps them onto themselves."""
    points = lattice[:, 0] + 1j * lattice[:, 1]
    ids = {point: id for id, point in enumerate(points.tolist())}
    orders = []
    for turn in (1, 1j, -1, -1j):
        moved = turn * points
        moved -= complex(moved.real.min(), moved.imag.min())
        if ids.keys() == set(moved.tolist()):
            orders.append(np.array([ids[point] for point in moved.tolist()]))
    return orders


def _keypoints(columns: int, rows: int, spacing: float, *, asymmetric: bool) -> dict[int, Floats]:
    count = whole_number(columns, "columns", 3) * whole_number(rows, "rows", 3)
    if count > _MAX_KEYPOINTS:
        raise InputError(f"a board may have {_MAX_KEYPOINTS} keypoints at most, not {count}")
    y, x = np.divmod(np.arange(count), columns)
    lattice = np.column_stack([2 * x + y % 2 if asymmetric else x, y, np.zeros(count)])
    return dict(enumerate(positive_number(spacing, "a board's spacing") * lattice))
