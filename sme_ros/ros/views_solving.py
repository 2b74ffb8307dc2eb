"""What views_node's worker process runs. It loads no ROS."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from sme_ros.io.pose.reports import Inverse
from sme_ros.pose.estimator import PoseEstimator
from sme_ros.pose.fusion import FusedFrame, LocatedCapture, ViewFusion
from sme_ros.ros.pose_solving import detached, inverse_of, prepare_estimator


class ViewSolver:
    """Holds the kept views, which so never cross between the processes."""

    def __init__(self, fusion: ViewFusion, estimator: PoseEstimator) -> None:
        self._fusion, self._estimator, self._resets = fusion, prepare_estimator(estimator), 0

    def solve(
        self, group: Sequence[LocatedCapture], resets: int, options: Mapping[str, Any], invert: bool
    ) -> tuple[FusedFrame, list[Inverse | None]]:
        """`options` are the estimator's as they now stand. A new count of `resets` is a reset."""
        if resets != self._resets:
            self._fusion.reset()
            self._resets = resets
        frame = self._fusion.update(group, replace(self._estimator, **options))
        inverses = [inverse_of(each.estimate) if invert else None for each in frame.objects]
        objects = [replace(each, estimate=detached(each.estimate)) for each in frame.objects]
        return replace(frame, objects=objects), inverses
