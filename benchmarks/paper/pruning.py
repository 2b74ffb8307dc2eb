"""Long trajectories, with and without pruning. The paper's times are from other hardware."""

from itertools import product

import numpy as np

from benchmarks.common import print_table
from benchmarks.paper.run import Run, bounded, figures
from benchmarks.paper.systems import linear_system, pendulum_system
from sme_ros.sets import chebyshev_ellipsoid, metric_from_samples, minimum_ellipsoid, prune, sample

PAPERS_TIME = "paper's time (s), other hardware"
PAPERS_SUMMARY = {
    ("MEE", 2, False): (("1.40e-04", 2.13), ("UNKNOWN", 58.2)),
    ("MEE", 4, False): (("1.24e-04", 22.7), ("UNKNOWN", 7964)),
    ("MEE", 2, True): (("1.40e-04", 0.485), ("UNKNOWN", 0.593)),
    ("MEE", 4, True): (("1.23e-04", 5.98), ("UNKNOWN", 6.28)),
    ("GRCC", 2, False): (("1.50e-04", 0.475), ("1.20e-07", 99.0)),
    ("GRCC", 4, False): (("1.41e-04", 477), None),
    ("GRCC", 2, True): (("1.50e-04", 0.0903), ("9.35e-09", 0.0983)),
    ("GRCC", 4, True): (("1.40e-04", 28.2), ("8.78e-10", 19.2)),
}
"""Volume and seconds, at N = 50 and at N = 1,000. None was not run."""


def speed(run: Run) -> None:
    def short(seed):
        return linear_system(2, 100, 0.1, seed)

    tasks = [
        ("prune the pendulum, N = 1,000", lambda seed: pendulum_system(1000, seed), prune, (), 39),
        (
            "prune 2 states, N = 1,000",
            lambda seed: linear_system(2, 1000, 0.5, seed),
            prune,
            (),
            42,
        ),
        ("GRCC, 2 states, N = 100, order 1", short, chebyshev_ellipsoid, (1,), 0.29),
        ("the same at order 2, pruning included", short, chebyshev_ellipsoid, (2,), 1.5),
        ("the same at order 3", short, chebyshev_ellipsoid, (3,), 43),
        ("the same at order 4", short, chebyshev_ellipsoid, (4,), 2350),
    ]
    rows = []
    for name, build, call, arguments, papers in run.progress(tasks):
        times = [run.timed(call, build(seed), *arguments)[1] for seed in range(run.size(7, 1))]
        rows.append([name, figures(np.median(times), 2), figures(max(times), 2), figures(papers)])
    print_table("Speed", ["task", "median time (s)", "worst", PAPERS_TIME], rows)


def pendulum(run: Run) -> None:
    whole = pendulum_system(1000)
    pruned = prune(whole)
    samples = sample(pruned, 5000, within=minimum_ellipsoid(pruned))
    metric = metric_from_samples(samples.points)
    settings = [
        (whole, 1),
        (whole, 2),
        (whole, 3),
        (pruned, 2),
        (pruned, 3),
        (pruned, 6),
        (pruned, 7),
    ]
    rows = []
    for region, order in run.progress(run.size(settings, settings[1::3])):
        row = [len(region.inequalities), order]
        for shape in (None, metric):
            result, seconds = run.timed(chebyshev_ellipsoid, region, order, shape, prune=False)
            row += [f"{bounded(result).ellipsoid.volume:.3e}", figures(seconds, 2)]
        rows.append(row)
    header = ["constraints", "order", "ball's volume", "time (s)", "ellipsoid's volume", "time (s)"]
    print_table("The pendulum, 1,000 steps", header, rows)
    print(f"By sampling, the set's volume is {samples.volume:.2e} ± {samples.volume_error:.0e}.\n")


def summary(run: Run) -> None:
    for column, steps in enumerate((50, 1000)):
        whole = linear_system(2, steps, 0.5, 0)
        pruned = prune(whole)
        metric = metric_from_samples(sample(pruned, 5000, within=minimum_ellipsoid(pruned)).points)
        rows = []
        for method, cut, order in run.progress(product(("MEE", "GRCC"), (False, True), (2, 4))):
            papers = PAPERS_SUMMARY[method, order, cut][column]
            if papers is None or (run.quick and order == 4 and not cut):
                continue
            region = pruned if cut else whole
            call, shape = (
                (minimum_ellipsoid, ()) if method == "MEE" else (chebyshev_ellipsoid, (metric,))
            )
            result, seconds = run.timed(call, region, order, *shape, prune=False)
            ours = f"{bounded(result).ellipsoid.volume:.3e}", figures(seconds, 2)
            rows.append([method, order, len(region.inequalities), *ours, *papers])
        header = ["method", "order", "constraints", "volume", "time (s)", "paper's volume"]
        print_table(f"Summary at N = {steps:,}", [*header, PAPERS_TIME], rows)
