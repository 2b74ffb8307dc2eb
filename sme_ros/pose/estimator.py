"""From a detection and a camera to verified bounds, or to a refusal with its reason."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from sme_ros.arrays import Floats, finite_array, one_of, positive_number, whole_number
from sme_ros.model.camera import Camera
from sme_ros.model.detection import Detection, Observation
from sme_ros.model.pose_bound import PoseSet
from sme_ros.model.rig import RollingShutter, widened_for_readout
from sme_ros.model.tolerance import Verdict
from sme_ros.model.transform_tree import IDENTITY, Pose, composed, inverted
from sme_ros.pose.calibration import ConformalBound
from sme_ros.pose.enclose import EFFORTS, check_method, enclose_pose
from sme_ros.pose.objects import ObjectModel, lookup
from sme_ros.solvers import SOLVERS
from sme_ros.status import InputError, Status
from sme_ros.verify.pose.keypoints import Region

_IDS_LISTED = 8


@dataclass(frozen=True, eq=False)
class PoseEstimate:
    """The answer for one detection, or for one object in the images of one moment.

    With several images, `detection` and `regions` are those of the first, and the ids of keypoints
    are those from all of them. Views that were kept from earlier moments contribute no ids.

    Attributes:
        detection: The detection. Unless it was refused, it has its model's own name and lacks the
            keypoints that were not seen.
        result: The bounds, or None if the detection was refused.
        reason: Why it was refused; or the result's reason, the keypoints that this concerns, and
            the warnings.
        coverage: The calibrated probability that the pixel bounds hold. It is NaN if any bound
            was given directly.
        point_names: The names of `result.points`.
        regions: The bound of each of the detection's keypoints, in the detector's own pixels.
        dropped: The ids of keypoints whose regions reach beyond the lens model's field.
        unseen: The ids of keypoints that the detector marked as not seen.
        outliers: The ids of keypoints that are proved to be wrong.
        conflict: With EMPTY, the ids of a few keypoints that contradict each other.
        verdict: Whether the result meets its model's tolerance, if the model states one.
        warnings: Doubts about the assumptions, from the camera, the rig or tf. A doubt has the
            same text in every result that it concerns.
    """

    detection: Detection
    result: PoseSet | None
    reason: str
    coverage: float = math.nan
    point_names: tuple[str, ...] = ()
    regions: tuple[Region, ...] = ()
    dropped: tuple[int, ...] = ()
    unseen: tuple[int, ...] = ()
    outliers: tuple[int, ...] = ()
    conflict: tuple[int, ...] = ()
    verdict: Verdict | None = None
    warnings: tuple[str, ...] = ()

    @property
    def status_name(self) -> str:
        """The name of the result's status, or "INVALID" if the detection was refused."""
        return "INVALID" if self.result is None else self.result.status.name


@dataclass(frozen=True, eq=False)
class PoseEstimator:
    """Bounds poses from detections. It has no state, so threads and processes can share it.

    Attributes:
        models: The objects, by name.
        calibrations: The conformal bounds on the keypoints' errors, by the model's name.
        radius: The bound in pixels for keypoints that have neither their own nor a calibration.
        effort: "realtime" or "tight".
        max_range: The maximum distance from the camera to an object's origin, in metres.
        max_outliers: The number of keypoints that may be wrong in each image. A calibration's own
            budget applies if it is larger.
        deadline: Seconds for each object, after which the best verified bound is returned.
        solver: The solver, as for `enclose_pose`.
        method: The search, as for `enclose_pose`.
        order: The order of the paper's relaxations, as for `enclose_pose`.
        scale_error: The maximum relative error of an object's size. A model's own applies if it
            is larger.
        shutter: The camera's rolling shutter, if it has one. A result then holds at every instant
            of the image's readout.
    """

    models: Mapping[str, ObjectModel]
    calibrations: Mapping[str, ConformalBound] = field(default_factory=dict)
    radius: float | None = None
    effort: str = "realtime"
    max_range: float | None = None
    max_outliers: int = 0
    deadline: float | None = None
    solver: str = "native"
    method: str = "default"
    order: int | None = None
    scale_error: float = 0.0
    shutter: RollingShutter | None = None

    def __post_init__(self) -> None:
        one_of(self.effort, "effort", EFFORTS)
        one_of(self.solver, "solver", SOLVERS)
        check_method(self.method, self.order, whole_number(self.max_outliers, "max_outliers"))
        for name in ("radius", "max_range", "deadline"):
            if getattr(self, name) is not None:
                positive_number(getattr(self, name), name)
        if not 0 <= finite_array(self.scale_error, "scale_error", ()) <= 0.5:
            raise InputError("scale_error is a share of the size up to 0.5, such as 0.01 for 1%")

    def with_calibrations(self, calibrations: Mapping[str, ConformalBound]) -> PoseEstimator:
        """Replace the calibrations of some models.

        Args:
            calibrations: The new calibrations, by the model's name.

        Returns:
            A copy with these, and with the calibrations of the other models unchanged.
        """
        kept = {name: b for name, b in self.calibrations.items() if not lookup(calibrations, name)}
        return replace(self, calibrations={**kept, **calibrations})

    def model(self, name: str) -> ObjectModel:
        """Look up a model.

        Args:
            name: Its name, in either Unicode form.

        Returns:
            The model.

        Raises:
            InputError: There is no such model. The message lists those that there are.
        """
        return lookup(self.models, name) or self.models[one_of(name, "model", self.models)]

    def observe(self, detection: Detection, camera: Camera) -> Observation:
        """Give each keypoint its region, and undistort it.

        Args:
            detection: One object in one image.
            camera: The camera of the image that the detector saw.

        Returns:
            What `enclose_pose` or a `View` takes of the detection.

        Raises:
            InputError: The model or a keypoint is unknown, or a keypoint has no valid bound.
        """
        model = self.model(detection.model)
        seen = Observation.of(
            replace(detection, model=model.name),
            camera,
            model.positions,
            calibration=lookup(self.calibrations, model.name),
            radius=self.radius,
            max_outliers=self.max_outliers,
        )
        if self.shutter is None:
            return seen
        return widened_for_readout(seen, self.shutter, scale_error_of(model, self))

    def estimate(self, detection: Detection, camera: Camera) -> PoseEstimate:
        """Bound one object's pose in the camera's frame.

        Args:
            detection: One object in one image.
            camera: The camera of the image that the detector saw.

        Returns:
            The estimate. Bad input gives one with no result and with the cause as its reason,
            never an exception.
        """
        try:
            model, seen = self.model(detection.model), self.observe(detection, camera)
            result = enclose_pose(
                seen.model_points,
                seen.pixels,
                seen.radii,
                seen.camera_matrix,
                self.effort,
                self.max_range,
                max_outliers=seen.max_outliers,
                points=list(model.points.values()),
                deadline=self.deadline,
                solver=self.solver,
                method=self.method,
                order=self.order,
                scale_error=scale_error_of(model, self),
            )
        except InputError as error:
            return PoseEstimate(detection, None, str(error))
        doubts = (
            *seen.warnings,
            too_near(seen, result, self.shutter.min_range if self.shutter else None),
        )
        return estimate_from([seen], result, model, seen.coverage, warnings=doubts)


