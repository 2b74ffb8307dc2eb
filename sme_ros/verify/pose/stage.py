"""What a proof by cells consists of, and the check of its form. None of the numbers is trusted."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid, Polytope, RotationBall
from sme_ros.verify.codec import PACKED, require
from sme_ros.verify.form import (
    require_at_most,
    require_ball,
    require_ellipsoid,
    require_floats,
    require_indices,
)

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
