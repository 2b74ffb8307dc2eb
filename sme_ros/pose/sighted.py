"""What a detector saw in one image, sorted into what is used and what is not."""

from typing import NamedTuple

from sme_ros.model.detection import Detection


class Ignored(NamedTuple):
    """Something that was seen and left out."""

    kind: str
    """What to count it as, such as "unknown tags"."""
    what: str


class Sighted(NamedTuple):
    detections: tuple[Detection, ...]
    ignored: tuple[Ignored, ...] = ()
