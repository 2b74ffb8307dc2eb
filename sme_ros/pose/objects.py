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
from sme_ros.model.tolerance import Tolerance
from sme_ros.status import InputError

METRES_PER_UNIT = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254}
PLAUSIBLE_SIZES_M = (0.003, 10.0)

Value = TypeVar("Value")


def lookup(by_name: Mapping[str, Value], name: str) -> Value | None:
    """Return the value under `name`, or else under another Unicode form of it."""
    if name in by_name:
        return by_name[name]
    composed = normalize("NFC", name)
    return next(
        (value for key, value in by_name.items() if normalize("NFC", key) == composed), None
    )


@dataclass(frozen=True, eq=False)
class ObjectModel:
    """A rigid object. Coordinates are in metres, in the object's own frame.

    Attributes:
        name: The name by which detections refer to it.
        keypoints: The position of each keypoint, by its id.
        points: Named points to bound beside the origin, such as a grasp point.
        mesh: A URI that RViz can load. The mesh is only ever drawn.
        mesh_scale: Metres per unit of the mesh.
        tolerance: How well a task needs the object's pose to be known.
        scale_error: The true keypoints and `points` are s times these, where |s - 1| is at most
            this. A print that may be 1% off has 0.01.
    """

    name: str
    keypoints: Mapping[int, Floats]
    points: Mapping[str, Floats] = field(default_factory=dict)
    mesh: str | None = None
    mesh_scale: float = 1.0
    tolerance: Tolerance | None = None
    scale_error: float = 0.0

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
        """Check a model whose keypoints, points and mesh are in `unit`, and convert it.

        Args:
            name: The name by which detections refer to it.
            unit: One of "m", "cm", "mm" and "in".
            keypoints: The position of each keypoint, by its id.
            points: Named points to bound beside the origin.
            mesh: A URI that RViz can load.

        Returns:
            The model, in metres.

        Raises:
            InputError: The unit is unknown, there are no keypoints, or a position is not finite.
        """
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
        """Return a warning if the size suggests a wrong unit, and otherwise None."""
        smallest, largest = PLAUSIBLE_SIZES_M
        if len(self.keypoints) == 1 or smallest <= self.size <= largest:
            return None
        hint = "; if it is in millimetres, declare `unit: mm`" if self.size > largest else ""
        return f"model {self.name!r} is {self.size:.3g} m across: check its unit{hint}"

    def positions(self, ids: Iterable[int]) -> Floats:
        """Look up keypoints.

        Args:
            ids: The ids of the keypoints.

        Returns:
            Their positions in the object's frame, as n × 3 metres.

        Raises:
            InputError: The model has no keypoint with one of the ids.
        """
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
    """What a detector found in one image."""

    detections: tuple[Detection, ...]
    ignored: tuple[Ignored, ...] = ()
