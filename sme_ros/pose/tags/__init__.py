"""Printed tags as objects, and their keypoints in images.

A tag's frame is at its centre, with x right, y up and z out of its face. Its corners run bottom
left, bottom right, top right, top left. The centre of an image's first pixel is (0, 0).
"""

from sme_ros.pose.tags.detector import TagDetector, TagMatcher, TagSighting
from sme_ros.pose.tags.grids import Chessboard, CircleGrid, GridBoard
from sme_ros.pose.tags.targets import (
    CharucoBoard,
    LooseTag,
    PlacedTag,
    TagBundle,
    TagFamily,
    tag_family,
    tag_model,
)

__all__ = [
    "CharucoBoard",
    "Chessboard",
    "CircleGrid",
    "GridBoard",
    "LooseTag",
    "PlacedTag",
    "TagBundle",
    "TagDetector",
    "TagFamily",
    "TagMatcher",
    "TagSighting",
    "tag_family",
    "tag_model",
]
