"""What the worker processes of pose_node and views_node run.

A worker answers with finished messages. The node's own process serves every worker, so it is left
only to count and to publish, and a certificate stays in the process that verified it.
"""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sme_ros.io.pose.messages import pose_set_message, pose_with_covariance_message
from sme_ros.io.pose.reports import pose_report_message
from sme_ros.model.camera import Camera
from sme_ros.model.detection import Detection
from sme_ros.model.pose_bound import PoseBound
from sme_ros.pose.enclose import enclose_pose
from sme_ros.pose.estimator import PoseEstimate, PoseEstimator
from sme_ros.pose.fusion import FusedEstimate, FusedFrame, LocatedCapture, ViewFusion
from sme_ros.ros.base.topics import make


@dataclass(frozen=True)
class Demand:
    """What to build for a frame beside its bounds, since somebody subscribes to it.

    Attributes:
        reports: The PoseReport messages.
        poses: The poses for /tf and `poses/`.
        inverse: The bounds on the inverse pose, in each of those two that is built.
        estimates: The library's own results, for a picture. They are slow to send.
    """

    reports: bool = False
    poses: bool = False
    inverse: bool = False
    estimates: bool = False


@dataclass(frozen=True)
class Answer:
    """What a node counts and publishes for one object. A part that was not demanded is None.

    Attributes:
        bounds: The PoseSet message.
        warnings: Doubts about the assumptions, which are in the reason too.
        dropped: The number of keypoints beyond the lens model's field.
        unseen: The number of keypoints that the detector marked as not seen.
        outliers: The number of keypoints that are proved wrong.
        report: The PoseReport message.
        pose: A PoseWithCovariance message, if the pose is bounded.
        inverse_pose: The same for the inverse pose.
        estimate: The library's result.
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


@dataclass(frozen=True)
class FusedAnswers:
    """What views_node counts and publishes for one moment. `frame` is there only for a picture."""

    answers: list[Answer]
    incidents: Sequence[tuple[str, str]] = ()
    counts: Counter[str] = field(default_factory=Counter)
    frame: FusedFrame | None = None


def answer_for(fused: FusedEstimate, demand: Demand) -> Answer:
    """Build what is demanded. The estimate from a single image is a fused one with no views."""
    estimate, result = fused.estimate, fused.estimate.result
    bounds = pose_set_message(make, estimate)
    inverse = pose = inverse_pose = None
    if result and demand.inverse and (demand.reports or demand.poses):
        inverse = PoseBound(result).inverse()
    if result and demand.poses:
        pose = pose_with_covariance_message(make, result)
        inverse_pose = pose_with_covariance_message(make, inverse) if inverse else None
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
    )


def refusal(detection: Detection, reason: str, demand: Demand) -> Answer:
    """Build the INVALID answer for a detection that was not solved."""
    return answer_for(FusedEstimate(PoseEstimate(detection, None, reason)), demand)


def fused_answers(frame: FusedFrame, demand: Demand) -> FusedAnswers:
    answers = [answer_for(fused, demand) for fused in frame.objects]
    return FusedAnswers(answers, frame.incidents, frame.counts, frame if demand.estimates else None)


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


class ViewSolver:
    """The state of views_node's worker. The kept views never leave its process."""

    def __init__(self, fusion: ViewFusion, estimator: PoseEstimator) -> None:
        self._fusion, self._estimator, self._resets = fusion, prepare_estimator(estimator), 0

    def solve(
        self,
        options: Mapping[str, Any],
        demand: Demand,
        group: Sequence[LocatedCapture],
        resets: int,
    ) -> FusedAnswers:
        """Bound the objects of one moment. A new count of `resets` forgets the kept views first."""
        if resets != self._resets:
            self._fusion.reset()
            self._resets = resets
        frame = self._fusion.update(group, replace(self._estimator, **options))
        return fused_answers(frame, demand)
