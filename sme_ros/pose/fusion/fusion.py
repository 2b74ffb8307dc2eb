"""Bounds each object from the views of one moment, and from those kept of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sme_ros.model.camera import Camera
from sme_ros.model.detection import Detection
from sme_ros.model.pose_bound import PoseSet
from sme_ros.model.rig import range_from_origin
from sme_ros.pose.enclose import enclose_views
from sme_ros.pose.estimator import (
    PoseEstimate,
    PoseEstimator,
    estimate_from,
    in_camera,
    scale_error_of,
)
from sme_ros.pose.fusion.rig import CameraRig, Capture, LocatedCapture, motion_of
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

OLD_VIEW = 1.0
"""Seconds from which a result's reason gives the age of its oldest view."""

_OTHER_UNIT = 2.0
"""Depths that are off by this factor suggest a wrong unit."""
_PROBES = np.array([(0.0, 0, 1), (0.1, 0.2, 1), (-0.5, 0.3, 2), (0.4, -0.3, 1)])
"""Two cameras that put these points on the same pixels count as one."""

_Key = tuple[str, int]
"""An object's model and instance."""
_Seen = list[tuple[Detection, LocatedCapture]]


class Incident(NamedTuple):
    """Something that was skipped or forgotten, and is to be counted and reported."""

    kind: str
    text: str


@dataclass(frozen=True, eq=False)
class FusedFrame:
    """The answers for one moment.

    Attributes:
        stamp: The stamp of its newest image, in nanoseconds.
        objects: The answer for each object.
        incidents: What was skipped or forgotten, as pairs of a kind and a text.
        counts: The numbers of keypoints with and without a limit on their depth.
    """

    stamp: int
    objects: list[FusedEstimate] = field(default_factory=list)
    incidents: list[Incident] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)

    @classmethod
    def refused(cls, group: Sequence[LocatedCapture], reason: str) -> FusedFrame:
        """Refuse every object of a moment.

        Args:
            group: The captures of that moment.
            reason: The reason to give for each object.

        Returns:
            A frame whose estimates have no results.
        """
        detections = (seen[0][0] for seen in _by_object(group, {}).values())
        objects = [FusedEstimate(PoseEstimate(each, None, reason)) for each in detections]
        return cls(max(located.capture.stamp for located in group), objects)


