"""What a proof by cells consists of, and the check of its form."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import product

import numpy as np

from sme_ros.arrays import Floats, Indices, Mask
from sme_ros.geometry import Ellipsoid, Polytope, RotationBall
from sme_ros.verify.arithmetic import EPS, TINY, Reals
from sme_ros.verify.codec import (
    PACKED,
    require,
    require_at_most,
    require_ball,
    require_ellipsoid,
    require_floats,
    require_indices,
)
from sme_ros.verify.cover import CoverSearch
from sme_ros.verify.pose.cones import ConeTable

TERMS = 7
"""In a proof, and in a cut."""
SIDES = 6
_MOST_ITEMS = 60_000
"""Twice what the search keeps."""
_MOST_ROOTS = 500
_MOST_STAGES = 200


@dataclass(frozen=True, eq=False)
class Roots:
    """Cells that hold every feasible rotation: q = chart·a, where a[face] = 1 and the rest of a
    lies in a box."""

    faces: Indices
    boxes: Floats
    """Each as its lower corner and its upper one."""
    modes: Indices
    """The mode of each root; none if the set is not bounded by modes."""

    def modes_are_apart(self) -> bool:
        """Roots on different faces can meet only if both reach the side of their cube."""
        lower, upper = self.boxes[:, 0], self.boxes[:, 1]
        overlap = (lower[:, None] <= upper).all(axis=2)
        at_side = abs(self.boxes).max(axis=(1, 2), initial=0) >= 1
        one_face = self.faces[:, None] == self.faces
        touch = np.where(one_face, overlap & overlap.T, at_side[:, None] & at_side)
        return not (touch & (self.modes[:, None] != self.modes)).any()


@dataclass(frozen=True, eq=False)
class Forest:
    """Trees of cells. The first nodes are their roots, and each split adds the next two."""

    split_nodes: Indices = field(metadata=PACKED)
    split_axes: Indices = field(metadata=PACKED)
    split_positions: Floats = field(metadata=PACKED)
    closed_nodes: Indices = field(metadata=PACKED)
    closing_proofs: Indices = field(metadata=PACKED)
    """In pairs with `closed_nodes`: this proof is negative on this node."""


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Each proof is a goal, less a few planes that no feasible pose exceeds."""

    goals: Indices = field(metadata=PACKED)
    """0 for none, 1 to 6 for the sides of the box, and then the claims of the regions in turn."""
    terms: Indices = field(metadata=PACKED)
    """Places among the `Terms`."""
    duals: Floats = field(metadata=PACKED)
    """(a, b) picks a cone's plane a·u + b·v - ‖(a, b)‖·z, and weighs a plane by ‖(a, b)‖."""


@dataclass(frozen=True, eq=False)
class Terms:
    """The constraints that the proofs draw on: cones, then tangents of the range, then cuts."""

    cones: Indices = field(metadata=PACKED)
    range_normals: Floats = field(metadata=PACKED)
    cut_cones: Indices = field(metadata=PACKED)
    cut_duals: Floats = field(metadata=PACKED)

    def __len__(self) -> int:
        return len(self.cones) + len(self.range_normals) + len(self.cut_cones)


@dataclass(frozen=True, eq=False)
class PointRegion:
    """Half-spaces that hold a model point, and an ellipsoid round their corners."""

    ellipsoid: Ellipsoid
    normals: Floats = field(metadata=PACKED)
    offsets: Floats = field(metadata=PACKED)
    corners: Indices = field(metadata=PACKED)

    @property
    def polytope(self) -> Polytope:
        return Polytope(self.normals, self.offsets)


@dataclass(frozen=True, eq=False)
class PoseRegion:
    rotation: RotationBall | None
    points: tuple[PointRegion | None, ...]

    @property
    def claims(self) -> int:
        """The ball, and each half-space."""
        faces = sum(len(point.offsets) for point in self.points if point)
        return faces + (self.rotation is not None)


