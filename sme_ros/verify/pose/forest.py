"""The cells of a forest, and the bound of a quadratic form on each."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from sme_ros.arrays import Floats, Indices, Mask
from sme_ros.verify.arithmetic import EPS, TINY, Reals
from sme_ros.verify.codec import require
from sme_ros.verify.pose.stage import Forest

_OTHER_COORDINATES = np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])


def _bernstein_table() -> Floats:
    """From the matrix of a quadratic in (y, 1) to 64 numbers, the largest of which bounds it.

    They are its extreme Bernstein coefficients on the eighths of [-1, 1]³. The quadratic is affine
    in each (yᵢ, yᵢ²), and that lies in the hull of (-1, 1), (-1/2, 0), (1/2, 0) and (1, 1).
    """
    nodes = np.array([[*y, 1.0] for y in product((-1.0, -0.5, 0.5, 1.0), repeat=3)])
    table = nodes[:, :, None] * nodes[:, None, :]
    table[:, range(3), range(3)] = abs(nodes[:, :3]) == 1
    return np.ascontiguousarray(table.reshape(64, 16).T)


_BERNSTEIN = _bernstein_table()


@dataclass(frozen=True, eq=False)
class Cells:
    """Every node of a forest. However it is split, a tree's leaves cover its root."""

    trees: Indices
    faces: Indices
    limits: Floats
    """(lower, -upper) of each box."""
    is_leaf: Mask

    @classmethod
    def of(cls, forest: Forest, root_faces: Indices, root_boxes: Floats) -> Cells:
        roots, splits = len(root_faces), np.arange(len(forest.split_nodes))
        lower_parts = roots + 2 * splits
        require((forest.split_nodes < lower_parts).all(), "a cell is split before it is made")
        limits = np.full((roots + 2 * len(splits), 6), -np.inf)
        limits[:roots] = (root_boxes * [[1.0], [-1.0]]).reshape(-1, 6)
        limits[lower_parts, forest.split_axes + 3] = -forest.split_positions
        limits[lower_parts + 1, forest.split_axes] = forest.split_positions
        # A node has the limits of all its ancestors. Each pass doubles how far up it has looked.
        above = np.concatenate([np.arange(roots), forest.split_nodes.repeat(2)])
        while True:
            np.maximum(limits, limits.take(above, axis=0), out=limits)
            if above.max() < roots:
                break
            above = above.take(above)
        is_leaf = np.ones(len(limits), bool)
        is_leaf[forest.split_nodes] = False
        return cls(above, root_faces.take(above), limits, is_leaf)

    def are_within(self, nodes: Indices, faces: Indices, boxes: Floats) -> bool:
        """Whether each of these nodes lies in one of those cells."""
        inside = np.zeros(len(nodes), bool)
        for face, box in zip(faces, boxes, strict=True):
            fits = (self.limits[nodes] >= np.append(box[0], -box[1])).all(axis=1)
            inside |= fits & (self.faces[nodes] == face)
        return bool(inside.all())

    def bernstein_coefficients(self, nodes: Indices, forms: Reals) -> Reals:
        """Of aᵀ·form·a on a box that holds each node's. If all are negative, so is the form."""
        limits, faces = self.limits.take(nodes, axis=0), self.faces.take(nodes)
        lower, upper = limits[:, :3], -limits[:, 3:]
        middle = (lower + upper) / 2
        half = np.maximum(upper - middle, middle - lower) * (1 + 2 * EPS) + TINY
        rows, coordinates = np.arange(len(nodes))[:, None], _OTHER_COORDINATES.take(faces, axis=0)
        bases = np.zeros((len(nodes), 4, 4))  # a = basis·(y, 1)
        bases[:, :, 3] = 1
        bases[rows, coordinates, 3], bases[rows, coordinates, [0, 1, 2]] = middle, half
        return ((forms @ bases).transposed() @ bases).reshape(-1, 16) @ _BERNSTEIN
