"""The check of a proof by cells of rotations.

Each claim is a goal that must be negative at every feasible pose. A proof adds to the goal a few
terms that are not negative there, chosen so that the position all but drops out. What is left of
the position is paid for with a box, and the rest is a quadratic form in the quaternion. If that
form is negative on a cell, so is the goal; and with no goal, no pose in the cell is feasible.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid
from sme_ros.verify.arithmetic import EPS, TINY, Reals
from sme_ros.verify.codec import require
from sme_ros.verify.containment import corners_within
from sme_ros.verify.cover import CoverSearch
from sme_ros.verify.pose.chart import QUADRATICS
from sme_ros.verify.pose.cones import ALLOWANCE, ConeTable
from sme_ros.verify.pose.forest import Cells
from sme_ros.verify.pose.rows import Prior, StageRows
from sme_ros.verify.pose.stage import SIDES, CellProof, PointRegion, Stage
from sme_ros.verify.pose.support import NOBODY, owners_of_proofs, survive_outliers

_CUBES = 4
_UNIT_BALL = Ellipsoid(np.zeros(3), np.eye(3))
_BATCH = 512
"""Cells at a time, which keeps their coefficients in the processor's cache."""


@dataclass(frozen=True, eq=False)
class Trees:
    """What each tree of a stage's forest shows. The first four are the cubes of all rotations."""

    faces: Indices
    boxes: Floats
    goals: Indices
    supposed_right: Indices
    """The owner whose being right a tree refutes, or NOBODY."""

    @classmethod
    def of(cls, stage: Stage) -> Trees:
        """Then come a tree for each root of each outlier, and of each claim of each region."""
        roots = stage.roots
        everywhere = np.arange(len(roots.faces))
        claimed_in = [everywhere] * len(stage.outliers)
        for mode, region in enumerate(stage.regions, start=-1):
            claimed_in += [
                everywhere if mode < 0 else everywhere[roots.modes == mode]
            ] * region.claims
        chosen = np.concatenate([everywhere[:0], *claimed_in])
        counts = [_CUBES, *map(len, claimed_in)]
        claims = np.arange(len(claimed_in) - len(stage.outliers))
        return cls(
            np.concatenate([np.arange(_CUBES), roots.faces[chosen]]),
            np.concatenate([_CUBE_BOXES, roots.boxes.reshape(-1, 2, 3)[chosen]]),
            np.concatenate([[0], 0 * stage.outliers, 1 + SIDES + claims]).repeat(counts),
            np.concatenate([[NOBODY], stage.outliers, 0 * claims + NOBODY]).repeat(counts),
        )


_CUBE_BOXES = np.ones((_CUBES, 2, 3)) * [[-1.0], [1.0]]


def check_cells(proof: CellProof, cones: ConeTable, budget: int) -> None:
    """Raise a CertificateError unless each stage's roots, outliers and regions hold for every pose
    that meets the cones of all but `budget` owners."""
    proof.check_form(len(cones.points), int(cones.owners.max(initial=-1)) + 1)
    wrong: list[int] = []
    prior, cover = None, CoverSearch()
    for stage in proof.stages:
        owners = owners_of_proofs(stage, cones) if budget else np.zeros((0, 1), np.intp)
        require(
            not wrong or not np.isin(wrong, np.append(owners, stage.outliers)).any(),
            "a stage uses what an earlier one proved wrong",
        )
        rows = StageRows(stage, proof.anchor, cones, prior)
        forms = _check_box(stage, rows, owners, budget - len(wrong), cover)
        _check_forest(stage, forms, owners, budget - len(wrong), cover)
        for region in stage.regions:
            for point in filter(None, region.points):
                require(_holds_polytope(point, type(forms)), "an ellipsoid misses a corner")

        wrong += stage.outliers.tolist()
        require(len(wrong) <= budget, "more outliers are named than the budget allows")
        if stage is not proof.stages[-1] and stage.regions:
            require(np.array_equal(stage.points[0], proof.anchor), "a stage bounds a stray point")
            prior = Prior.of(stage.regions[0], type(forms))