class ViewFusion:
    """Bounds objects in a rig's frame, from the newest views and from those that it keeps.

    Detections of one model and instance are taken to be of one object, in every image.
    """

    def __init__(
        self, rig: CameraRig, policy: ViewPolicy | None = None, max_objects: int = 64
    ) -> None:
        """Start with no views.

        Args:
            rig: The cameras.
            policy: Which views to keep. The default keeps none, so that there is no state.
            max_objects: The maximum number of objects to solve in a frame, and to keep views of.
        """
        self._rig, self._policy, self._max_objects = rig, policy or ViewPolicy(), max_objects
        self._memories: dict[_Key, ViewMemory] = {}
        self._reset_stamp: int | None = None

    def reset(self, stamp: int | None = None) -> None:
        """Forget every object's views, and count the coverage afresh.

        Args:
            stamp: The time of the reset, in nanoseconds on the images' clock. An image that may
                have been exposed by then is skipped, however late it arrives.
        """
        self._memories.clear()
        self._reset_stamp = stamp

    def check(self, estimator: PoseEstimator) -> None:
        """Check that an estimator's options can serve this rig.

        Args:
            estimator: The estimator that will be given to `update`.

        Raises:
            InputError: An option is for single images only, or one that the rig needs is missing.
        """
        if (estimator.method, estimator.solver) != ("default", "native"):
            raise InputError("only the default method and the native solver take views")
        if estimator.shutter:
            raise InputError("in a rig, each camera states its own readout_time")
        speeds = self._rig.object_speeds
        if speeds and speeds.angular and estimator.max_range is None:
            raise InputError("object_turn_rate needs max_range, since a turn grows with distance")
        for name in self._rig.cameras:
            motion_of(self._rig, name)

    def update(self, group: Sequence[LocatedCapture], estimator: PoseEstimator) -> FusedFrame:
        """Bound each object of one moment.

        An object's kept views are forgotten if its model, radius, calibration or budget of
        outliers has changed since they were taken, or if a camera's calibration has.

        Args:
            group: The captures of that moment, with at most one from each camera.
            estimator: The models, and the bounds on their keypoints.

        Returns:
            The answers, in the rig's frame. Bad input gives a refusal, never an exception.
        """
        frame = FusedFrame(max(located.capture.stamp for located in group))
        estimator, usable = _with_measured_boards(estimator, self._rig), []
        for located in group:
            name = located.capture.name
            if self._is_before_reset(located.capture):
                text = f"{name}: an image that was taken before the reset is skipped"
                frame.incidents.append(Incident("images from before a reset", text))
                continue
            usable.append(located)
            for kind, part in ("camera poses", located.pose), ("depth images", located.depth):
                if isinstance(part, str):
                    frame.incidents.append(Incident(f"{kind} missing", f"{name}: {part}"))
        for index, (key, seen) in enumerate(_by_object(usable, estimator.models).items()):
            try:
                if index >= self._max_objects:
                    raise InputError(f"the frame is past max_objects, which is {self._max_objects}")
                frame.objects.append(self._update_object(key, seen, estimator, frame))
            except InputError as error:
                frame.objects.append(FusedEstimate(PoseEstimate(seen[0][0], None, str(error))))
        return frame

    def _is_before_reset(self, capture: Capture) -> bool:
        """A stamp of zero says nothing of when the image was taken."""
        earliest = capture.stamp - round(1e9 * self._rig.cameras[capture.name].timing_error)
        return (
            bool(capture.stamp) and self._reset_stamp is not None and earliest <= self._reset_stamp
        )

    def _update_object(
        self, key: _Key, seen: _Seen, estimator: PoseEstimator, frame: FusedFrame
    ) -> FusedEstimate:
        new, notes = self._new_views(seen, estimator, frame)

        def report(kind: str, text: str | None) -> None:
            if text:
                notes.append(text)
                frame.incidents.append(Incident(kind, f"{key[0]} {key[1]}: {text}"))

        model = estimator.model(key[0])
        memory = ViewMemory(self._policy)
        if self._policy.keep_views:
            memory, change = self._memory(key, _premises(model, seen, estimator), frame)
            report("views forgotten", change)
        memory.add(new)
        used = memory.views
        try:
            result = self._enclose(used, estimator, frame.stamp)
        except InputError:
            memory.forget(new)
            raise
        if result.status is Status.EMPTY and len(used) > len(new):
            earlier, used = used[: -len(new)], new
            result = self._enclose(new, estimator, frame.stamp)
            if result.status is not Status.EMPTY:
                memory.restart(earlier)
                report(
                    "objects moved",
                    "it has moved, or a stated error was broken: its earlier views contradict "
                    "the newest, and are forgotten",
                )
        if result.status is Status.EMPTY:  # The new views contradict each other, or themselves.
            memory.forget(new)
            report("depth images contradicted", self._blame_depth(new, estimator, frame.stamp))
        roles = tuple(view_roles(used, result))
        # A view that is proved bad uses up the budget, which lets all the others count.
        memory.thin({v: role.activity + role.bad for v, role in zip(used, roles, strict=True)})
        age = (frame.stamp - min(view.stamp for view in used)) / 1e9
        estimate = estimate_from(
            [view.observation for view in new],
            result,
            model,
            memory.coverage,
            first_row=sum(len(view.observation.ids) for view in used[: -len(new)]),
            notes=[*notes, *_findings(roles, age)],
            warnings=self._doubts(used, result, memory),
        )
        return FusedEstimate(estimate, roles, memory.counted, memory.restarts, age)

    def _new_views(
        self, seen: _Seen, estimator: PoseEstimator, frame: FusedFrame
    ) -> tuple[list[KeptView], list[str]]:
        """The views that can be used, and why the others cannot. With none, an InputError."""
        views, refusals = [], []
        repeats = Counter(located.capture.name for _, located in seen)
        for detection, located in seen:
            try:
                if repeats[located.capture.name] > 1:
                    raise InputError("it is in one image twice; give each object its own instance")
                views.append(KeptView.of(detection, located, self._rig, estimator))
            except InputError as error:
                refusals.append(f"{located.capture.name}: {error}")
        refusals = list(dict.fromkeys(refusals))
        if not views:
            raise InputError("; ".join(refusals))
        frame.incidents.extend(Incident("views left out", text) for text in refusals)
        for depths, _ in filter(None, (view.depths for view in views)):
            frame.counts["keypoints with depth"] += int(np.isfinite(depths).sum())
            frame.counts["keypoints without depth"] += int(np.isnan(depths).sum())
        return views, [f"left out the view of {text}" for text in refusals]

    def _memory(
        self, key: _Key, premises: dict[str, object], frame: FusedFrame
    ) -> tuple[ViewMemory, str | None]:
        """The object's memory, which is a new one if a premise has changed; and that change."""
        memory, change = self._memories.pop(key, ViewMemory(self._policy)), None
        if changed := [n for n, now in premises.items() if memory.premises.get(n, now) != now]:
            memory, restarts = ViewMemory(self._policy), memory.restarts
            memory.restarts = restarts
            change = f"its earlier views are forgotten, since {changed[0]} has changed"
        memory.premises |= premises
        self._memories[key] = memory
        if len(self._memories) > self._max_objects:
            model, instance = unseen_longest = next(iter(self._memories))
            del self._memories[unseen_longest]
            text = f"forgot {model} {instance}, since max_objects is {self._max_objects}"
            frame.incidents.append(Incident("objects forgotten", text))
        return memory, change

    def _enclose(self, used: Sequence[KeptView], estimator: PoseEstimator, stamp: int) -> PoseSet:
        model = estimator.model(used[0].observation.detection.model)
        views = [view.view_at(stamp, self._rig, estimator.max_range) for view in used]
        return enclose_views(
            views,
            estimator.effort,
            range_from_origin(views, estimator.max_range, self._policy.max_bad_views),
            max_bad_views=self._policy.max_bad_views,
            max_outliers=sum(view.observation.max_outliers for view in used),
            points=list(model.points.values()),
            deadline=estimator.deadline,
            scale_error=scale_error_of(model, estimator),
        )

    def _blame_depth(
        self, views: Sequence[KeptView], estimator: PoseEstimator, stamp: int
    ) -> str | None:
        """Explain an EMPTY result if its views agree once their depths are left out."""
        deep = [(v, v.depths[0]) for v in views if v.depths and np.isfinite(v.depths[0]).any()]
        if not deep:
            return None
        alone = self._enclose([replace(view, depths=None) for view in views], estimator, stamp)
        if alone.status is Status.EMPTY:
            return None
        advice = (
            "check that it is aligned with the detector's image, and its error, occlusion and "
            "protrusion"
        )
        if alone.status is not Status.BOUNDED:
            return f"the depth image contradicts the keypoints: {advice}"
        shown, fitted = max(
            (_typical_depths(view, depths, alone) for view, depths in deep),
            key=lambda pair: abs(pair[0] - pair[1]),
        )
        if not fitted / _OTHER_UNIT < shown < fitted * _OTHER_UNIT:
            advice = "check the depth's scale, and the object's size"
        return (
            f"the depth image ({shown:.3g} m) contradicts the keypoints ({fitted:.3g} m): {advice}"
        )

    def _doubts(
        self, used: Sequence[KeptView], result: PoseSet, memory: ViewMemory
    ) -> Iterator[str]:
        for view in used:
            for doubt in view.doubts(result, used[-1], self._rig):
                yield f"{view.camera}: {doubt}"
        if self._policy.max_bad_views and any(view.observation.max_outliers for view in used):
            yield "with max_bad_views, each outlier counts as a bad view: allow one kind"
        if memory.coverage == 0:
            yield "too many views for any coverage: set window, or raise max_bad_views"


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


