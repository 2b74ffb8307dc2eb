"""The search for one proof by cells of rotations, stage by stage. Nothing here is trusted."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from sme_ros.arrays import Floats, Indices, Mask
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.solvers.native import load_native
from sme_ros.verify.pose.carrying import optical_center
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
from sme_ros.verify.pose.cones import ALL_OWNERS, ORIGIN, ConeTable
from sme_ros.verify.pose.views import Measurements, PlacedKeypoints, views_of

_FIXED_CHECK_SECONDS = 4e-4
"""Verifying a proof takes about this long, however short it is."""
_MAX_ROUGH_STAGES = 6
_SHRINKING = 0.8
"""A rough stage that leaves more than this fraction of the prior's reach is the last."""
_MAX_TRIALS = 10
"""At most this many smaller sets of measurements are searched for a contradiction."""
_WORK_PER_TRIAL = 2_000_000


@dataclass(frozen=True)
class CellEffort:
    """How hard to search. Work is counted in the native search's own steps, of about 20 ns each.

    Attributes:
        point_tolerance: How far a polytope's corner may lie outside the least ellipsoid, as a
            fraction of its semi-axes.
        angle_tolerance: The fraction by which the radius may exceed that of the least ball.
        ample_work: The work for one point of a small problem, after which refinement stops.
        most_work: The work for a whole proof, after which the search gives up.
    """

    point_tolerance: float
    angle_tolerance: float
    ample_work: int
    most_work: int


EFFORTS = {
    "realtime": CellEffort(0.034, 0.022, 1_500_000, 150_000_000),
    "tight": CellEffort(0.0048, 0.004, 20_000_000, 400_000_000),
}


class Ending(Enum):
    """How a stage ended. The values are those of native/cells/search.hpp."""

    PROVED = 0
    OPEN = 1
    """The cones leave the position free in some direction."""
    FEASIBLE = 2
    """Only emptiness was asked for, and the set is not empty."""
    LATE = 3
    TOO_HARD = 4


class _Aim(Enum):
    """What a stage should prove. The values are those of native/cells/search.hpp."""

    FINAL = 0
    ROUGH = 1
    ROUGH_IF_USEFUL = 2
    EMPTINESS = 3


@dataclass(frozen=True, eq=False)
class Witnesses:
    """Feasible poses, and lower limits on the size of any bounds that hold them all."""

    poses: Floats = field(default_factory=lambda: np.zeros((0, 7)))
    least_volume: float = 0.0
    least_radius: float = 0.0

    @classmethod
    def carried(
        cls, poses: Floats, view: PlacedKeypoints, scale_error: float, outer: Ellipsoid
    ) -> Witnesses:
        """Take a view's own poses into the common frame, and as far out as the errors allow."""
        if not outer.is_bounded:
            return cls()
        errors = view.position_error, view.rotation_error, scale_error
        given = poses, view.camera_pose, optical_center(view), *errors, outer.center, outer.shape
        return cls(*load_native("_cells").carry_witnesses(*given))

    def tightness(self, translation: Ellipsoid, rotation: RotationBall) -> tuple[float, float]:
        radius = rotation.radius if rotation.is_bounded else math.inf
        return (
            translation.volume / self.least_volume if self.least_volume else math.inf,
            radius / self.least_radius if self.least_radius else math.inf,
        )


@dataclass(frozen=True, eq=False)
class CellProposal:
    proof: CellProof | None
    ending: Ending
    witnesses: Witnesses = field(default_factory=Witnesses)


@dataclass(frozen=True, eq=False)
class _Outcome:
    """What one stage found. `misfits` are the owners, from the one that fits worst."""

    ending: Ending
    misfits: Indices
    work: int = 0
    stage: Stage | None = None
    is_rough: bool = False
    witnesses: Witnesses = field(default_factory=Witnesses)


