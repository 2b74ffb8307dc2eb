"""Moved to `sme_ros.verify.optics.camera`."""

from sme_ros.verify.optics.camera import Camera

__all__ = ["Camera"]
