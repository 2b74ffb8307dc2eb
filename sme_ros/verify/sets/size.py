"""The size of a relaxation, counted before anything is built."""

import math

from sme_ros.status import InputError
from sme_ros.verify.sets.semialgebraic import SemialgebraicSet

MEMORY_LIMIT = 2 * 2**30
"""In bytes. It allows about 5,500 moments, where one iteration takes several seconds."""
MAX_DIMENSION = 128
"""No relaxation in more variables fits in that."""


def moment_count(dimension: int, order: int) -> int:
    return math.comb(dimension + 2 * order, dimension)


def memory_needed(region: SemialgebraicSet, order: int) -> int:
    """Bytes for the Newton system, its equalities, the blocks and the verifier's tables."""
    n = region.dimension
    moments = moment_count(n, order)
    rows = sum(math.comb(n + 2 * order - max(h.degree, 1), n) for h in region.equalities)
    sides = [math.comb(n + order - max((g.degree + 1) // 2, 1), n) for g in region.inequalities]
    entries = math.comb(n + order, n) ** 2 + sum(side**2 for side in sides)
    tables = moments * (8 * (n + 1) ** 2 + 2 * len(sides))
    return 8 * (8 * moments**2 + rows * (4 * moments + 2 * rows) + 24 * entries + tables)


def check_size(region: SemialgebraicSet, order: int) -> None:
    """Raise an InputError if the order is below half the degree, or needs too much memory."""
    if order < region.least_order:
        degree = max([2, *(p.degree for p in (*region.inequalities, *region.equalities))])
        raise InputError(
            f"order {order} is too low for degree {degree}: it must be {region.least_order} or more"
        )
    if (needed := memory_needed(region, order)) <= MEMORY_LIMIT:
        return
    fits = region.least_order - 1
    while memory_needed(region, fits + 1) <= MEMORY_LIMIT:
        fits += 1
    advice = (
        f"order {fits} is the highest that fits" if fits >= region.least_order else "no order fits"
    )
    moments = min(moment_count(region.dimension, order), 10**18)
    raise InputError(
        f"order {order} in {region.dimension} variables is too large: its {moments:,} moments need "
        f"about {min(needed, 10**38) / 2**30:.3g} GiB of memory, and the limit is "
        f"{MEMORY_LIMIT / 2**30:g} GiB; {advice}"
    )
