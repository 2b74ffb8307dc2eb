"""Bound the pose of every tag in images, or of every object in a bag or a table of detections.

Each keypoint's bound is its own if it has one, or else its model's calibration, or else --radius.
A calibration comes from --calibration, or else from the bag's own ConformalBounds.
Where true poses are given, the report says how often they are inside.
"""

import argparse
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack
from itertools import islice
from typing import Any

from sme_ros.cli.options import input_path, output_path, positive, whole
from sme_ros.cli.pose.inputs import add_input_options, input_models, open_frames
from sme_ros.cli.pose.report import PoseRun
from sme_ros.cli.pose.views import add_options, is_asked, open_results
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
from sme_ros.io.summary import CommandReport
from sme_ros.io.text import file_error
from sme_ros.pose.enclose import EFFORTS
from sme_ros.pose.estimator import PoseEstimator
from sme_ros.pose.paper.grcc import METHODS
from sme_ros.solvers import SOLVERS, check_solver

EXAMPLES = """\
sme pose a.png b.png --tag 36h11:0.08 --camera camera.yaml --radius 1 -o poses.csv --overlays seen
sme pose my_bag --objects objects.yaml --calibration calibration.yaml -o poses.csv --plot poses.png
sme pose detections.csv --camera camera.yaml --objects objects.yaml --radius 3 --jobs 4 -o results
sme pose left.csv right.csv --rig rig.yaml --objects objects.yaml --radius 3 -o poses.csv
"""
_FRAMES_PER_JOB = 32  # held in memory at once
_NEITHER_TABLE_NOR_BAG = (".tsv", ".txt", ".xlsx", ".json", ".yaml", ".png", ".bag")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_options(parser)
    add = parser.add_argument_group("bounds").add_argument
    add("--calibration", type=input_path, metavar="YAML", help="a file from sme calibrate")
    add("--radius", type=positive, metavar="PX", help="the bound of keypoints that have no other")
    add("--max-outliers", type=whole(0), default=0, metavar="K", help="keypoints that may be wrong")
    add("--max-range", type=positive, metavar="M", help="no object is further from the camera")
    add("--effort", choices=EFFORTS, default="realtime", help="(default: realtime)")
    add("--deadline", type=positive, metavar="S", help="the time allowed for each object")
    add("--solver", choices=SOLVERS, default="native", help="(default: native)")
    add("--method", choices=METHODS, default="default", help="others are for comparison")
    add("--order", type=whole(1), metavar="N", help="of the relaxation, for the paper's methods")
    add("--jobs", type=whole(1), default=1, metavar="N", help="processes to use (default: 1)")
    add_options(parser)
    add = parser.add_argument_group("outputs").add_argument
    add("-o", "--output", type=output_path, help="a table (.csv), or a bag (a folder or .mcap)")
    add("--plot", type=output_path, metavar="PNG", help="bounds over time, their CDFs, and in 3D")
    add("--overlays", type=output_path, metavar="FOLDER", help="each image, with its bounds drawn")
    add("--image-topic", metavar="TOPIC", help="of those images, if the bag has several")
    add("--certificates", type=output_path, metavar="JSONL", help="the proofs, for sme verify")


def run(arguments: argparse.Namespace) -> CommandReport:
    if arguments.plot:
        check_figure_path(arguments.plot)
    estimator = _estimator(arguments)
    tally = PoseRun()
    with ExitStack() as stack:
        if is_asked(arguments):
            solved = stack.enter_context(open_results(arguments, estimator))
        else:
            source = open_frames(arguments, estimator.models, with_images=bool(arguments.overlays))
            solved = _solve(estimator, stack.enter_context(source), arguments.jobs)
        writers = [stack.enter_context(writer) for writer in _writers(arguments, estimator)]
        for frame, outcomes in solved:
            tally.add(frame, outcomes)
            for write in writers:
                write(frame, outcomes)
        if not tally.records:
            causes = [f"its {tally.frames} frames hold no detection", *tally.ignored_notes()]
            if arguments.tags and len(causes) == 1:
                causes.append("Is the family right, and is there white all round each tag?")
            raise file_error(arguments.input, None, ". ".join(causes))
    if arguments.plot:
        save_figure(pose_figure(tally.records), arguments.plot)
    outputs = arguments.output, arguments.plot, arguments.overlays, arguments.certificates
    return tally.report(filter(None, outputs))


def _estimator(arguments: argparse.Namespace) -> PoseEstimator:
    return PoseEstimator(
        input_models(arguments),
        read_calibrations(arguments.calibration) if arguments.calibration else {},
        radius=arguments.radius,
        effort=arguments.effort,
        max_range=arguments.max_range,
        max_outliers=arguments.max_outliers,
        deadline=arguments.deadline,
        solver=check_solver(arguments.solver),
        method=arguments.method,
        order=arguments.order,
    )


def _solve(
    estimator: PoseEstimator, frames: Iterator[Frame], jobs: int
) -> Iterator[tuple[Frame, list[PoseOutcome]]]:
    """Each frame with its results, in order, by whichever back end joblib is set to use."""
    from joblib import Parallel, delayed

    def tasks(frame: Frame) -> list[Any]:
        current = estimator.with_calibrations({**frame.calibrations, **estimator.calibrations})
        return [delayed(current.estimate)(each, frame.camera) for each in frame.detections]

    with Parallel(jobs) as parallel:
        while batch := list(islice(frames, _FRAMES_PER_JOB * jobs if jobs > 1 else 1)):
            estimates = iter(parallel(task for frame in batch for task in tasks(frame)))
            for frame in batch:
                own = zip(frame.true_poses, estimates, strict=False)
                yield frame, [PoseOutcome.of(frame, e, pose, estimator.models) for pose, e in own]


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
    if arguments.overlays:
        yield write_overlays(arguments.overlays, estimator.models)
    if arguments.certificates:
        yield write_pose_certificates(arguments.certificates)
