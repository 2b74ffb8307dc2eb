"""The views of one object: which are kept, and what each contributed to a result."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats, finite_array, whole_number
from sme_ros.model.detection import Detection, Observation
from sme_ros.model.frames import FrameTransform
from sme_ros.model.rig import for_moved_object, joint_coverage
from sme_ros.pose.estimator import PoseEstimate, PoseEstimator
from sme_ros.pose.fusion.rig import CameraRig, LocatedCapture
from sme_ros.settings import setting
from sme_ros.status import InputError
from sme_ros.verify.pose.result import PoseSet
from sme_ros.verify.pose.views import View


@dataclass(frozen=True, eq=False)
class KeptView:
    camera: str
    """Its name in the rig."""
    stamp: int
    frame_id: str
    pose: FrameTransform
    """The camera's, in the rig's frame."""
    observation: Observation
    depths: tuple[Floats, Floats] | None
    """With their errors, for each of the observation's rows."""

    @classmethod
    def of(
        cls, detection: Detection, located: LocatedCapture, rig: CameraRig, estimator: PoseEstimator
    ) -> KeptView:
        """Raises an InputError that says why the detection cannot be used."""
        capture = located.capture
        if isinstance(capture.camera, str):
            raise InputError(capture.camera)
        if isinstance(located.pose, str):
            raise InputError(located.pose)
        observation, depths = estimator.observe(detection, capture.camera), None
        if (sensor := rig.cameras[capture.name].depth) and isinstance(located.depth, np.ndarray):
            pixels = np.reshape(observation.detection.pixels(), (-1, 2))[observation.kept]
            regions = [observation.regions[index] for index in observation.kept]
            depths = sensor.limits(located.depth, pixels, regions)
        return cls(capture.name, capture.stamp, capture.frame_id, located.pose, observation, depths)

    def view_at(self, stamp: int, rig: CameraRig, max_range: float | None) -> View:
        """What it says of the object's pose at another time."""
        seen, pose = self.observation, self.pose
        if rig.object_speeds:
            seconds = abs(stamp - self.stamp) / 1e9 + rig.cameras[self.camera].stamp_error
            pose = for_moved_object(pose, seconds, rig.object_speeds, max_range)
        depths, depth_errors = self.depths or (None, None)
        return View(
            seen.model_points,
            seen.pixels,
            seen.radii,
            seen.camera_matrix,
            camera_pose=(*pose.rotation.center_xyzw, *pose.position),
            position_error=pose.position_error,
            rotation_error=pose.rotation.radius,
            depths=depths,
            depth_errors=depth_errors,
        )


@dataclass(frozen=True)
class ViewPolicy:
    """Which views of an object are used together."""

    keep_views: int = setting(
        0,
        "Number of earlier views to keep of each object, which must then stand still.",
        limits=(0, 300),
    )
    max_bad_views: int = setting(0, "Number of views that may be wholly wrong.", limits=(0, 100))
    window: int = setting(
        0,
        "Number of the latest keyframes from which views are kept.",
        limits=(0, 10**6),
        unset="all since the last reset",
    )
    keyframe_shift: float = setting(
        0.0,
        "Distance that a camera must move before its view is a new keyframe, which may be kept.",
        unit="m",
        limits=(0, 1e3),
    )

    def __post_init__(self) -> None:
        for name in ("keep_views", "max_bad_views", "window"):
            whole_number(getattr(self, name), name)
        if finite_array(self.keyframe_shift, "keyframe_shift", ()) < 0:
            raise InputError("keyframe_shift cannot be negative")
        if (self.window or self.keyframe_shift) and not self.keep_views:
            raise InputError("window and keyframe_shift choose the views to keep: set keep_views")


@dataclass(eq=False)
class _Slot:
    sighting: KeptView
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

    def add(self, sightings: Sequence[KeptView]) -> None:
        """Take the views of one moment."""
        policy = self._policy
        entries = [_Slot(sighting, self._number(sighting)) for sighting in sightings]
        # With k bad views tolerated, it takes k + 1 new ones to prove that the object has moved.
        self._newest = [*self._newest, *entries][-max(len(entries), policy.max_bad_views + 1) :]
        self._kept = list(filter(self._is_in_window, [*self._kept, *entries]))
        coverages = [sighting.observation.coverage for sighting in sightings]
        self._least_coverage = float(np.min([self._least_coverage, *coverages]))

    @property
    def sightings(self) -> list[KeptView]:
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

    def forget(self, sightings: Iterable[KeptView]) -> None:
        """Use these no more. They stay counted."""
        unwanted = set(sightings)
        for entry in (*self._kept, *self._newest):
            entry.is_forgotten |= entry.sighting in unwanted
        self._kept = [entry for entry in self._kept if not entry.is_forgotten]

    def restart(self, earlier: Iterable[KeptView]) -> None:
        """The object has moved since these views."""
        self.forget(earlier)
        self.restarts += 1

    def thin(self, worth: Mapping[KeptView, float]) -> None:
        """Drop the keyframes of least worth, and the oldest of equals, down to `keep_views`."""
        ranked = sorted(self._kept, key=lambda entry: worth.get(entry.sighting, 0.0))
        surplus = ranked[: max(len(ranked) - self._policy.keep_views, 0)]
        self._kept = [entry for entry in self._kept if entry not in surplus]

    def _number(self, sighting: KeptView) -> int:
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


@dataclass(frozen=True, eq=False)
class ViewRole:
    """One image's part in a result."""

    camera: str
    stamp: int
    frame_id: str
    pose: FrameTransform
    activity: float
    """Its share of the proofs. This claims nothing."""
    bad: bool
    """Proved wrong, given that no more views are wrong than were tolerated."""
    conflicting: bool
    """With EMPTY: one of a few views that contradict each other."""
    outliers: tuple[int, ...]
    conflict: tuple[int, ...]
    """These two are ids of keypoints, as in a `PoseEstimate`."""


@dataclass(frozen=True, eq=False)
class FusedEstimate:
    """The answer for one object, in the rig's frame. Its detection is that of one new view."""

    estimate: PoseEstimate
    views: tuple[ViewRole, ...] = ()
    views_counted: int = 0
    """In the coverage: those used, and all that they were chosen from."""
    restarts: int = 0
    """How often the object was proved to have moved."""


def view_roles(sightings: Sequence[KeptView], result: PoseSet) -> Iterator[ViewRole]:
    first_row = 0
    for index, sighting in enumerate(sightings):
        ids = dict(enumerate(sighting.observation.ids, first_row))
        first_row += len(ids)
        yield ViewRole(
            sighting.camera,
            sighting.stamp,
            sighting.frame_id,
            sighting.pose,
            activity=float(result.view_activity[index]),
            bad=index in result.bad_views,
            conflicting=index in result.conflicting_views,
            outliers=tuple(ids[row] for row in result.outliers if row in ids),
            conflict=tuple(ids[row] for row in result.conflict if row in ids),
        )
