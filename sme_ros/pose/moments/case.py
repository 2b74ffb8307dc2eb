"""All that can be proved of one set of keypoints, supposed right, in the time allowed."""

from __future__ import annotations

import time
from dataclasses import dataclass, field, replace
from operator import attrgetter

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.pose.degeneracy import share_a_ray
from sme_ros.pose.moments import tuning
from sme_ros.pose.moments.bounds import PointBound, PoseProver, RotationBound
from sme_ros.pose.moments.extremes import find_extremes
from sme_ros.pose.moments.local import PoseFit, chart_round
from sme_ros.solvers import Settings
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.pose.chart import PoseChart
from sme_ros.verify.pose.moments import MomentCase, PoseStatement, PoseStep

_SIZE = attrgetter("size")


@dataclass(frozen=True, eq=False)
class CaseBounds:
    """The proofs of one case, and the shapes that they suggest."""

    chart: PoseChart
    contradiction: PoseStep | None = None
    reach: PoseStep | None = None
    turn: RotationBound = field(default_factory=RotationBound)
    places: tuple[PointBound, ...] = ()
    feasible_poses: Floats = field(default_factory=lambda: np.zeros((0, 7)))

    @property
    def case(self) -> MomentCase:
        evidence = tuple(place.evidence for place in self.places)
        return MomentCase(self.chart, self.contradiction, self.reach, self.turn.step, evidence)


def bound_case(fit: PoseFit, points: Floats, effort: str, settings: Settings) -> CaseBounds:
    """A contradiction, or bounds on the rotation and on each point, as far as they exist."""
    model, start = fit.model, time.perf_counter()
    nothing = CaseBounds(model.chart, places=(PointBound(),) * len(points))
    if empty := _refute_misfit(fit, settings):
        return empty
    far_off_fits = share_a_ray(model.keypoints, model.usable)
    if settings.is_late() or (far_off_fits and model.keypoints.max_range is None):
        return nothing

    # Feasible poses at the set's edge choose the coordinates, and the cones that matter.
    extremes = find_extremes(fit, tuning.SEARCH_STEPS[effort], settings.deadline)
    feasible = model.poses(extremes.points)
    outline = feasible if len(feasible) >= 8 else np.vstack([feasible, model.poses(fit.outline())])
    cones = extremes.most_active(tuning.CONES * (2 if len(model.usable) > tuning.MANY_CONES else 1))
    prover = _prover(fit, outline, cones, settings)
    if prover is None:
        return nothing
    if not len(feasible) and (empty := _refute(prover, tuning.CONES)):
        return empty

    # Order 2, and again in a wider chart if the set has parts that the local search missed.
    in_haste = settings.is_late(tuning.PRODUCTS_COST * (time.perf_counter() - start))
    paired = 0 if in_haste else tuning.PAIRED_CONES
    found = _improved(nothing, prover, points, outline, paired)
    if _misses_a_part(found):
        wider = np.vstack([outline, model.poses(fit.optima[0] + tuning.WIDE_STEPS)])
        if again := _prover(fit, wider, cones, settings):
            second = _improved(nothing, again, points, wider, paired)
            if second.places[0].ellipsoid:
                found, prover, outline = second, again, wider

    # Order 3, which needs the keypoints themselves to limit the range.
    refine = effort == "tight" and found.places[0].ellipsoid and not far_off_fits
    if refine and (finer := prover.at_order_three()):
        found = _improved(found, finer, points, outline, tuning.CONES)
    return replace(found, feasible_poses=feasible)


def _refute_misfit(fit: PoseFit, settings: Settings) -> CaseBounds | None:
    """If even the least squares are over one a cone, a contradiction among the worst cones."""
    if not fit.misfits.sum() > len(fit.misfits):
        return None
    worst = np.argsort(-fit.misfits, kind="stable")[: tuning.CONES]
    prover = _prover(fit, fit.model.poses(fit.outline()), worst, settings)
    return _refute(prover, 0) if prover else None


def _refute(prover: PoseProver, paired: int) -> CaseBounds | None:
    step = prover.contradiction(paired)
    return CaseBounds(prover.statement.chart, step) if step else None


def _misses_a_part(found: CaseBounds) -> bool:
    """Such as another solution for three points: a bound failed that should not have."""
    narrow = found.chart.scales[0] < tuning.NARROW_TURN
    return not found.places[0].ellipsoid or (narrow and not found.turn.ball)


def _improved(
    found: CaseBounds, prover: PoseProver, points: Floats, outline: Floats, paired: int
) -> CaseBounds:
    """With each of the prover's bounds that is smaller. The pose itself is bounded first."""
    fresh = (prover.bound_point(point, outline, paired) for point in points)
    translation, turn = next(fresh), prover.bound_rotation()
    both = zip(found.places, [translation, *fresh], strict=True)
    places = tuple(min(pair, key=_SIZE) for pair in both)
    turn = min(found.turn, turn, key=_SIZE)
    return CaseBounds(prover.statement.chart, None, prover.reach, turn, places)


def _prover(
    fit: PoseFit, outline: Floats, chosen: Indices, settings: Settings
) -> PoseProver | None:
    if settings.is_late() or not np.isfinite(outline).all():
        return None
    chart = chart_round(outline, fit.model.chart.anchor)
    if not chart.covers_every_pose(MidRad):
        return None
    statement = PoseStatement(fit.model.keypoints, chart, MidRad)
    return PoseProver(statement, fit.model.usable[chosen], settings)
