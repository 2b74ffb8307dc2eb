"""Bounds each object from the views of one moment, and from those kept of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sme_ros.model.detection import Detection
from sme_ros.model.pose_bound import PoseBound
from sme_ros.model.rig import range_from_origin
from sme_ros.pose.enclose import enclose_views
from sme_ros.pose.estimator import PoseEstimate, PoseEstimator
from sme_ros.pose.fusion.rig import CameraRig, LocatedCapture
from sme_ros.pose.fusion.views import (
    FusedEstimate,
    KeptView,
    ViewMemory,
    ViewPolicy,
    ViewRole,
    view_roles,
)
from sme_ros.pose.objects import ObjectModel, lookup
from sme_ros.status import InputError, Status
from sme_ros.verify.pose.result import PoseSet

_Key = tuple[str, int]
"""An object's model and instance."""
_Seen = list[tuple[Detection, LocatedCapture]]


class Incident(NamedTuple):
    """Something that was left out or given up, for the user to hear of."""

    kind: str
    text: str


@dataclass(frozen=True, eq=False)
class FusedFrame:
    """The answers for one moment."""

    stamp: int
    """That of its newest image."""
    objects: list[FusedEstimate] = field(default_factory=list)
    incidents: list[Incident] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    """Of keypoints with and without a limit on their depth."""

    @classmethod
    def refused(cls, group: Sequence[LocatedCapture], reason: str) -> FusedFrame:
        detections = (seen[0][0] for seen in _by_object(group, {}).values())
        objects = [FusedEstimate(PoseEstimate(each, None, reason)) for each in detections]
        return cls(max(located.capture.stamp for located in group), objects)


