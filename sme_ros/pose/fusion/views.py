"""The views of one object: which are kept, and what each contributed to a result."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sme_ros.arrays import Floats, finite_array, whole_number
from sme_ros.model.detection import BoundType, Detection, Observation
from sme_ros.model.frames import FrameTransform
from sme_ros.model.pose_bound import PoseSet
from sme_ros.model.rig import (
    RollingShutter,
    depth_change,
    drift,
    for_moved_object,
    joint_coverage,
    readout_shares,
    widened_for_readout,
)
from sme_ros.model.transform_tree import SLACK, Transform, separation
from sme_ros.pose.estimator import (
    PoseEstimate,
    PoseEstimator,
    in_camera,
    scale_error_of,
    too_near,
)
from sme_ros.pose.fusion.rig import CameraRig, LocatedCapture, motion_of
from sme_ros.pose.objects import lookup
from sme_ros.settings import setting
from sme_ros.status import InputError, Status
from sme_ros.verify.pose.keypoints import Region
from sme_ros.verify.pose.views import View

_LENS_STRETCH = 2.0
"""Short distances in a raw image and in its ideal one are taken to differ by a smaller factor."""


@dataclass(frozen=True, eq=False)
class KeptView:
    """One object in one image, with all that a later result needs of it."""

    camera: str
    """The camera's name in the rig."""
    stamp: int
    frame_id: str
    pose: FrameTransform
    """The camera's pose in the rig's frame."""
    observation: Observation
    depths: tuple[Floats, Floats] | None
    """The depth of each of the observation's rows, and its error."""
    warnings: tuple[str, ...]
    odometry: Transform | None

    @classmethod
    def of(
        cls, detection: Detection, located: LocatedCapture, rig: CameraRig, estimator: PoseEstimator
    ) -> KeptView:
        """Make the view, or raise an InputError that says why the detection cannot be used."""
        capture, camera, pose = located.capture, located.capture.camera, located.pose
        if isinstance(camera, str):
            raise InputError(camera)
        if isinstance(pose, str):
            raise InputError(pose)
        measured, model = rig.cameras[capture.name].measured, estimator.model(detection.model)
        if measured and estimator.radius is None:
            estimator = replace(estimator, radius=measured.radius)
        seen, scale_error = estimator.observe(detection, camera), scale_error_of(model, estimator)
        depths = _depth_limits(seen, located, rig, scale_error)
        if isinstance(motion := motion_of(rig, capture.name), RollingShutter):
            # A rectified image has a projection P, and a measured lens may be of either kind.
            is_raw = camera.matrix.shape == (3, 3) and not measured
            shares = readout_shares(seen, camera.size, 1.0 if is_raw else _LENS_STRETCH)
            seen = widened_for_readout(seen, motion, scale_error, shares)
        if depths:  # This needs the widened regions, since the conversion depends on the pixel.
            depths = camera._depths_in_frame(seen.pixels, seen.radii, *depths)
        doubts = *seen.warnings, *located.warnings, *_doubts(seen, capture.name, rig, estimator)
        name, stamp = capture.name, capture.stamp
        return cls(name, stamp, capture.frame_id, pose, seen, depths, doubts, located.odometry)

    @property
    def camera_pose(self) -> tuple[float, ...]:
        """The camera's stated pose, as (qx, qy, qz, qw, x, y, z)."""
        return *self.pose.rotation.center_xyzw.tolist(), *self.pose.position.tolist()

    def view_at(self, stamp: int, rig: CameraRig, max_range: float | None) -> View:
        """Return what it says of the object's pose at another time."""
        seen, pose = self.observation, self.pose
        if rig.object_speeds:
            seconds = abs(stamp - self.stamp) / 1e9 + rig.cameras[self.camera].timing_error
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

    def doubts(self, result: PoseSet, newest: KeptView, rig: CameraRig) -> Iterator[str]:
        """Yield its warnings, and those that follow from using it with `newest` for a result."""
        yield from self.warnings
        mounted, points = rig.cameras[self.camera], self.observation.model_points
        if rig.object_speeds is None and (then := self.odometry) and (now := newest.odometry):
            metres, radians = separation(then.pose, now.pose)
            if metres > mounted.position_error + SLACK or radians > mounted.rotation_error + SLACK:
                yield (
                    f"{rig.frame!r} moves in {now.parent!r} between the views: use a frame in "
                    "which the objects stand still, or state object_speed and object_turn_rate"
                )
        if doubt := too_near(self.observation, result, mounted.min_range, self.camera_pose):
            yield doubt
        if (measured := mounted.measured) and result.status is Status.BOUNDED and len(points):
            position = in_camera(points.mean(axis=0), result, self.camera_pose)
            if measured.range_warning(position):
                yield (
                    "the object is outside the range in which the camera's errors were measured, "
                    "which is {:.2f} to {:.2f} m and up to {:.0f} deg from the optical axis"
                ).format(*measured.distances, math.degrees(measured.field_angle))


