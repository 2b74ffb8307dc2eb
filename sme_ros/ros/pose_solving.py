"""What pose_node's worker processes run. They load no ROS."""

import itertools
from dataclasses import replace

import numpy as np

from sme_ros.pose.calibration import ConformalBound
from sme_ros.pose.camera import Camera
from sme_ros.pose.detection import Detection
from sme_ros.pose.enclose import enclose_pose
from sme_ros.pose.estimator import PoseEstimate, PoseEstimator


def prepare_estimator(estimator: PoseEstimator) -> PoseEstimator:
    """Solve for a cube, so that the first frame does not wait while tables are built."""
    cube = np.array(list(itertools.product((-0.1, 0.1), repeat=3)))
    pixels = cube[:, :2] / (1 + cube[:, 2:])
    enclose_pose(cube, pixels, 0.005, np.eye(3), estimator.effort, solver=estimator.solver)
    return estimator


def estimate_pose(
    estimator: PoseEstimator, detection: Detection, camera: Camera, bound: ConformalBound | None
) -> PoseEstimate:
    if bound is not None:
        estimator = estimator.with_calibrations({detection.model: bound})
    estimate = estimator.estimate(detection, camera)
    if estimate.result is None:
        return estimate
    # The proofs were checked here. The node publishes none, and they are slow to send.
    return replace(estimate, result=estimate.result.without_proofs())