class ViewFusion:
    """Detections of one model and instance are taken to be of one object, in every image."""

    def __init__(
        self, rig: CameraRig, policy: ViewPolicy | None = None, max_objects: int = 64
    ) -> None:
        self._rig, self._policy, self._max_objects = rig, policy or ViewPolicy(), max_objects
        self._memories: dict[_Key, ViewMemory] = {}

    def reset(self) -> None:
        """Forget every object's views, and count the coverage afresh."""
        self._memories.clear()

    def check(self, estimator: PoseEstimator) -> None:
        """Refuse options that cannot serve several views."""
        if (estimator.method, estimator.solver) != ("default", "native"):
            raise InputError("only the default method and the native solver take views")
        speeds = self._rig.object_speeds
        if speeds and speeds.angular and estimator.max_range is None:
            raise InputError("object_turn_rate needs max_range: a turn tells more at a distance")

    def update(self, group: Sequence[LocatedCapture], estimator: PoseEstimator) -> FusedFrame:
        """Bound each object in the group. Bad input gives a refusal, never an exception."""
        frame = FusedFrame(max(located.capture.stamp for located in group))
        for located in group:
            for kind, part in ("camera poses", located.pose), ("depth images", located.depth):
                if isinstance(part, str):
                    text = f"{located.capture.name}: {part}"
                    frame.incidents.append(Incident(f"{kind} missing", text))
        for index, (key, seen) in enumerate(_by_object(group, estimator.models).items()):
            try:
                if index >= self._max_objects:
                    raise InputError(f"the frame is past max_objects, which is {self._max_objects}")
                frame.objects.append(self._update_object(key, seen, estimator, frame))
            except InputError as error:
                frame.objects.append(FusedEstimate(PoseEstimate(seen[0][0], None, str(error))))
        return frame

    def _update_object(
        self, key: _Key, seen: _Seen, estimator: PoseEstimator, frame: FusedFrame
    ) -> FusedEstimate:
        new, notes = self._sightings(seen, estimator, frame)
        memory = self._memory(key, frame)
        memory.add(new)
        used = memory.sightings
        try:
            result = self._enclose(used, estimator, frame.stamp)
        except InputError:
            memory.forget(new)
            raise
        if result.status is Status.EMPTY and len(used) > len(new):
            earlier = [sighting for sighting in used if sighting not in new]
            used, result = new, self._enclose(new, estimator, frame.stamp)
            if result.status is not Status.EMPTY:
                memory.restart(earlier)
                notes.append(
                    "it has moved, or a stated error was broken: its earlier views contradict "
                    "the newest, and are forgotten"
                )
                frame.incidents.append(Incident("objects moved", f"{key[0]} {key[1]}: {notes[-1]}"))
        roles = tuple(view_roles(used, result))
        if result.status is Status.EMPTY:  # The new views contradict each other, or themselves.
            memory.forget(new)
        # A view that is proved bad uses up the allowance, which lets all the others count.
        memory.thin({s: role.activity + role.bad for s, role in zip(used, roles, strict=True)})
        notes += _blame(roles)
        if self._policy.max_bad_views and any(s.observation.max_outliers for s in used):
            notes.append("with max_bad_views, each outlier counts as a bad view: allow one kind")
        if memory.coverage == 0:
            notes.append("too many views for any coverage: set window, or raise max_bad_views")
        estimate = _estimate(new, result, estimator, notes)
        estimate = replace(estimate, coverage=memory.coverage)
        return FusedEstimate(estimate, roles, memory.counted, memory.restarts)

    def _sightings(
        self, seen: _Seen, estimator: PoseEstimator, frame: FusedFrame
    ) -> tuple[list[KeptView], list[str]]:
        """The views that can be used, and why the others cannot. With none, an InputError."""
        sightings, refusals = [], []
        repeats = Counter(located.capture.name for _, located in seen)
        for detection, located in seen:
            try:
                if repeats[located.capture.name] > 1:
                    raise InputError("it is in one image twice; give each object its own instance")
                sightings.append(KeptView.of(detection, located, self._rig, estimator))
            except InputError as error:
                refusals.append(f"{located.capture.name}: {error}")
        refusals = list(dict.fromkeys(refusals))
        if not sightings:
            raise InputError("; ".join(refusals))
        frame.incidents.extend(Incident("views left out", text) for text in refusals)
        for depths, _ in filter(None, (sighting.depths for sighting in sightings)):
            frame.counts["keypoints with depth"] += int(np.isfinite(depths).sum())
            frame.counts["keypoints without depth"] += int(np.isnan(depths).sum())
        return sightings, [f"left out the view of {text}" for text in refusals]

    def _memory(self, key: _Key, frame: FusedFrame) -> ViewMemory:
        if not self._policy.keep_views:
            return ViewMemory(self._policy)
        memory = self._memories[key] = self._memories.pop(key, ViewMemory(self._policy))
        if len(self._memories) > self._max_objects:
            model, instance = unseen_longest = next(iter(self._memories))
            del self._memories[unseen_longest]
            text = f"forgot {model} {instance}, since max_objects is {self._max_objects}"
            frame.incidents.append(Incident("objects forgotten", text))
        return memory

    def _enclose(self, used: Sequence[KeptView], estimator: PoseEstimator, stamp: int) -> PoseSet:
        model = estimator.model(used[0].observation.detection.model)
        views = [s.view_at(stamp, self._rig, estimator.max_range) for s in used]
        return enclose_views(
            views,
            estimator.effort,
            range_from_origin(views, estimator.max_range, self._policy.max_bad_views),
            max_bad_views=self._policy.max_bad_views,
            max_outliers=sum(sighting.observation.max_outliers for sighting in used),
            points=list(model.points.values()),
            deadline=estimator.deadline,
        )


def _by_object(
    group: Sequence[LocatedCapture], models: Mapping[str, ObjectModel]
) -> dict[_Key, _Seen]:
    objects: dict[_Key, _Seen] = {}
    for located in group:
        for detection in located.capture.detections:
            model = lookup(models, detection.model)
            key = model.name if model else detection.model, detection.instance
            objects.setdefault(key, []).append((detection, located))
    return objects


def _blame(roles: Sequence[ViewRole]) -> Iterator[str]:
    if len(roles) > 1:
        if names := sorted({role.camera for role in roles if role.conflicting}):
            yield f"the conflict is in the views of {', '.join(names)}"
        if names := sorted({role.camera for role in roles if role.bad}):
            yield f"a view of {', '.join(names)} is proved wrong"


def _estimate(
    new: Sequence[KeptView], result: PoseSet, estimator: PoseEstimator, notes: Sequence[str]
) -> PoseEstimate:
    observations = [sighting.observation for sighting in new]
    model = estimator.model(observations[0].detection.model)
    return PoseEstimate(
        observations[0].detection,
        result,
        "; ".join(filter(None, [result.reason, *notes])),
        point_names=tuple(model.points),
        regions=observations[0].regions,
        dropped=tuple(id for observation in observations for id in observation.dropped),
        unseen=tuple(id for observation in observations for id in observation.unseen),
        verdict=PoseBound(result).judge(model.tolerance) if model.tolerance else None,
    )
