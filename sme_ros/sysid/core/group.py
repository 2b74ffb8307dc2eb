"""A stream of measurements that are supposed to be all right, pruned as it grows."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from sme_ros.sdp import Settings
from sme_ros.sysid.core.ascent import values_at
from sme_ros.sysid.core.effort import TIGHT, Effort
from sme_ros.sysid.core.ellipsoid import EllipsoidSearch
from sme_ros.sysid.core.emptiness import prove_inconsistent
from sme_ros.sysid.core.fit import Fit, centred, fit_minimax
from sme_ros.sysid.core.limits import prove_limits
from sme_ros.sysid.core.measurements import Assumptions, Measurements
from sme_ros.sysid.core.pieces import Pieces
from sme_ros.sysid.core.pruning import most_needed, pruned, screened
from sme_ros.sysid.core.statement import Case, Chart
from sme_ros.sysid.core.steps import Fact
from sme_ros.sysid.core.survey import Survey, survey_set
from sme_ros.verify.arithmetic import MidRad

_LOOSENINGS = (1 + 1e-6, 1 + 1e-3, 1.1, 10.0, 1e4)


@dataclass(eq=False)
class Findings:
    """What is known of a group's set. A search that is cut short leaves some of it out."""

    contradiction: Fact | None = None
    ellipsoid: Fact | None = None
    ball: Chart | None = None
    """Coordinates in which that ellipsoid is the unit ball."""
    limits: list[Fact] = field(default_factory=list)
    chart: Chart | None = None
    least_radius: float = 0.0
    """A lower limit on the mean semi-axis of any ellipsoid round the set."""


class Group:
    def __init__(self, assumptions: Assumptions, cap: int, solver: str) -> None:
        self._assumptions, self._cap, self._solver = assumptions, cap, solver
        self.kept = Measurements.none(assumptions.dimension)
        self.discarded = 0
        self.findings = Findings()
        self.out_of_time = False
        self._solved: set[Effort] = set()
        self._survey: Survey | None = None
        self._most_unpruned = 0

    @property
    def is_overfull(self) -> bool:
        return len(self.kept) > self._cap

    def add(self, measurements: Measurements) -> None:
        if self.findings.ball:
            measurements = screened(self._assumptions, measurements, self.findings.ball)
        if len(measurements):
            self.kept = Measurements.join([self.kept, measurements])
            if self._solved and not self._is_unmoved_by(measurements):
                self._solved.clear()

    def solve(self, effort: Effort, deadline: float) -> Measurements:
        """Bring the findings up to date, and prune. Returns what a contradiction has no use for."""
        given, self.out_of_time = self.kept, False
        if self.findings.contradiction or {effort, TIGHT} & self._solved:
            return given[:0]
        self.findings.least_radius, self._survey = 0.0, None
        # Numbers too extreme for floats make a search fail. What was proved before still holds.
        with suppress(np.linalg.LinAlgError, OverflowError, ZeroDivisionError):
            self._survey = self._search(effort, Settings(self._solver, deadline=deadline))
        if self.findings.contradiction:
            self.kept = self.findings.contradiction.case.measurements
            return given[~np.isin(given.serials, self.kept.serials)]
        self.out_of_time |= time.perf_counter() > deadline
        if not self.out_of_time:
            self._solved.add(effort)
            if self.is_overfull:
                self.discarded += len(self.kept) - self._cap
                self.kept = most_needed(self.kept, self._survey, self._cap)
            self._most_unpruned = min(self._cap, len(self.kept) * 3 // 2)
        return given[:0]

    def _is_unmoved_by(self, measurements: Measurements) -> bool:
        """Whether every surveyed point stays feasible, so the bounds are as tight as they were."""
        if self._survey is None or len(self.kept) > self._most_unpruned:
            return False
        chart = self._survey.pieces.case.chart
        if not chart.hides_nothing_from(measurements):
            return False
        pieces = Pieces(self._assumptions, Case(measurements, chart))
        return bool(
            values_at(pieces.unit_forms[pieces.owners >= 0], self._survey.points).min() >= 0
        )

    def _search(self, effort: Effort, settings: Settings) -> Survey | None:
        findings, fit = self.findings, fit_minimax(self._assumptions, self.kept)
        if fit.is_inconsistent:
            findings.contradiction = prove_inconsistent(fit, settings)
            if findings.contradiction:
                return None
        findings.chart = fit.pieces.case.chart
        if not len(findings.chart.live):
            self.kept = self.kept[:0]
            return None
        fit = self._with_room(fit)
        if not fit.has_room or time.perf_counter() > settings.deadline:
            return None
        survey = survey_set(centred(fit), effort.climbs, settings.deadline)
        if survey is None:
            return None
        case = survey.pieces.case
        if not (case.is_faithful(MidRad) and np.isfinite(survey.multipliers).all()):
            return None
        findings.limits = [Fact(case, step) for step in prove_limits(survey, settings)]
        search = EllipsoidSearch(survey, effort, settings)
        search.run()
        self.out_of_time = search.out_of_time
        if enclosure := search.best:
            findings.ellipsoid = Fact(case, enclosure.step)
            findings.ball = case.chart.moved(enclosure.center, enclosure.axes)
            self.kept = pruned(self.kept, findings.ball, survey, self._cap, settings.deadline)
            if case.loosening == 1 and not self.discarded:
                log_volume = np.linalg.slogdet(case.chart.placement[case.chart.live, 1:])[1]
                findings.least_radius = survey.least_radius * math.exp(
                    log_volume / len(enclosure.center)
                )
        return survey

    def _with_room(self, fit: Fit) -> Fit:
        """The fit of a set with an interior: that of slightly larger bounds, if need be."""
        for loosening in _LOOSENINGS:
            if not fit.has_room:
                fit = fit_minimax(self._assumptions, self.kept, loosening)
        return fit
