"""Bound a simulated box and pendulum, and compare the bounds with the truth.

pose_node and sysid_node run in processes of their own and talk over DDS, on this machine only. The
bag holds what went in, what came out, and the truth; `sme replay` and `sme pose` can read it.
Then a wrist camera circles the box until a grasp is proved to be within its tolerance.
"""

import argparse
import sys

from sme_ros.cli.options import output_path, whole
from sme_ros.demo.figure import demo_figure
from sme_ros.demo.nodes import read_outcome, record_demo, summarize
from sme_ros.demo.wrist import run_wrist, summarize_wrist
from sme_ros.io.drawing import check_figure_path, save_figure
from sme_ros.io.summary import CommandReport

EXAMPLES = """
sme demo
sme demo --seed 7 -o demo.mcap --plot demo.pdf
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    bag = "the bag to write (default: out/demo)"
    plot = "the picture of the wrist camera's scene to write (default: out/demo.png)"
    add("-o", "--output", type=output_path, default="out/demo", metavar="BAG", help=bag)
    add("--plot", type=output_path, default="out/demo.png", metavar="PNG", help=plot)
    add("--seed", type=whole(0), default=0, help="the seed of the noise (default: 0)")


def run(arguments: argparse.Namespace) -> CommandReport:
    check_figure_path(arguments.plot)
    print("Running pose_node and sysid_node on simulated data...", file=sys.stderr)
    record_demo(arguments.output, arguments.seed)
    outcome = read_outcome(arguments.output)
    steps = run_wrist(arguments.seed)
    save_figure(demo_figure(steps), arguments.plot)
    nodes, wrist = summarize(outcome), summarize_wrist(steps)
    written = f"Wrote the bag {arguments.output} and the picture {arguments.plot}"
    return CommandReport(
        f"{nodes.text}\n\n{wrist.text}\n\n{written}",
        {**nodes.data, "wrist": wrist.data, "bag": arguments.output, "plot": arguments.plot},
        max(nodes.exit_code, wrist.exit_code),
    )
