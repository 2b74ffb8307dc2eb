"""Moved to `sme_ros.verify.optics.detection`."""

from sme_ros.verify.optics.detection import BoundType, Detection, Keypoint

__all__ = ["BoundType", "Detection", "Keypoint"]
