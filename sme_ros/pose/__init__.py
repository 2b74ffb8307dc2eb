"""Bounds on the pose of an object, from its keypoints."""

from sme_ros.model.camera import Camera
from sme_ros.model.detection import BoundType, Detection, Keypoint, Observation
from sme_ros.model.frames import FrameTransform, as_pose
from sme_ros.model.object_box import ObjectBox, enclose_object
from sme_ros.model.pose_bound import PoseBound, PoseSet
from sme_ros.model.tolerance import Tolerance, Verdict
from sme_ros.pose.calibration import ConformalBound
from sme_ros.pose.coverage import CoverageMonitor
from sme_ros.pose.enclose import enclose_pose, enclose_views, sample_poses
from sme_ros.pose.estimator import PoseEstimate, PoseEstimator
from sme_ros.pose.fit import pose_covariance
from sme_ros.pose.objects import ObjectModel
from sme_ros.status import CertificateError, InputError, Status
from sme_ros.verify.pose.certificate import PoseCertificate
from sme_ros.verify.pose.conclusions import PoseMode
from sme_ros.verify.pose.keypoints import Box, Ellipse
from sme_ros.verify.pose.views import View

__all__ = [
    "BoundType",
    "Box",
    "Camera",
    "CertificateError",
    "ConformalBound",
    "CoverageMonitor",
    "Detection",
    "Ellipse",
    "FrameTransform",
    "InputError",
    "Keypoint",
    "ObjectBox",
    "ObjectModel",
    "Observation",
    "PoseBound",
    "PoseCertificate",
    "PoseEstimate",
    "PoseEstimator",
    "PoseMode",
    "PoseSet",
    "Status",
    "Tolerance",
    "Verdict",
    "View",
    "as_pose",
    "enclose_object",
    "enclose_pose",
    "enclose_views",
    "pose_covariance",
    "sample_poses",
]
