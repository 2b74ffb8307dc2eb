"""A budget of k outliers, as k + 1 disjoint groups of measurements: one of them has no outlier."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.sdp import Settings
from sme_ros.sysid.search import tuning
from sme_ros.sysid.search.fit import MinimaxFit
from sme_ros.sysid.search.half_spaces import NormalKey, normal_key
from sme_ros.sysid.search.infeasibility import cheapest_first, prove_infeasible
from sme_ros.sysid.search.interior_point import values_at
from sme_ros.sysid.search.pipeline import Findings, bound_along, enclose, surviving_breakdown
from sme_ros.sysid.search.pruning import most_needed, screened
from sme_ros.sysid.search.tuning import REALTIME, TIGHT, ParameterEffort
from sme_ros.verify.parameters.measurements import Assumptions, Measurements
from sme_ros.verify.parameters.steps import Lemma


class Partition:
    """A group that is proved inconsistent has used up one outlier, and is dealt nothing more.

    It keeps only the measurements of that proof, and the rest go to the other groups. So when the
    budget is used up, one group has all that shapes the set.
    """

    def __init__(self, assumptions: Assumptions, max_outliers: int, cap: int) -> None:
        spares = tuning.SPARES * assumptions.dimension if max_outliers else 0
        self.groups = [Group(assumptions, cap, spares) for _ in range(max_outliers + 1)]
        self._assumptions = assumptions

    @property
    def consistent(self) -> list[Group]:
        return [group for group in self.groups if not group.found.contradiction]

    @property
    def discarded(self) -> int:
        return sum(group.found.discarded for group in self.groups)

    def serials_in_use(self) -> Indices:
        return np.concatenate([part.serials for group in self.groups for part in group.in_use()])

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

    def make_room(self, settings: Settings) -> None:
        """Bring every group within its cap."""
        none = np.zeros((0, self._assumptions.dimension))
        while not settings.is_late() and (full := [g for g in self.consistent if g.is_overfull]):
            self._solve(full[0], none, REALTIME, settings)

    def solve(self, normals: Floats, effort: ParameterEffort, settings: Settings) -> None:
        """Bound every group's set, also along these normals."""
        waiting = self.consistent
        while waiting and not settings.is_late():
            if self._solve(waiting.pop(), normals, effort, settings):
                waiting = self.consistent

    def _solve(
        self, group: Group, normals: Floats, effort: ParameterEffort, settings: Settings
    ) -> bool:
        """Whether the group was proved inconsistent, and so dealt out to the others."""
        group.solve(normals, effort, settings, partial(self._refute, group, settings))
        if not (found := group.found).contradiction:
            return False
        given, cited = found.kept, found.contradiction.case.measurements
        group.found = Findings(self._assumptions, 0, cited, found.discarded, found.contradiction)
        group.spare = cited[:0]
        self.deal(given[~np.isin(given.serials, cited.serials)])
        return True

    def _refute(self, group: Group, settings: Settings, fit: MinimaxFit) -> Lemma | None:
        budget = len(self.consistent) - 1
        own = Measurements.join([group.found.kept, group.spare]) if budget else group.found.kept
        pool = Measurements.join([x for g in self.consistent for x in (g.found.kept, g.spare)])
        order = np.arange(len(own))
        with surviving_breakdown():
            spare = np.isin(own.serials, group.spare.serials)
            order = cheapest_first(own, spare, pool, budget, self._assumptions.norm)
        return prove_infeasible(fit, own, order, settings)


class Group:
    """Measurements that are pruned as they come, and searched again only if they move the set."""

    def __init__(self, assumptions: Assumptions, cap: int, spares: int) -> None:
        self.found = Findings(assumptions, cap, Measurements.none(assumptions.dimension))
        self.spare, self._spares = self.found.kept, spares
        """Some that were pruned. A contradiction that cites these takes nothing from the set."""
        self._solved: set[ParameterEffort] = set()
        self._bounded: set[NormalKey] = set()
        self._most_unpruned = 0

    @property
    def is_overfull(self) -> bool:
        return len(self.found.kept) > self.found.cap

    def in_use(self) -> Iterator[Measurements]:
        found = self.found
        lemmas = (found.ellipsoid, *(lemma for _, lemma in found.half_spaces.values()))
        yield from (found.kept, self.spare, *{x.case.measurements for x in lemmas if x})

    def add(self, measurements: Measurements) -> None:
        found, moved = self.found, True
        with surviving_breakdown():
            if found.ball:
                measurements = screened(found.assumptions, measurements, found.ball)
            moved = bool(len(measurements) and self._solved) and self._is_moved_by(measurements)
        if len(measurements):
            found.kept = Measurements.join([found.kept, measurements])
            self._bounded.clear()
        if moved:
            self._solved.clear()

    def solve(
        self,
        normals: Floats,
        effort: ParameterEffort,
        settings: Settings,
        refute: Callable[[MinimaxFit], Lemma | None],
    ) -> None:
        found, given = self.found, self.found.kept
        wanted = {normal_key(normal): normal for normal in normals}
        self._forget_normals_but(wanted)
        new = np.reshape(
            [wanted[key] for key in wanted if key not in self._bounded], (-1, normals.shape[1])
        )
        is_solved, found.out_of_time = bool({effort, TIGHT} & self._solved), False
        with surviving_breakdown():
            if is_solved:
                bound_along(found, new, settings)
            else:
                enclose(found, new, effort, settings, refute)
        found.out_of_time |= settings.is_late()
        if found.contradiction:
            return
        if self._spares and len(found.kept) < len(given):
            pruned = given[~np.isin(given.serials, found.kept.serials)]
            self.spare = Measurements.join([self.spare, pruned])[-self._spares :]
        if found.out_of_time:
            return
        self._bounded = set(wanted)
        if not is_solved:
            self._solved.add(effort)
            if self.is_overfull:
                found.discarded += len(found.kept) - found.cap
                found.kept = most_needed(found.kept, found.support, found.cap)
            self._most_unpruned = min(found.cap, len(found.kept) * 3 // 2)

    def _forget_normals_but(self, wanted: dict[NormalKey, Floats]) -> None:
        """The parameters' own limits stay."""
        self._bounded &= set(wanted)
        self.found.half_spaces = {
            key: proved
            for key, proved in self.found.half_spaces.items()
            if key in wanted or np.count_nonzero(key) == max(map(abs, key)) == 1
        }

    def _is_moved_by(self, measurements: Measurements) -> bool:
        """The bounds are as tight as they were unless a support point or the centre is cut off."""
        support = self.found.support
        if (
            support is None
            or len(self.found.kept) + len(measurements) > self._most_unpruned
            or not support.cones.case.chart.hides_nothing_from(measurements)
        ):
            return True
        cones = support.cones.changed(measurements=measurements, loosening=1.0)
        forms = cones.unit_forms[cones.owners >= 0]
        return not (values_at(forms, support.points).min() >= 0 and forms[:, 0, 0].min() > 0)
