"""Reproduce the paper's experiments: print the tables of README.md here, and save its plots."""

import time
from pathlib import Path

from benchmarks.common import make_parser, print_machine
from benchmarks.paper import least_squares, linear, metric, normality, poses, pruning, toys
from benchmarks.paper.run import Run

EXPERIMENTS = {
    "toys": toys.chebyshev_radii,
    "john": toys.contact_points,
    "least-squares": least_squares.compare,
    "linear": linear.random_systems,
    "four-states": linear.four_states,
    "hard": linear.hard_to_learn,
    "speed": pruning.speed,
    "pendulum": pruning.pendulum,
    "summary": pruning.summary,
    "metric": metric.quality,
    "poses": poses.compare,
    "normality": normality.starry_night,
}


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    parser.add_argument("--plots", type=Path, default=Path("out/paper"), metavar="FOLDER")
    parser.add_argument(
        "--cpu-time", action="store_true", help="time by the process's clock, on a busy machine"
    )
    arguments = parser.parse_args()
    arguments.plots.mkdir(parents=True, exist_ok=True)
    clock = time.process_time if arguments.cpu_time else time.perf_counter
    print_machine()
    start = clock()
    for number, name in enumerate(arguments.only, 1):
        label = f"{number}/{len(arguments.only)} {name}"
        EXPERIMENTS[name](Run(label, arguments.quick, arguments.plots, clock))
    print(f"That took {clock() - start:.0f} s. The plots are in {arguments.plots}.")


if __name__ == "__main__":
    main()
