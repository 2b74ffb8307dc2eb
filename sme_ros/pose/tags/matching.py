"""From the tags in an image to the objects that carry them."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from sme_ros.arrays import Floats
from sme_ros.model.detection import Detection, Keypoint
from sme_ros.pose.models import ObjectModel
from sme_ros.pose.sighted import Ignored, Sighted
from sme_ros.pose.tags.charuco import chessboard_corners
from sme_ros.pose.tags.edges import Grey
from sme_ros.pose.tags.targets import CharucoBoard, LooseTag, TagBundle, TagTarget
from sme_ros.status import InputError


class TagSighting(NamedTuple):
    family: str
    """As in `TagFamily.name`."""
    id: int
    corners: Floats | None
    """Pixels: bottom left, bottom right, top right, top left. None if they cannot be placed."""


class TagMatcher:
    """Knows whose each tag is. A tag of a bundle or a board is not also a loose tag."""

    def __init__(self, models: Mapping[str, ObjectModel]) -> None:
        targets = [model for model in models.values() if isinstance(model, TagTarget)]
        self.families = list(dict.fromkeys(target.family for target in targets))
        self._owners: dict[tuple[str, int | None], TagTarget] = {}
        for target in targets:
            for id in [None] if isinstance(target, LooseTag) else target.tag_ids:
                owner = self._owners.setdefault((target.family.name, id), target)
                if owner is not target:
                    tag = "any tag" if id is None else f"tag {id}"
                    raise InputError(
                        f"{tag} of {target.family.name} would be both {owner.name!r} "
                        f"and {target.name!r}"
                    )

    def owner(self, family: str, id: int) -> TagTarget | None:
        return self._owners.get((family, id)) or self._owners.get((family, None))

    def match(self, sightings: Sequence[TagSighting], image: Grey | None = None) -> Sighted:
        """One detection for each object with a tag in sight. A board's corners need the `image`.

        Nothing tells which of two tags with one id is the object's, so both are left out.
        """
        counts = Counter((tag.family, tag.id) for tag in sightings)
        seen: dict[tuple[TagTarget, int], dict[int, Floats]] = defaultdict(dict)
        ignored = []
        for tag in sorted(sightings, key=lambda tag: (tag.family, tag.id)):
            owner, label = self.owner(tag.family, tag.id), f"{tag.family} {tag.id}"
            if owner is None or not 0 <= tag.id < owner.family.count:
                ignored.append(Ignored("unknown tags", label))
            elif counts[tag.family, tag.id] > 1:
                ignored.append(Ignored("tags seen twice", label))
            elif tag.corners is None:
                ignored.append(Ignored("tags with unclear edges", label))
            else:
                seen[owner, tag.id if isinstance(owner, LooseTag) else 0][tag.id] = tag.corners
        detections = []
        for (owner, instance), tags in seen.items():
            keypoints = [
                Keypoint(id, float(u), float(v)) for id, (u, v) in _keypoints(owner, tags, image)
            ]
            if keypoints:
                detections.append(Detection(owner.name, instance, tuple(keypoints)))
            else:
                ignored.append(Ignored("boards without corners", owner.name))
        return Sighted(tuple(detections), tuple(ignored))


def _keypoints(
    target: TagTarget, tags: Mapping[int, Floats], image: Grey | None
) -> Iterable[tuple[int, Floats]]:
    if isinstance(target, CharucoBoard):
        return [] if image is None else chessboard_corners(image, target, tags).items()
    stride = 4 if isinstance(target, TagBundle) else 0
    return [(stride * id + k, p) for id, corners in tags.items() for k, p in enumerate(corners)]
