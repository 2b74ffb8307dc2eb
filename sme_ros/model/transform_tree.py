"""Where one frame is in another, from the transforms of /tf and /tf_static.

Nothing is interpolated. Each moving link is taken at its sample nearest in time, and the time to
that sample is returned, so that the caller can widen the pose's error. Under a limit on speed alone
this is also the tighter choice: at a and b seconds from two samples, the nearer is off by
min(a, b) times the speed, and their interpolation by 2ab / (a + b) times it.

As in tf2, the latest publisher of a link wins. Unlike tf2, the tree records that there was another.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.status import InputError

JUMP_NS = 10**9
"""A stamp this much before the last one means that time began again, as in a looping bag."""
SLACK = 1e-6
"""Metres and radians: poses that differ by less are one pose that was rounded differently."""
IDENTITY = (0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0)

_HISTORY_NS = 10 * 10**9
_CONFLICT_NS = 5 * 10**9  # how long a publisher on /tf counts as alive after its last sample
_INTERLEAVED_NS = 10**8  # samples further apart may be from an arm that stops for each image
_MAX_SAMPLES = 10_000
_MAX_FRAMES = 2_000
_FRAMES_LISTED = 12
_ROUNDING = 1e-13  # for each link: radians, and metres for each metre of the chain

Pose = Sequence[float]
"""A rigid transform as (qx, qy, qz, qw, x, y, z)."""


class Transform(NamedTuple):
    """One sample of a link, where x_parent = R x_child + t.

    Attributes:
        parent: The name of the parent frame.
        child: The name of the child frame.
        stamp: The time in nanoseconds, or None for a static transform.
        pose: R and t as (qx, qy, qz, qw, x, y, z), in metres.
    """

    parent: str
    child: str
    stamp: int | None
    pose: Pose


class Lookup(NamedTuple):
    """The pose of one frame in another, and what must be added to its error."""

    pose: Floats
    gap: float
    """Seconds from the stamp to the samples used, summed over their distinct times."""
    position_rounding: float
    rotation_rounding: float


class LinkConflict(NamedTuple):
    """Evidence that a link has two sources, which differ by `metres` and `radians`."""

    text: str
    stamp: int | None
    """When the other source was last heard; None if it is static, and so never goes away."""
    metres: float = math.inf
    radians: float = math.inf
    seconds: float = 0.0
    """The time between the samples that differ, in which the link may truly have moved."""


class NotArrivedError(InputError):
    """A link's newest sample is too old, so that a longer wait might have brought one."""


@dataclass
class _Link:
    parent: str
    is_static: bool
    conflicts: dict[str, LinkConflict] = field(default_factory=dict)
    stamps: list[int] = field(default_factory=list)
    samples: list[Transform] = field(default_factory=list)

    def nearest(self, stamp: int) -> Transform:
        after = bisect_left(self.stamps, stamp)
        around = range(max(after - 1, 0), min(after + 1, len(self.stamps)))
        return self.samples[min(around, key=lambda index: abs(self.stamps[index] - stamp))]

    def insert(self, sample: Transform) -> None:
        stamp = sample.stamp or 0
        index = bisect_left(self.stamps, stamp)
        if self.stamps[index : index + 1] == [stamp]:
            self._note_jump(stamp, *separation(self.samples[index].pose, sample.pose), 0)
            self.samples[index] = sample
            return
        self.stamps.insert(index, stamp)
        self.samples.insert(index, sample)
        if (middle := min(index, len(self.stamps) - 2)) > 0:
            self._check_detour(middle)
        expired = bisect_left(self.stamps, self.stamps[-1] - _HISTORY_NS)
        expired = max(expired, len(self.stamps) - _MAX_SAMPLES)
        del self.stamps[:expired], self.samples[:expired]

    def _check_detour(self, index: int) -> None:
        """Two publishers' samples interleave, so that the link jumps away and straight back."""
        first, stamp, last = self.stamps[index - 1 : index + 2]
        if (apart_ns := min(stamp - first, last - stamp)) > _INTERLEAVED_NS:
            return
        before, middle, after = self.samples[index - 1 : index + 2]
        legs = separation(before.pose, middle.pose), separation(middle.pose, after.pose)
        metres, radians = (
            (out + back - direct) / 2
            for out, back, direct in zip(*legs, separation(before.pose, after.pose), strict=True)
        )
        self._note_jump(stamp, metres, radians, apart_ns)

    def _note_jump(self, stamp: int, metres: float, radians: float, apart_ns: int) -> None:
        if metres + radians < SLACK:
            return
        known = self.conflicts.get("jumps")
        is_recent = known and abs(stamp - (known.stamp or 0)) < _CONFLICT_NS / 2
        if not (known and is_recent and known.metres + known.radians > metres + radians):
            text = (
                f"the transform from {self.parent!r} to {self.samples[0].child!r} jumps back and "
                "forth on /tf, as it does when two nodes publish it"
            )
            self.conflicts["jumps"] = LinkConflict(text, stamp, metres, radians, apart_ns / 1e9)


