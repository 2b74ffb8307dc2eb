"""All that can be proved of one set of keypoints, supposed right, in the time allowed."""

from __future__ import annotations

import time
from dataclasses import dataclass, field, replace
from operator import attrgetter

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.pose.degeneracy import share_a_ray
from sme_ros.pose.moments.bounds import PointBound, PoseProver, RotationBound
from sme_ros.pose.moments.cuts import cut_down
from sme_ros.pose.moments.effort import MomentEffort
from sme_ros.pose.moments.extremes import find_extremes, objectives_round, spread_of_objectives
from sme_ros.pose.moments.local import PoseFit
from sme_ros.relax import shapes
from sme_ros.sdp import Settings
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.pose.chart import PoseChart, positions_of
from sme_ros.verify.pose.moments import MomentCase, PoseStep
from sme_ros.verify.pose.polynomials import PoseStatement

_VERY_MANY_CONES = 30
_PAIRED_CONES = 7
"""Products of the less active cones change nothing, and no product helps the rotation."""
_LOOSE = 1.12
"""The proven ratio of volumes above which an ellipsoid is worth cutting down."""
_WIDE_STEPS = np.kron([[1], [-1]], np.diag([0.5, 0.5, 0.5, 0.05, 0.05, 0.2]))
_SIZE = attrgetter("size")


@dataclass(frozen=True, eq=False)
class Finding:
    """Verified proofs, and the shapes that they suggest."""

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


def refute(fit: PoseFit, effort: MomentEffort, settings: Settings) -> Finding | None:
    """A contradiction among the cones that fit worst, without a search for feasible poses."""
    worst = np.argsort(-fit.misfits, kind="stable")[: effort.cones]
    prover = _prover(fit, fit.model.poses(fit.outline()), worst, settings)
    return _emptiness(prover, 0) if prover else None


def investigate(fit: PoseFit, points: Floats, effort: MomentEffort, settings: Settings) -> Finding:
    """A contradiction, or bounds on the rotation and on each point, as far as they exist."""
    model, start = fit.model, time.perf_counter()
    places = (PointBound(),) * len(points)
    nothing = Finding(model.chart, places=places)
    far_off_fits = share_a_ray(model.keypoints, model.usable)
    if start >= settings.deadline or (far_off_fits and model.keypoints.max_range is None):
        return nothing
    extremes = find_extremes(fit, spread_of_objectives(fit), effort.search_steps, settings.deadline)
    feasible = model.poses(extremes.points)
    outline = feasible if len(feasible) >= 8 else np.vstack([feasible, model.poses(fit.outline())])
    count = effort.cones * (2 if len(model.usable) > _VERY_MANY_CONES else 1)
    prover = _prover(fit, outline, extremes.most_active(count), settings)
    if prover is None:
        return nothing
    if not len(feasible) and (empty := _emptiness(prover, effort.cones)):
        return empty

    # With products, the first two bounds take about eight times as long as this start did.
    now = time.perf_counter()
    paired = _PAIRED_CONES if now + 8 * (now - start) < settings.deadline else 0
    start_over = replace(nothing, feasible_poses=feasible)
    finding = _improved(start_over, prover, points, outline, paired)
    narrow = finding.chart.scales[0] < 0.2
    if not finding.places[0].ellipsoid or (narrow and not finding.turn.ball):
        # The set has parts that the search missed, such as another solution for three points.
        wider = np.vstack([outline, model.poses(fit.optima[0] + _WIDE_STEPS)])
        if again := _prover(fit, wider, extremes.most_active(count), settings):
            second = _improved(start_over, again, points, wider, paired)
            if second.places[0].ellipsoid:
                finding, prover, outline = second, again, wider
    if not (effort.refine and finding.places[0].ellipsoid):
        return finding
    # Order 3 needs the keypoints themselves to limit the range.
    if finer := None if far_off_fits else prover.at_order_three():
        finding = _improved(finding, finer, points, outline, effort.cones)
    for index, point in enumerate(points):
        finding = _cut_if_loose(finding, prover, fit, index, point, effort)
    return finding


def _improved(
    finding: Finding, prover: PoseProver, points: Floats, outline: Floats, paired: int
) -> Finding:
    """The finding with each of the prover's bounds that is smaller. The pose itself comes first."""
    fresh = (prover.bound_point(point, outline, paired) for point in points)
    translation, turn = next(fresh), prover.bound_rotation()
    both = zip(finding.places, [translation, *fresh], strict=True)
    places = tuple(min(pair, key=_SIZE) for pair in both)
    turn = min(finding.turn, turn, key=_SIZE)
    return Finding(prover.statement.chart, None, prover.reach, turn, places, finding.feasible_poses)


def _cut_if_loose(
    finding: Finding,
    prover: PoseProver,
    fit: PoseFit,
    index: int,
    point: Floats,
    effort: MomentEffort,
) -> Finding:
    """Look for more feasible poses round a point's ellipsoid; cut it down if they stay far off."""
    places = list(finding.places)
    ellipsoid = places[index].ellipsoid
    if ellipsoid is None or prover.is_late():
        return finding
    objectives = objectives_round(ellipsoid, fit.model.position_of(point))
    more = find_extremes(fit, objectives, effort.search_steps, prover.settings.deadline)
    feasible = np.vstack([finding.feasible_poses, fit.model.poses(more.points)])
    known = positions_of(point, feasible)
    if ellipsoid.mean_semi_axis**3 > _LOOSE * shapes.least_mean_semi_axis(known) ** 3:
        places[index] = min(places[index], cut_down(prover, point, ellipsoid, known), key=_SIZE)
    return replace(finding, feasible_poses=feasible, places=tuple(places))


def _prover(
    fit: PoseFit, outline: Floats, chosen: Indices, settings: Settings
) -> PoseProver | None:
    if time.perf_counter() >= settings.deadline or not np.isfinite(outline).all():
        return None
    chart = PoseChart.around(outline, fit.model.chart.anchor)
    if not chart.covers_every_pose(MidRad):
        return None
    return PoseProver(
        PoseStatement(fit.model.keypoints, chart, MidRad), fit.model.usable[chosen], settings
    )


def _emptiness(prover: PoseProver, paired: int) -> Finding | None:
    step = prover.contradiction(paired)
    return Finding(prover.statement.chart, step) if step else None
