"""The views of a board in a recording, each with the pose of an arm that stood still for it."""

from __future__ import annotations

import math
import mimetypes
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.io.bags import Bag
from sme_ros.io.pose.frames import Frame
from sme_ros.io.pose.pose_tables import PoseTable
from sme_ros.io.pose.rig_recordings import BagTransforms
from sme_ros.io.tables.times import SECOND, seconds
from sme_ros.model.camera import Camera
from sme_ros.model.detection import Detection
from sme_ros.model.measured import Intrinsics
from sme_ros.pose.hand_eye.views import BoardView, as_vectors, magnitudes, pose_matrix
from sme_ros.pose.objects import ObjectModel
from sme_ros.pose.tags import GridBoard, LooseTag
from sme_ros.pose.tags.detector import with_advice
from sme_ros.status import InputError

_SETTLING_NS = SECOND // 4  # The arm must be still for this long before and after an image.
_STILL = (0.001, 0.0005)  # radians and metres
_CONTINUOUS = (0.03, 0.02)  # A table whose median step is less than this samples a motion.
_MAX_TF_GAP = 0.5  # seconds

_FlangeAt = Callable[[Frame], "Floats | None"]
"""Gives the flange's pose for a frame, or None if it was moving. Raises InputError if unknown."""


class ArmFrames(NamedTuple):
    """The frames of an arm, and whether the camera is fixed in its base."""

    base: str
    flange: str
    fixed: bool

    @property
    def carrier(self) -> str:
        """The frame that the camera is mounted in."""
        return self.base if self.fixed else self.flange


@dataclass(frozen=True, kw_only=True)
class BoardRecording:
    """The views of the object of which a recording shows the most keypoints."""

    model: ObjectModel
    views: list[BoardView]
    camera: Camera
    frame_id: str
    """The frame in a bag's headers, or empty."""
    mount: Floats | None
    """The pose of that frame in the arm's carrier, if the bag's /tf has it."""
    counts: Counter[str]
    """The number of "frames", and of those that were skipped, by cause."""
    warnings: list[str]


