"""Finds the tags in an image, and matches them to the objects that carry them."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.model.detection import Detection, Keypoint
from sme_ros.pose.objects import Ignored, ObjectModel, Sighted
from sme_ros.pose.tags.corners import Grey, chessboard_corners, refine_corners
from sme_ros.pose.tags.grid_detector import find_grid
from sme_ros.pose.tags.grids import GridBoard
from sme_ros.pose.tags.targets import CharucoBoard, LooseTag, TagBundle, TagFamily, TaggedObject
from sme_ros.status import InputError

APRILTAG_FIRST_PIXEL = 0.5
"""The AprilTag library puts the centre of the first pixel here. ROS and OpenCV put it at 0."""

_ADVICE = {
    "boards without corners": "they need images; check their columns, rows and legacy",
    "boards that are not as stated": "check their numbers of columns and rows",
    "boards that are not upright": "they could be either way up",
    "mirrored tags": "turn off any mirroring in the camera, or no pose is right",
}

_Finder = Callable[[Grey], Iterator[tuple[int, Floats]]]
"""A finder yields each tag's id and corners, in our order and pixels. An id beyond the family's
count is that of a mirrored tag."""


class TagSighting(NamedTuple):
    """One tag that a detector read.

    Attributes:
        family: Its family, as in `TagFamily.name`.
        id: Its id in that family.
        corners: The pixels of its bottom left, bottom right, top right and top left corners, or
            None if they cannot be placed.
    """

    family: str
    id: int
    corners: Floats | None


class IgnoredTag(Ignored):
    """A tag that was left out. Beside the pair, it keeps the `pixels` of its corners to draw."""

    pixels: Floats | None = None

    def _at(self, pixels: Floats | None) -> IgnoredTag:
        self.pixels = pixels
        return self


class TagMatcher:
    """Matches tags to the objects that carry them. A tag of a bundle or a board is not loose.

    Attributes:
        families: The families that the objects use.
    """

    def __init__(self, models: Mapping[str, ObjectModel]) -> None:
        """Index the tags of some models.

        Args:
            models: The models by name. Those without tags are skipped.

        Raises:
            InputError: One tag is on two objects.
        """
        targets = [model for model in models.values() if isinstance(model, TaggedObject)]
        self.families = list(dict.fromkeys(target.family for target in targets))
        self._owners: dict[tuple[str, int | None], TaggedObject] = {}
        for target in targets:
            for id in [None] if isinstance(target, LooseTag) else target.tag_ids:
                owner = self._owners.setdefault((target.family.name, id), target)
                if owner is not target:
                    tag = "any tag" if id is None else f"tag {id}"
                    raise InputError(
                        f"{tag} of {target.family.name} would be both {owner.name!r} "
                        f"and {target.name!r}"
                    )

    def owner(self, family: str, id: int) -> TaggedObject | None:
        """Find the object that a tag is on.

        Args:
            family: The tag's family, as in `TagFamily.name`.
            id: The tag's id.

        Returns:
            The object's model, or None if no object has this tag.
        """
        return self._owners.get((family, id)) or self._owners.get((family, None))

    def match(self, sightings: Sequence[TagSighting], image: Grey | None = None) -> Sighted:
        """Turn the tags of one image into detections of their objects.

        Nothing tells which of two tags with one id is the object's, so both are left out.

        Args:
            sightings: The tags that were read.
            image: The 8-bit grey image, in which a ChArUco board's corners are found.

        Returns:
            The `detections`, one for each object with a tag in sight, and what was `ignored`, as
            pairs of a kind and a description.
        """
        return self._match(sightings, [tag.corners for tag in sightings], image)

    def _match(
        self, tags: Sequence[TagSighting], outlines: Sequence[Floats | None], image: Grey | None
    ) -> Sighted:
        """`outlines` are the tags' rough corners, which are known even if an edge is unclear."""
        counts = Counter((tag.family, tag.id) for tag in tags)
        seen: dict[tuple[TaggedObject, int], dict[int, Floats]] = defaultdict(dict)
        ignored: list[Ignored] = []
        for tag, outline in sorted(zip(tags, outlines, strict=True), key=lambda pair: pair[0][:2]):
            owner, label = self.owner(tag.family, tag.id), f"{tag.family} {tag.id}"
            if owner is None or not 0 <= tag.id < owner.family.count:
                ignored.append(IgnoredTag("unknown tags", label)._at(outline))
            elif counts[tag.family, tag.id] > 1:
                ignored.append(IgnoredTag("tags seen twice", label)._at(outline))
            elif tag.corners is None:
                ignored.append(IgnoredTag("tags with unclear edges", label)._at(outline))
            else:
                seen[owner, tag.id if isinstance(owner, LooseTag) else 0][tag.id] = tag.corners
        detections = []
        for (owner, instance), own in seen.items():
            keypoints = [
                Keypoint(id, float(u), float(v)) for id, (u, v) in _keypoints(owner, own, image)
            ]
            if keypoints:
                detections.append(Detection(owner.name, instance, tuple(keypoints)))
            else:
                board = IgnoredTag("boards without corners", owner.name)
                ignored.append(board._at(np.vstack(list(own.values()))))
        return Sighted(tuple(detections), tuple(ignored))