def _depth_limits(
    seen: Observation, located: LocatedCapture, rig: CameraRig, scale_error: float
) -> tuple[Floats, Floats] | None:
    """Each row's depth and its error, with the motion between the depth image and the keypoints."""
    mounted = rig.cameras[located.capture.name]
    if not ((sensor := mounted.depth) and isinstance(located.depth, np.ndarray)):
        return None
    pixels = np.reshape(seen.detection.pixels(), (-1, 2))[seen.kept]
    regions = [seen.regions[index] for index in seen.kept]
    if not (seconds := located.depth_gap + mounted.readout_time):
        return sensor.limits(located.depth, pixels, regions)
    motion = motion_of(rig, located.capture.name)
    pixels_moved = _LENS_STRETCH * drift(seen, motion, seconds, scale_error).max(initial=0)
    sensor = replace(sensor, alignment=sensor.alignment + pixels_moved)
    depths, errors = sensor.limits(located.depth, pixels, regions)
    return depths, errors + depth_change(seen, motion, seconds, scale_error, depths + errors)


def _doubts(
    seen: Observation, name: str, rig: CameraRig, estimator: PoseEstimator
) -> Iterator[str]:
    """The doubts that follow from what is stated, whatever the result."""
    mounted, model = rig.cameras[name], estimator.model(seen.detection.model)
    if mounted.timing_error and rig.object_speeds is None:
        yield (
            "its exposures are not at their stamps, and objects are taken to be still meanwhile: "
            "state object_speed and object_turn_rate (0 for still objects)"
        )
    if (measured := mounted.measured) is None:
        return
    if doubt := measured.model_warning(model.name, model.size):
        yield doubt
    uses_radius = not lookup(estimator.calibrations, model.name) and any(
        keypoint.bound_type == BoundType.CALIBRATED for keypoint in seen.detection.keypoints
    )
    if uses_radius and (estimator.radius or 0) < measured.radius:
        yield (
            f"the radius of {estimator.radius:g} px is under the {measured.radius:g} px with which "
            "the camera's errors were measured: leave it out, and that one is used"
        )


