"""Bound the pose of every tag in images, or of every object in a bag or a table of detections.

Each keypoint's bound is its own if it has one, or else its model's calibration, or else --radius.
A calibration comes from --calibration, or else from the bag's own ConformalBounds.
Where true poses are given, the report says how often they are inside.
"""

import argparse
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from itertools import islice
from typing import TypeVar

from sme_ros.cli.options import add_settings, input_path, output_path, whole
from sme_ros.cli.pose.inputs import add_input_options, input_models
from sme_ros.cli.pose.report import PoseRun
from sme_ros.cli.pose.views import Moment, Moments, camera_moments, rig_moments
from sme_ros.io.drawing import check_figure_path, save_figure
from sme_ros.io.pose.calibrations import read_calibrations
from sme_ros.io.pose.frames import Frame
from sme_ros.io.pose.plots import pose_figure
from sme_ros.io.pose.results import (
    PoseOutcome,
    Writer,
    write_overlays,
    write_pose_bag,
    write_pose_certificates,
    write_pose_table,
)
from sme_ros.io.pose.rig_files import stated_rig
from sme_ros.io.summary import CommandReport, progress
from sme_ros.io.text import file_error
from sme_ros.pose.estimator import PoseEstimator
from sme_ros.pose.fusion import FusedFrame, ViewPolicy
from sme_ros.pose.settings import (
    DepthSettings,
    EstimatorSettings,
    MethodSettings,
    MotionSettings,
    RigSettings,
)
from sme_ros.settings import SolverSettings, settings_of
from sme_ros.solvers import check_solver
from sme_ros.status import InputError

EXAMPLES = """\
sme pose a.png b.png --tag 36h11:0.08 --camera camera.yaml --radius 1 -o poses.csv --overlays seen
sme pose my_bag --objects objects.yaml --calibration calibration.yaml -o poses.csv --plot poses.png
sme pose detections.csv --camera camera.yaml --objects objects.yaml --radius 3 --jobs 4 -o results
sme pose seen.csv --objects tag.yaml --rig rig.yaml --poses flange.csv -o poses.csv
sme pose left.csv right.csv --rig rig.yaml --objects objects.yaml --radius 3 -o poses.csv
"""
_MOMENTS_PER_JOB = 32  # held in memory at once
_NEITHER_TABLE_NOR_BAG = (".tsv", ".txt", ".xlsx", ".json", ".yaml", ".png", ".bag")

Declared = TypeVar("Declared")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_options(parser)
    group = parser.add_argument_group("bounds")
    add_settings(group, EstimatorSettings, "calibration_file", flags=["--calibration"])
    add_settings(group, EstimatorSettings, "radius", "max_outliers", "max_range", "scale_error")
    add_settings(group, SolverSettings)
    add_settings(group, MethodSettings)
    add = group.add_argument
    add("--order", type=whole(1), metavar="N", help="Order of the paper's relaxations.")
    add("--jobs", type=whole(1), default=1, metavar="N", help="Number of processes. Default: 1.")
    add_settings(parser.add_argument_group("motion"), MotionSettings)
    _add_rig_options(parser)
    add = parser.add_argument_group("outputs").add_argument
    add("-o", "--output", type=output_path, help="A table (.csv), or a bag (a folder or .mcap).")
    add("--plot", type=output_path, metavar="PNG", help="A figure of the bounds over time.")
    add("--overlays", type=output_path, metavar="FOLDER", help="Each image, with its bounds drawn.")
    add("--image-topic", metavar="TOPIC", help="The images to draw on, if the bag has several.")
    add("--certificates", type=output_path, metavar="JSONL", help="The proofs, for sme verify.")


def _add_rig_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "results in the robot's frame",
        "With several cameras, give one bag, or one input for each camera in the rig file's order.",
    )
    add_settings(group, RigSettings, "rig_file", flags=["--rig"])
    add_settings(group, RigSettings, "frame", "position_error", "rotation_error")
    add_settings(group, RigSettings, "camera_pose", nargs="+", type=float, metavar="N")
    add_settings(group, RigSettings, "camera_parent", "optical_frame", metavar="FRAME")
    add_settings(group, RigSettings, "stamp_error", "max_transform_gap")
    group.add_argument(
        "--poses",
        type=input_path,
        metavar="TABLE",
        help="A table to use in place of tf, of the poses of the flange that the camera is mounted "
        "on, or else of the camera. Name its columns with --column poses.NAME=HEADER.",
    )
    add_settings(group, ViewPolicy, "keep_views", "max_bad_views", "keyframe_shift")
    add_settings(group, ViewPolicy, "window", type=whole(0))
    group = parser.add_argument_group("depth, for results in the robot's frame")
    add_settings(group, DepthSettings)
    add = group.add_argument
    add("--depth-topic", metavar="TOPIC", help="The depth images, if the bag has several.")
    add("--depth-images", type=input_path, metavar="TABLE", help="A table of times and images.")


