"""Chebyshev balls for linear systems: random ones by order, and one that is hard to learn."""

from itertools import product

import numpy as np

from benchmarks.common import print_table
from benchmarks.paper.run import Run, figures, radius
from benchmarks.paper.systems import chain_system, linear_system
from sme_ros.sets import chebyshev_ellipsoid

ORDERS = {2: (1, 2, 3, 4), 3: (1, 2), 4: (1,)}
BOUNDS = (0.01, 0.1, 1.0)


def random_systems(run: Run) -> None:
    lengths, bounds = run.size((20, 60, 100), (20, 100)), run.size(BOUNDS, (0.1,))
    trials = run.size(5, 1)
    radii = {}
    for states, bound, steps, seed in run.progress(product(ORDERS, bounds, lengths, range(trials))):
        region = linear_system(states, steps, bound, seed)
        for order in ORDERS[states]:
            found = radius(chebyshev_ellipsoid(region, order))
            radii.setdefault((states, bound, order, steps), []).append(found)
    medians = {key: np.median(values) for key, values in radii.items()}

    rows = [
        [states, bound, order, *(figures(medians[states, bound, order, n]) for n in lengths)]
        for states in ORDERS
        for bound, order in product(bounds, ORDERS[states])
        if bound == 0.1 or (states == 2 and order < 3)
    ]
    header = ["states", "β", "order", *(f"N = {steps}" for steps in lengths)]
    print_table("Random linear systems: median radius", header, rows)
    with run.figure("linear", len(ORDERS)) as panels:
        for axes, (states, orders) in zip(panels, ORDERS.items(), strict=True):
            for bound, order in product(bounds, orders):
                curve = [medians[states, bound, order, steps] for steps in lengths]
                label = f"order {order}" if bound == bounds[0] else None
                axes.semilogy(
                    lengths, curve, f"C{order - 1}{'o-' if order < 3 else ':'}", label=label
                )
            title = f"{states} states; β = {', '.join(f'{bound:g}' for bound in bounds)}"
            axes.set(xlabel="steps N", ylabel="median radius", title=title)


def four_states(run: Run) -> None:
    """Order 2 in 16 variables: 4,845 moments."""
    region, rows = linear_system(4, 20, 0.1, 0), []
    for order in run.progress(run.size((1, 2), (1,))):
        result, seconds = run.timed(chebyshev_ellipsoid, region, order)
        rows.append([order, figures(radius(result)), figures(seconds, 2)])
    print_table("One system of 4 states, N = 20, β = 0.1", ["order", "radius", "time (s)"], rows)


def hard_to_learn(run: Run) -> None:
    lengths, trials = (20, 50, 100, 200), run.size(10, 2)
    rows = []
    for coupling in (1.0, 1e-5):
        radii = [
            radius(chebyshev_ellipsoid(chain_system(coupling, steps, seed), 2))
            for steps, seed in run.progress(product(lengths, range(trials)))
        ]
        rows.append([coupling, *map(figures, np.median(np.reshape(radii, (-1, trials)), axis=1))])
    header = ["θ₂", *(f"N = {steps}" for steps in lengths)]
    print_table("Easy and hard systems: median radius at order 2", header, rows)
