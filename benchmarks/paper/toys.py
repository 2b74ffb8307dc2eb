"""Simple shapes, whose answers are known."""

import numpy as np

from benchmarks.common import print_table
from benchmarks.paper.run import Run, radius
from sme_ros.sets import (
    SemialgebraicSet,
    chebyshev_ellipsoid,
    john_certificate,
    minimum_ellipsoid,
    variables,
)

X = variables(3)
TV_SCREEN = SemialgebraicSet(1 - sum(X**4))


def chebyshev_radii(run: Run) -> None:
    root = np.random.default_rng(0).normal(size=(3, 3))
    shell = SemialgebraicSet([], [1 - sum((np.linalg.inv(root) @ X) ** 2)])
    shapes = [
        ("sphere", SemialgebraicSet([], [9 - X @ X]), 3, 6.3e-10),
        ("ball", SemialgebraicSet(9 - X @ X), 3, 6.4e-9),
        ("cube", SemialgebraicSet(9 - X**2), 27**0.5, 2.6e-9),
        ("ellipsoid's surface", shell, np.linalg.norm(root, 2), 9.7e-10),
        ("TV screen", TV_SCREEN, 3**0.25, 4.1e-9),
    ]
    rows = []
    for name, region, true_radius, papers in run.progress(shapes):
        result = chebyshev_ellipsoid(region, region.least_order)
        errors = np.linalg.norm(result.ellipsoid.center), radius(result) - true_radius, papers
        rows.append([name, region.least_order, *(f"{error:.1e}" for error in errors)])
    header = ["shape", "order", "centre's error", "radius's excess", "paper's radius error"]
    print_table("Toy shapes", header, rows)


def contact_points(run: Run) -> None:
    john = john_certificate(minimum_ellipsoid(TV_SCREEN, 2))
    sizes = abs(john.points)
    weights = ", ".join(f"{weight:.2f}" for weight in np.sort(john.weights))
    found = f"{len(sizes)}, {'from the moment matrix' if john.extracted else 'by local search'}"
    rows = [
        ["verdict", john.reason, "certified"],
        ["contact points", found, "8"],
        ["size of their coordinates", f"{sizes.min():.6f} to {sizes.max():.6f}", "0.7598"],
        ["weights", weights, "four of 0 and four of 0.75"],
        ["sum of the weights", f"{john.weights.sum():.6f}", "3"],
    ]
    print_table("The TV screen's contact points", ["", "ours", "paper"], rows)
