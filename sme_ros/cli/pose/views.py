"""`sme pose` in the robot's frame: from several cameras, from depth, and from views over time."""

import argparse
import heapq
import logging
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from sme_ros.cli.options import input_path, positive, whole
from sme_ros.cli.pose.inputs import read_frames, read_truth
from sme_ros.io.bags import is_bag, open_bag
from sme_ros.io.pose.frames import Frame, TruePoses
from sme_ros.io.pose.results import PoseOutcome
from sme_ros.io.pose.rig_files import CameraSources, read_rig_file, single_camera_rig
from sme_ros.io.pose.rig_recordings import RecordedLocator
from sme_ros.io.summary import progress
from sme_ros.io.tables.times import seconds
from sme_ros.io.text import file_error
from sme_ros.model.frames import as_pose
from sme_ros.model.transform_tree import JUMP_NS
from sme_ros.pose.estimator import PoseEstimator
from sme_ros.pose.evaluation import encloses
from sme_ros.pose.fusion import CameraRig, Capture, FusedFrame, StampMatcher, ViewFusion, ViewPolicy
from sme_ros.status import InputError

_ONE_CAMERA = ("position_error", "rotation_error", "speed", "turn_rate", "camera_pose")
_POLICY = ("keep_views", "max_bad_views", "window", "keyframe_shift")

_log = logging.getLogger(__name__)

Solved = Iterator[tuple[Frame, list[PoseOutcome]]]


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "results in the robot's frame, and from several views"
    ).add_argument
    add("--frame", help="of the results, such as base_link; /tf places the camera in it")
    add("--position-error", type=_amount, metavar="M", help="the most that this place is wrong by")
    add("--rotation-error", type=_amount, metavar="RAD", help="likewise, its orientation")
    add("--speed", type=_amount, metavar="M/S", help="the camera's greatest, if it moves")
    add("--turn-rate", type=_amount, metavar="RAD/S", help="likewise")
    add(
        "--camera-pose",
        nargs="+",
        type=float,
        metavar="N",
        help="a fixed optical frame, in place of /tf: X Y Z ROLL PITCH YAW, or X Y Z QX QY QZ QW",
    )
    add(
        "--rig",
        type=input_path,
        metavar="YAML",
        help="several cameras, or depth; with one bag, or with one input for each camera in turn",
    )
    add("--keep-views", type=whole(0), metavar="N", help="earlier views to keep of a still object")
    add("--max-bad-views", type=whole(0), metavar="K", help="views that may be wrong")
    add("--window", type=whole(0), metavar="N", help="keep only among the last N keyframes")
    add("--keyframe-shift", type=positive, metavar="M", help="a camera's travel between keyframes")


def is_asked(arguments: argparse.Namespace) -> bool:
    return bool(_given(arguments, "frame", "rig", *_ONE_CAMERA, *_POLICY))


@contextmanager
def open_results(arguments: argparse.Namespace, estimator: PoseEstimator) -> Iterator[Solved]:
    """Each moment as a frame in the rig's frame, with its results."""
    if arguments.overlays or arguments.jobs > 1:
        raise InputError("--overlays and --jobs are for single images: drop --frame or --rig")
    rig, sources = _rig(arguments)
    fusion = ViewFusion(rig, ViewPolicy(**_given(arguments, *_POLICY)), max_objects=10_000)
    fusion.check(estimator)
    if len(sources) > len(arguments.inputs):  # one bag for all, with the node's topics
        sources = {name: own.in_namespace(name) for name, own in sources.items()}
    with ExitStack() as stack:
        frames: dict[Capture, Frame] = {}
        streams, locators = [], {}
        for name, paths in _inputs(arguments, rig).items():
            own = _camera_arguments(arguments, name, sources, paths)
            stream = stack.enter_context(read_frames(own, estimator.models))
            streams.append(_captures(name, stream, frames, paths[0]))
            locators[name] = RecordedLocator(rig, name, sources[name], paths[0], stack)
        captures = heapq.merge(*streams, key=lambda capture: capture.stamp)
        groups = StampMatcher(rig.cameras, rig.tolerance).in_order(captures)
        truth, incidents = _truth(arguments, estimator), _IncidentLog()

        def solve(group: list[Capture]) -> tuple[Frame, list[PoseOutcome]]:
            parts = [frames.pop(capture) for capture in group]
            current = estimator.with_calibrations(
                {**parts[0].calibrations, **estimator.calibrations}
            )
            fused = fusion.update([locators[each.name].locate(each) for each in group], current)
            incidents.add(fused)
            return _outcomes(fused, _merged(fused, parts, rig.frame), truth, estimator)

        yield map(solve, progress(groups, "frames", total=None, unit="frame"))
        incidents.log()