@dataclass(frozen=True, eq=False)
class Stage:
    """One pass over all rotations. It may rest on the outliers and the bounds of earlier ones."""

    chart: Floats
    center: Floats
    half_widths: Floats
    """Of a box about `center` that holds the anchor."""
    roots: Roots
    outliers: Indices
    """Owners that are claimed to be wrong."""
    points: Floats
    regions: tuple[PoseRegion, ...]
    """None, or bounds on the rotation and `points`: for the whole set, and then for each mode."""
    terms: Terms
    multipliers: Multipliers
    forest: Forest

    def check_form(self, cones: int, owners: int) -> None:
        require_floats(self.chart, "a chart", (4, 4))
        require_floats(self.center, "a box's centre", (3,))
        require_floats(self.half_widths, "a box's half-widths", (3,))
        require((self.half_widths > 0).all(), "a box's half-widths are not positive")
        require_indices(self.outliers, "the list of outliers", (None,), owners)
        self._check_regions()
        self._check_proofs(cones)

    def _check_regions(self) -> None:
        roots, modes = self.roots, max(len(self.regions) - 1, 0)
        require_indices(roots.faces, "the list of faces", (None,), 4, repeats=True)
        require_at_most(roots.faces, "the roots", _MOST_ROOTS)
        require_floats(roots.boxes, "the list of roots", (len(roots.faces), 2, 3))
        labelled = (len(roots.faces) if modes else 0,)
        require_indices(roots.modes, "the list of modes", labelled, modes, repeats=True)
        if modes:
            require(1 < modes == len(set(roots.modes.tolist())), "the modes are no separate parts")
            require(roots.modes_are_apart(), "two modes touch")
        require_floats(self.points, "a stage's points", (None, 3))
        for index, region in enumerate(self.regions):
            expected = 1 if index else len(self.points)
            require(0 < len(region.points) == expected, "a region does not match the points")
            if region.rotation is not None:
                require_ball(region.rotation, "a region's rotation")
            for point in filter(None, region.points):
                require_ellipsoid(point.ellipsoid, "a region's position", 3)
                require_floats(point.offsets, "the list of offsets", (None,))
                faces = len(point.offsets)
                require_floats(point.normals, "the list of normals", (faces, 3))
                require_indices(point.corners, "a corner", (2 * faces - 4, 3), faces, repeats=True)
        trees = len(self.outliers) + sum(region.claims for region in self.regions)
        require_at_most(range(trees * max(len(roots.faces), 1)), "the trees", _MOST_ITEMS)

    def _check_proofs(self, cones: int) -> None:
        terms, proofs, forest = self.terms, self.multipliers, self.forest
        goals = 1 + SIDES + sum(region.claims for region in self.regions)
        count, cuts, splits = len(proofs.goals), len(terms.cut_cones), len(forest.split_nodes)
        pairs = len(forest.closed_nodes)
        require_at_most(range(max(count, len(terms), splits, pairs)), "the proofs", _MOST_ITEMS)
        for indices, name, shape, limit in (
            (terms.cones, "cones", (None,), cones),
            (terms.cut_cones, "cuts", (cuts, TERMS), cones),
            (proofs.goals, "goals", (count,), goals),
            (proofs.terms, "terms", (count, TERMS), len(terms)),
            (forest.split_nodes, "splits", (splits,), 4 * _MOST_ITEMS),
            (forest.split_axes, "axes", (splits,), 3),
            (forest.closed_nodes, "closed cells", (pairs,), 4 * _MOST_ITEMS),
            (forest.closing_proofs, "closing proofs", (pairs,), count),
        ):
            require_indices(indices, f"the list of {name}", shape, limit, repeats=True)
        require_floats(terms.range_normals, "the range's normals", (None, 3))
        require_floats(terms.cut_duals, "the cuts' duals", (cuts, TERMS, 2))
        require_floats(proofs.duals, "the list of duals", (count, TERMS, 2))
        require_floats(forest.split_positions, "the list of positions", (splits,))


@dataclass(frozen=True, eq=False)
class CellProof:
    anchor: Floats
    """A model point amid the keypoints. Its position and the rotation are the unknowns."""
    stages: tuple[Stage, ...]

    def check_form(self, cones: int, owners: int) -> None:
        require_floats(self.anchor, "the anchor", (3,))
        require(self.stages, "the proof by cells has no stage")
        require_at_most(self.stages, "the stages", _MOST_STAGES)
        for stage in self.stages:
            stage.check_form(cones, owners)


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


NOBODY = -1


def cones_used(stage: Stage) -> Indices:
    return np.concatenate([stage.terms.cones, stage.terms.cut_cones.ravel()])


def owners_of_proofs(stage: Stage, cones: ConeTable) -> Indices:
    """A row for each proof: the owners of its cones, once each, and NOBODY in the other places."""
    terms = stage.terms
    by_cut = cones.owners[terms.cut_cones].reshape(-1, TERMS)
    width = TERMS if len(by_cut) and not cones.owned_by_views else 1
    by_term = np.full((len(terms), width), NOBODY, np.int32)
    by_term[: len(terms.cones), 0] = cones.owners[terms.cones]
    by_term[len(terms) - len(by_cut) :] = by_cut[:, :width]
    owners = by_term[stage.multipliers.terms]
    owners[~stage.multipliers.duals.any(axis=2)] = NOBODY
    owners = np.sort(owners.reshape(-1, TERMS * width), axis=1)
    owners[:, 1:][owners[:, 1:] == owners[:, :-1]] = NOBODY
    return owners  # type: ignore[return-value]


def survive_outliers(groups: Indices, owners: Indices, budget: int, cover: CoverSearch) -> bool:
    """Whether each group of proofs has one left, whichever `budget` owners are wrong.

    That is plain where no owner has a part in as many as 1 / budget of a group's proofs. The other
    groups are gone through choice by choice.
    """
    span, is_owned = int(owners.max(initial=0)) + 1, owners != NOBODY
    keys, counts = np.unique((groups[:, None] * span + owners)[is_owned], return_counts=True)
    sizes = np.bincount(groups)
    doubtful = np.unique(keys[counts * min(budget, span) >= sizes[keys // span]] // span)
    if not len(doubtful):
        return True
    order, ends = np.argsort(groups, kind="stable"), np.cumsum(sizes)
    supports = (owners[order[ends[group] - sizes[group] : ends[group]]] for group in doubtful)
    distinct = {frozenset(frozenset(row) - {NOBODY} for row in rows.tolist()) for rows in supports}
    return all(cover.uncovered(list(group), budget) is None for group in distinct)
