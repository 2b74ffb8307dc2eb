"""The objects whose poses are bounded, their names, and a detector's sightings of them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar
from unicodedata import normalize

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, finite_array, one_of, whole_number
from sme_ros.model.detection import Detection
from sme_ros.model.pose_bound import Tolerance
from sme_ros.status import InputError

Value = TypeVar("Value")


def lookup(by_name: Mapping[str, Value], name: str) -> Value | None:
    """The value under `name`, or else under another Unicode form of it."""
    if name in by_name:
        return by_name[name]
    composed = normalize("NFC", name)
    return next(
        (value for key, value in by_name.items() if normalize("NFC", key) == composed), None
    )


METRES_PER_UNIT = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254}
PLAUSIBLE_SIZES_M = (0.003, 10.0)


@dataclass(frozen=True, eq=False)
class ObjectModel:
    """A rigid object. Coordinates are in metres, in the object's own frame."""

    name: str
    keypoints: Mapping[int, Floats]
    points: Mapping[str, Floats] = field(default_factory=dict)
    """Named points to bound beside the origin, such as a grasp point."""
    mesh: str | None = None
    """A URI that RViz can load. It is only ever drawn."""
    mesh_scale: float = 1.0
    """Metres per unit of the mesh."""
    tolerance: Tolerance | None = None
    """How well a task needs its pose to be known."""

    @classmethod
    def in_unit(
        cls,
        name: str,
        unit: str,
        keypoints: Mapping[int, ArrayLike],
        *,
        points: Mapping[str, ArrayLike] | None = None,
        mesh: str | None = None,
    ) -> ObjectModel:
        """Check a model whose keypoints, points and mesh are in `unit`, and convert it."""
        scale = METRES_PER_UNIT[one_of(unit, "unit", METRES_PER_UNIT)]
        if not keypoints:
            raise InputError(f"model {name!r} has no keypoints")
        return cls(
            name,
            {
                whole_number(id, "a keypoint's id"): scale * finite_array(p, f"keypoint {id}", (3,))
                for id, p in keypoints.items()
            },
            {
                label: scale * finite_array(p, f"point {label!r}", (3,))
                for label, p in (points or {}).items()
            },
            mesh,
            scale,
        )

    @property
    def size(self) -> float:
        """The diagonal of the keypoints' bounding box, in metres."""
        return float(np.linalg.norm(np.ptp(list(self.keypoints.values()), axis=0)))

    def size_warning(self) -> str | None:
        """What to tell the user if the size suggests a wrong unit."""
        smallest, largest = PLAUSIBLE_SIZES_M
        if len(self.keypoints) == 1 or smallest <= self.size <= largest:
            return None
        hint = "; if it is in millimetres, declare `unit: mm`" if self.size > largest else ""
        return f"model {self.name!r} is {self.size:.3g} m across: check its unit{hint}"

    def positions(self, ids: Iterable[int]) -> Floats:
        """The keypoints with these ids, as rows."""
        try:
            return np.array([self.keypoints[id] for id in ids]).reshape(-1, 3)
        except KeyError as error:
            raise InputError(
                f"unknown keypoint {error.args[0]}: model {self.name!r} has {len(self.keypoints)}, "
                f"with ids from {min(self.keypoints)} to {max(self.keypoints)}"
            ) from None


class Ignored(NamedTuple):
    """Something that was seen and left out."""

    kind: str
    """What to count it as, such as "unknown tags"."""
    what: str


class Sighted(NamedTuple):
    detections: tuple[Detection, ...]
    ignored: tuple[Ignored, ...] = ()
