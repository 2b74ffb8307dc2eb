"""The views of one still object that are worth keeping, and the count that its coverage needs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats, finite_array, whole_number
from sme_ros.model.rig import joint_coverage
from sme_ros.pose.fusion.sighting import Sighting
from sme_ros.status import InputError


@dataclass(frozen=True)
class ViewPolicy:
    """Which views of an object are used together."""

    keep_views: int = 0
    """Earlier views to keep of each object, which must then stand still."""
    max_bad_views: int = 0
    window: int = 0
    """They are chosen from this many of the latest keyframes; 0 for all since the reset."""
    keyframe_shift: float = 0.0
    """A view is a keyframe once its camera has moved this many metres since its last."""

    def __post_init__(self) -> None:
        for name in ("keep_views", "max_bad_views", "window"):
            whole_number(getattr(self, name), name)
        if finite_array(self.keyframe_shift, "keyframe_shift", ()) < 0:
            raise InputError("keyframe_shift cannot be negative")
        if (self.window or self.keyframe_shift) and not self.keep_views:
            raise InputError("window and keyframe_shift choose the views to keep: set keep_views")


@dataclass(eq=False)
class _Slot:
    sighting: Sighting
    keyframe: int
    """Its number among the keyframes, from 1; 0 if it is none."""
    is_forgotten: bool = False


class ViewMemory:
    """The newest views, and up to `keep_views` keyframes.

    Which views are the newest, which are keyframes and which are in the window depends on no
    pixel. All of those are counted in the coverage, so it holds however the rest is decided:
    which of them are kept, and when the object is said to have moved.
    """

    def __init__(self, policy: ViewPolicy) -> None:
        self._policy = policy
        self._newest: list[_Slot] = []
        self._kept: list[_Slot] = []
        self._keyframes = 0
        self._viewpoints: dict[str, Floats] = {}
        self._least_coverage = 1.0
        self.restarts = 0

    def add(self, sightings: Sequence[Sighting]) -> None:
        """Take the views of one moment."""
        policy = self._policy
        entries = [_Slot(sighting, self._number(sighting)) for sighting in sightings]
        # With k bad views tolerated, it takes k + 1 new ones to prove that the object has moved.
        self._newest = [*self._newest, *entries][-max(len(entries), policy.max_bad_views + 1) :]
        self._kept = list(filter(self._is_in_window, [*self._kept, *entries]))
        coverages = [sighting.observation.coverage for sighting in sightings]
        self._least_coverage = float(np.min([self._least_coverage, *coverages]))

    @property
    def sightings(self) -> list[Sighting]:
        """The views to use."""
        entries = dict.fromkeys([*self._kept, *self._newest])
        return [entry.sighting for entry in entries if not entry.is_forgotten]

    @property
    def counted(self) -> int:
        """How many views those were chosen from."""
        in_window = min(self._keyframes, self._policy.window or self._keyframes)
        return in_window + sum(not self._is_in_window(entry) for entry in self._newest)

    @property
    def coverage(self) -> float:
        return joint_coverage(self._least_coverage, self.counted, self._policy.max_bad_views)

    def forget(self, sightings: Iterable[Sighting]) -> None:
        """Use these no more. They stay counted."""
        unwanted = set(sightings)
        for entry in (*self._kept, *self._newest):
            entry.is_forgotten |= entry.sighting in unwanted
        self._kept = [entry for entry in self._kept if not entry.is_forgotten]

    def restart(self, earlier: Iterable[Sighting]) -> None:
        """The object has moved since these views."""
        self.forget(earlier)
        self.restarts += 1

    def thin(self, worth: Mapping[Sighting, float]) -> None:
        """Drop the keyframes of least worth, and the oldest of equals, down to `keep_views`."""
        ranked = sorted(self._kept, key=lambda entry: worth.get(entry.sighting, 0.0))
        surplus = ranked[: max(len(ranked) - self._policy.keep_views, 0)]
        self._kept = [entry for entry in self._kept if entry not in surplus]

    def _number(self, sighting: Sighting) -> int:
        name, position = sighting.camera, sighting.pose.position
        shift = math.dist(self._viewpoints.get(name, [math.inf] * 3), position)
        if not self._policy.keep_views or shift < self._policy.keyframe_shift:
            return 0
        self._viewpoints[name] = position
        self._keyframes += 1
        return self._keyframes

    def _is_in_window(self, entry: _Slot) -> bool:
        window = self._policy.window or self._keyframes
        return entry.keyframe > max(self._keyframes - window, 0)
