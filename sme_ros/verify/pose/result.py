"""PoseSet has moved to model/pose_bound.py."""

from sme_ros.model.pose_bound import PoseSet

__all__ = ["PoseSet"]
