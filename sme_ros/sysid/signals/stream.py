"""Moved."""

from sme_ros.verify.equations.stream import *  # noqa: F403
