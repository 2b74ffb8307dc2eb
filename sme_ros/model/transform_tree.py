"""Where one frame is in another, from the transforms of /tf and /tf_static.

Nothing is interpolated. Each moving link is taken at its sample nearest in time, and the time to
that sample is returned for the caller to pay for. Under a limit on speed alone this is also the
tighter choice: at a and b seconds from two samples, the nearer is off by min(a, b) times the
speed, and their interpolation by 2ab / (a + b) times it.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.arrays import Floats
from sme_ros.status import InputError

JUMP_NS = 10**9
"""A stamp this much before the last one means that time began again, as in a looping bag."""
_HISTORY_NS = 10 * 10**9
_MAX_SAMPLES = 10_000
_MAX_FRAMES = 2_000
_ROUNDING = 1e-13  # for each link: radians, and metres for each metre of the chain


class Transform(NamedTuple):
    """x_parent = R x_child + t, with the pose as (qx, qy, qz, qw, x, y, z)."""

    parent: str
    child: str
    stamp: int | None
    """Nanoseconds; None if it holds at all times."""
    pose: Sequence[float]


class Lookup(NamedTuple):
    pose: Floats
    gap: float
    """Seconds from the stamp to the samples used, summed over their distinct times."""
    position_rounding: float
    rotation_rounding: float


@dataclass
class _Link:
    parent: str
    is_static: bool
    stamps: list[int] = field(default_factory=list)
    samples: list[Transform] = field(default_factory=list)

    def nearest(self, stamp: int) -> Transform:
        after = bisect_left(self.stamps, stamp)
        around = range(max(after - 1, 0), min(after + 1, len(self.stamps)))
        return self.samples[min(around, key=lambda index: abs(self.stamps[index] - stamp))]


def unit_pose(values: Sequence[float]) -> tuple[float, ...]:
    """The pose with its quaternion scaled to length 1, which it must nearly have."""
    if not all(map(math.isfinite, values)):
        raise InputError("the pose holds a NaN or an infinity")
    if abs((length := math.hypot(*values[:4])) - 1) > 0.01:
        raise InputError(f"the quaternion has length {length:.3g}, not 1")
    return (*(value / length for value in values[:4]), *values[4:])


class TransformTree:
    """The last ten seconds of each link."""

    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}

    def add(self, transform: Transform) -> None:
        parent, child, stamp, pose = transform
        if not parent or not child or parent == child:
            raise InputError(f"a transform needs two frames, not {parent!r} and {child!r}")
        try:
            transform = Transform(parent, child, stamp, unit_pose(pose))
        except InputError as error:
            raise InputError(f"the transform from {parent!r} to {child!r}: {error}") from None
        link = self._links.pop(child, None)
        if (
            link is None
            or stamp is None
            or (link.parent, link.is_static) != (parent, False)
            or stamp < link.stamps[-1] - JUMP_NS
        ):
            link = _Link(parent, is_static=stamp is None)
        self._links[child] = link
        self._insert(link, transform)
        if len(self._links) > _MAX_FRAMES:  # the moving link that has been silent longest goes
            del self._links[min(self._links, key=lambda name: self._links[name].is_static)]

    def forget_after(self, stamp: int) -> None:
        """Drop each moving link that has a sample later than `stamp`."""
        links = self._links.items()
        self._links = {child: k for child, k in links if k.is_static or k.stamps[-1] <= stamp}

    def frames_between(self, target: str, source: str) -> set[str]:
        """The frames whose links to their parents join these two, or may yet do so."""
        return set(self._lineage(target)) ^ set(self._lineage(source))

    def frames_towards(self, target: str, source: str) -> set[str]:
        """Those between the two; or, while nothing joins them, the source and its ancestors."""
        between = self.frames_between(target, source)
        return between if between <= self._links.keys() else set(self._lineage(source))

    def has_reached(self, target: str, source: str, stamp: int) -> bool:
        """Whether no later transform can come nearer to `stamp`."""
        links = map(self._links.get, self.frames_between(target, source))
        return all(link and (link.is_static or link.stamps[-1] >= stamp) for link in links)

    def lookup(self, target: str, source: str, stamp: int, max_gap: float) -> Lookup:
        """The pose of `source` in `target`, from samples within `max_gap` seconds of `stamp`."""
        between = self.frames_between(target, source)
        if not between <= self._links.keys():
            raise InputError(f"no transform from {target!r} to {source!r}: {self._gap(between)}")
        down, up = (
            [self._links[frame].nearest(stamp) for frame in self._lineage(end) if frame in between]
            for end in (source, target)
        )
        offsets = {s.stamp - stamp: s for s in down + up if s.stamp is not None}
        for offset, sample in offsets.items():
            if abs(offset) / 1e9 > max_gap:
                raise InputError(
                    f"the transform from {sample.parent!r} to {sample.child!r} is stale: the "
                    f"nearest is {abs(offset) / 1e9:.6g} s {'after' if offset > 0 else 'before'} "
                    f"the image, and max_transform_gap is {max_gap:g} s"
                )
        rounding = _ROUNDING * len(between)
        length = sum(math.hypot(*sample.pose[4:]) for sample in down + up)
        gap = sum(map(abs, offsets)) / 1e9
        return Lookup(self.compose(target, source, down, up), gap, rounding * length, rounding)

    def compose(
        self, target: str, source: str, down: Sequence[Transform], up: Sequence[Transform]
    ) -> Floats:
        """The pose of `source` in `target`, from each one's links up to their common ancestor."""
        (source_turn, source_place), (target_turn, target_place) = map(_product, (down, up))
        back = target_turn.inv()
        return np.array([*(back * source_turn).as_quat(), *back.apply(source_place - target_place)])

    def _insert(self, link: _Link, transform: Transform) -> None:
        stamp = transform.stamp or 0
        index = bisect_left(link.stamps, stamp)
        end = index + (link.stamps[index : index + 1] == [stamp])
        link.stamps[index:end], link.samples[index:end] = [stamp], [transform]
        expired = bisect_left(link.stamps, link.stamps[-1] - _HISTORY_NS)
        expired = max(expired, len(link.stamps) - _MAX_SAMPLES)
        del link.stamps[:expired], link.samples[:expired]

    def _lineage(self, frame: str) -> list[str]:
        """The frame, its parent, and so on. A loop ends in a root that no other frame has."""
        lineage = [frame]
        while link := self._links.get(lineage[-1]):
            if link.parent in lineage:
                return [*lineage, f"a loop above {frame}"]
            lineage.append(link.parent)
        return lineage

    def _gap(self, between: set[str]) -> str:
        if not self._links:
            return "none at all has come on /tf or /tf_static"
        roots = " and ".join(map(repr, sorted(between - self._links.keys())))
        known = sorted({*self._links, *(link.parent for link in self._links.values())})
        more = ", ..." if len(known) > 12 else ""
        return f"nothing joins {roots}. The frames are {', '.join(known[:12])}{more}"


def _product(samples: Sequence[Transform]) -> tuple[Rotation, Floats]:
    turn, place = Rotation.identity(), np.zeros(3)
    for sample in samples:
        step = Rotation.from_quat(sample.pose[:4])
        turn, place = step * turn, step.apply(place) + sample.pose[4:]
    return turn, place
