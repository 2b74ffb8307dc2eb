"""Tags in images. OpenCV finds and reads them; the AprilTag library does for families it lacks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.pose.models import ObjectModel
from sme_ros.pose.sighted import Sighted
from sme_ros.pose.tags.edges import Grey, refine_corners
from sme_ros.pose.tags.families import TagFamily
from sme_ros.pose.tags.matching import TagMatcher, TagSighting
from sme_ros.pose.tags.targets import CharucoBoard
from sme_ros.status import InputError

APRILTAG_FIRST_PIXEL = 0.5
"""Where the AprilTag library puts the centre of the first pixel. ROS and OpenCV put it at 0."""

_Finder = Callable[[Grey], Iterator[tuple[int, Floats]]]
"""Gives each tag's id and corners, in our order and pixels."""


class TagDetector:
    """Finds the loose tags, bundles and boards among `models`. Use it from one thread."""

    def __init__(self, models: Mapping[str, ObjectModel]) -> None:
        self._matcher = TagMatcher(models)
        if not self._matcher.families:
            raise InputError(
                "no object is made of tags, so none can be found in an image: give a tag such as "
                "36h11:0.08, or an object with `tags` or `charuco`"
            )
        self._finders = {
            family: _opencv_finder(family) if family.dictionary else _apriltag_finder(family)
            for family in self._matcher.families
        }

    def detect(self, image: Grey) -> Sighted:
        """The objects in an 8-bit image, grey or BGR."""
        grey = _grey(image)
        sightings = [
            TagSighting(family.name, id, self._refined(grey, family, id, corners))
            for family, find in self._finders.items()
            for id, corners in find(grey)
        ]
        return self._matcher.match(sightings, grey)

    def _refined(self, image: Grey, family: TagFamily, id: int, corners: Floats) -> Floats | None:
        """The AprilTag library fits the edges itself, and a board's tags only point the way."""
        owner = self._matcher.owner(family.name, id)
        if family.dictionary is None or owner is None or isinstance(owner, CharucoBoard):
            return corners
        return refine_corners(image, corners, family.cells)


def apriltag_library(family: TagFamily) -> Any:
    try:
        import pyapriltags
    except ImportError:
        raise InputError(
            f"OpenCV does not have the family {family.name}: pip install pyapriltags, "
            "or take its detections from apriltag_ros"
        ) from None
    # Left to itself it tabulates every code with two wrong bits: gigabytes, for the large families.
    # So it starts with a small one, which is then replaced. As in apriltag_ros, no bit is mended.
    library: Any = pyapriltags.Detector("tag16h5", quad_decimate=1.0)
    codes = library.tag_families[family.name] = getattr(library.libc, f"{family.name}_create")()
    library.libc.apriltag_detector_clear_families(library.tag_detector_ptr)
    library.libc.apriltag_detector_add_family_bits(library.tag_detector_ptr, codes, 0)
    return library


def _apriltag_finder(family: TagFamily) -> _Finder:
    library = apriltag_library(family)

    def find(image: Grey) -> Iterator[tuple[int, Floats]]:
        if min(image.shape) < family.cells:  # No tag fits, and the library would crash.
            return
        for tag in library.detect(image):
            yield tag.tag_id, tag.corners - APRILTAG_FIRST_PIXEL

    return find


def _opencv_finder(family: TagFamily) -> _Finder:
    import cv2

    dictionary = family.opencv_dictionary()
    aruco: Any = cv2.aruco
    is_new = hasattr(aruco, "ArucoDetector")  # since 4.7
    parameters = aruco.DetectorParameters() if is_new else aruco.DetectorParameters_create()
    parameters.cornerRefinementMethod = aruco.CORNER_REFINE_SUBPIX
    # Reading only the middle of each cell finds more of the tags that are slanted or overexposed.
    parameters.perspectiveRemovePixelPerCell = 10
    parameters.perspectiveRemoveIgnoredMarginPerCell = 0.3
    # Or else a tag is lost with its white margin, when that touches the image's edge.
    parameters.minDistanceToBorder = 0
    if is_new:
        detect = aruco.ArucoDetector(dictionary, parameters).detectMarkers
    else:
        detect = partial(aruco.detectMarkers, dictionary=dictionary, parameters=parameters)
    # OpenCV's corners run clockwise from the top left of its own drawing.
    order = [1, 0, 3, 2] if family.upside_down else [3, 2, 1, 0]

    def find(image: Grey) -> Iterator[tuple[int, Floats]]:
        squares, ids, _ = detect(image)
        for id, corners in zip(np.ravel(ids), squares, strict=False):
            yield int(id), corners.reshape(4, 2)[order].astype(float)

    return find


def _grey(image: Grey) -> Grey:
    import cv2

    if image.dtype != np.uint8 or image.shape[2:] not in ((), (3,)) or image.ndim < 2:
        raise InputError(f"expected an 8-bit grey or BGR image, not {image.dtype} {image.shape}")
    grey = image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
    return np.ascontiguousarray(grey, dtype=np.uint8)
