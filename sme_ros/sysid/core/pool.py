"""A budget of k outliers, as k + 1 disjoint groups of measurements: one of them has no outlier."""

from __future__ import annotations

import math
import time

import numpy as np

from sme_ros.sysid.core.effort import REALTIME, Effort
from sme_ros.sysid.core.group import Group
from sme_ros.sysid.core.measurements import Assumptions, Measurements


class Pool:
    """A group that is proved inconsistent has used up one outlier, and is dealt nothing more."""

    def __init__(self, assumptions: Assumptions, max_outliers: int, cap: int, solver: str) -> None:
        self.groups = [Group(assumptions, cap, solver) for _ in range(max_outliers + 1)]

    @property
    def consistent(self) -> list[Group]:
        return [group for group in self.groups if not group.findings.contradiction]

    @property
    def discarded(self) -> int:
        return sum(group.discarded for group in self.groups)

    @np.errstate(all="ignore")
    def deal(self, measurements: Measurements) -> None:
        """One to each group in turn, from a scrambled start, so no periodic input starves any."""
        groups = self.consistent
        if not (groups and len(measurements)):
            return
        turns = measurements.serials // len(groups) % 2**31
        scrambled = (turns * turns % 1_000_003 * 2_654_435_761) >> 16
        hands = (measurements.serials + scrambled) % len(groups)
        for hand, group in enumerate(groups):
            group.add(measurements[hands == hand])

    @np.errstate(all="ignore")
    def make_room(self, deadline: float = math.inf) -> None:
        """Bring every group within its cap."""
        while time.perf_counter() <= deadline and (
            overfull := [group for group in self.consistent if group.is_overfull]
        ):
            self.deal(overfull[0].solve(REALTIME, deadline))

    def solve(self, effort: Effort, deadline: float) -> None:
        waiting = self.consistent
        while waiting and time.perf_counter() <= deadline:
            spare = waiting.pop().solve(effort, deadline)
            if len(spare):
                self.deal(spare)
                waiting = self.consistent
