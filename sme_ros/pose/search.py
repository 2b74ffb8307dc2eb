"""The default search for bounds on a pose: which proofs to seek, and in which frames.

One view is bounded in its camera's frame and carried into the common one. Several views are bounded
together. Nothing here is trusted, since the gate verifies the certificate that comes out.
"""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.pose.cells import EFFORTS, CellEffort, CellProposal, Ending, StageSearch, Witnesses
from sme_ros.status import Status
from sme_ros.verify.pose.carrying import ViewProof, alone, from_view, prior_around
from sme_ros.verify.pose.certificate import PoseCertificate, PoseProblem
from sme_ros.verify.pose.conclusions import is_empty
from sme_ros.verify.pose.cones import ORIGIN
from sme_ros.verify.pose.positions import PositionBound
from sme_ros.verify.pose.views import MAX_VIEWS, PlacedKeypoints, views_of

_SECONDS_PER_KEYPOINT = 2e-6
"""Stating the problem takes this long, before the search can first look at the clock."""
_CARRYING = 1e-3
"""Carrying a view's bounds into the common frame takes about this many seconds."""
_SHORT_DEADLINE = 0.1
"""With fewer seconds left, one view is bounded first, since all together may give nothing."""
_QUICK_CHOICES = 10
_FAR = 1e3
"""If a camera is this many metres from the origin, positions are measured from the cameras."""
_MARGIN = 1.09
"""No view alone may give a radius or a mean semi-axis this many times smaller than the result's."""
_SEED_EFFORT = replace(EFFORTS["realtime"], point_tolerance=0.7, angle_tolerance=0.3)
_SPARE_SEEDS = 2
"""This many views may fail to give a seed before the search does without."""
_SINGLES_WITH_SCALE = 2
"""With an error of scale no witnesses show when to stop, so this many views are bounded alone."""


