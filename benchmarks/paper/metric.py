"""How near a sampled Q comes to the shape of the minimum ellipsoid."""

import numpy as np

from benchmarks.common import print_table
from benchmarks.paper.run import Run, bounded, figures
from benchmarks.paper.systems import linear_system
from sme_ros.sets import SemialgebraicSet, metric_from_samples, minimum_ellipsoid, sample, variables

REPEATS = 20


def quality(run: Run) -> None:
    x, y = variables(2)
    regions = {
        "rectangle": SemialgebraicSet([2 - x, 2 + x, 1 - y, 1 + y]),
        "triangle": SemialgebraicSet([x + 2, 1 - y, y - x / 2]),
        "triangle and parabola": SemialgebraicSet([x + 1 - y, 1 - x - y, y - x**2 + 1]),
        "linear system, N = 15": linear_system(2, 15, 0.1, 0),
    }
    counts = [10**power for power in range(2, run.size(7, 5))]
    errors = {}
    for name, region in run.progress(regions.items()):
        least = bounded(minimum_ellipsoid(region, 4))
        points = sample(region, counts[-1], within=least, max_trials=100 * counts[-1]).points
        errors[name] = [_mean_error(points, count, least.ellipsoid.shape) for count in counts]
    rows = [[name, *(figures(error, 2) for error in row)] for name, row in errors.items()]
    header = ["set", *(f"{count:,}" for count in counts)]
    print_table("Distance of a sampled Q from the true shape, by number of samples", header, rows)
    with run.figure("metric", 1) as (axes,):
        for name, row in errors.items():
            axes.loglog(counts, row, "o-", label=name)
        axes.set(xlabel="samples", ylabel="distance between the shapes")


def _mean_error(points: np.ndarray, count: int, shape: np.ndarray) -> float:
    """The Frobenius distance between matrices of unit norm, over disjoint batches of points."""
    batches = points.reshape(-1, count, points.shape[1])[:REPEATS]
    metrics = [metric_from_samples(batch) for batch in batches]
    truth = shape / np.linalg.norm(shape)
    return float(np.mean([np.linalg.norm(q / np.linalg.norm(q) - truth) for q in metrics]))
