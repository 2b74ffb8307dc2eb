"""The check of a proof by cells of rotations: live in native/check, and here in fractions.

The two share no code, so that a stored certificate gets a second opinion.

Each claim is a goal that must be negative at every feasible pose. A proof adds to its goal a few
terms that are not negative there, chosen so that the position nearly cancels. A proved box bounds
what is left of the position, and the rest is a quadratic form in the quaternion. If that form is
negative on a cell, so is the goal. With no goal, no pose in the cell is feasible.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache, partial
from itertools import product

import numpy as np

from sme_ros import _check  # type: ignore[attr-defined]
from sme_ros.arrays import Floats
from sme_ros.verify.arithmetic import Exact, Reals
from sme_ros.verify.codec import require, require_floats
from sme_ros.verify.containment import corners_within
from sme_ros.verify.cover import CoverSearch
from sme_ros.verify.pose.cell_proof import SIDES, Cell, CellProof, PointRegion, Prior, Stage
from sme_ros.verify.pose.cones import ALL_OWNERS, ORIGIN, ExactCones
from sme_ros.verify.pose.rational import CORNER, above, has_positive_pivots, quadratic_form
from sme_ros.verify.pose.rows import ZERO, TermRows, beyond_ball, from_point, tangent_weights
from sme_ros.verify.pose.views import Measurements

_NO_GOAL = 0
_ROWS_KEPT = 256
"""Rows are built when a proof needs them, and only so many are kept, which bounds the memory."""
_HULL = ((-1, 1), (-0.5, 0), (0.5, 0), (1, 1))
"""For y in [-1, 1], the pair (y, y²) lies in the hull of these points."""


def check_cells(
    proof: CellProof,
    measurements: Measurements,
    budget: int,
    points: Floats,
    reals: type[Reals],
    prior: Prior | None = None,
    *,
    origin: Floats = ORIGIN,
    scale_error: float = 0.0,
) -> None:
    """Verify each stage's roots, outliers and regions, or raise a CertificateError.

    They must hold for every pose that fits all but `budget` owners, and the last stage must bound
    `points` or leave no pose. The caller has proved `prior`. Positions are measured from `origin`,
    and each model point may be off by `scale_error` times its distance from the anchor.
    """
    budget = min(budget, ALL_OWNERS)
    proof.check_size()
    if reals is not Exact:
        _check.check_proof(proof, measurements, budget, points, prior, origin, scale_error)
        return
    require_floats(proof.anchor, "the anchor", (3,))
    cones, cover = ExactCones(measurements, proof.anchor, origin, scale_error), CoverSearch()
    for stage in proof.stages:
        stage.check_form(len(cones.owners), cones.owner_count)

    wrong: set[int] = set()
    for stage in proof.stages:
        _StageCheck(stage, cones, prior, wrong, partial(cover.survives, budget - len(wrong))).run()
        require(wrong.isdisjoint(stage.outliers), "a stage names what an earlier one proved wrong")
        wrong.update(stage.outliers.tolist())
        require(len(wrong) <= budget, "more outliers are named than the budget allows")
        if stage is not proof.stages[-1] and stage.prior:
            require(np.array_equal(stage.points[0], proof.anchor), "a stage bounds a stray point")
            prior = stage.prior
    last = proof.stages[-1]
    is_empty = not len(last.roots.faces)
    require(is_empty or np.array_equal(last.points, points), "the proofs are of other points")


@dataclass(frozen=True)
class _Node:
    cell: Cell
    goal: int = _NO_GOAL
    supposed_right: frozenset[int] = frozenset()
    """The owner that this node's tree proves wrong, if any."""
    may_lie_in_a_root: bool = False