def _with_measured_boards(estimator: PoseEstimator, rig: CameraRig) -> PoseEstimator:
    """The board that a camera was measured with takes the size that was found for it then.

    Its named points stay as they are stated, which is where tolerances and goals take them to be.
    """
    for measured in filter(None, (camera.measured for camera in rig.cameras.values())):
        model = estimator.models.get(measured.board.name) if measured.board else None
        if model and (scale := measured.scale_of(model.name, model.size)) != 1:
            keypoints = {id: scale * point for id, point in model.keypoints.items()}
            board = replace(model, keypoints=keypoints)
            estimator = replace(estimator, models={**estimator.models, model.name: board})
    return estimator


def _premises(model: ObjectModel, seen: _Seen, estimator: PoseEstimator) -> dict[str, object]:
    """The settings that a view's regions are made from, as values that can be compared."""
    cameras = {located.capture.name: located.capture.camera for _, located in seen}
    return {
        "its model": (*model.keypoints, model.positions(model.keypoints).tobytes()),
        "the radius": estimator.radius,
        "its calibration": lookup(estimator.calibrations, model.name),
        "max_outliers": estimator.max_outliers,
        "scale_error": estimator.scale_error,
        **{
            f"the calibration of {name}": camera.project(_PROBES).tobytes()
            for name, camera in cameras.items()
            if isinstance(camera, Camera)
        },
    }


def _typical_depths(view: KeptView, depths: np.ndarray, result: PoseSet) -> tuple[float, float]:
    """The mean of a view's known depths, and that of the same keypoints in a result."""
    known = np.isfinite(depths)
    middle = view.observation.model_points[known].mean(axis=0)
    return float(depths[known].mean()), in_camera(middle, result, view.camera_pose)[2]


def _findings(roles: Sequence[ViewRole], age: float) -> Iterator[str]:
    if len(roles) > 1:
        if names := sorted({role.camera for role in roles if role.conflicting}):
            yield f"the conflict is in the views of {', '.join(names)}"
        if names := sorted({role.camera for role in roles if role.bad}):
            yield f"a view of {', '.join(names)} is proved wrong"
    if age >= OLD_VIEW:
        yield f"it rests on views up to {age:.1f} s old"
