"""What a proof by cells consists of, and the check of its form."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid, Polytope, RotationBall
from sme_ros.verify.codec import (
    OPTIONAL,
    PACKED,
    require,
    require_at_most,
    require_ball,
    require_ellipsoid,
    require_floats,
    require_indices,
)
from sme_ros.verify.pose.positions import PositionBound

TERMS = 7
"""The number of terms in each proof, and of planes in each cut."""
SIDES = 6

# These limit the work that a file can ask for. They apply live too, so that what passes the gate
# can be checked again.
_MAX_ITEMS = 60_000
_MAX_ITEMS_IN_ALL = 300_000
_MAX_ROOTS = 500
_MAX_FACES = 2_000
_MAX_STAGES = 200
_MAX_DUAL = 1e120


@dataclass(frozen=True)
class Cell:
    """The quaternions chart·a, where a[face] = 1 and the rest of a lies in a box."""

    face: int
    lower: tuple[float, ...] = (-1.0, -1.0, -1.0)
    upper: tuple[float, ...] = (1.0, 1.0, 1.0)

    def split(self, axis: int, position: float) -> tuple[Cell, Cell]:
        """Return the lower part and the upper part. They cover the cell for any position."""
        lower, upper = list(self.lower), list(self.upper)
        lower[axis], upper[axis] = max(lower[axis], position), min(upper[axis], position)
        return Cell(self.face, self.lower, tuple(upper)), Cell(self.face, tuple(lower), self.upper)

    def holds(self, other: Cell) -> bool:
        pairs = zip(self.lower + other.upper, other.lower + self.upper, strict=True)
        return self.face == other.face and all(low <= high for low, high in pairs)

    def may_touch(self, other: Cell) -> bool:
        """Cells on different faces can meet only if both reach the side of their cube."""
        if self.face != other.face:
            return all(min(cell.lower) <= -1 or max(cell.upper) >= 1 for cell in (self, other))
        pairs = zip(self.lower + other.lower, other.upper + self.upper, strict=True)
        return all(low <= high for low, high in pairs)


@dataclass(frozen=True, eq=False)
class Roots:
    """The cells that hold every feasible rotation."""

    faces: Indices
    boxes: Floats
    """Each box is its lower corner and its upper one."""
    modes: Indices
    """The mode of each root. This is empty if the set is not bounded by modes."""

    def cells(self, mode: int | None = None) -> list[Cell]:
        """Return the roots of one mode, or all."""
        chosen = slice(None) if mode is None else self.modes == mode
        roots = zip(self.faces[chosen].tolist(), self.boxes[chosen].tolist(), strict=True)
        return [Cell(face, tuple(lower), tuple(upper)) for face, (lower, upper) in roots]

    def modes_are_apart(self) -> bool:
        pairs = combinations(zip(self.cells(), self.modes.tolist(), strict=True), 2)
        return not any(a.may_touch(b) for (a, first), (b, second) in pairs if first != second)


@dataclass(frozen=True, eq=False)
class Forest:
    """Trees of cells. The first nodes are their roots, and each split adds the next two."""

    split_nodes: Indices = field(metadata=PACKED)
    split_axes: Indices = field(metadata=PACKED)
    split_positions: Floats = field(metadata=PACKED)
    closed_nodes: Indices = field(metadata=PACKED)
    closing_proofs: Indices = field(metadata=PACKED)
    """Each of these proofs is negative on the node beside it in `closed_nodes`."""


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Each proof is a goal, less a few planes that no feasible pose exceeds."""

    goals: Indices = field(metadata=PACKED)
    """Goal 0 is none, 1 to 6 are the sides of the box, and the rest are the regions' claims."""
    terms: Indices = field(metadata=PACKED)
    """These are places among the `Terms`. The place after the last is the prior's ball."""
    duals: Floats = field(metadata=PACKED)
    """(a, b) picks a cone's plane a·u + b·v - ‖(a, b)‖·z, and weighs a plane by ‖(a, b)‖."""


@dataclass(frozen=True, eq=False)
class Terms:
    """The constraints that the proofs draw on: cones, then tangents of the range, then cuts."""

    cones: Indices = field(metadata=PACKED)
    range_normals: Floats = field(metadata=PACKED)
    cut_cones: Indices = field(metadata=PACKED)
    cut_duals: Floats = field(metadata=PACKED)
    cut_parameters: Floats | None = field(default=None, metadata=OPTIONAL | PACKED)
    """Each row is the search's choices for `_Cut.about_a_turn`. Format 2 has none."""

    def __len__(self) -> int:
        return len(self.cones) + len(self.range_normals) + len(self.cut_cones)

    def cones_of(self, term: int) -> Indices:
        """Return the cones that a term rests on."""
        cut = term - len(self.cones) - len(self.range_normals)
        return self.cut_cones[cut : cut + 1].ravel() if cut >= 0 else self.cones[term : term + 1]


@dataclass(frozen=True, eq=False)
class PointRegion:
    """Half-spaces that hold a model point, and an ellipsoid around their corners."""

    ellipsoid: Ellipsoid
    normals: Floats = field(metadata=PACKED)
    offsets: Floats = field(metadata=PACKED)
    corners: Indices = field(metadata=PACKED)

    @property
    def polytope(self) -> Polytope:
        return Polytope(self.normals, self.offsets)

    @cached_property
    def reach(self) -> float:
        """The ellipsoid's longest semi-axis, rounded up."""
        return PositionBound(self.ellipsoid).radius

    def check_form(self) -> None:
        require_ellipsoid(self.ellipsoid, "a region's position", 3)
        require_floats(self.offsets, "the list of offsets", (None,))
        faces = len(self.offsets)
        require_floats(self.normals, "the list of normals", (faces, 3))
        require_indices(self.corners, "a corner", (2 * faces - 4, 3), faces, repeats=True)


