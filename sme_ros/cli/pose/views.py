"""The moments that `sme pose` solves: the images of one camera or of a rig, grouped by time."""

from __future__ import annotations

import argparse
import heapq
import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sme_ros.cli.pose.inputs import Recording, RecordingSource, read_truth
from sme_ros.io.bags import is_bag
from sme_ros.io.pose.frames import Frame, TruePoses
from sme_ros.io.pose.pose_tables import COLUMN_PREFIX, PoseTable, read_pose_table
from sme_ros.io.pose.rig_files import CameraSources
from sme_ros.io.pose.rig_recordings import DEPTH_COLUMN_PREFIX, RecordedLocator, read_depth_images
from sme_ros.io.tables.times import SECOND, seconds
from sme_ros.io.text import file_error
from sme_ros.model.camera import Camera
from sme_ros.model.transform_tree import JUMP_NS
from sme_ros.pose.estimator import PoseEstimator
from sme_ros.pose.fusion import (
    CameraRig,
    Capture,
    FusedEstimate,
    FusedFrame,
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

    truth = _truth(arguments, estimator, recording)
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
    frames: dict[Capture, Frame] = {}
    recordings, streams, locators = [], [], {}
    for name, own in _with_options(arguments, rig, sources).items():
        source = _source(arguments, rig, name, own)
        opened = source.open(estimator.models, with_images=bool(arguments.overlays))
        recordings.append(recording := stack.enter_context(opened))
        columns = _columns(arguments, COLUMN_PREFIX)
        table = read_pose_table(own.poses_file, columns) if own.poses_file else None
        locators[name] = _locator(arguments, rig, name, own, table, recording)
        streams.append(_captures(name, source.paths[0], recording, table, frames))

    def moment(group: list[Capture]) -> Moment:
        located = [locators[each.name].locate(frames[each], each) for each in group]
        parts = {capture.name: frames.pop(capture) for capture in group}
        for capture in (each.capture for each in located):
            if isinstance(capture.camera, Camera):  # It is the measured one, if there is one.
                parts[capture.name] = replace(parts[capture.name], camera=capture.camera)
        current = _with_recorded_calibrations(estimator, parts[group[0].name])
        return Moment(parts, partial(fusion.update, located, current))

    captures = heapq.merge(*streams, key=lambda capture: capture.stamp)
    groups = StampMatcher(rig.cameras, rig.tolerance).in_order(captures)
    # A bag's own true poses may be in a camera's frame, so they count only if they are named.
    is_named = arguments.truth or arguments.truth_topic
    truth = _truth(arguments, estimator, recordings[0]) if is_named else None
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


def _truth(
    arguments: argparse.Namespace, estimator: PoseEstimator, recording: Recording
) -> TruePoses | None:
    if arguments.truth_topic and recording.bag is None:
        raise file_error(arguments.input, None, "this is not a bag, so it has no topics")
    return read_truth(arguments, estimator.models, recording.bag)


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


def _locator(
    arguments: argparse.Namespace,
    rig: CameraRig,
    name: str,
    own: CameraSources,
    table: PoseTable | None,
    recording: Recording,
) -> RecordedLocator:
    mounted, bag = rig.cameras[name], recording.bag
    if not (bag or table or mounted.is_fixed):
        lack = "--camera-pose or --poses, or a rig file's pose or poses_file"
        if mounted.parent:
            lack = f"the poses of {mounted.parent} in {rig.frame}, from --poses or a poses_file"
        raise InputError(f"the input is not a bag, so {name} needs {lack}")
    if mounted.depth and not (bag or own.depth_file):
        raise InputError(
            f"the input is not a bag, so {name} needs --depth-images or depth.images_file"
        )
    depth_columns = _columns(arguments, DEPTH_COLUMN_PREFIX)
    images = read_depth_images(own, bag, depth_columns) if mounted.depth else ()
    return RecordedLocator(rig, name, table or (None if mounted.is_fixed else bag), images)


def _captures(
    name: str,
    path: Path,
    recording: Recording,
    table: PoseTable | None,
    frames: dict[Capture, Frame],
) -> Iterator[Capture]:
    """Yield a camera's captures, and enter the frame of each in `frames`."""
    latest, count, are_photographs = None, 0, True
    for frame in recording.frames:
        if latest is not None and frame.time_ns < latest - JUMP_NS:
            cause = f"time goes back to {seconds(frame.time_ns):f} s; sort it by time, or split it"
            raise file_error(path, None, cause)
        latest = frame.time_ns if latest is None else max(latest, frame.time_ns)
        are_photographs &= bool(frame.image_name) and frame.time_ns == count * SECOND
        count += 1
        frame_id = frame.frame_id if recording.bag else ""
        capture = Capture(name, frame.time_ns, frame_id, frame.camera, frame.detections)
        frames[capture] = frame
        yield capture
    if table and count and are_photographs:
        table.check_numbering(count)