class _StageCheck:
    def __init__(
        self,
        stage: Stage,
        cones: ExactCones,
        prior: Prior | None,
        wrong: set[int],
        survives: Callable[[list[frozenset[int]]], bool],
    ) -> None:
        self._stage, self._cones, self._prior = stage, cones, prior
        self._wrong, self._survives = wrong, survives
        self._half_widths = Exact.of(stage.half_widths).fractions
        self._claims = list(self._list_claims())
        self._goal = lru_cache(_ROWS_KEPT)(self._build_goal)
        self._term = lru_cache(_ROWS_KEPT)(TermRows(stage.terms, cones, prior).build)

    def run(self) -> None:
        self._check_box()
        self._check_trees()
        for region in self._stage.regions:
            for point in filter(None, region.points):
                _check_corners(point)

    def _list_claims(self) -> Iterator[tuple[list[Cell], Callable[[], Reals]]]:
        """Yield the roots that each claim is about, and a function that builds its goal."""
        for index, region in enumerate(self._stage.regions):
            roots = self._stage.roots.cells(mode=index - 1 if index else None)
            if region.rotation is not None:
                yield roots, partial(beyond_ball, region.rotation)
            for point, bound in zip(self._stage.points, region.points, strict=False):
                for plane in np.column_stack([bound.normals, -bound.offsets]) if bound else ():
                    yield roots, partial(self._cones.rows_of, Exact.of(plane), point)

    def _build_goal(self, goal: int) -> Reals:
        if goal == _NO_GOAL:
            return ZERO
        if goal > SIDES:
            return self._claims[goal - SIDES - 1][1]()
        axis, sign = (goal - 1) // 2, 1 if goal % 2 else -1
        beyond_side = np.zeros((4, 4))
        beyond_side[[axis, 3], 3] = sign, -self._stage.half_widths[axis]
        return from_point(Exact.of(beyond_side), -Exact.of(self._stage.center))

    def _sum(self, proof: int) -> tuple[Reals, Fraction, frozenset[int]]:
        """Add up a proof, and return a row that bounds its goal without the position.

        Also return the part of its constant that stands for the position, and the owners that must
        be right.
        """
        multipliers = self._stage.multipliers
        rows, weights, owners = [self._goal(multipliers.goals[proof])[None]], [1.0], set()
        for term, (a, b) in zip(multipliers.terms[proof], multipliers.duals[proof], strict=True):
            if a or b:
                rows.append(self._term(term))
                weights += tangent_weights(a, b)
                owners.update(self._cones.owners[self._stage.terms.cones_of(term)].tolist())
        require(self._wrong.isdisjoint(owners), "a stage uses what an earlier one proved wrong")
        total = (weights @ Exact.concatenate(rows).reshape(-1, 16)).reshape(4, 4)
        total = from_point(total, Exact.of(self._stage.center))
        leftover = above(abs(Exact.of(total[:3, 3]).fractions) @ self._half_widths)
        return total + CORNER * leftover, leftover, frozenset(owners)

    def _check_box(self) -> None:
        """Prove the box on the position.

        The box proves itself. If a feasible x lay on a side of the box grown s > 1 times, a proof
        of that side would give (s - 1)·half_width < (s - 1)·leftover.
        """
        failure = "the box on the position does not follow from its proofs"
        for side in range(SIDES):
            half_width, supports = self._half_widths[side // 2], []
            for proof in np.flatnonzero(self._stage.multipliers.goals == 1 + side).tolist():
                bound, leftover, owners = self._sum(proof)
                entries = Exact.of(bound).fractions
                top = abs(entries[:3, :3]).sum() + entries[3, 3]
                require(top < 0 and leftover < half_width, failure)
                supports.append(owners)
            require(self._prior_reach(side // 2) < half_width or self._survives(supports), failure)

    def _prior_reach(self, axis: int) -> Fraction | float:
        """Return how far from the box's centre the prior lets the anchor be, along an axis."""
        if self._prior is None:
            return np.inf
        offset = Fraction(self._prior.position[axis]) - Fraction(self._stage.center[axis])
        return abs(offset) + Fraction(self._prior.reach)

    def _nodes(self) -> list[_Node]:
        """Grow the trees: four for all rotations, then one for each root of an outlier or claim."""
        stage, forest, roots = self._stage, self._stage.forest, self._stage.roots.cells()
        nodes = [_Node(Cell(face), may_lie_in_a_root=True) for face in range(4)]
        for outlier in stage.outliers.tolist():
            nodes += [_Node(root, supposed_right=frozenset([outlier])) for root in roots]
        for goal, (claimed_in, _) in enumerate(self._claims, start=1 + SIDES):
            nodes += [_Node(root, goal) for root in claimed_in]
        splits = forest.split_nodes, forest.split_axes, forest.split_positions
        for parent, axis, position in zip(*(some.tolist() for some in splits), strict=True):
            require(parent < len(nodes), "a cell is split before it is made")
            parts = nodes[parent].cell.split(axis, position)
            nodes += [replace(nodes[parent], cell=part) for part in parts]
        return nodes

    def _check_trees(self) -> None:
        stage, forest, nodes = self._stage, self._stage.forest, self._nodes()
        chart = Exact.of(stage.chart)
        require(has_positive_pivots(chart.transposed() @ chart), "a chart is not invertible")

        supports = defaultdict(list)
        for index, proof in zip(forest.closed_nodes.tolist(), forest.closing_proofs, strict=True):
            require(index < len(nodes), "a closed cell is out of range")
            node, goal = nodes[index], stage.multipliers.goals[proof]
            require(goal in (_NO_GOAL, node.goal), "a proof is of another claim")
            bound, _, owners = self._sum(proof)
            form = chart.transposed() @ quadratic_form(bound) @ chart
            require(is_negative_on(form, node.cell), "a proof does not hold on its cell")
            supports[index].append(owners - node.supposed_right)
        for group in supports.values():
            require(self._survives(group), "the outliers can void a cell's proofs")

        roots = stage.roots.cells()
        for index in set(range(len(nodes))) - set(forest.split_nodes.tolist()) - set(supports):
            node = nodes[index]
            is_in_a_root = node.may_lie_in_a_root and any(root.holds(node.cell) for root in roots)
            require(is_in_a_root, "a cell has no proof")


def _hull_table() -> Exact:
    """Return the 16 × 64 matrix that takes a form in (y, 1) to its values at the hull's corners."""
    columns = []
    for corner in product(_HULL, repeat=3):
        y, squares = zip(*corner, (1, 1), strict=True)
        products = np.outer(y, y).astype(float)
        np.fill_diagonal(products, squares)
        columns.append(products.ravel())
    return Exact.of(np.transpose(columns))


_HULL_TABLE = _hull_table()


def is_negative_on(form: Reals, cell: Cell) -> bool:
    """Return whether 64 Bernstein coefficients show aᵀ·form·a to be negative on the cell.

    With 2aᵢ = upperᵢ·(1 + yᵢ) + lowerᵢ·(1 - yᵢ), the form is affine in each pair (yᵢ, yᵢ²). So it
    is at most its largest value at the 64 combinations of the corners in `_HULL`.
    """
    lower, upper = ([*end[: cell.face], 1, *end[cell.face :]] for end in (cell.lower, cell.upper))
    axes, ones = np.delete(np.eye(4, 5), cell.face, axis=1), np.eye(4)[3]
    change = Exact.of(upper)[:, None] * (ones + axes) + Exact.of(lower)[:, None] * (ones - axes)
    values = (change.transposed() @ form @ change).reshape(16) @ _HULL_TABLE
    return bool((values.signs() < 0).all())


def _check_corners(point: PointRegion) -> None:
    lengths = np.linalg.norm(point.normals, axis=1)
    require((abs(lengths - 1) < 1e-9).all(), "a face's normal is not a unit vector")
    slack = point.offsets - Exact.of(point.normals) @ point.ellipsoid.center
    planes = Exact.concatenate([slack[:, None], -point.normals], axis=1)
    require(corners_within(planes, point.corners, point.ellipsoid), "an ellipsoid misses a corner")