@dataclass(frozen=True, eq=False)
class PoseRegion:
    """Bounds on the rotation and on some model points. What has no bound is None."""

    rotation: RotationBall | None
    points: tuple[PointRegion | None, ...]

    @property
    def claims(self) -> int:
        """The number of claims, of which the ball is one and each half-space is one."""
        faces = sum(len(point.offsets) for point in self.points if point)
        return faces + (self.rotation is not None)


@dataclass(frozen=True, eq=False)
class Prior:
    """Bounds on every feasible pose, proved by an earlier stage or elsewhere.

    The rotation is in the ball, and the anchor is within `reach` metres of `position`.
    """

    rotation: RotationBall
    position: Floats
    reach: float

    @classmethod
    def of(cls, region: PoseRegion) -> Prior | None:
        """Return the prior of a region whose first point is the anchor, if it bounds that."""
        anchor = region.points[0]
        if anchor is None or not math.isfinite(anchor.reach):
            return None
        ball = region.rotation or RotationBall.unbounded()
        return cls(ball, anchor.ellipsoid.center, anchor.reach)


@dataclass(frozen=True, eq=False)
class Stage:
    """One pass over all rotations. It may rest on the outliers and the bounds of earlier ones."""

    chart: Floats
    center: Floats
    half_widths: Floats
    """The box about `center` with these half-widths holds the anchor."""
    roots: Roots
    outliers: Indices
    """The owners, keypoints or views, that this stage proves wrong."""
    points: Floats
    regions: tuple[PoseRegion, ...]
    """The first bounds the rotation and `points` on the whole set, and each other one a mode."""
    terms: Terms
    multipliers: Multipliers
    forest: Forest

    @property
    def prior(self) -> Prior | None:
        """The prior that this stage leaves to later ones. With none, the earlier one stays."""
        return Prior.of(self.regions[0]) if self.regions else None

    def check_size(self) -> int:
        """Refuse a stage that would take too long to check, and return its number of items."""
        roots, forest, count = self.roots.faces, self.forest, len(self.multipliers.goals)
        require_at_most(roots, "the roots", _MAX_ROOTS)
        for region in self.regions:
            for point in filter(None, region.points):
                require_at_most(point.offsets, "the faces of a polytope", _MAX_FACES)
        trees = len(self.outliers) + sum(region.claims for region in self.regions)
        sizes = count, len(self.terms), len(forest.split_nodes), len(forest.closed_nodes)
        items = max(*sizes, trees * max(len(roots), 1))
        require_at_most(range(items), "the proofs of a stage", _MAX_ITEMS)
        return items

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
                point.check_form()

    def _check_proofs(self, cones: int) -> None:
        terms, proofs, forest = self.terms, self.multipliers, self.forest
        goals = 1 + SIDES + sum(region.claims for region in self.regions)
        count, cuts, splits = len(proofs.goals), len(terms.cut_cones), len(forest.split_nodes)
        pairs = len(forest.closed_nodes)
        for indices, name, shape, limit in (
            (terms.cones, "cones", (None,), cones),
            (terms.cut_cones, "cuts", (cuts, TERMS), cones),
            (proofs.goals, "goals", (count,), goals),
            (proofs.terms, "terms", (count, TERMS), len(terms) + 1),
            (forest.split_nodes, "splits", (splits,), math.inf),
            (forest.split_axes, "axes", (splits,), 3),
            (forest.closed_nodes, "closed cells", (pairs,), math.inf),
            (forest.closing_proofs, "closing proofs", (pairs,), count),
        ):
            require_indices(indices, f"the list of {name}", shape, limit, repeats=True)
        require_floats(terms.range_normals, "the range's normals", (None, 3))
        require_floats(terms.cut_duals, "the cuts' duals", (cuts, TERMS, 2))
        require_floats(proofs.duals, "the list of duals", (count, TERMS, 2))
        require_floats(forest.split_positions, "the list of positions", (splits,))
        if terms.cut_parameters is not None:
            require_floats(terms.cut_parameters, "the cuts' parameters", (cuts, 12))
        require(len(np.unique(forest.split_nodes)) == splits, "a cell is split twice")
        # As exact fractions, weights of extreme sizes would give every sum thousands of digits.
        sizes = abs(np.append(proofs.duals, terms.cut_duals))
        is_moderate = (sizes == 0) | ((sizes > 1 / _MAX_DUAL) & (sizes < _MAX_DUAL))
        require(is_moderate.all(), "a proof's weight is beyond the limits on size")


@dataclass(frozen=True, eq=False)
class CellProof:
    """The stages of one proof. The last holds the bounds, or the contradiction."""

    anchor: Floats
    """A model point amid the keypoints. Its position and the rotation are the unknowns."""
    stages: tuple[Stage, ...]

    def check_size(self) -> None:
        require(self.stages, "the proof by cells has no stage")
        require_at_most(self.stages, "the stages", _MAX_STAGES)
        items = sum(stage.check_size() for stage in self.stages)
        require_at_most(range(items), "the proofs of all stages", _MAX_ITEMS_IN_ALL)


def cones_used(stage: Stage) -> Indices:
    return np.concatenate([stage.terms.cones, stage.terms.cut_cones.ravel()])
