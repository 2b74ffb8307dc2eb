"""The default search for bounds on a pose, by cells of rotations. Nothing here is trusted."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from sme_ros.arrays import Floats, Indices, Mask
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.solvers.native import load_native
from sme_ros.verify.pose.cell_proof import (
    CellProof,
    Forest,
    Multipliers,
    PointRegion,
    PoseRegion,
    Prior,
    Roots,
    Stage,
    Terms,
    cones_used,
)
from sme_ros.verify.pose.chart import rotation_matrices
from sme_ros.verify.pose.cones import ConeTable
from sme_ros.verify.pose.keypoints import Keypoints
from sme_ros.verify.pose.views import MultiViewInput


@dataclass(frozen=True)
class CellEffort:
    """Work is counted in the native search's own steps, of about 20 ns each."""

    point_tolerance: float
    """How far a corner of a polytope may lie outside the least ellipsoid, in its semi-axes."""
    angle_tolerance: float
    """How much larger than the least ball's the radius may be, as a fraction."""
    ample_work: int
    """For each point of a small problem. Beyond it, the point's bound is no longer refined."""
    most_work: int
    """For a whole call. Beyond it, what is not yet bounded is given up."""

    def rough(self) -> CellEffort:
        """For the first bounds with an uncertain camera, which serve only to sharpen its cuts."""
        return replace(self, point_tolerance=0.7, angle_tolerance=0.3)


EFFORTS = {
    "realtime": CellEffort(0.034, 0.022, 1_500_000, 150_000_000),
    "tight": CellEffort(0.0048, 0.004, 20_000_000, 400_000_000),
}


class Ending(Enum):
    """The values are those of native/cells/search.hpp."""

    PROVED = 0
    OPEN = 1
    """The cones leave the position free in some direction."""
    FEASIBLE = 2
    """Only emptiness was asked for, and the set is not empty."""
    LATE = 3
    TOO_HARD = 4


@dataclass(frozen=True, eq=False)
class StageOutcome:
    ending: Ending
    misfits: Indices
    """The owners, from the one that fits the least-squares pose worst."""
    work: int = 0
    stage: Stage | None = None
    feasible: Floats = field(default_factory=lambda: np.zeros((0, 7)))
    """Rows of a quaternion and the anchor's position."""
    least_volume: float = 0.0
    least_radius: float = 0.0
    """Of any bounds on the first point and on the rotation that hold `feasible`."""


