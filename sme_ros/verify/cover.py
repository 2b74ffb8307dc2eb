"""The case analysis behind a budget of outliers.

A proof that rests on some measurements holds whenever none of those is wrong. So a list of proofs
covers every choice of k wrong measurements exactly when no k measurements touch all of them.
"""

from collections.abc import Sequence

from sme_ros.verify.codec import require

_MOST_WORK = 30_000_000
"""In supports looked at, which is about ten seconds. The question is NP-hard."""


class CoverSearch:
    """Answers any number of questions within one limit on the work."""

    def __init__(self) -> None:
        self._work = 0

    def uncovered(self, supports: Sequence[frozenset[int]], budget: int) -> frozenset[int] | None:
        if not supports:
            return frozenset()
        if budget <= 0:
            return None
        smallest = min(supports, key=len)
        for suspect in sorted(smallest):
            self._work += len(supports) + 5
            require(self._work <= _MOST_WORK, "the choices of outliers are too many to go through")
            rest = self.uncovered([each for each in supports if suspect not in each], budget - 1)
            if rest is not None:
                return rest | {suspect}
            supports = [support - {suspect} for support in supports]
        return None


def uncovered_outliers(supports: Sequence[frozenset[int]], budget: int) -> frozenset[int] | None:
    """At most `budget` measurements that include one from every support; None if there are none."""
    return CoverSearch().uncovered(supports, budget)
