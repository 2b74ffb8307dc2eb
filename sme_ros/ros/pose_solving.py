"""What pose_node's worker processes run. They load no ROS."""

from importlib import import_module

from sme_ros.pose.calibration import ConformalBound
from sme_ros.pose.camera import Camera
from sme_ros.pose.detection import Detection
from sme_ros.pose.estimator import PoseEstimate, PoseEstimator
from sme_ros.sdp import check_solver


def prepare_estimator(estimator: PoseEstimator) -> PoseEstimator:
    """Load the solver now, so that the first frame does not wait for it."""
    import_module("sme_ros.pose.enclose")
    check_solver(estimator.solver)
    return estimator


def estimate_pose(
    estimator: PoseEstimator, detection: Detection, camera: Camera, bound: ConformalBound | None
) -> PoseEstimate:
    if bound is not None:
        estimator = estimator.with_calibrations({detection.model: bound})
    return estimator.estimate(detection, camera)
