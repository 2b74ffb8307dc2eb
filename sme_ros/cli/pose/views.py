"""The moments that `sme pose` solves: the images of one camera or of a rig, grouped by time."""

from __future__ import annotations

import argparse
import heapq
import logging
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sme_ros.cli.pose.inputs import Recording, RecordingSource, read_truth
from sme_ros.io.bags import is_bag
from sme_ros.io.pose.frames import Frame, TruePoses
from sme_ros.io.pose.pose_tables import COLUMN_PREFIX, read_pose_table
from sme_ros.io.pose.rig_files import CameraSources
from sme_ros.io.pose.rig_recordings import DEPTH_COLUMN_PREFIX, located_frames, read_depth_images
from sme_ros.io.tables.times import seconds
from sme_ros.io.text import file_error
from sme_ros.model.camera import Camera
from sme_ros.model.transform_tree import JUMP_NS
from sme_ros.pose.estimator import PoseEstimator
from sme_ros.pose.fusion import (
    CameraRig,
    Capture,
    FusedEstimate,
    FusedFrame,
    LocatedCapture,
    StampMatcher,
    ViewFusion,
    ViewPolicy,
)
from sme_ros.status import InputError

_MAX_OBJECTS = 10_000

_log = logging.getLogger(__name__)


class Moment(NamedTuple):
    """The frames of one moment by their cameras' names, and the call that bounds their objects."""

    frames: dict[str, Frame]
    solve: Callable[[], FusedFrame]


class Moments(NamedTuple):
    """An open input, with its true poses and its number of moments where those are known."""

    items: Iterator[Moment]
    truth: TruePoses | None
    total: int | None
    frame: str = ""
    """The frame of the results, if it is not each image's own."""


def camera_moments(
    arguments: argparse.Namespace, estimator: PoseEstimator, stack: ExitStack
) -> Moments:
    """Open one camera's input for results in its own frame. `stack` closes it."""
    source = RecordingSource.of(arguments)
    recording = stack.enter_context(
        source.open(estimator.models, with_images=bool(arguments.overlays))
    )

    def moment(frame: Frame) -> Moment:
        current = _with_recorded_calibrations(estimator, frame)
        without_image = replace(frame, load_image=None)
        return Moment({"": frame}, partial(_estimate_each, without_image, current))

    truth = read_truth(arguments, estimator.models, recording)
    return Moments(map(moment, recording.frames), truth, recording.count)


def rig_moments(
    arguments: argparse.Namespace,
    estimator: PoseEstimator,
    stack: ExitStack,
    rig: CameraRig,
    sources: Mapping[str, CameraSources],
    policy: ViewPolicy,
) -> Moments:
    """Open each camera's input for results in the rig's frame. `stack` closes them."""
    fusion = ViewFusion(rig, policy, _MAX_OBJECTS)
    fusion.check(estimator)
    recordings, streams = [], []
    for name, own in _with_options(arguments, rig, sources).items():
        source = _source(arguments, rig, name, own)
        opened = source.open(estimator.models, with_images=bool(arguments.overlays))
        recordings.append(recording := stack.enter_context(opened))
        _check_sources(rig, name, own, recording)
        columns, bag = partial(_columns, arguments), recording.bag
        table = read_pose_table(own.poses_file, columns(COLUMN_PREFIX)) if own.poses_file else None
        if table:
            table.check_numbering(recording.photographs)
        depth = read_depth_images(own, bag, columns(DEPTH_COLUMN_PREFIX), recording.photographs)
        frames = _in_order(recording.frames, source.paths[0])
        streams.append(
            located_frames(rig, name, frames, bag, table, depth if rig.cameras[name].depth else ())
        )
    waiting: dict[Capture, tuple[LocatedCapture, Frame]] = {}

    def captures() -> Iterator[Capture]:
        for located, frame in heapq.merge(*streams, key=lambda pair: pair[1].time_ns):
            if isinstance(located.capture.camera, Camera):  # It is the measured one, if any.
                frame = replace(frame, camera=located.capture.camera)
            waiting[located.capture] = located, frame
            yield located.capture

    def moment(group: list[Capture]) -> Moment:
        located, frames = zip(*map(waiting.pop, group), strict=True)
        current = _with_recorded_calibrations(estimator, frames[0])
        parts = {capture.name: frame for capture, frame in zip(group, frames, strict=True)}
        return Moment(parts, partial(fusion.update, located, current))

    groups = StampMatcher(rig.cameras, rig.tolerance).in_order(captures())
    # A bag's own true poses may be in a camera's frame, so they count only if they are named.
    is_named = arguments.truth or arguments.truth_topic
    truth = read_truth(arguments, estimator.models, recordings[0]) if is_named else None
    count = recordings[0].count if len(streams) == 1 else None
    return Moments(map(moment, groups), truth, count, rig.frame)