class StageSearch:
    """The cones of one problem, ready to be searched in any subset."""

    def __init__(self, cones: ConeTable, stop: float) -> None:
        self.cones, self._start, self._stop = cones, time.perf_counter(), stop
        count = len(cones.points)
        self.anchor = cones.points.sum(axis=0) / max(count, 1)
        self._owners = int(cones.owners.max(initial=-1)) + 1
        self._table = np.empty((count, 17))
        self._table[:, :12] = cones.maps.reshape(-1, 12)
        self._table[:, 12:15] = cones.points - self.anchor
        self._table[:, 15], self._table[:, 16] = cones.owners, np.arange(count)

    def is_late(self, share: float = 1.0) -> bool:
        """Whether this share of the time has passed."""
        return time.perf_counter() - self._start >= share * (self._stop - self._start)

    def search(
        self,
        usable: Mask,
        budget: int,
        points: Floats,
        effort: CellEffort,
        prior: Prior | None = None,
        *,
        wants_modes: bool = False,
        wants_only_emptiness: bool = False,
    ) -> StageOutcome:
        """A stage that proves emptiness, or else some outliers, or else bounds on the points."""
        if self.is_late():
            return StageOutcome(Ending.LATE, np.zeros(0, np.intp))
        known = np.zeros((0, 14))
        if prior:
            turn = rotation_matrices(prior.rotation.center_xyzw)
            known = np.r_[turn.ravel(), prior.position, _swing(prior), prior.reach]
        found = load_native("_cells").search_stage(
            cones=self._table[usable & self._table[:, 8:12].any(axis=1)],
            owners=self._owners,
            outliers=min(budget, self._owners),
            points=np.concatenate([np.zeros((1, 3)), points]) - self.anchor,
            views=self._uncertain_views(usable) if prior else [],
            prior=known.reshape(-1, 14),
            max_range=self.cones.max_range or math.inf,
            wants_modes=wants_modes,
            wants_only_emptiness=wants_only_emptiness,
            seconds=self._stop - time.perf_counter(),
            **vars(effort),
        )
        ending = Ending(found["outcome"])
        if "chart" not in found:
            return StageOutcome(ending, found["misfits"], found["work"])
        self._stop -= found["seconds_to_verify"]
        stage = Stage(
            found["chart"],
            found["center"],
            found["half_widths"],
            Roots(*found["roots"]),
            found["outliers"],
            points,
            tuple(_region(*fields) for fields in found["regions"]),
            Terms(*found["rows"]),
            Multipliers(*found["proofs"]),
            Forest(*found["forest"]),
        )
        sizes = found["least_volume"], found["least_radius"]
        return StageOutcome(
            ending, found["misfits"], found["work"], stage, found["feasible"], *sizes
        )

    def _uncertain_views(self, usable: Mask) -> list[tuple[Floats, list[float], float, float]]:
        if (cameras := self.cones.cameras) is None:
            return []
        table = self._table.copy()
        table[:, :12] = cameras.stated_maps.reshape(-1, 12)
        order = np.flatnonzero(usable)[np.argsort(self.cones.views[usable], kind="stable")]
        counts = np.bincount(self.cones.views[usable], minlength=len(cameras.centers))
        parts = np.split(table[order], np.cumsum(counts)[:-1])
        errors = cameras.metres.tolist(), cameras.radians.tolist()
        views = zip(parts, cameras.centers.tolist(), *errors, strict=True)
        return [view for view in views if len(view[0]) and (view[2] or view[3])]


def _region(
    ball: tuple[Floats, float] | None, points: list[tuple[Floats, ...] | None]
) -> PoseRegion:
    bounds = tuple(_point_region(*fields) if fields else None for fields in points)
    return PoseRegion(RotationBall(*ball) if ball else None, bounds)


def _point_region(center: Floats, shape: Floats, *polytope: Floats) -> PointRegion | None:
    finite = np.isfinite(shape).all() and np.isfinite(center).all()
    return PointRegion(Ellipsoid(center, shape), *polytope) if finite else None  # type: ignore[arg-type]


_SECONDS_TO_STATE = 3e-6
"""For each keypoint, before the search can first look at the clock."""
_LONGEST_FIXED_CHECK = 4e-3
_MOST_ROUGH_STAGES = 5
_SHRINKING = 0.7
"""A rough stage that leaves more than this of the last one's size is the last."""
_MOST_TRIALS = 10
"""Of smaller sets of measurements, for a contradiction among fewer."""
_LIGHT_TRIAL = 2_000_000
"""The work allowed to each."""


@dataclass(frozen=True, eq=False)
class CellProposal:
    proof: CellProof | None
    ending: Ending
    feasible_poses: Floats
    least_volume: float
    least_radius: float
    """Of any bounds on the translation and on the rotation that hold `feasible_poses`."""


def search_by_cells(
    measurements: Keypoints | MultiViewInput,
    budget: int,
    points: Floats,
    effort: CellEffort,
    stop: float,
) -> CellProposal:
    """Bounds on the rotation and the points, or a contradiction among a few measurements."""
    views = len(measurements.views) if isinstance(measurements, MultiViewInput) else 0
    start = time.perf_counter()
    if start + _SECONDS_TO_STATE * (len(measurements) + 10 * views) >= stop:
        return CellProposal(None, Ending.LATE, np.zeros((0, 7)), 0.0, 0.0)
    cones = ConeTable.of(measurements)
    # Any check takes several times as long as that did, however short its proofs are.
    search = StageSearch(cones, stop - min(8 * (time.perf_counter() - start), _LONGEST_FIXED_CHECK))
    stages, last = _stages(search, np.ones(len(cones.points), bool), budget, points, effort)
    if _prove_empty(stages):
        stages = _fewer_in_conflict(search, stages, last.misfits, budget, effort)
    poses = last.feasible
    poses[:, 4:] -= rotation_matrices(poses[:, :4]) @ search.anchor
    is_worth_checking = last.stage and (_prove_empty(stages) or _bounds_anything(last.stage))
    proof = CellProof(search.anchor, tuple(stages)) if is_worth_checking else None
    return CellProposal(proof, last.ending, poses, last.least_volume, last.least_radius)


