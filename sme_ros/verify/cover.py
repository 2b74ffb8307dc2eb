"""The case analysis behind a budget of outliers.

A proof that rests on some measurements holds whenever none of those is wrong. So a list of proofs
covers every choice of k wrong measurements exactly when no k measurements touch all of them.
"""

from collections.abc import Sequence

from sme_ros.verify.codec import require

_MOST_WORK = 30_000_000
"""In supports looked at, which is about ten seconds. The question is NP-hard."""


def uncovered_outliers(supports: Sequence[frozenset[int]], budget: int) -> frozenset[int] | None:
    """At most `budget` measurements that include one from every support; None if there are none."""
    work = 0

    def search(remaining: Sequence[frozenset[int]], left: int) -> frozenset[int] | None:
        nonlocal work
        if not remaining:
            return frozenset()
        if left <= 0:
            return None
        smallest = min(remaining, key=len)
        for suspect in sorted(smallest):
            work += len(remaining) + 5
            require(work <= _MOST_WORK, "the choices of outliers are too many to go through")
            rest = search([support for support in remaining if suspect not in support], left - 1)
            if rest is not None:
                return rest | {suspect}
            remaining = [support - {suspect} for support in remaining]
        return None

    return search(supports, budget)