class StageSearch:
    """The cones of one problem, ready to be searched until the time `stop`."""

    def __init__(
        self,
        measurements: Measurements,
        stop: float,
        origin: Floats = ORIGIN,
        scale_error: float = 0.0,
    ) -> None:
        self._start, self.stop = time.perf_counter(), stop - _FIXED_CHECK_SECONDS
        images = (view.keypoints.model_points for view in views_of(measurements))
        points = np.concatenate([np.zeros((0, 3)), *images])
        self.anchor, self._origin = points.sum(axis=0) / max(len(points), 1), origin
        self.cones = ConeTable.of(
            measurements, anchor=self.anchor, origin=origin, scale_error=scale_error
        )
        stretch = scale_error * math.hypot(*self.anchor)
        self._max_range = (self.cones.max_range or math.inf) + stretch

    def prove(
        self, budget: int, points: Floats, effort: CellEffort, prior: Prior | None = None
    ) -> CellProposal:
        """Seek bounds on the rotation and the points, or a contradiction among few measurements."""
        everything, budget = np.ones(len(self.cones.points), bool), min(budget, ALL_OWNERS)
        stages, last = self._stages(everything, budget, points, effort, prior)
        if _prove_empty(stages):
            if not prior:
                stages = self._fewer_in_conflict(stages, last.misfits, budget, effort)
        elif not (last.stage and any(region.claims for region in last.stage.regions)):
            return CellProposal(None, last.ending)
        return CellProposal(CellProof(self.anchor, tuple(stages)), last.ending, last.witnesses)

    def _is_late(self, share: float = 1.0) -> bool:
        """Return whether this share of the time has passed."""
        return time.perf_counter() - self._start >= share * (self.stop - self._start)

    def _stages(
        self,
        usable: Mask,
        budget: int,
        points: Floats | None,
        effort: CellEffort,
        prior: Prior | None = None,
    ) -> tuple[list[Stage], _Outcome]:
        """Remove the outliers that can be proved, and then bound the points.

        Where cameras are uncertain, the anchor is first bounded roughly until their cuts are sharp.
        With no points, the search stops at the first feasible pose.
        """
        stages: list[Stage] = []
        rough_stages = _MAX_ROUGH_STAGES if self.cones.cameras else 0
        while True:
            if not rough_stages:
                aim = _Aim.EMPTINESS if points is None else _Aim.FINAL
            else:
                aim = _Aim.ROUGH if points is None or prior is None else _Aim.ROUGH_IF_USEFUL
            outcome = self._stage(usable, budget, points, effort, prior, aim)
            if (stage := outcome.stage) is None:
                return [], outcome
            stages.append(stage)
            effort = replace(effort, most_work=effort.most_work - outcome.work)
            if len(stage.outliers):
                usable = usable & ~np.isin(self.cones.owners, stage.outliers)
                budget -= len(stage.outliers)
            elif outcome.is_rough:
                earlier, prior = prior, stage.prior or prior
                shrinks = prior and (not earlier or prior.reach < _SHRINKING * earlier.reach)
                rough_stages = rough_stages - 1 if shrinks and not self._is_late(0.2) else 0
            else:
                return stages, outcome

    def _stage(
        self,
        usable: Mask,
        budget: int,
        points: Floats | None,
        effort: CellEffort,
        prior: Prior | None,
        aim: _Aim,
    ) -> _Outcome:
        """Seek a stage that proves emptiness, or else some outliers, or else bounds."""
        if self._is_late():
            return _Outcome(Ending.LATE, np.zeros(0, np.intp))
        points = self.anchor[None] if points is None else points
        found = load_native("_cells").search_stage(
            table=self.cones,
            usable=usable,
            anchor=self.anchor,
            origin=self._origin,
            outliers=budget,
            points=points,
            prior=prior,
            max_range=self._max_range,
            aim=aim.value,
            seconds=self.stop - time.perf_counter(),
            **vars(effort),
        )
        progress = Ending(found["outcome"]), found["misfits"], found["work"]
        if "chart" not in found:
            return _Outcome(*progress)
        self.stop -= found["seconds_to_verify"]
        stage = Stage(
            found["chart"],
            found["center"],
            found["half_widths"],
            Roots(*found["roots"]),
            found["outliers"],
            self.anchor[None] if found["is_rough"] else points,
            tuple(_region(*fields) for fields in found["regions"]),
            Terms(*found["rows"]),
            Multipliers(*found["proofs"]),
            Forest(*found["forest"]),
        )
        return _Outcome(*progress, stage, found["is_rough"], Witnesses(*found["witnesses"]))

    def _fewer_in_conflict(
        self, stages: list[Stage], misfits: Indices, budget: int, effort: CellEffort
    ) -> list[Stage]:
        """Seek the same contradiction among fewer views or, with one view, fewer keypoints.

        Those that fit worst come first. Take the shortest run of them that is found to conflict,
        and then try to do without each of its members.
        """
        cones = self.cones
        units = cones.views if cones.views.any() else cones.keypoints
        used = np.concatenate([cones_used(stage) for stage in stages])
        rank = np.full(cones.owners.max(initial=0) + 1, -1)  # Proved outliers come first.
        rank[misfits] = np.arange(len(misfits))
        worst_first = used[np.argsort(rank[cones.owners[used]], kind="stable")]
        suspects = list(dict.fromkeys(units[worst_first].tolist()))
        light, trials = replace(effort, most_work=_WORK_PER_TRIAL), 0

        def conflicts(some: list[int]) -> bool:
            nonlocal stages, trials
            trials += 1
            if trials > _MAX_TRIALS / (1 + budget) or self._is_late():
                return False
            found, _ = self._stages(np.isin(units, some), budget, None, light)
            stages = found if _prove_empty(found) else stages
            return _prove_empty(found)

        fewest = budget + (2 if cones.views.any() else 4)
        runs = (suspects[:n] for n in (fewest, fewest + 2, 2 * fewest + 2) if n < len(suspects))
        suspects = next(filter(conflicts, runs), suspects)
        for unit in suspects[::-1]:
            rest = [other for other in suspects if other != unit]
            if len(rest) >= fewest and conflicts(rest):
                suspects = rest
        return stages


def _region(
    ball: tuple[Floats, float] | None, points: list[tuple[Floats, ...] | None]
) -> PoseRegion:
    bounds = tuple(_point_region(*fields) if fields else None for fields in points)
    return PoseRegion(RotationBall(*ball) if ball else None, bounds)


def _point_region(center: Floats, shape: Floats, *polytope: Floats) -> PointRegion | None:
    finite = np.isfinite(shape).all() and np.isfinite(center).all()
    return PointRegion(Ellipsoid(center, shape), *polytope) if finite else None  # type: ignore[arg-type]


def _prove_empty(stages: list[Stage]) -> bool:
    return bool(stages) and not len(stages[-1].roots.faces)