def _estimate_each(frame: Frame, estimator: PoseEstimator) -> FusedFrame:
    """Unlike a rig, one image may hold several objects of one model and instance."""
    estimates = (estimator.estimate(detection, frame.camera) for detection in frame.detections)
    return FusedFrame(frame.time_ns, list(map(FusedEstimate, estimates)))


def _with_recorded_calibrations(estimator: PoseEstimator, frame: Frame) -> PoseEstimator:
    if not frame.calibrations:
        return estimator
    return estimator.with_calibrations({**frame.calibrations, **estimator.calibrations})


def _with_options(
    arguments: argparse.Namespace, rig: CameraRig, sources: Mapping[str, CameraSources]
) -> dict[str, CameraSources]:
    """Each camera's sources, with those that the command's options give."""
    if len(sources) > 1:
        for name in ("topic", "camera_topic", "camera", "poses", "depth_topic", "depth_images"):
            if getattr(arguments, name):
                flag = name.replace("_", "-")
                raise InputError(f"--{flag} cannot serve several cameras: name each in the rig")
        if len(arguments.inputs) == 1 and is_bag(arguments.input):
            return {name: own.in_namespace(name) for name, own in sources.items()}
        if len(arguments.inputs) != len(sources):
            cause = f"give one bag, or {len(sources)} inputs in this order: {', '.join(sources)}"
            raise file_error(arguments.rig_file, None, cause)
        return dict(sources)
    ((name, own),) = sources.items()
    mounted, poses = rig.cameras[name], arguments.poses
    if poses and mounted.measured and mounted.is_fixed:
        _log.warning("--poses is not used, since the rig's camera is fixed in %s", rig.frame)
        poses = None
    if (arguments.depth_topic or arguments.depth_images) and not mounted.depth:
        raise InputError("depth images are used only if their error is stated, with --depth-error")
    stated = {"poses_file": poses, "depth": arguments.depth_topic}
    stated["depth_file"] = arguments.depth_images
    return {name: replace(own, **{key: value for key, value in stated.items() if value})}


def _source(
    arguments: argparse.Namespace, rig: CameraRig, name: str, own: CameraSources
) -> RecordingSource:
    """What the rig states of a camera takes the place of the command's options."""
    source, mounted = RecordingSource.of(arguments), rig.cameras[name]
    if len(rig.cameras) == len(source.paths) > 1:
        source = replace(source, paths=(source.paths[list(rig.cameras).index(name)],))
    if is_bag(source.paths[0]):
        camera_topic = None if own.camera_file else own.camera_info
        source = replace(
            source,
            topic=own.detections or source.topic,
            camera_topic=camera_topic or source.camera_topic,
        )
    others = COLUMN_PREFIX, DEPTH_COLUMN_PREFIX
    return replace(
        source,
        camera=own.camera_file or source.camera,
        fallback_camera=mounted.measured.camera if mounted.measured else None,
        pixels=own.pixels or source.pixels,
        frame_convention=own.frame_convention or source.frame_convention,
        optical_frame="" if mounted.pose or own.poses_file else mounted.optical_frame or None,
        columns={
            key: header for key, header in source.columns.items() if not key.startswith(others)
        },
    )


def _columns(arguments: argparse.Namespace, prefix: str) -> dict[str, str]:
    own = ((key, header) for key, header in arguments.columns if key.startswith(prefix))
    return {key.removeprefix(prefix): header for key, header in own}


def _check_sources(rig: CameraRig, name: str, own: CameraSources, recording: Recording) -> None:
    """Refuse a camera whose poses or depth images only a bag could have supplied."""
    mounted, lack = rig.cameras[name], ""
    if mounted.parent and not own.poses_file:
        lack = f"the poses of {mounted.parent} in {rig.frame}, from --poses or a poses_file"
    elif not (mounted.pose or own.poses_file):
        lack = "--camera-pose or --poses, or a rig file's pose or poses_file"
    elif mounted.depth and not own.depth_file:
        lack = "--depth-images or depth.images_file"
    if lack and recording.bag is None:
        raise InputError(f"the input is not a bag, so {name} needs {lack}")


def _in_order(frames: Iterator[Frame], path: Path) -> Iterator[Frame]:
    latest = -math.inf
    for frame in frames:
        if frame.time_ns < latest - JUMP_NS:
            cause = f"time goes back to {seconds(frame.time_ns):f} s; sort it by time, or split it"
            raise file_error(path, None, cause)
        latest = max(latest, frame.time_ns)
        yield frame
