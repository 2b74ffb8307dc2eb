"""A question whether an object is within a tolerance, and the reply that one result gives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from unicodedata import normalize

import numpy as np

from sme_ros.arrays import Floats, one_of
from sme_ros.model.detection import Detection
from sme_ros.model.pose_bound import PoseBound
from sme_ros.model.tolerance import Tolerance, Verdict
from sme_ros.pose.fusion import FusedEstimate
from sme_ros.pose.objects import ObjectModel, lookup
from sme_ros.status import InputError

_SWING = math.radians(60)
"""The advised angle between the line of sight and the weakest axis. A tag is still readable."""


@dataclass(frozen=True)
class PoseQuery:
    """What a goal, or with id 0 `verified_pose`, asks of each frame. None is any instance."""

    id: int
    model: str
    instance: int | None
    tolerance: Tolerance
    new_views_only: bool = False

    def is_about(self, detection: Detection) -> bool:
        is_model = normalize("NFC", detection.model) == normalize("NFC", self.model)
        return is_model and self.instance in (None, detection.instance)


@dataclass(frozen=True)
class Reply:
    """One object's reply to a query, in the results' frame. A refused one has no verdict.

    `pose` is the object's orientation and the judged point, as (qx, qy, qz, qw, x, y, z). `errors`
    are the maximum ones along the frame's x, y and z in metres, and in angle in radians.
    """

    query: int
    instance: int
    reason: str
    verdict: Verdict | None = None
    pose: tuple[float, ...] = (0, 0, 0, 1, 0, 0, 0)
    errors: tuple[float, ...] = (math.inf,) * 4
    look_from: Floats | None = None

    @property
    def within(self) -> bool:
        return self.verdict is not None and self.verdict.within


def joined(*notes: str) -> str:
    """Join the parts of a reason, leaving out those that are empty."""
    return "; ".join(filter(None, notes))


def model_named(models: Mapping[str, ObjectModel], name: str) -> ObjectModel:
    """Return the model of this name, which may be empty if there is only one."""
    if not name and len(models) == 1:
        return next(iter(models.values()))
    return lookup(models, name) or models[one_of(name, "model", models)]


def tolerance_for(model: ObjectModel, metres: float, radians: float, point: str = "") -> Tolerance:
    """Return these limits, where 0 is no limit; or the model's own if both are 0."""
    stated = model.tolerance
    point = point or (stated.point_name if stated else "")
    at = model.points[one_of(point, "point", model.points)] if point else np.zeros(3)
    if metres or radians:
        return Tolerance(metres or math.inf, radians or math.inf, at, point_name=point)
    if stated is None:
        raise InputError(f"{model.name} states no tolerance, so give one for position or angle")
    return Tolerance(stated.position, stated.angle, at, stated.axes, point)


def standing_query(
    models: Mapping[str, ObjectModel], name: str, metres: float, radians: float
) -> PoseQuery:
    """Return the query, of id 0, about the object that is named as MODEL or MODEL_INSTANCE."""
    stem, _, number = name.rpartition("_")
    has_instance = not lookup(models, name) and number.isdecimal()
    model = model_named(models, stem if has_instance else name)
    instance = int(number) if has_instance else None
    return PoseQuery(0, model.name, instance, tolerance_for(model, metres, radians))


def reply_to(query: PoseQuery, fused: FusedEstimate, *, combines_views: bool) -> Reply | None:
    """Judge a result by the query's tolerance. Return None if it is about another object."""
    estimate, tolerance = fused.estimate, query.tolerance
    instance = estimate.detection.instance
    if not query.is_about(estimate.detection):
        return None
    if estimate.result is None:
        return Reply(query.id, instance, estimate.reason)
    bound = PoseBound(estimate.result)
    verdict = in_frame = bound.judge(tolerance)
    if tolerance.axes != "frame":
        in_frame = bound.judge(Tolerance(tolerance.position, tolerance.angle, tolerance.point))
    newest = max(fused.views, key=lambda view: view.stamp, default=None)
    camera = newest.pose.position if newest else np.zeros(3)
    return Reply(
        query.id,
        instance,
        estimate.reason,
        verdict,
        pose=(*bound.rotation.center_xyzw, *verdict.center),
        errors=(*in_frame.errors, verdict.angle_error),
        look_from=_better_viewpoint(verdict, camera, combines_views),
    )


def _better_viewpoint(verdict: Verdict, camera: Floats, combines_views: bool) -> Floats | None:
    """Return a position for the camera from which the shortfall should be smaller.

    A camera bounds a point well across its line of sight. So if the weakest axis is near that line
    and views are combined, the camera swings around the point. Otherwise it approaches in
    proportion to the shortfall, by at most half of its distance.
    """
    if verdict.within or not np.isfinite(verdict.errors).all():
        return None
    sight, weakest = camera - verdict.center, verdict.direction
    distance, along = float(np.linalg.norm(sight)), float(sight @ weakest)
    if combines_views and abs(along) > 1.1 * distance * math.cos(_SWING):
        across = sight - along * weakest
        if np.linalg.norm(across) < 1e-3 * distance:
            across = verdict.directions[np.argmin(np.abs(verdict.directions @ weakest))].copy()
        across *= math.sin(_SWING) / np.linalg.norm(across)
        return verdict.center + distance * (
            across + math.copysign(math.cos(_SWING), along) * weakest
        )
    errors = np.append(verdict.errors, min(verdict.angle_error, math.pi))
    return verdict.center + max(0.9 / float(np.max(errors / verdict.tolerance.limits)), 0.5) * sight
