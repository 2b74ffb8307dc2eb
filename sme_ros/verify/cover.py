"""The case analysis behind a budget of outliers.

A proof that rests on some measurements holds whenever none of those is wrong. So a list of proofs
covers every choice of k wrong measurements exactly when no k measurements touch all of them.
"""

from collections.abc import Sequence


def uncovered_outliers(supports: Sequence[frozenset[int]], budget: int) -> frozenset[int] | None:
    """At most `budget` measurements that include one from every support; None if there are none."""
    if not supports:
        return frozenset()
    if budget <= 0:
        return None
    remaining = list(supports)
    smallest = min(supports, key=len)
    for suspect in sorted(smallest):
        rest = uncovered_outliers([s for s in remaining if suspect not in s], budget - 1)
        if rest is not None:
            return rest | {suspect}
        remaining = [support - {suspect} for support in remaining]
    return None
