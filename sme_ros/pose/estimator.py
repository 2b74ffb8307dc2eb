"""From a detection and a camera to verified bounds, or to a refusal with its reason."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from sme_ros.arrays import one_of, positive_number, whole_number
from sme_ros.model.camera import Camera
from sme_ros.model.detection import Detection, Observation
from sme_ros.model.pose_bound import PoseBound, Verdict
from sme_ros.pose.calibration import ConformalBound
from sme_ros.pose.enclose import EFFORTS, enclose_pose
from sme_ros.pose.objects import ObjectModel, lookup
from sme_ros.pose.paper.grcc import Route
from sme_ros.solvers import SOLVERS
from sme_ros.status import InputError, Status
from sme_ros.verify.pose.keypoints import Region
from sme_ros.verify.pose.result import PoseSet

_IDS_LISTED = 8


@dataclass(frozen=True, eq=False)
class PoseEstimate:
    """The answer for one detection."""

    detection: Detection
    """Unless it was refused, without its unseen keypoints, and under its model's own name."""
    result: PoseSet | None
    """None if the detection was refused."""
    reason: str
    """Why it was refused; or the result's reason, and the keypoints that it concerns."""
    coverage: float = math.nan
    """The calibrated probability that the pixel bounds hold; NaN if any was given directly."""
    point_names: tuple[str, ...] = ()
    """The names of `result.points`."""
    regions: tuple[Region, ...] = ()
    """The bound of each of the detection's keypoints, in the detector's own pixels."""
    dropped: tuple[int, ...] = ()
    """The ids of keypoints left out because their regions reach beyond the lens model's field."""
    unseen: tuple[int, ...] = ()
    """The ids of keypoints left out because the detector marked them as not seen."""
    outliers: tuple[int, ...] = ()
    """The ids of keypoints that are proved to be wrong."""
    conflict: tuple[int, ...] = ()
    """With EMPTY, the ids of a few keypoints that contradict each other."""
    verdict: Verdict | None = None
    """Whether the result meets its model's tolerance, if that states one."""
    warnings: tuple[str, ...] = ()
    """Doubts about the premises, from the camera, the rig or tf. They are in `reason` too."""

    @property
    def status_name(self) -> str:
        return "INVALID" if self.result is None else self.result.status.name


@dataclass(frozen=True, eq=False)
class PoseEstimator:
    """Models, calibrations and options. Threads and processes can share it: it has no state."""

    models: Mapping[str, ObjectModel]
    calibrations: Mapping[str, ConformalBound] = field(default_factory=dict)
    radius: float | None = None
    """Pixels, for keypoints with no bound of their own when their model has no calibration."""
    effort: str = "realtime"
    max_range: float | None = None
    max_outliers: int = 0
    """A calibration's own budget takes its place where that is larger."""
    deadline: float | None = None
    solver: str = "native"
    method: str = "default"
    order: int | None = None

    def __post_init__(self) -> None:
        one_of(self.effort, "effort", EFFORTS)
        one_of(self.solver, "solver", SOLVERS)
        Route.checked(self.method, self.order, whole_number(self.max_outliers, "max_outliers"))
        for name in ("radius", "max_range", "deadline"):
            if getattr(self, name) is not None:
                positive_number(getattr(self, name), name)

    def with_calibrations(self, calibrations: Mapping[str, ConformalBound]) -> PoseEstimator:
        """A copy in which each of these replaces the one held for its model."""
        kept = {name: b for name, b in self.calibrations.items() if not lookup(calibrations, name)}
        return replace(self, calibrations={**kept, **calibrations})

    def model(self, name: str) -> ObjectModel:
        """The model of this name, in either Unicode form, or an InputError that lists them."""
        return lookup(self.models, name) or self.models[one_of(name, "model", self.models)]

    def observe(self, detection: Detection, camera: Camera) -> Observation:
        """What `enclose_pose` or a `View` takes of a detection, or an InputError."""
        model = self.model(detection.model)
        return Observation.of(
            replace(detection, model=model.name),
            camera,
            model.positions,
            calibration=lookup(self.calibrations, model.name),
            radius=self.radius,
            max_outliers=self.max_outliers,
        )

    def estimate(self, detection: Detection, camera: Camera) -> PoseEstimate:
        """Bound one object's pose. Bad input gives a refusal, never an exception."""
        try:
            return self._estimate(self.observe(detection, camera), self.model(detection.model))
        except InputError as error:
            return PoseEstimate(detection, None, str(error))

    def _estimate(self, observation: Observation, model: ObjectModel) -> PoseEstimate:
        result = enclose_pose(
            observation.model_points,
            observation.pixels,
            observation.radii,
            observation.camera_matrix,
            self.effort,
            self.max_range,
            max_outliers=observation.max_outliers,
            points=list(model.points.values()),
            deadline=self.deadline,
            solver=self.solver,
            method=self.method,
            order=self.order,
        )
        outliers, conflict = (
            tuple(sorted(observation.ids[row] for row in rows))
            for rows in (result.outliers, result.conflict)
        )
        # Unseen keypoints are routine, and worth a word only where a bound is missing.
        missing = observation.unseen if result.status is Status.UNBOUNDED else ()
        notes = [
            result.reason,
            _note("{} contradict each other", conflict),
            _note("proved {} wrong", outliers),
            _note("left out {} not seen", missing),
            _note("dropped {} beyond the lens model's field", observation.dropped),
        ]
        return PoseEstimate(
            observation.detection,
            result,
            "; ".join(filter(None, notes)),
            observation.coverage,
            point_names=tuple(model.points),
            regions=observation.regions,
            dropped=observation.dropped,
            unseen=observation.unseen,
            outliers=outliers,
            conflict=conflict,
            verdict=PoseBound(result).judge(model.tolerance) if model.tolerance else None,
        )


def _note(text: str, ids: tuple[int, ...]) -> str:
    """The text with "3 keypoints" or the like in it, and the first ids; nothing for no ids."""
    listed = ", ".join(map(str, ids[:_IDS_LISTED])) + ", ..." * (len(ids) > _IDS_LISTED)
    count = f"{len(ids)} keypoint" + "s" * (len(ids) > 1)
    return f"{text.format(count)} (ids {listed})" if ids else ""
