"""What the worker processes of pose_node and views_node run. They load no ROS."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from sme_ros.io.pose.reports import Inverse
from sme_ros.model.camera import Camera
from sme_ros.model.detection import Detection
from sme_ros.model.pose_bound import PoseBound
from sme_ros.pose.enclose import enclose_pose
from sme_ros.pose.estimator import PoseEstimate, PoseEstimator
from sme_ros.pose.fusion import FusedFrame, LocatedCapture, ViewFusion

Answer = tuple[PoseEstimate, Inverse | None]

_BULKY = ("certificate", "feasible_poses")


def prepare_estimator(estimator: PoseEstimator) -> PoseEstimator:
    """Solve for a cube, so that the first frame does not wait while tables are built."""
    cube = np.array(list(itertools.product((-0.1, 0.1), repeat=3)))
    pixels = cube[:, :2] / (1 + cube[:, 2:])
    options: dict[str, Any] = {"solver": estimator.solver, "method": estimator.method}
    enclose_pose(cube, pixels, 0.005, np.eye(3), estimator.effort, deadline=1.0, **options)
    return estimator


def options_of(estimator: PoseEstimator) -> dict[str, Any]:
    """All but its models, which a worker holds already."""
    return {name: value for name, value in vars(estimator).items() if name != "models"}


def estimate_pose(
    estimator: PoseEstimator,
    options: Mapping[str, Any],
    detection: Detection,
    camera: Camera,
    invert: bool,
) -> Answer:
    estimate = PoseEstimator(estimator.models, **options).estimate(detection, camera)
    return detached(estimate), inverse_of(estimate) if invert else None


def inverse_of(estimate: PoseEstimate) -> Inverse | None:
    if estimate.result is None:
        return None
    inverse = PoseBound(estimate.result).inverse()
    return inverse.rotation, inverse.translation


def detached(estimate: PoseEstimate) -> PoseEstimate:
    """With the fields of its result as plain data, to be published by another process.

    The proofs were checked here, and are slow to send. Without them it is no `PoseSet`.
    """
    if estimate.result is None:
        return estimate
    kept = {name: value for name, value in vars(estimate.result).items() if name not in _BULKY}
    plain: Any = SimpleNamespace(**kept)
    return replace(estimate, result=plain)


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
