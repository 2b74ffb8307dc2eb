"""What the commands that make a bag of detections share: their outputs, and the split."""

import argparse
from collections.abc import Sequence

import numpy as np

from sme_ros.cli.options import output_path, positive, whole
from sme_ros.io.pose.detection_bags import write_dataset
from sme_ros.io.pose.frames import Dataset, Frame
from sme_ros.io.pose.objects import write_objects
from sme_ros.io.summary import CommandReport, progress
from sme_ros.status import InputError


def add_output_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", type=output_path, required=True, metavar="BAG", help="the bag to write")
    add("--objects", type=output_path, metavar="YAML", help="write the object models here")
    add(
        "--calibration-bag",
        type=output_path,
        metavar="BAG",
        help="move a random share of the frames to this bag, for sme calibrate",
    )
    add(
        "--share",
        type=positive,
        default=0.5,
        help="the share of frames for calibration (default: 0.5)",
    )
    add("--seed", type=whole(0), default=0, help="the seed of all random choices (default: 0)")


def write_outputs(dataset: Dataset, arguments: argparse.Namespace) -> CommandReport:
    bags = {arguments.output: dataset.frames}
    if arguments.calibration_bag:
        parts = _split(dataset.frames, arguments.share, arguments.seed)
        bags[arguments.calibration_bag], bags[arguments.output] = parts
    for path, frames in bags.items():
        if not frames:
            raise InputError(f"there is no frame to write to {path}")
    lines, written = [dataset.description], []
    for path, frames in bags.items():
        write_dataset(path, dataset, progress(frames, "writing", unit="frame"))
        detections = sum(len(frame.detections) for frame in frames)
        written.append({"path": path, "frames": len(frames), "detections": detections})
        lines.append(f"Wrote {path}: {len(frames)} frames, {detections} detections")
    if arguments.objects:
        write_objects(arguments.objects, dataset.models)
        lines.append(f"Wrote {arguments.objects}: {', '.join(m.name for m in dataset.models)}")
    data = {"description": dataset.description, "bags": written, "objects": arguments.objects}
    return CommandReport("\n".join(lines), data)


def _split(frames: Sequence[Frame], share: float, seed: int) -> tuple[list[Frame], list[Frame]]:
    """A random share of the frames and the rest, each in the order of time."""
    order = np.random.default_rng(seed).permutation(len(frames))
    chosen, rest = np.split(order, [round(share * len(frames))])
    return [frames[i] for i in sorted(chosen)], [frames[i] for i in sorted(rest)]