@dataclass(frozen=True)
class ViewPolicy:
    """Which views of an object are used together.

    Attributes:
        keep_views: The number of earlier views to keep of each object.
        max_bad_views: The number of views that may be wholly wrong.
        window: The number of the latest keyframes from which views are kept. With 0, they are
            kept from all since the last reset.
        keyframe_shift: Metres that a camera must move before its view is a new keyframe.
    """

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
    view: KeptView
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
        self.premises: dict[str, object] = {}
        """The settings that its views were taken under, each by its name in a message."""

    def add(self, views: Sequence[KeptView]) -> None:
        """Take the views of one moment."""
        policy = self._policy
        slots = [_Slot(view, self._number(view)) for view in views]
        # With k bad views tolerated, it takes k + 1 new ones to prove that the object has moved.
        self._newest = [*self._newest, *slots][-max(len(slots), policy.max_bad_views + 1) :]
        self._kept = list(filter(self._is_in_window, [*self._kept, *slots]))
        coverages = [view.observation.coverage for view in views]
        self._least_coverage = float(np.min([self._least_coverage, *coverages]))

    @property
    def views(self) -> list[KeptView]:
        """The views to use, with those of the newest moment last."""
        slots = [*(slot for slot in self._kept if slot not in self._newest), *self._newest]
        return [slot.view for slot in slots if not slot.is_forgotten]

    @property
    def counted(self) -> int:
        """The number of views that those were chosen from."""
        in_window = min(self._keyframes, self._policy.window or self._keyframes)
        return in_window + sum(not self._is_in_window(slot) for slot in self._newest)

    @property
    def coverage(self) -> float:
        """The probability that no more of the counted views are wrong than are tolerated."""
        return joint_coverage(self._least_coverage, self.counted, self._policy.max_bad_views)

    def forget(self, views: Iterable[KeptView]) -> None:
        """Stop using these views. They still count in the coverage."""
        unwanted = set(views)
        for slot in (*self._kept, *self._newest):
            slot.is_forgotten |= slot.view in unwanted
        self._kept = [slot for slot in self._kept if not slot.is_forgotten]

    def restart(self, earlier: Iterable[KeptView]) -> None:
        """Forget the views from before the object moved, and count the move."""
        self.forget(earlier)
        self.restarts += 1

    def thin(self, worth: Mapping[KeptView, float]) -> None:
        """Drop the keyframes of least worth, and the oldest of equals, down to `keep_views`."""
        ranked = sorted(self._kept, key=lambda slot: worth.get(slot.view, 0.0))
        surplus = ranked[: max(len(ranked) - self._policy.keep_views, 0)]
        self._kept = [slot for slot in self._kept if slot not in surplus]

    def _number(self, view: KeptView) -> int:
        name, position = view.camera, view.pose.position
        shift = math.dist(self._viewpoints.get(name, [math.inf] * 3), position)
        if not self._policy.keep_views or shift < self._policy.keyframe_shift:
            return 0
        self._viewpoints[name] = position
        self._keyframes += 1
        return self._keyframes

    def _is_in_window(self, slot: _Slot) -> bool:
        window = self._policy.window or self._keyframes
        return slot.keyframe > max(self._keyframes - window, 0)


@dataclass(frozen=True, eq=False)
class ViewRole:
    """One image's part in a result.

    Attributes:
        camera: The camera's name in the rig.
        stamp: The image's stamp, in nanoseconds.
        frame_id: The frame in the image's header.
        pose: The camera's optical frame in the rig's frame, with its errors.
        activity: How much the view constrains the result, as a share. It is for diagnosis only,
            and is not guaranteed.
        bad: Whether the view is proved wrong, given that no more are wrong than were tolerated.
        conflicting: With EMPTY, whether it is one of a few views that contradict each other.
        outliers: The ids of its keypoints that are proved wrong.
        conflict: With EMPTY, the ids of its keypoints that the contradiction rests on.
        detection: The keypoints that were seen.
        regions: The bound of each of those, in the detector's own pixels.
    """

    camera: str
    stamp: int
    frame_id: str
    pose: FrameTransform
    activity: float
    bad: bool
    conflicting: bool
    outliers: tuple[int, ...]
    conflict: tuple[int, ...]
    detection: Detection | None = None
    regions: tuple[Region, ...] = ()


@dataclass(frozen=True, eq=False)
class FusedEstimate:
    """The answer for one object, from all its views.

    Attributes:
        estimate: The bounds in the rig's frame, or the refusal.
        views: The part of each view that was used.
        views_counted: The number of views in the coverage: those used, and all that they were
            chosen from.
        restarts: How often the object was proved to have moved.
        age: Seconds from the oldest view that was used to the stamp of the result.
    """

    estimate: PoseEstimate
    views: tuple[ViewRole, ...] = ()
    views_counted: int = 0
    restarts: int = 0
    age: float = 0.0


def view_roles(views: Sequence[KeptView], result: PoseSet) -> Iterator[ViewRole]:
    """Yield each view's part in the result that they gave."""
    first_row = 0
    for index, view in enumerate(views):
        ids = dict(enumerate(view.observation.ids, first_row))
        first_row += len(ids)
        yield ViewRole(
            view.camera,
            view.stamp,
            view.frame_id,
            view.pose,
            activity=float(result.view_activity[index]),
            bad=index in result.bad_views,
            conflicting=index in result.conflicting_views,
            outliers=tuple(ids[row] for row in result.outliers if row in ids),
            conflict=tuple(ids[row] for row in result.conflict if row in ids),
            detection=view.observation.detection,
            regions=view.observation.regions,
        )
