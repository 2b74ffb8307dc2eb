"""Moved."""

from sme_ros.verify.parameters.result import ParameterSet

__all__ = ["ParameterSet"]
