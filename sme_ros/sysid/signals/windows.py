"""Moved."""

from sme_ros.verify.equations.windows import *  # noqa: F403
