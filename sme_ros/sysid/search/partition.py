"""A budget of k outliers, as k + 1 disjoint groups of measurements: one of them has no outlier."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from itertools import compress

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.solvers import Settings
from sme_ros.sysid.search import tuning
from sme_ros.sysid.search.convex import overshoots
from sme_ros.sysid.search.ellipsoid import NormalKey, normal_key
from sme_ros.sysid.search.feasibility import MinimaxFit, least_useful_first, prove_infeasible
from sme_ros.sysid.search.pipeline import Findings, bound_along, enclose, ignoring_numerical_failure
from sme_ros.sysid.search.pruning import most_needed, screened
from sme_ros.sysid.search.tuning import REALTIME, TIGHT, ParameterEffort
from sme_ros.verify.parameters.measurements import Assumptions, Measurements, end_normals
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
        """Give one to each group in turn. The start is scrambled, in case the input is periodic."""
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
        ends = end_normals(np.eye(self._assumptions.dimension))
        while not settings.is_late() and (full := [g for g in self.consistent if g.is_overfull]):
            self._solve(full[0], ends, REALTIME, settings)

    def solve(self, normals: Floats, effort: ParameterEffort, settings: Settings) -> None:
        """Bound every group's set by an ellipsoid, and by a half-space for each normal."""
        waiting = self.consistent
        while waiting and not settings.is_late():
            if self._solve(waiting.pop(), normals, effort, settings):
                waiting = self.consistent

    def _solve(
        self, group: Group, normals: Floats, effort: ParameterEffort, settings: Settings
    ) -> bool:
        """Solve a group. If it is inconsistent, deal it out to the others and return True."""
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
        with ignoring_numerical_failure():
            spare = np.isin(own.serials, group.spare.serials)
            order = least_useful_first(own, spare, pool, budget, self._assumptions.norm)
        return prove_infeasible(fit, own, order, settings)


class Group:
    """Measurements that are pruned as they come, and searched again only if they move the set."""

    def __init__(self, assumptions: Assumptions, cap: int, spares: int) -> None:
        self.found = Findings(assumptions, cap, Measurements.none(assumptions.dimension))
        self.spare, self._spares = self.found.kept, spares
        """Some pruned measurements. A contradiction that cites these does not enlarge the set."""
        self._solved: set[ParameterEffort] = set()
        self._asked: deque[set[NormalKey]] = deque(maxlen=tuning.QUERIES)
        self._max_unpruned = 0
        self._losses: Floats | float = 0.0
        """How far each support point has been cut off since it was found, as by `overshoots`."""

    @property
    def is_overfull(self) -> bool:
        return len(self.found.kept) > self.found.cap

    def in_use(self) -> Iterator[Measurements]:
        found = self.found
        lemmas = (found.ellipsoid, *(lemma for _, lemma in found.half_spaces.values()))
        yield from (found.kept, self.spare, *{x.case.measurements for x in lemmas if x})

    def add(self, measurements: Measurements) -> None:
        found, moved = self.found, True
        with ignoring_numerical_failure():
            if found.ball:
                measurements = screened(found.assumptions, measurements, found.ball)
            moved = bool(len(measurements)) and not self._absorbs(measurements)
        if len(measurements):
            found.kept = Measurements.join([found.kept, measurements])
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
        self._asked.append({normal_key(normal) for normal in normals})
        asked = set().union(*self._asked)
        found.half_spaces = {key: x for key, x in found.half_spaces.items() if key in asked}
        found.touching = {key: x for key, x in found.touching.items() if key in asked}
        is_solved, found.out_of_time = bool({effort, TIGHT} & self._solved), False
        with ignoring_numerical_failure():
            if is_solved:
                bound_along(found, normals, settings)
            else:
                self._losses = 0.0
                enclose(found, normals, effort, settings, refute)
        found.out_of_time |= settings.is_late()
        if found.contradiction:
            return
        if self._spares and len(found.kept) < len(given):
            pruned = given[~np.isin(given.serials, found.kept.serials)]
            self.spare = Measurements.join([self.spare, pruned])[-self._spares :]
        if found.out_of_time:
            if not found.support:
                self._solved.clear()
            return
        if self.is_overfull:
            found.discarded += len(found.kept) - found.cap
            found.kept = most_needed(found.kept, found.support, found.cap)
        if not is_solved:
            self._solved.add(effort)
            most = int(found.cap * tuning.OVERFLOW) if found.discarded else found.cap
            self._max_unpruned = min(most, len(found.kept) * 3 // 2)

    def _absorbs(self, measurements: Measurements) -> bool:
        """Whether the ellipsoid may stay. If so, the half-spaces that they cut off are marked."""
        found, support = self.found, self.found.support
        if not (
            self._solved
            and support
            and len(found.kept) + len(measurements) <= self._max_unpruned
            and support.cones.case.chart.hides_nothing_from(measurements)
        ):
            return False
        cones = support.cones.changed(measurements=measurements, loosening=1.0)
        forms = cones.unit_forms[cones.owners >= 0]
        if not (forms[:, 0, 0] > 0).all():
            return False
        losses = np.maximum(self._losses, overshoots(forms, support.points))
        if losses.any():
            slight = losses.mean() < tuning.MEAN_LOSS and losses.max() < tuning.WORST_LOSS
            if not (slight and cones.dimension > tuning.FEW_PARAMETERS):
                return False
            found.least_radius *= (1 + np.max(self._losses)) / (1 + losses.max())
            self._solved, self._losses = {REALTIME}, losses
        cuts = overshoots(forms, np.reshape([*found.touching.values()], (-1, cones.dimension)))
        found.touching = dict(compress(found.touching.items(), cuts == 0))
        return True