class _IncidentLog:
    """How often each kind of incident came up, and its first instance."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._first: dict[str, str] = {}

    def add(self, fused: FusedFrame) -> None:
        self._counts.update(fused.counts)
        for kind, text in fused.incidents:
            self._counts[kind] += 1
            self._first.setdefault(kind, f"The first, at {seconds(fused.stamp):f} s: {text}")

    def log(self) -> None:
        for kind, text in self._first.items():
            _log.warning("%s: %d. %s", kind, self._counts[kind], text)
        if lacking := self._counts["keypoints without depth"]:
            total = lacking + self._counts["keypoints with depth"]
            text = "%d of %d keypoints have no depth: a hole or the image's edge is in their region"
            _log.warning(text, lacking, total)


def _rig(arguments: argparse.Namespace) -> tuple[CameraRig, dict[str, CameraSources]]:
    camera = _given(arguments, *_ONE_CAMERA)
    if arguments.rig:
        if extra := [*camera, *_given(arguments, "frame")]:
            raise InputError(f"with --rig, {_flag(extra[0])} belongs in that file")
        return read_rig_file(arguments.rig)
    if not arguments.frame:
        raise InputError("name the frame of the results with --frame, or give --rig")
    numbers = camera.pop("camera_pose", None)
    pose = tuple(as_pose(numbers[:3], numbers[3:]).tolist()) if numbers else None
    return single_camera_rig(arguments.frame, camera, pose, spelt=_flag)


def _inputs(arguments: argparse.Namespace, rig: CameraRig) -> dict[str, list[Path]]:
    paths, names = arguments.inputs, list(rig.cameras)
    if len(names) == 1 or (len(paths) == 1 and is_bag(paths[0])):
        return dict.fromkeys(names, paths)
    if len(paths) != len(names):
        cause = f"give one bag, or {len(names)} inputs in this order: {', '.join(names)}"
        raise file_error(arguments.rig, None, cause)
    return {name: [path] for name, path in zip(names, paths, strict=True)}


def _camera_arguments(
    arguments: argparse.Namespace,
    name: str,
    sources: Mapping[str, CameraSources],
    paths: list[Path],
) -> argparse.Namespace:
    """The command's arguments, as if they had been given for this camera alone."""
    own = sources[name]
    if len(sources) > 1 and (shared := _given(arguments, "topic", "camera_topic", "camera")):
        raise InputError(f"{_flag(min(shared))} cannot serve several cameras: name each in the rig")
    stated = {"inputs": paths, "input": paths[0], "camera": own.camera_file, "pixels": own.pixels}
    if is_bag(paths[0]):
        stated |= {"topic": own.detections, "camera_topic": not own.camera_file and own.camera_info}
    chosen = {key: value for key, value in stated.items() if value}
    return argparse.Namespace(**vars(arguments) | chosen | {"truth": None, "truth_topic": None})


def _captures(
    name: str, stream: Iterator[Frame], frames: dict[Capture, Frame], path: Path
) -> Iterator[Capture]:
    """A camera's captures, each entered in `frames`."""
    latest = -math.inf
    for frame in stream:
        if frame.time_ns < latest - JUMP_NS:
            cause = f"time goes back to {seconds(frame.time_ns):f} s; sort it by time, or split it"
            raise file_error(path, None, cause)
        latest = max(latest, frame.time_ns)
        capture = Capture(name, frame.time_ns, frame.frame_id, frame.camera, frame.detections)
        frames[capture] = frame
        yield capture


def _truth(arguments: argparse.Namespace, estimator: PoseEstimator) -> TruePoses | None:
    """Only what is named, since it must be in the rig's frame."""
    if arguments.truth_topic and not arguments.truth:
        with open_bag(arguments.input) as bag:
            return read_truth(arguments, estimator.models, bag)
    return read_truth(arguments, estimator.models, None)


def _merged(fused: FusedFrame, parts: list[Frame], frame_id: str) -> Frame:
    return replace(
        parts[-1],
        time_ns=fused.stamp,
        frame_id=frame_id,
        detections=tuple(each.estimate.detection for each in fused.objects),
        true_poses=(None,) * len(fused.objects),
        ignored=tuple(item for part in parts for item in part.ignored),
    )


def _outcomes(
    fused: FusedFrame, frame: Frame, truth: TruePoses | None, estimator: PoseEstimator
) -> tuple[Frame, list[PoseOutcome]]:
    (frame,) = truth.attach([frame]) if truth else [frame]
    outcomes = []
    for each, pose in zip(fused.objects, frame.true_poses, strict=True):
        outcome = PoseOutcome(frame.time_ns, each.estimate)
        if pose is not None and (result := each.estimate.result) is not None:
            inside = encloses(result, estimator.model(each.estimate.detection.model), pose)
            outcome = replace(outcome, true_pose=pose, truth_inside=inside)
        outcomes.append(outcome)
    return frame, outcomes


def _given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _amount(text: str) -> float:
    """The type of a finite number, 0 or more."""
    return 0.0 if text.strip("0.") == "" and "0" in text else positive(text)