def _check_box(
    stage: Stage, rows: StageRows, owners: Indices, budget: int, cover: CoverSearch
) -> Reals:
    """Prove the box, and return each proof's form in the chart, with the position paid for.

    The box proves itself. If a feasible x lay on the box grown s > 1 times, a proof of that side
    would give s·half_width ≤ V + s·miss, where V + miss < half_width and miss < half_width.
    """
    goals = stage.multipliers.goals
    require(len(goals), "a stage has no proofs")
    sums = rows.lagrangians()
    reals = type(sums)
    misses = sums[:, 10:].magnitudes() @ stage.half_widths * ALLOWANCE + TINY
    paid = sums[:, :10] + misses[:, None] * np.eye(10)[9]

    of_box = np.flatnonzero((goals > 0) & (goals <= SIDES))
    sides, box_rows = goals[of_box] - 1, paid[of_box]
    turning = box_rows[:, :9].magnitudes().sum(axis=1) * ALLOWANCE
    require(
        (box_rows[:, 9] + turning).is_negative()
        and (misses[of_box] < stage.half_widths[sides // 2]).all()
        and np.bincount(sides, minlength=SIDES).all()
        and (not budget or survive_outliers(sides, owners[of_box], budget, cover)),
        "the box on the position does not follow from its proofs",
    )
    basis = stage.chart.T @ reals.of(QUADRATICS.reshape(10, 4, 4)) @ stage.chart
    require(basis[9].is_diagonally_dominant(), "a chart is not plainly invertible")
    return paid @ basis.reshape(10, 16)


def _check_forest(
    stage: Stage, forms: Reals, owners: Indices, budget: int, cover: CoverSearch
) -> None:
    trees = Trees.of(stage)
    cells = Cells.of(stage.forest, trees.faces, trees.boxes)
    nodes, proofs = stage.forest.closed_nodes, stage.forest.closing_proofs
    tree, goals = cells.trees[nodes], stage.multipliers.goals[proofs]
    require(((goals == 0) | (goals == trees.goals[tree])).all(), "a proof is of another claim")

    is_open = cells.is_leaf.copy()
    is_open[nodes] = False
    open_nodes = np.flatnonzero(is_open)
    require(
        (cells.trees[open_nodes] < _CUBES).all()
        and cells.are_within(open_nodes, stage.roots.faces, stage.roots.boxes),
        "a cell has no proof",
    )
    if budget:
        used = owners[proofs]
        used[used == trees.supposed_right[tree, None]] = NOBODY
        require(
            survive_outliers(nodes, used, budget, cover),
            f"{budget} outliers can void a cell's proofs",
        )
    for first in range(0, len(nodes), _BATCH):
        batch = slice(first, first + _BATCH)
        chosen = forms[proofs[batch]].reshape(-1, 4, 4)
        coefficients = cells.bernstein_coefficients(nodes[batch], chosen)
        require(coefficients.is_negative(), "a proof does not hold on its cell")


def _holds_polytope(point: PointRegion, reals: type[Reals]) -> bool:
    """In coordinates y, with x = center + root·y, where a thin polytope keeps its digits: its
    corners are in the unit ball, and that is in the ellipsoid."""
    shape = point.ellipsoid.shape
    root = np.triu(np.linalg.inv(np.linalg.cholesky(shape)).T)
    root *= 1 - 1e-6 - 8 * EPS * (abs(root.T) @ abs(shape) @ abs(root)).sum()
    change = np.eye(4)
    change[1:, 0], change[1:, 1:] = point.ellipsoid.center, root
    planes = reals.of(np.column_stack([point.offsets, -point.normals])) @ change
    return bool(
        root.diagonal().all()
        and (np.eye(3) - root.T @ reals.of(shape) @ root).is_diagonally_dominant()
        and corners_within(planes, point.corners, _UNIT_BALL)
    )
