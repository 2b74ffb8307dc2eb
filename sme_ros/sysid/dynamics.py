"""Moved."""

from sme_ros.verify.equations.dynamics import *  # noqa: F403
