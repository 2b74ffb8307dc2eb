"""What the worker processes of pose_node and views_node run.

A worker answers with finished messages. The node's own process serves every worker, so it is left
only to count and to publish, and a certificate stays in the process that verified it.
"""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sme_ros.io.pose.messages import (
    pose_report_message,
    pose_set_message,
    pose_with_covariance_message,
)
from sme_ros.model.camera import Camera
from sme_ros.model.detection import Detection
from sme_ros.model.pose_bound import PoseBound
from sme_ros.pose.enclose import enclose_pose
from sme_ros.pose.estimator import PoseEstimate, PoseEstimator
from sme_ros.pose.fit import best_fit
from sme_ros.pose.fusion import (
    CameraRig,
    FusedEstimate,
    FusedFrame,
    LocatedCapture,
    ViewFusion,
    ViewPolicy,
)
from sme_ros.ros.base.topics import make
from sme_ros.ros.pose.queries import PoseQuery, Reply, reply_to


class Demand(NamedTuple):
    """What to build for a frame beside its bounds, since somebody subscribes to it.

    `poses` are for /tf and poses/. `estimates` are the library's own results, which are slow to
    send, for a picture. `queries` come from the action's goals and from `verified_pose`.
    """

    reports: bool
    poses: bool
    best_fit: bool
    inverse: bool
    estimates: bool
    queries: Sequence[PoseQuery]


class Answer(NamedTuple):
    """What a node counts and publishes for one object. A part that was not demanded is None.

    `bounds` is a PoseSet message, `report` a PoseReport, and each pose a PoseWithCovariance.
    `dropped`, `unseen` and `outliers` are numbers of keypoints.
    """

    bounds: Any
    warnings: tuple[str, ...]
    dropped: int
    unseen: int
    outliers: int
    report: Any
    pose: Any
    inverse_pose: Any
    estimate: PoseEstimate | None
    replies: list[Reply]


class FusedAnswers(NamedTuple):
    """The answers for one moment, and the `replies` that rest on other views than they do."""

    answers: list[Answer]
    replies: list[Reply]
    incidents: Sequence[tuple[str, str]]
    counts: Counter[str]
    frame: FusedFrame | None


def answer_for(fused: FusedEstimate, demand: Demand, *, combines_views: bool = False) -> Answer:
    """Build what is demanded. The estimate from a single image is a fused one with no views."""
    estimate, result = fused.estimate, fused.estimate.result
    bounds = pose_set_message(make, estimate)
    inverse = pose = inverse_pose = None
    if result and demand.inverse and (demand.reports or demand.poses):
        inverse = PoseBound(result).inverse()
    if result and demand.poses:
        is_yes = estimate.verdict is not None and estimate.verdict.within
        fit = best_fit(result) if demand.best_fit and not is_yes else None
        pose = pose_with_covariance_message(make, result, fit)
        inverse_pose = pose_with_covariance_message(make, inverse) if inverse else None
    replies = (reply_to(query, fused, combines_views=combines_views) for query in demand.queries)
    return Answer(
        bounds,
        estimate.warnings,
        dropped=len(estimate.dropped),
        unseen=len(estimate.unseen),
        outliers=len(estimate.outliers),
        report=pose_report_message(make, fused, bounds, inverse) if demand.reports else None,
        pose=pose,
        inverse_pose=inverse_pose,
        estimate=estimate if demand.estimates else None,
        replies=list(filter(None, replies)),
    )


def refusal(detection: Detection, reason: str, demand: Demand) -> Answer:
    """Build the INVALID answer for a detection that was not solved."""
    return answer_for(FusedEstimate(PoseEstimate(detection, None, reason)), demand)


def fused_answers(
    frame: FusedFrame, demand: Demand, *, combines_views: bool = False
) -> FusedAnswers:
    answers = [answer_for(fused, demand, combines_views=combines_views) for fused in frame.objects]
    return FusedAnswers(
        answers, [], frame.incidents, frame.counts, frame if demand.estimates else None
    )


def prepare_estimator(estimator: PoseEstimator) -> PoseEstimator:
    """Solve for a cube, so that the first frame does not wait while tables are built."""
    cube = np.array(list(itertools.product((-0.1, 0.1), repeat=3)))
    pixels = cube[:, :2] / (1 + cube[:, 2:])
    options: dict[str, Any] = {"solver": estimator.solver, "method": estimator.method}
    enclose_pose(cube, pixels, 0.005, np.eye(3), estimator.effort, deadline=1.0, **options)
    return estimator


def options_of(estimator: PoseEstimator) -> dict[str, Any]:
    """Return the estimator's fields except for its models, which a worker holds already."""
    return {name: value for name, value in vars(estimator).items() if name != "models"}


def estimate_pose(
    estimator: PoseEstimator,
    options: Mapping[str, Any],
    demand: Demand,
    detection: Detection,
    camera: Camera,
) -> Answer:
    """Bound one object in one image. This is the job of pose_node's workers."""
    estimate = replace(estimator, **options).estimate(detection, camera)
    return answer_for(FusedEstimate(estimate), demand)


class Reset(NamedTuple):
    """How many resets there have been, and the stamp up to which the last one discards images."""

    number: int = 0
    stamp: int | None = None


class ViewSolver:
    """The state of views_node's worker. The kept views never leave its process.

    A goal that may use no view from before it keeps views of its own, so no other result changes.
    """

    def __init__(
        self, rig: CameraRig, policy: ViewPolicy, max_objects: int, estimator: PoseEstimator
    ) -> None:
        self._new_fusion = partial(ViewFusion, rig, policy, max_objects)
        self._keeps_views = policy.keep_views > 0
        self._combines_views = self._keeps_views or len(rig.cameras) > 1
        self._estimator, self._reset = prepare_estimator(estimator), Reset()
        self._fusions: dict[int | None, ViewFusion] = {}  # The key is a query's id, if any.

    def solve(
        self,
        options: Mapping[str, Any],
        demand: Demand,
        group: Sequence[LocatedCapture],
        reset: Reset,
    ) -> FusedAnswers:
        """Bound the objects of one moment. A new `reset` forgets the kept views first."""
        estimator = replace(self._estimator, **options)
        apart = [query for query in demand.queries if self._keeps_views and query.new_views_only]
        kept = self._fusions if reset.number == self._reset.number else {}
        self._fusions, self._reset = {}, reset
        for key in (None, *(query.id for query in apart)):
            self._fusions[key] = kept.get(key) or self._fusion_after(reset)
        shared = demand._replace(queries=[query for query in demand.queries if query not in apart])
        frame = self._fusions[None].update(group, estimator)
        solved = fused_answers(frame, shared, combines_views=self._combines_views)
        for query in apart:
            own = self._fusions[query.id].update([_only(query, each) for each in group], estimator)
            replies = (reply_to(query, fused, combines_views=True) for fused in own.objects)
            solved.replies.extend(filter(None, replies))
        return solved

    def _fusion_after(self, reset: Reset) -> ViewFusion:
        fusion = self._new_fusion()
        fusion.reset(reset.stamp)
        return fusion


def _only(query: PoseQuery, located: LocatedCapture) -> LocatedCapture:
    """Return the capture without the objects that the query is not about."""
    detections = list(filter(query.is_about, located.capture.detections))
    return replace(located, capture=replace(located.capture, detections=detections))
