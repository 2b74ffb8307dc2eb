"""A result from several views, told view by view."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sme_ros.model.frames import FrameTransform
from sme_ros.pose.estimator import PoseEstimate
from sme_ros.pose.fusion.sighting import Sighting
from sme_ros.verify.pose.result import PoseSet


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


def view_roles(sightings: Sequence[Sighting], result: PoseSet) -> Iterator[ViewRole]:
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