class TransformTree:
    """The last ten seconds of each link."""

    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}

    def add(self, transform: Transform) -> None:
        """Take one sample, or raise an InputError if it is no transform."""
        parent, child, stamp, pose = transform
        if not parent or not child or parent == child:
            raise InputError(f"a transform needs two frames, not {parent!r} and {child!r}")
        try:
            transform = Transform(parent, child, stamp, _unit_pose(pose))
        except InputError as error:
            raise InputError(f"the transform from {parent!r} to {child!r}: {error}") from None
        link = self._links.get(child)
        if (
            link is None
            or stamp is None
            or (link.parent, link.is_static) != (parent, False)
            or stamp < link.stamps[-1] - JUMP_NS
        ):
            link = self._new_link(transform, link)
        link.insert(transform)
        self._links.pop(child, None)  # The links stay in the order in which they were last heard.
        self._links[child] = link
        if len(self._links) > _MAX_FRAMES:  # Drop the moving link that has been silent longest.
            del self._links[min(self._links, key=lambda name: self._links[name].is_static)]

    def forget_after(self, stamp: int) -> None:
        """Drop each moving link that has a sample later than `stamp`."""
        links = self._links.items()
        self._links = {child: k for child, k in links if k.is_static or k.stamps[-1] <= stamp}

    def frames_between(self, target: str, source: str) -> set[str]:
        """Return the frames whose links to their parents join these two, or may yet do so."""
        return set(self._lineage(target)) ^ set(self._lineage(source))

    def frames_towards(self, target: str, source: str) -> set[str]:
        """Return those frames or, while nothing joins the two, the source and its ancestors."""
        between = self.frames_between(target, source)
        return between if between <= self._links.keys() else set(self._lineage(source))

    def has_reached(self, target: str, source: str, stamp: int) -> bool:
        """Return whether no later transform can come nearer to `stamp`."""
        links = map(self._links.get, self.frames_between(target, source))
        return all(link and (link.is_static or link.stamps[-1] >= stamp) for link in links)

    def lookup(self, target: str, source: str, stamp: int, max_gap: float) -> Lookup:
        """Return the pose of `source` in `target`, from samples within `max_gap` s of `stamp`."""
        if not (between := self.frames_between(target, source)) <= self._links.keys():
            self._open_loops([target, source], stamp)
        if not (between := self.frames_between(target, source)) <= self._links.keys():
            raise InputError(f"no transform from {target!r} to {source!r}: {self._gap(between)}")
        down, up = (
            [self._links[frame].nearest(stamp) for frame in self._lineage(end) if frame in between]
            for end in (source, target)
        )
        offsets = {s.stamp - stamp: s for s in down + up if s.stamp is not None}
        for offset, sample in offsets.items():
            if abs(offset) / 1e9 > max_gap:
                is_newest = offset < 0 and sample is self._links[sample.child].samples[-1]
                raise (NotArrivedError if is_newest else InputError)(
                    f"the transform from {sample.parent!r} to {sample.child!r} is stale: the "
                    f"nearest is {abs(offset) / 1e9:.6g} s {'after' if offset > 0 else 'before'} "
                    "the image" + ("" if is_newest else f", and max_transform_gap is {max_gap:g} s")
                )
        rounding = _ROUNDING * len(between)
        length = sum(math.hypot(*sample.pose[4:]) for sample in down + up)
        pose = composed(inverted(_product(up)), _product(down))
        return Lookup(np.array(pose), sum(map(abs, offsets)) / 1e9, rounding * length, rounding)

    def conflicts(self, target: str, source: str, stamp: int) -> Iterator[LinkConflict]:
        """Yield the evidence of second sources for the links between two frames, near `stamp`."""
        for frame in sorted(self.frames_between(target, source) & self._links.keys()):
            for conflict in self._links[frame].conflicts.values():
                if conflict.stamp is None or abs(conflict.stamp - stamp) < _CONFLICT_NS:
                    yield conflict

    def moving_link_above(self, frame: str, stamp: int) -> Transform | None:
        """Return the sample nearest to `stamp` of the first link that can move a frame, if any."""
        links = filter(None, map(self._links.get, self._lineage(frame)))
        return next((link.nearest(stamp) for link in links if not link.is_static), None)

    def nearby(self, frame: str, links: int) -> dict[str, Floats]:
        """Return the newest pose in `frame` of each other frame at most `links` links from it."""
        poses: dict[str, Pose] = {frame: IDENTITY}
        samples = [link.samples[-1] for link in list(self._links.values())]
        for _ in range(links):
            reached = dict(poses)
            for parent, child, _stamp, pose in samples:
                if parent in reached and child not in poses:
                    poses[child] = composed(reached[parent], pose)
                elif child in reached and parent not in poses:
                    poses[parent] = composed(reached[child], inverted(pose))
        return {name: np.array(pose) for name, pose in poses.items() if name != frame}

    def _new_link(self, sample: Transform, old: _Link | None) -> _Link:
        """Make the link that replaces `old`, and any link between the same frames the other way."""
        link = _Link(sample.parent, sample.stamp is None, old.conflicts if old else {})
        rivals = [old.samples[-1]] if old else []
        if (reverse := self._links.get(sample.parent)) and reverse.parent == sample.child:
            rivals.append(self._links.pop(sample.parent).samples[-1])
        for rival in rivals:
            if text := _disagreement(rival, sample):
                kind = "static" if rival.stamp is None else "moving"
                link.conflicts[kind] = LinkConflict(text, rival.stamp)
        return link

    def _open_loops(self, ends: Iterable[str], stamp: int) -> None:
        """A tree that was given a new root has a loop, through a link that has fallen silent."""
        for end in ends:
            *frames, root = self._lineage(end)
            if root.startswith("a loop above"):
                for frame in frames:
                    link = self._links[frame]
                    if not link.is_static and link.stamps[-1] < stamp - JUMP_NS:
                        del self._links[frame]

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
        more = ", ..." if len(known) > _FRAMES_LISTED else ""
        return f"nothing joins {roots}. The frames are {', '.join(known[:_FRAMES_LISTED])}{more}"


