"""Moved."""

from sme_ros.sysid.state import result_from_json, result_to_json

__all__ = ["result_from_json", "result_to_json"]
