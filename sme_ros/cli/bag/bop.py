"""Make a bag of detections, true poses and images from one scene of a BOP dataset.

With no file of detections they are simulated from the true poses, and the report and the bag's
topic /description say so. Image n is stamped 1 + n/10 s.
"""

import argparse

from sme_ros.cli.bag.output import add_output_options, write_outputs
from sme_ros.cli.options import input_path
from sme_ros.demo.datasets import read_bop
from sme_ros.io.summary import CommandReport

EXAMPLES = """\
sme bag bop lmo -o test --calibration-bag train --objects lmo.yaml
sme bag bop lmo/test/000002 --keypoints kpts3d.json --detections detections.json -o lmo_bag
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=input_path, help="a scene's folder, or that of a dataset with one scene")
    add_output_options(parser)
    add(
        "--keypoints",
        type=input_path,
        metavar="JSON",
        help="object id -> 3D keypoints in mm (default: kpts3d.json in the dataset's folder)",
    )
    add(
        "--dataset",
        metavar="NAME",
        help="the dataset to read from a keypoints file of several (default: the folder's name)",
    )
    add(
        "--detections",
        type=input_path,
        metavar="JSON",
        help="image id -> object id -> rows of u, v and confidence (default: simulate them)",
    )


def run(arguments: argparse.Namespace) -> CommandReport:
    dataset = read_bop(
        arguments.folder,
        keypoints=arguments.keypoints,
        detections=arguments.detections,
        dataset=arguments.dataset,
        seed=arguments.seed,
    )
    return write_outputs(dataset, arguments)
