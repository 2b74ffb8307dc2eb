"""Moved."""

from sme_ros.verify.equations.model import *  # noqa: F403
