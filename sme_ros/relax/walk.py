"""Random walks inside a set that is known only by a test of membership."""

from collections.abc import Callable

import numpy as np

from sme_ros.arrays import Floats, Mask


def hit_and_run(
    inside: Callable[[Floats], Mask],
    points: Floats,
    strides: Floats,
    random: np.random.Generator,
    tries: int = 8,
) -> Floats:
    """One step from each row of `points`, along a random mix of the rows of `strides`.

    Each chord is found by shrinking a bracket towards the present point, as in slice sampling, so
    the step leaves the uniform distribution on the set unchanged, convex or not.
    """
    points, waiting = points.copy(), np.arange(len(points))
    directions = random.standard_normal((len(points), len(strides))) @ strides
    low = -random.random(len(points))
    high = low + 1
    for _ in range(tries):
        lengths = random.uniform(low, high)
        trials = points[waiting] + lengths[:, None] * directions[waiting]
        outside = ~inside(trials)
        points[waiting[~outside]] = trials[~outside]
        low, high = np.where(lengths < 0, lengths, low), np.where(lengths < 0, high, lengths)
        low, high, waiting = low[outside], high[outside], waiting[outside]
        if not len(waiting):
            break
    return points
