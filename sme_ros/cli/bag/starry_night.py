"""Make a bag of detections and true poses from the Starry Night recording.

The left camera's view of the 20 landmarks becomes one object, named starry_night.
"""

import argparse

from sme_ros.cli.bag.output import add_output_options, write_outputs
from sme_ros.cli.options import input_path, positive, whole
from sme_ros.demo.datasets import read_starry_night
from sme_ros.io.summary import CommandReport

EXAMPLES = """\
sme bag starry-night dataset3.mat -o starry --objects starry.yaml --radius 24
sme bag starry-night dataset3.mat -o test --calibration-bag train --objects starry.yaml
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("recording", type=input_path, help="dataset3.mat")
    add_output_options(parser)
    add("--radius", type=positive, metavar="PX", help="give every keypoint this disc as its bound")
    add(
        "--min-keypoints",
        type=whole(1),
        default=1,
        metavar="N",
        help="leave out frames that see fewer landmarks (default: 1)",
    )


def run(arguments: argparse.Namespace) -> CommandReport:
    dataset = read_starry_night(
        arguments.recording, radius=arguments.radius, min_keypoints=arguments.min_keypoints
    )
    return write_outputs(dataset, arguments)
