"""Moved."""

from sme_ros.verify.equations.samples import *  # noqa: F403