def scale_error_of(model: ObjectModel, estimator: PoseEstimator) -> float:
    """Return the larger of the model's scale error and the estimator's."""
    return max(model.scale_error, estimator.scale_error)


def estimate_from(
    observations: Sequence[Observation],
    result: PoseSet,
    model: ObjectModel,
    coverage: float,
    *,
    first_row: int = 0,
    notes: Iterable[str] = (),
    warnings: Iterable[str | None] = (),
) -> PoseEstimate:
    """Put a result in terms of its observations, whose rows are the result's from `first_row`."""
    ids = dict(enumerate((id for seen in observations for id in seen.ids), first_row))
    outliers, conflict = (
        tuple(sorted({ids[row] for row in rows if row in ids}))
        for rows in (result.outliers, result.conflict)
    )
    unseen = tuple(id for seen in observations for id in seen.unseen)
    dropped = tuple(id for seen in observations for id in seen.dropped)
    doubts = tuple(dict.fromkeys(filter(None, warnings)))
    reasons = [
        result.reason,
        _note("{} contradict each other", conflict),
        _note("proved {} wrong", outliers),
        # Unseen keypoints are routine, so they are mentioned only if a bound is missing.
        _note("left out {} not seen", unseen if result.status is Status.UNBOUNDED else ()),
        _note("dropped {} beyond the lens model's field", dropped),
        *notes,
        *doubts,
    ]
    return PoseEstimate(
        observations[0].detection,
        result,
        "; ".join(filter(None, reasons)),
        coverage,
        point_names=tuple(model.points),
        regions=observations[0].regions,
        dropped=dropped,
        unseen=unseen,
        outliers=outliers,
        conflict=conflict,
        verdict=result.judge(model.tolerance) if model.tolerance else None,
        warnings=doubts,
    )


def in_camera(point: Floats, result: PoseSet, camera_pose: Pose) -> Pose:
    """Return where the centre of a result puts a model point, in the frame of a camera."""
    center = *result.rotation.center_xyzw.tolist(), *result.translation.center.tolist()
    return composed(composed(inverted(camera_pose), center), (*IDENTITY[:4], *point.tolist()))[4:]


def too_near(
    seen: Observation, result: PoseSet, min_range: float | None, camera_pose: Pose = IDENTITY
) -> str | None:
    """Return a warning if the result puts a keypoint nearer to the camera than `min_range`."""
    if min_range is None or result.status is not Status.BOUNDED:
        return None
    if all(math.hypot(*in_camera(x, result, camera_pose)) >= min_range for x in seen.model_points):
        return None
    return (
        f"the object is nearer than min_range, {min_range:g} m, so it can cross the image faster "
        "than was allowed for"
    )


def _note(text: str, ids: tuple[int, ...]) -> str:
    """The text with "3 keypoints" or the like in it, and the first ids; nothing for no ids."""
    if not ids:
        return ""
    listed = ", ".join(map(str, ids[:_IDS_LISTED])) + (", ..." if len(ids) > _IDS_LISTED else "")
    count = f"{len(ids)} keypoints" if len(ids) > 1 else "1 keypoint"
    return f"{text.format(count)} (ids {listed})"