def _stages(
    search: StageSearch, usable: Mask, budget: int, points: Floats | None, effort: CellEffort
) -> tuple[list[Stage], StageOutcome]:
    """Take out the outliers that can be proved. Where cameras are uncertain, bound the anchor
    roughly until their cuts are sharp. Then bound the points or, with none, stop at a pose."""
    cones, anchor = search.cones, search.anchor[None]
    stages: list[Stage] = []
    prior, rough_stages = None, _MOST_ROUGH_STAGES if cones.cameras else 0
    while True:
        if rough_stages:
            outcome = search.search(usable, budget, anchor, effort.rough(), prior)
        elif points is None:
            outcome = search.search(
                usable, budget, anchor, effort, prior, wants_only_emptiness=True
            )
        else:
            outcome = search.search(usable, budget, points, effort, prior, wants_modes=True)
        if (stage := outcome.stage) is None:
            return [], outcome
        stages.append(stage)
        effort = replace(effort, most_work=effort.most_work - outcome.work)
        if len(stage.outliers):
            usable = usable & ~np.isin(cones.owners, stage.outliers)
            budget -= len(stage.outliers)
        elif rough_stages and stage.regions:
            earlier, prior = prior, Prior.of(stage.regions[0])
            again = _can_sharpen(cones, earlier, prior) and not search.is_late(share=0.2)
            rough_stages = rough_stages - 1 if again else 0
        else:
            return stages, outcome


def _can_sharpen(cones: ConeTable, earlier: Prior | None, prior: Prior | None) -> bool:
    """A cut pays for its camera's rotation error over the whole prior, so a smaller prior helps."""
    if prior is None or cones.cameras is None or not cones.cameras.radians.any():
        return False
    return (
        not earlier
        or min(prior.reach / earlier.reach, _swing(prior) / _swing(earlier)) < _SHRINKING
    )


def _swing(prior: Prior) -> float:
    return min(prior.rotation.radius, 2.0)


def _bounds_anything(stage: Stage) -> bool:
    return any(region.claims for region in stage.regions)


def _prove_empty(stages: list[Stage]) -> bool:
    return bool(stages) and not len(stages[-1].roots.faces)


def _fewer_in_conflict(
    search: StageSearch, stages: list[Stage], misfits: Indices, budget: int, effort: CellEffort
) -> list[Stage]:
    """The same contradiction among fewer views, or with one view, among fewer keypoints.

    The worst fitting come first. Take the shortest run of them that is found to conflict, and then
    try to do without each of its members.
    """
    cones = search.cones
    units = cones.views if cones.views.any() else cones.keypoints
    used = np.concatenate([cones_used(stage) for stage in stages])
    rank = np.full(cones.owners.max(initial=0) + 1, -1)  # proved outliers have none, and lead
    rank[misfits] = np.arange(len(misfits))
    worst_first = used[np.argsort(rank[cones.owners[used]], kind="stable")]
    suspects = list(dict.fromkeys(units[worst_first].tolist()))
    light, trials = replace(effort, most_work=_LIGHT_TRIAL), 0

    def conflicts(some: list[int]) -> bool:
        nonlocal stages, trials
        trials += 1
        if trials > _MOST_TRIALS / (1 + budget) or search.is_late():
            return False
        found, _ = _stages(search, np.isin(units, some), budget, None, light)
        stages = found if _prove_empty(found) else stages
        return _prove_empty(found)

    fewest = budget + (2 if cones.views.any() else 4)
    counts = [count for count in (fewest, fewest + 2, 2 * fewest + 2) if count < len(suspects)]
    suspects = next((suspects[:count] for count in counts if conflicts(suspects[:count])), suspects)
    for unit in suspects[::-1]:
        rest = [other for other in suspects if other != unit]
        if len(rest) >= fewest and conflicts(rest):
            suspects = rest
    return stages
