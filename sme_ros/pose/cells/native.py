"""One stage of a proof, from the native search."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from sme_ros.arrays import Floats, Indices, Mask
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.pose.cells.effort import CellEffort
from sme_ros.solvers.native import load_native
from sme_ros.verify.pose.cell_check import Prior
from sme_ros.verify.pose.cell_proof import (
    Forest,
    Multipliers,
    PointRegion,
    PoseRegion,
    Roots,
    Stage,
    Terms,
)
from sme_ros.verify.pose.cones import ConeTable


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
        self._table[:, :12] = cones.maps.nearest.reshape(-1, 12)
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
            known = np.r_[prior.rotation.nearest.ravel(), prior.position, prior.swing, prior.reach]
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
        table[:, :12] = cameras.stated_maps.nearest.reshape(-1, 12)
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
