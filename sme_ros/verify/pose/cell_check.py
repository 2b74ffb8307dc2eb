"""The check of a proof by cells of rotations.

x is the anchor's position, from the centre of a stage's box.

Each claim is a goal that must be negative at every feasible pose. A proof adds to the goal a few
terms that are not negative there, chosen so that the position all but drops out. What is left of
the position is paid for with a box, and the rest is a quadratic form in the quaternion. If that
form is negative on a cell, so is the goal; and with no goal, no pose in the cell is feasible.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.verify.arithmetic import EPS, TINY, Reals
from sme_ros.verify.codec import require
from sme_ros.verify.containment import corners_within, sine_from_below
from sme_ros.verify.cover import CoverSearch
from sme_ros.verify.pose.cell_proof import (
    NOBODY,
    SIDES,
    CellProof,
    Cells,
    PointRegion,
    PoseRegion,
    Stage,
    owners_of_proofs,
    survive_outliers,
)
from sme_ros.verify.pose.chart import QUADRATICS
from sme_ros.verify.pose.cones import ALLOWANCE, ConeTable, norms

_FROM_PLANE = np.array([0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 0, 1, 2])
_FROM_POINT = np.array([0, 1, 2, 0, 1, 2, 0, 1, 2, 3, 3, 3, 3])
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).reshape(9, 3)
"""Takes a·bᵀ to a × b."""
_TRACE = np.eye(3).reshape(9, 1)
_SHEAR = 3 * (np.eye(9) + np.eye(9)[[0, 3, 6, 1, 4, 7, 2, 5, 8]]) - 2 * _TRACE * _TRACE.T
"""Takes a matrix to six times its symmetric part less its trace."""


@dataclass(frozen=True, eq=False)
class Prior:
    """What an earlier stage proved: ‖R - rotation‖₂ ≤ swing, and the anchor is within `reach` of
    `position`."""

    rotation: Reals
    swing: float
    position: Floats
    reach: float

    @classmethod
    def of(cls, region: PoseRegion, reals: type[Reals]) -> Prior | None:
        """From bounds on the rotation and the anchor."""
        if region.points[0] is None:
            return None
        ball, ellipsoid = region.rotation or RotationBall.unbounded(), region.points[0].ellipsoid
        scaled = _quadratics(ball.center_xyzw, reals)
        swing = (min(ball.radius, 2.0) + float((scaled[9:] - 1.0).magnitudes()[0])) * ALLOWANCE
        reach = float(ellipsoid.principal_axes()[0][0]) * ALLOWANCE
        prior = cls(scaled[:9].reshape(3, 3), swing, ellipsoid.center, reach)
        return prior if math.isfinite(reach) else None


def lengths(duals: Floats) -> Floats:
    """At least ‖(a, b)‖; and zero for (0, 0), so that an unused term rests on nothing."""
    a, b = duals[..., 0], duals[..., 1]
    return np.asarray(np.sqrt(a * a + b * b) * (1 + 4 * EPS) + TINY * ((a != 0) | (b != 0)))


class StageRows:
    """One table of all that a stage's proofs add up."""

    def __init__(self, stage: Stage, anchor: Floats, cones: ConeTable, prior: Prior | None) -> None:
        self._stage, self._anchor, self._cones = stage, anchor, cones
        self._reals = type(cones.maps)
        terms = stage.terms
        faces, face_points, balls, claims = self._claims()
        planes = [cones.maps[terms.cones].reshape(-1, 4), faces]
        points = [cones.points[terms.cones].repeat(3, axis=0), face_points]
        if len(terms.range_normals):
            planes.append(self._range_planes())
            points.append(np.zeros((len(terms.range_normals), 3)))
        rows = [self._box_goals(), *balls]
        rows.append(self._rows(self._reals.concatenate(planes), np.concatenate(points)))
        if len(terms.cut_cones):
            rows.append(self._cuts(prior))
        self._table = self._reals.concatenate(rows)

        first_cone = 1 + SIDES + len(balls)
        first_face = first_cone + 3 * len(terms.cones)
        first_plane = first_face + len(faces)
        claims = np.where(claims < 0, SIDES - claims, first_face + claims)
        self._goal_places = np.concatenate([np.arange(1 + SIDES), claims])
        # A plane is the z of a cone whose u and v are the row of zeros.
        self._term_places = np.zeros((len(terms), 3), np.intp)
        self._term_places[: len(terms.cones)] = np.arange(first_cone, first_face).reshape(-1, 3)
        self._term_places[len(terms.cones) :, 2] = np.arange(first_plane, self._table.shape[0])

    def lagrangians(self) -> Reals:
        """goal + Σ (‖(a, b)‖·z - a·u - b·v), which is at least the goal wherever the terms hold."""
        proofs = self._stage.multipliers
        duals, count = proofs.duals, len(proofs.goals)
        places = self._term_places.take(proofs.terms, axis=0).reshape(count, -1)
        weights = np.dstack([-duals, lengths(duals)]).reshape(count, -1)
        return self._table.mixed(
            np.column_stack([np.ones(count), weights]),
            np.column_stack([self._goal_places[proofs.goals], places]),
        )

    def _rows(self, planes: Reals, points: Floats) -> Reals:
        """plane·(R·point + t, 1), for each plane and its model point."""
        shift = np.eye(4)
        shift[3, :3] = self._stage.center
        arms = self._reals.of(np.column_stack([points, np.ones(len(points))]))
        arms -= np.append(self._anchor, 0.0)
        return (planes @ shift.T)[:, _FROM_PLANE] * arms[:, _FROM_POINT]

    def _box_goals(self) -> Floats:
        """No goal, and then ±xᵢ - half_widthᵢ."""
        rows = np.zeros((1 + SIDES, 13))
        rows[1::2, 10:], rows[2::2, 10:] = np.eye(3), -np.eye(3)
        rows[1:, 9] = -self._stage.half_widths.repeat(2)
        return rows

    def _claims(self) -> tuple[Floats, Floats, list[Reals], Indices]:
        """The half-spaces and their points, the balls' rows, and each claim's place among either:
        0, 1, ... or -1, -2, ..."""
        faces, points, balls, places = [np.zeros((0, 4))], [np.zeros((0, 3))], [], []
        count = 0
        for region in self._stage.regions:
            if region.rotation is not None:
                balls.append(self._ball_goal(region.rotation))
                places.append(-len(balls))
            for point, bound in zip(self._stage.points, region.points, strict=False):
                if bound is not None:
                    faces.append(np.column_stack([bound.normals, -bound.offsets]))
                    points.append(point[None].repeat(len(bound.offsets), axis=0))
                    places += range(count, count := count + len(bound.offsets))
        return np.concatenate(faces), np.concatenate(points), balls, np.array(places, np.intp)

    def _ball_goal(self, ball: RotationBall) -> Reals:
        """3 - 4·sin²(radius / 2) - ⟨C, R⟩, which is negative only within the ball about C."""
        sine = sine_from_below(ball.radius / 2)
        factors = np.diag([-1.0] * 9 + [3 - 4 * sine * sine + 8 * EPS] + [0.0] * 3)[:10]
        return _quadratics(ball.center_xyzw, self._reals)[None] @ factors

    def _range_planes(self) -> Floats:
        """‖n‖·max_range - n·t ≥ 0."""
        normals, limit = self._stage.terms.range_normals, self._cones.max_range
        require(limit is not None, "a proof uses the range, which has no limit")
        lengths = np.sqrt(np.square(normals).sum(axis=1)) * (1 + 8 * EPS) + TINY
        return np.column_stack([-normals, lengths * limit + TINY])

    def _cuts(self, prior: Prior | None) -> Reals:
        """Rows ≥ 0 that each sum one view's planes, and pay once for its camera's error.

        Let the planes have normals nᵢ, at arms yᵢ from the stated camera, and sum to S. With the
        camera off by δ metres and ε radians, the true planes give

            S ≤ δ·‖Σ nᵢ‖ + ε·‖m‖ + ε²·|⟨N, kkᵀ - I⟩|/2,    for m = Σ yᵢ × nᵢ and N = Σ nᵢyᵢᵀ,

        where k is the axis of the turn. ⟨N, kkᵀ - I⟩ is at most √(2/3)·‖shear of N‖ + 2·|tr N|/3.
        Over the prior, m and N are within D of their values m₀ and N₀ at its centre. So for any
        ν > 0, ‖m‖ ≤ 1/2ν + ν‖m‖²/2 ≤ 1/2ν + ν(D² - ‖m₀‖²)/2 + ν·m₀·m, which is affine in the pose.
        """
        cones, terms, cameras = self._cones, self._stage.terms, self._cones.cameras
        require(prior and cameras, "a cut has no earlier bound, or no camera's error, to rest on")
        assert prior is not None
        assert cameras is not None
        chosen, duals = terms.cut_cones, terms.cut_duals
        views = cones.views[chosen[:, 0]]
        require((cones.views[chosen] == views[:, None]).all(), "a cut mixes two views")
        metres, radians = cameras.metres[views], cameras.radians[views]
        eyes = self._reals.of(cameras.centers[views]) - self._stage.center

        weights = np.dstack([duals, -lengths(duals)]).reshape(-1, 1, 3)
        planes = (weights @ cameras.stated_maps[chosen.ravel()])[:, 0]
        each = self._rows(planes, cones.points[chosen.ravel()]).reshape(len(views), -1, 13)
        total = (np.ones((1, chosen.shape[1])) @ each)[:, 0]
        lever, force = total[:, :9].reshape(-1, 3, 3), total[:, 10:]

        arms = self._reals.of(prior.position) - cameras.centers[views]
        spread = (lever @ prior.rotation.transposed() + force[:, :, None] * arms[:, None]).reshape(
            -1, 9
        )
        moments = spread @ -_CROSS
        moment = moments.nearest
        drift = math.sqrt(2) * prior.swing * norms(total[:, :9]) + prior.reach * norms(force)
        drift = (drift + norms(moments - moment)) * ALLOWANCE
        size = np.sqrt(np.square(moment).sum(axis=1) + drift * drift) * ALLOWANCE + 1e-100
        # With ν = 1 / size the constant is at most ν·D² and a rounding error, which 3e-9·size
        # covers; so is the error of `turn`, since ‖m‖ ≤ 2·size.
        turn = (radians / size)[:, None] * moment
        paid = metres * norms(force) + radians * (drift * drift / size + 3e-9 * size + 1e-100)
        bending = norms(spread @ _SHEAR) / math.sqrt(54) + norms(spread @ _TRACE) * 2 / 3
        paid += radians * radians * (bending + math.sqrt(2) * drift) / 2

        # -turn·m is the same sum with each normal n changed by turn × n.
        twist = (turn @ _CROSS.T).reshape(-1, 3, 3).swapaxes(1, 2)
        extra = (twist @ force[:, :, None])[:, :, 0]
        constant = (extra * eyes) @ np.ones((3, 1)) + (paid * ALLOWANCE)[:, None]
        change = [-(twist @ lever).reshape(-1, 9), constant, -extra]
        return self._reals.concatenate(change, axis=1) - total


def _quadratics(quaternion: Floats, reals: type[Reals]) -> Reals:
    """The entries of |q|²·R, and then |q|²."""
    return (reals.of(quaternion[:, None]) * quaternion).reshape(16) @ QUADRATICS.T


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