def _disagreement(old: Transform, new: Transform) -> str:
    """Describe two samples that cannot be from one publisher; return "" for any others."""
    is_reversed = old.child != new.child
    if is_reversed or old.parent == new.parent:
        if not is_reversed and old.stamp is not None and new.stamp is not None:
            return ""  # Time began again.
        if sum(separation(inverted(old.pose) if is_reversed else old.pose, new.pose)) < SLACK:
            return ""
    first, second = sorted(
        f"{parent!r} to {child!r} on {'/tf_static' if stamp is None else '/tf'}"
        for parent, child, stamp, _ in (old, new)
    )
    if first == second:
        return f"the transform from {first} was given two values: the latest is used"
    return f"one link has two sources ({first} and {second}) and the latest is used: stop one"


def composed(first: Pose, second: Pose) -> Pose:
    """Return the transform that applies `second` and then `first`."""
    (a, b, c, d, *shift), (x, y, z, w, *place) = first, second
    return (
        d * x + a * w + b * z - c * y,
        d * y + b * w + c * x - a * z,
        d * z + c * w + a * y - b * x,
        d * w - a * x - b * y - c * z,
        *(turned + offset for turned, offset in zip(_rotated(first, place), shift, strict=True)),
    )


def inverted(pose: Pose) -> Pose:
    """Return the pose of the parent in the child."""
    x, y, z, w, *place = pose
    back = (-x, -y, -z, w)
    return (*back, *(-value for value in _rotated(back, place)))


def separation(first: Pose, second: Pose) -> tuple[float, float]:
    """Return the distance in metres and the angle in radians between two poses."""
    cosine = first[0] * second[0] + first[1] * second[1] + first[2] * second[2]
    cosine = min(abs(cosine + first[3] * second[3]), 1.0)
    return math.dist(first[4:], second[4:]), 2 * math.acos(cosine)


def _rotated(pose: Pose, vector: Sequence[float]) -> tuple[float, float, float]:
    (a, b, c, d), (x, y, z) = pose[:4], vector
    u, v, w = 2 * (b * z - c * y), 2 * (c * x - a * z), 2 * (a * y - b * x)
    return x + d * u + b * w - c * v, y + d * v + c * u - a * w, z + d * w + a * v - b * u


def _product(samples: Sequence[Transform]) -> Pose:
    """The pose of the first sample's child in the last one's parent."""
    pose: Pose = IDENTITY
    for sample in samples:
        pose = composed(sample.pose, pose)
    return pose


def _unit_pose(values: Pose) -> Pose:
    """The pose with its quaternion scaled to length 1, which it must nearly have."""
    if not all(map(math.isfinite, values)):
        raise InputError("the pose holds a NaN or an infinity")
    x, y, z, w, *place = map(float, values)
    if abs((length := math.hypot(x, y, z, w)) - 1) > 0.01:
        raise InputError(f"the quaternion has length {length:.3g}, not 1")
    return (x / length, y / length, z / length, w / length, *place)