def _keypoints(
    target: TaggedObject, tags: Mapping[int, Floats], image: Grey | None
) -> Iterable[tuple[int, Floats]]:
    if isinstance(target, CharucoBoard):
        return [] if image is None else chessboard_corners(image, target, tags).items()
    stride = 4 if isinstance(target, TagBundle) else 0
    return [(stride * id + k, p) for id, corners in tags.items() for k, p in enumerate(corners)]


class TagDetector:
    """Finds loose tags, bundles and boards in images. Use one detector from one thread."""

    def __init__(self, models: Mapping[str, ObjectModel]) -> None:
        """Prepare to find some objects.

        Args:
            models: The models by name. Those that have only keypoints are skipped.

        Raises:
            InputError: None can be found in an image, a family's library is missing, or an image
                could not tell two objects, or two orientations of a board, apart.
        """
        self._matcher = TagMatcher(models)
        self._grids = [model for model in models.values() if isinstance(model, GridBoard)]
        _check_grids(self._grids)
        if not (self._matcher.families or self._grids):
            raise InputError(
                "no object is made of tags, so none can be found in an image: give a tag such as "
                "36h11:0.08, or an object with `tags`, `charuco`, `chessboard` or `circles`"
            )
        self._finders = {
            family: _opencv_finder(family) if family.dictionary else _apriltag_finder(family)
            for family in self._matcher.families
        }

    def detect(self, image: Grey) -> Sighted:
        """Find the objects in an image.

        Args:
            image: An 8-bit image, grey or BGR.

        Returns:
            The `detections`, in pixels with (0, 0) at the centre of the top left one, and what was
            seen but `ignored`, as pairs of a kind and a description.

        Raises:
            InputError: The image has another type or shape.
        """
        grey = _grey(image)
        found, mirrored = [], []
        for family, find in self._finders.items():
            for id, corners in find(grey):
                if id < family.count:
                    found.append((family, id, corners))
                else:
                    label = f"{family.name} {id - family.count}"
                    mirrored.append(IgnoredTag("mirrored tags", label)._at(corners))
        sightings = [
            TagSighting(family.name, id, self._refined(grey, family, id, corners))
            for family, id, corners in found
        ]
        parts = [self._matcher._match(sightings, [corners for *_, corners in found], grey)]
        parts += [Sighted((), tuple(mirrored)), *(find_grid(grey, board) for board in self._grids)]
        return Sighted(
            tuple(detection for part in parts for detection in part.detections),
            tuple(ignored for part in parts for ignored in part.ignored),
        )

    def _refined(self, image: Grey, family: TagFamily, id: int, corners: Floats) -> Floats | None:
        """Refine a tag's corners, unless the AprilTag library did or they only locate a board."""
        owner = self._matcher.owner(family.name, id)
        if family.dictionary is None or owner is None or isinstance(owner, CharucoBoard):
            return corners
        return refine_corners(image, corners, family.cells)


def with_advice(kind: str, what: str = "") -> str:
    """Return a description of things that were ignored, with what to do about them."""
    text = f"{kind}: {what}" if what else kind
    return f"{text} ({_ADVICE[kind]})" if kind in _ADVICE else text


def _check_grids(boards: Sequence[GridBoard]) -> None:
    """Refuse boards whose identity or numbering no image can settle."""
    names: dict[object, str] = {}
    for board in boards:
        if len(board.symmetries) > 1 and not board.orientation:
            raise InputError(
                f"the board {board.name!r} looks the same after a turn of "
                f"{360 // len(board.symmetries)} degrees, so an image cannot tell its pose. Give "
                "it `orientation: upright` if its rows always run from left to right in the "
                "image, or `orientation: any` if any of those poses will do"
            )
        pattern = type(board), len(board.keypoints), *sorted(board.lattice.max(axis=0))
        if (other := names.setdefault(pattern, board.name)) != board.name:
            raise InputError(f"an image cannot tell the boards {other!r} and {board.name!r} apart")


def apriltag_library(family: TagFamily) -> Any:
    """Return a detector of the AprilTag library for one family."""
    try:
        import pyapriltags
    except ImportError:
        raise InputError(
            f"OpenCV does not have the family {family.name}: pip install pyapriltags, "
            "or take its detections from apriltag_ros"
        ) from None
    # Left to itself it tabulates every code with two wrong bits: gigabytes, for the large families.
    # So it starts with a small one, which is then replaced. As in apriltag_ros, no bit is fixed.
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

    dictionary = _with_mirror_images(family.opencv_dictionary())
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


def _with_mirror_images(dictionary: Any) -> Any:
    """Append each code's mirror image. OpenCV takes the first that fits, so true codes prevail."""
    import cv2

    aruco: Any = cv2.aruco
    codes, size = dictionary.bytesList, dictionary.markerSize
    patterns = (aruco.Dictionary_getBitsFromByteList(code[None], size) for code in codes)
    mirrored = [aruco.Dictionary_getByteListFromBits(bits.T.copy()) for bits in patterns]
    dictionary.bytesList = np.concatenate([codes, *mirrored])
    return dictionary


def _grey(image: Grey) -> Grey:
    import cv2

    if image.dtype != np.uint8 or image.shape[2:] not in ((), (3,)) or image.ndim < 2:
        raise InputError(f"expected an 8-bit grey or BGR image, not {image.dtype} {image.shape}")
    grey = image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
    return np.ascontiguousarray(grey, dtype=np.uint8)
