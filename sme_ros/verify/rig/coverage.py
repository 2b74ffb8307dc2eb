"""The probability that several views, used together, keep to their regions."""

import math


def joint_coverage(coverage: float, views: int, max_bad_views: int) -> float:
    """A lower limit on the probability that no more than `max_bad_views` of `views` are wrong.

    If each breaks its regions with probability α = 1 - `coverage`, then N α are expected to, and
    by Markov's inequality more than k do with probability at most N α / (k + 1), whatever their
    dependence. A choice among the N that looks at their pixels favours the wrong ones, which
    cut deepest. So N counts all that the choice was made from, and not only those chosen.
    """
    if math.isnan(coverage):
        return math.nan
    return max(1 - views * (1 - coverage) / (max_bad_views + 1), 0.0)
