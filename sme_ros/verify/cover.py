"""The case analysis behind a budget of outliers.

A proof that rests on some measurements holds whenever none of those is wrong. So a list of proofs
covers every choice of k wrong measurements exactly when no k measurements touch all of them.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import chain

from sme_ros.verify.codec import require

_MAX_WORK = 30_000_000
"""The question is NP-hard, so at most this many supports are visited, in about ten seconds."""


class CoverSearch:
    """Answers any number of questions within one limit on the work."""

    def __init__(self) -> None:
        self._work = 0
        self._survivors: set[tuple[int, frozenset[frozenset[int]]]] = set()

    def survives(self, budget: int, supports: Sequence[frozenset[int]]) -> bool:
        """Return whether one of the proofs is left, whichever `budget` measurements are wrong."""
        most_uses = max(Counter(chain.from_iterable(supports)).values(), default=0)
        question = budget, frozenset(supports)
        if most_uses * budget < len(supports) or question in self._survivors:
            return True
        if self.uncovered(supports, budget) is not None:
            return False
        self._survivors.add(question)
        return True

    def uncovered(self, supports: Sequence[frozenset[int]], budget: int) -> frozenset[int] | None:
        """Return outliers that void every proof, by trying each member of the smallest support."""
        if not supports:
            return frozenset()
        if budget <= 0:
            return None
        smallest = min(supports, key=len)
        for suspect in sorted(smallest):
            self._work += len(supports) + 5
            require(self._work <= _MAX_WORK, "the choices of outliers are too many to go through")
            rest = self.uncovered([each for each in supports if suspect not in each], budget - 1)
            if rest is not None:
                return rest | {suspect}
            supports = [support - {suspect} for support in supports]
        return None


def uncovered_outliers(supports: Sequence[frozenset[int]], budget: int) -> frozenset[int] | None:
    """Return at most `budget` measurements that include one from every support, or None."""
    return CoverSearch().uncovered(supports, budget)