def run(arguments: argparse.Namespace) -> CommandReport:
    if arguments.plot:
        check_figure_path(arguments.plot)
    estimator, tally = _estimator(arguments), PoseRun()
    with ExitStack() as stack, ExitStack() as pictures:
        moments = _open(arguments, estimator, stack)
        writers = [stack.enter_context(writer) for writer in _writers(arguments, estimator)]
        draw = arguments.overlays and pictures.enter_context(
            write_overlays(arguments.overlays, estimator.models)
        )
        items = progress(moments.items, "frames", total=moments.total, unit="frame")
        for moment, fused in _solved(items, arguments.jobs):
            frame = _merged(moment, fused, moments)
            outcomes = [
                PoseOutcome.of(frame, each.estimate, pose, estimator.models, fused=bool(each.views))
                for each, pose in zip(fused.objects, frame.true_poses, strict=True)
            ]
            tally.add(frame, outcomes, fused)
            for write in writers:
                write(frame, outcomes)
            if draw:
                draw(moment.frames, fused)
        pictures.close()  # The overlays are kept even if the run is refused, since they show why.
        if not tally.records:
            causes = [f"its {tally.frames} frames hold no detection", *tally.ignored_notes()]
            if arguments.tags and len(causes) == 1:
                causes.append(
                    "Is the family right, each tag framed in white, and the image unmirrored?"
                )
            raise file_error(arguments.input, None, ". ".join(causes))
    tally.log_incidents()
    if arguments.plot:
        save_figure(pose_figure(tally.records), arguments.plot)
    outputs = arguments.output, arguments.plot, arguments.overlays, arguments.certificates
    return tally.report(filter(None, outputs))


def _estimator(arguments: argparse.Namespace) -> PoseEstimator:
    path = arguments.calibration_file
    return PoseEstimator(
        input_models(arguments),
        read_calibrations(path) if path else {},
        solver=check_solver(arguments.solver),
        method=arguments.method,
        order=arguments.order,
        **_given(arguments, EstimatorSettings).estimator_options(),
    )


def _open(arguments: argparse.Namespace, estimator: PoseEstimator, stack: ExitStack) -> Moments:
    """Open the input. The results are in the camera's frame unless an option implies another."""
    settings, policy = _given(arguments, RigSettings), _given(arguments, ViewPolicy)
    motion = _given(arguments, MotionSettings)
    in_camera_frame = RigSettings(**vars(motion)) if motion.readout_time else RigSettings()
    tables = arguments.poses or arguments.depth_topic or arguments.depth_images
    if settings == in_camera_frame and policy == ViewPolicy() and not tables:
        return camera_moments(arguments, replace(estimator, shutter=motion.shutter(_flag)), stack)
    if policy.keep_views and arguments.jobs > 1:
        raise InputError("with --keep-views each result rests on earlier ones, so drop --jobs")
    return rig_moments(arguments, estimator, stack, *stated_rig(settings, _flag), policy)


def _given(arguments: argparse.Namespace, owner: type[Declared]) -> Declared:
    """The settings that have options, with their defaults where those are left out."""
    values = {name: getattr(arguments, name, None) for name in settings_of(owner)}
    if numbers := values.get("camera_pose"):
        values["camera_pose"] = " ".join(map(repr, numbers))
    return owner(**{name: value for name, value in values.items() if value is not None})


def _flag(name: str) -> str:
    return "--" + name.removesuffix("_file").replace("_", "-")


def _solved(moments: Iterable[Moment], jobs: int) -> Iterator[tuple[Moment, FusedFrame]]:
    """Yield each moment with its answers, in order, by whichever back end joblib is set to use."""
    if jobs == 1:
        yield from ((moment, moment.solve()) for moment in moments)
        return
    from joblib import Parallel, delayed

    remaining = iter(moments)
    with Parallel(jobs) as parallel:
        while batch := list(islice(remaining, _MOMENTS_PER_JOB * jobs)):
            answers = parallel(delayed(moment.solve)() for moment in batch)
            yield from zip(batch, answers, strict=True)


def _merged(moment: Moment, fused: FusedFrame, moments: Moments) -> Frame:
    """One frame for the whole moment, with a detection and a true pose for each answer."""
    *_, newest = parts = moment.frames.values()
    frame = replace(
        newest,
        time_ns=fused.stamp,
        frame_id=moments.frame or newest.frame_id,
        detections=tuple(each.estimate.detection for each in fused.objects),
        true_poses=(None,) * len(fused.objects),
        ignored=tuple(item for part in parts for item in part.ignored),
    )
    return next(moments.truth.attach([frame])) if moments.truth else frame


def _writers(
    arguments: argparse.Namespace, estimator: PoseEstimator
) -> Iterator[AbstractContextManager[Writer]]:
    suffix = arguments.output.suffix.lower() if arguments.output else ""
    if suffix in _NEITHER_TABLE_NOR_BAG:
        raise file_error(arguments.output, None, "name a table *.csv, and a bag *.mcap or a folder")
    if suffix == ".csv":
        yield write_pose_table(arguments.output, estimator.models.values())
    elif arguments.output:
        yield write_pose_bag(arguments.output)
    if arguments.certificates:
        yield write_pose_certificates(arguments.certificates)