def read_board_views(
    frames: Iterable[Frame],
    models: Mapping[str, ObjectModel],
    arm: ArmFrames | None,
    table: PoseTable | None,
    bag: Bag | None,
) -> BoardRecording:
    """Collect the views. The arm's poses come from `table`, or else from the /tf of `bag`.

    Of the frames of one pause of the arm, only the middle one is kept.
    """
    transforms = BagTransforms(bag) if arm and bag and not table else None
    if arm and not (table or transforms):
        raise InputError(f"this is not a bag, so give the flange in {arm.base!r} with --poses")
    flange_at = _flange_in_table(table) if arm and table else None
    if arm and transforms:
        flange_at = partial(_flange_in_bag, transforms, arm)

    pauses: dict[tuple[str, int], list[list[BoardView]]] = defaultdict(list)
    last, count, moving, unplaced = None, 0, 0, []
    ignored: set[str] = set()
    for frame in frames:
        if last and not _same_lens(frame.camera, last.camera):
            raise InputError(f"the camera's calibration changes at {_label(frame)}")
        last, count = frame, count + 1
        ignored.update(kind for kind, _ in frame.ignored)
        try:
            flange = flange_at(frame) if flange_at else None
        except InputError as error:
            unplaced.append(f"the frame {_label(frame)} has no pose of the arm: {error}")
            continue
        if arm and flange is None:
            moving += 1
            continue
        for detection in frame.detections:
            view = _view(detection, models[detection.model], _label(frame), flange)
            runs = pauses[detection.model, detection.instance]
            if not (runs and arm and _agree(np.array([runs[-1][0].flange, flange]))):
                runs.append([])
            runs[-1].append(view)
    if last and table and last.image_name and last.time_ns == (count - 1) * SECOND:
        table.check_numbering(count)
    if not (last and pauses):
        if moving:
            raise InputError("the arm is never still with the board in view: pause for a second")
        causes = [f"no frame shows {', '.join(models)}"]
        causes += [f"Left out {with_advice(kind)}" for kind in sorted(ignored)]
        raise InputError(unplaced[0] if unplaced else ". ".join(causes))

    name, instance = max(pauses, key=lambda key: sum(len(run[0].pixels) for run in pauses[key]))
    runs, frame_id, mount = pauses[name, instance], last.frame_id.lstrip("/") if bag else "", None
    skipped = {"in motion": moving, "with no pose of the arm": len(unplaced)}
    skipped["without the board"] = count - sum(skipped.values()) - sum(map(len, runs))
    warnings = [*last.camera.warnings, *(unplaced[:1] if len(unplaced) > count / 20 else ())]
    if arm and transforms:
        # A conflict of finite size is a jump, and a frame near one is skipped as in motion.
        conflicts = transforms.tree.conflicts(arm.base, arm.flange, last.time_ns)
        warnings += [conflict.text for conflict in conflicts if math.isinf(conflict.metres)]
        with suppress(InputError):
            mount = pose_matrix(transforms.lookup(arm.carrier, frame_id, last.time_ns, 1e9).pose)
    model, camera = models[name], last.camera
    if isinstance(model, LooseTag):  # The size that is measured is this one tag's alone.
        model = replace(model, name=f"{name}_{instance}")
    if camera.size is None and last.load_image:  # The rig refuses images of any other size.
        camera = replace(camera, size=last.load_image().shape[1::-1])
    return BoardRecording(
        model=model,
        views=[run[len(run) // 2] for run in runs],
        camera=camera,
        frame_id=frame_id,
        mount=mount,
        counts=+Counter({"frames": count, **skipped}),
        warnings=warnings,
    )


def _same_lens(first: Camera, second: Camera) -> bool:
    return first is second or Intrinsics.of(first).matches(Intrinsics.of(second))


def _flange_in_bag(transforms: BagTransforms, arm: ArmFrames, frame: Frame) -> Floats | None:
    stamps = [frame.time_ns + step * _SETTLING_NS // 2 for step in range(-2, 3)]
    found = [transforms.lookup(arm.base, arm.flange, stamp, _MAX_TF_GAP) for stamp in stamps]
    poses = np.array([pose_matrix(each.pose) for each in found])
    return poses[2] if _agree(poses) else None


def _flange_in_table(table: PoseTable) -> _FlangeAt:
    """A table has either a row for each image, or samples a motion as /tf does."""
    rows = sorted((row.stamp, row.pose) for row in table.rows if row.stamp is not None)
    stamps, poses = [stamp for stamp, _ in rows], np.array([pose_matrix(pose) for _, pose in rows])
    steps = _moves(poses[:-1], poses[1:]) if len(rows) > 1 else [_CONTINUOUS]
    is_continuous = (np.median(steps, axis=0) < _CONTINUOUS).all()

    def flange_at(frame: Frame) -> Floats | None:
        if is_continuous and not table.is_by_name(frame):
            start = bisect_left(stamps, frame.time_ns - _SETTLING_NS)
            around = poses[start : bisect_right(stamps, frame.time_ns + _SETTLING_NS)]
            if len(around) > 1:
                return around[len(around) // 2] if _agree(around) else None
        if (row := table.row_of(frame)) is None:
            raise InputError(f"{table.path} has no row for it")
        return pose_matrix(row.pose)

    return flange_at


def _view(detection: Detection, model: ObjectModel, label: str, flange: Floats | None) -> BoardView:
    seen, _ = detection.without_unseen()
    ids = [keypoint.id for keypoint in seen.keypoints]
    pixels, points = np.reshape(seen.pixels(), (-1, 2)), model.positions(ids)
    others = model.symmetries[1:] if isinstance(model, GridBoard) else ()
    numberings = [points, *(model.positions(other[id] for id in ids) for other in others)]
    return BoardView(label, np.array(numberings), pixels, flange)


def _label(frame: Frame) -> str:
    """The name of a photograph, or else the frame's time."""
    if (mimetypes.guess_type(frame.image_name)[0] or "").startswith("image/"):
        return Path(frame.image_name).name
    return f"{seconds(frame.time_ns).normalize():f} s"


def _agree(poses: Floats) -> bool:
    return bool((_moves(poses[0], poses) < _STILL).all())


def _moves(starts: Floats, ends: Floats) -> Floats:
    return magnitudes(as_vectors(np.linalg.inv(starts) @ ends))