class PoseSearch:
    """The search for one certificate. `run` also leaves the `ending` and the `witnesses`."""

    def __init__(self, problem: PoseProblem, effort: CellEffort, stop: float) -> None:
        self._problem, self._effort, self._stop = problem, effort, stop
        self._views, self._scale_error = views_of(problem.measurements), problem.scale_error
        self._allows_bad_views = problem.measurements.max_bad_views > 0
        has_errors = any(self._scale_error or view.is_uncertain for view in self._views)
        self._may_carry = has_errors and not self._allows_bad_views
        self._parts: dict[str, Any] = {}
        self._joint = CellProposal(None, Ending.LATE)
        self._singles: list[ViewProof] = []
        self.ending, self.witnesses = Ending.LATE, Witnesses()

    def run(self) -> PoseCertificate:
        keypoints = len(self._problem.measurements) + 10 * len(self._views)
        if time.perf_counter() + _SECONDS_PER_KEYPOINT * keypoints >= self._stop:
            return self._certificate()
        if self._may_carry and len(self._views) == 1:
            certificate = self._bound_the_only_view()
            if not self._needs_more(certificate):
                return certificate
        elif self._may_carry and self._stop - time.perf_counter() < _SHORT_DEADLINE:
            index = self._most_promising(among=_QUICK_CHOICES)[0]
            if proof := self._bound_alone(index, self._problem.points, self._effort).proof:
                self._singles.append(ViewProof(index, proof))
        self._bound_together()
        return self._with_singles(self._certificate())

    def run_again_by_singles(self) -> PoseCertificate:
        """Do without the proof about all the views together, after the gate has refused it."""
        self._joint, self._parts, self.witnesses = CellProposal(None, self.ending), {}, Witnesses()
        return self._with_singles(self._certificate())

    def _certificate(self) -> PoseCertificate:
        singles = tuple(self._singles) or None
        return PoseCertificate.of_cells(
            self._problem, self._joint.proof, singles=singles, **self._parts
        )

    def _bound_alone(self, index: int, points: Floats, effort: CellEffort) -> CellProposal:
        budget = 0 if self._allows_bad_views else self._problem.max_outliers
        search = StageSearch(alone(self._views[index], self._scale_error), self._stop - _CARRYING)
        found = search.prove(budget, points, effort)
        self._stop = search.stop
        return found

    def _bound_the_only_view(self) -> PoseCertificate:
        [view], found = self._views, self._bound_alone(0, self._problem.points, self._effort)
        self._singles = [ViewProof(0, found.proof)] if found.proof else []
        certificate, self.ending = self._certificate(), found.ending
        poses, outer = found.witnesses.poses, certificate.translation
        self.witnesses = Witnesses.carried(poses, view, self._scale_error, outer)
        return certificate

    def _needs_more(self, certificate: PoseCertificate) -> bool:
        """Return whether the only view holds more information than its carried bounds use."""
        [view], limit = self._views, self._problem.measurements.max_range
        if certificate.status is Status.EMPTY:
            return False
        if limit is not None:
            position = PositionBound(certificate.translation)
            if math.hypot(*position.ellipsoid.center) + position.radius >= limit * (1 - 1e-12):
                return True
        lost_depths = self._scale_error and len(view.depths)
        return bool(lost_depths or (self._effort is EFFORTS["tight"] and view.is_uncertain))

    def _bound_together(self) -> None:
        measurements, budget = self._problem.measurements, self._problem.budget
        cameras, origin = [view.camera_pose[4:].tolist() for view in self._views], ORIGIN
        if any(math.hypot(*camera) > _FAR for camera in cameras):
            self._parts["origin"] = origin = np.median(cameras, axis=0)
        search = StageSearch(measurements, self._stop, origin, self._scale_error)
        found = search.prove(budget, self._problem.points, self._effort)
        if not found.proof and search.cones.cameras:
            # Cones that are widened for large errors fix no range, though the views themselves do.
            seeds = self._find_seeds(search.anchor)
            bounds = [from_view(x.cells, 1, self._views[x.view], self._scale_error) for x in seeds]
            if prior := prior_around(bounds, origin):
                found = search.prove(budget, self._problem.points, self._effort, prior)
                self._parts["seeds"] = seeds if found.proof else None
        self._joint, self.ending, self._stop = found, found.ending, search.stop
        # An error of scale, or a turn of a camera with a stereo offset, is allowed for generously.
        # The poses that the search then finds need not be feasible.
        turned = (view for view in self._views if view.rotation_error)
        if self._scale_error or any(view.keypoints.projection[:, 3].any() for view in turned):
            self.witnesses = Witnesses()
        else:
            self.witnesses = found.witnesses
            self.witnesses.poses[:, 4:] += origin

    def _find_seeds(self, anchor: Floats) -> tuple[ViewProof, ...]:
        """Bound the anchor roughly from single views, of which at least one must be right."""
        needed, seeds = self._problem.budget + 1 if self._allows_bad_views else 1, []
        for index in self._most_promising()[: needed + _SPARE_SEEDS]:
            proof = self._bound_alone(index, anchor[None], _SEED_EFFORT).proof
            if proof and not is_empty(proof) and proof.stages[-1].prior:
                seeds.append(ViewProof(index, proof))
            if len(seeds) == needed:
                return tuple(seeds)
        return ()

    def _with_singles(self, certificate: PoseCertificate) -> PoseCertificate:
        """Add each view that gives a smaller bound alone than all the views gave together."""
        # Every view's own bounds hold the witnesses, so none can beat bounds that hug them.
        volume, radius = self.witnesses.tightness(certificate.translation, certificate.rotation)
        if (volume < _MARGIN**3 and radius < _MARGIN) or not self._may_improve(certificate):
            return certificate
        for index in self._most_promising()[: _SINGLES_WITH_SCALE if self._scale_error else None]:
            is_done = any(single.view == index for single in self._singles)
            if is_done or _errors_exceed(self._views[index], certificate):
                continue
            if proof := self._bound_alone(index, self._problem.points, self._effort).proof:
                self._singles.append(ViewProof(index, proof))
                if _is_better(candidate := self._certificate(), certificate):
                    certificate = candidate
                else:
                    self._singles.pop()
            # If not even the most promising view fixes the rotation, the keypoints are collinear.
            if not (self._may_improve(certificate) and certificate.rotation.is_bounded):
                break
        return certificate

    def _may_improve(self, certificate: PoseCertificate) -> bool:
        has_time = time.perf_counter() < self._stop
        return self._may_carry and has_time and certificate.status is not Status.EMPTY

    def _most_promising(self, among: int = MAX_VIEWS) -> list[int]:
        """Order the last views by a guess at the radius that each would give alone."""

        def guess(index: int) -> float:
            image = self._views[index].keypoints
            if len(image) < 3:
                return math.inf
            blur = image.reaches.mean() / (image.pixels.std(axis=0).min() * math.sqrt(len(image)))
            return float(self._views[index].rotation_error + 3 * blur)

        return sorted(range(len(self._views))[-among:], key=guess)


def _errors_exceed(view: PlacedKeypoints, certificate: PoseCertificate) -> bool:
    """Return whether this camera's errors alone are about as large as the bounds."""
    position, shift = PositionBound(certificate.translation), view.position_error
    distance = max(math.dist(view.camera_pose[4:], position.ellipsoid.center) - position.radius, 0)
    semi_axis = (shift * (shift + distance * math.sin(min(view.rotation_error, 1))) ** 2) ** (1 / 3)
    return (
        _MARGIN * view.rotation_error >= certificate.rotation.radius
        and _MARGIN * semi_axis >= certificate.translation.mean_semi_axis
    )


def _is_better(new: PoseCertificate, old: PoseCertificate) -> bool:
    pairs = zip(new.positions, old.positions, strict=True)
    shrinks = any(ours.mean_semi_axis < 0.999 * theirs.mean_semi_axis for ours, theirs in pairs)
    return shrinks or new.rotation.radius < old.rotation.radius or new.status is Status.EMPTY
