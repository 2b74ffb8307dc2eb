"""The search for the bounds of one group of measurements, supposing that none is an outlier."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.solvers import Settings
from sme_ros.sysid.search import tuning
from sme_ros.sysid.search.convex import SupportPoints, find_support, rounded
from sme_ros.sysid.search.ellipsoid import EllipsoidSearch, NormalKey, normal_key, prove_half_spaces
from sme_ros.sysid.search.feasibility import MinimaxFit, centred, fit_minimax, with_interior
from sme_ros.sysid.search.pruning import pruned
from sme_ros.sysid.search.tuning import ParameterEffort
from sme_ros.verify.parameters.constraints import ParameterChart
from sme_ros.verify.parameters.measurements import Assumptions, Measurements, end_normals
from sme_ros.verify.parameters.steps import Lemma


@dataclass(eq=False)
class Findings:
    """What is known of a group's set. Each lemma stays true as measurements are added."""

    assumptions: Assumptions
    cap: int
    kept: Measurements
    discarded: int = 0
    """The number of measurements that the cap forced out."""
    contradiction: Lemma | None = None
    half_spaces: dict[NormalKey, tuple[float, Lemma]] = field(default_factory=dict)
    """The least offset for each normal."""
    touching: dict[NormalKey, Floats] = field(default_factory=dict)
    """A point of the set on each of those that are still tight, in the coordinates of `support`."""
    ellipsoid: Lemma | None = None
    ball: ParameterChart | None = None
    """Coordinates in which that ellipsoid is the unit ball."""
    chart: ParameterChart | None = None
    support: SupportPoints | None = None
    least_radius: float = 0.0
    """A lower limit on the mean semi-axis of any ellipsoid around the set of the kept."""
    out_of_time: bool = False


def enclose(
    found: Findings,
    normals: Floats,
    effort: ParameterEffort,
    settings: Settings,
    refute: Callable[[MinimaxFit], Lemma | None],
) -> None:
    """Bring the findings up to date. A search that is cut short leaves those that it has made."""
    found.support, found.touching, found.least_radius = None, {}, 0.0
    fit = fit_minimax(found.assumptions, found.kept)
    found.contradiction = refute(fit) if fit.is_inconsistent else None
    if found.contradiction:
        return
    found.chart = fit.cones.case.chart
    if not len(found.chart.live):
        found.kept = found.kept[:0]
        return
    if not (feasible := with_interior(fit)) or settings.is_late():
        return
    cones, met = rounded(centred(feasible), settings)
    ends = end_normals(np.eye(found.assumptions.dimension))
    found.support = support = find_support(cones, met, ends, effort.support_refinements, settings)
    if support is None:
        return
    _add_half_spaces(found, support, ends, ends, settings)
    bound_along(found, normals, settings)
    if ball := _add_ellipsoid(found, support, effort, settings):
        enough = int(found.cap * tuning.OVERFLOW) if found.discarded else found.cap
        found.kept = pruned(found.kept, ball, support, enough, settings)


def bound_along(found: Findings, normals: Floats, settings: Settings) -> None:
    """Give each normal a tight half-space, in the coordinates that `enclose` has found."""
    normals = normals[[normal_key(normal) not in found.touching for normal in normals]]
    if not (found.support and len(normals)):
        return
    chart = found.support.cones.case.chart
    # Terms that the data leave open may still have a prior limit on the side that matters.
    parts = np.where(chart.determines(normals)[:, None] | chart.determined, normals, 0.0)
    if not parts.any():
        return
    cones = found.support.cones.changed(measurements=found.kept)
    if support := find_support(cones, np.zeros(0, np.intp), parts, None, settings):
        _add_half_spaces(found, support, parts, normals, settings)


@contextmanager
def ignoring_numerical_failure() -> Iterator[None]:
    """Numbers too extreme for floats can make any step of a search fail, in many ways.

    That step then gives no bound, and what was proved before still holds.
    """
    with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):
        yield


@ignoring_numerical_failure()
def _add_half_spaces(
    found: Findings, support: SupportPoints, parts: Floats, normals: Floats, settings: Settings
) -> None:
    """Each normal's offset follows from that of its part, along which the support points lie."""
    for place, lemma in prove_half_spaces(support, found.half_spaces, settings):
        for normal in normals[(parts == support.normals[place]).all(axis=1)]:
            offset, key = lemma.offset_along(normal, found.assumptions), normal_key(normal)
            found.touching[key] = support.points[place]
            if offset < found.half_spaces.get(key, (math.inf,))[0]:
                found.half_spaces[key] = offset, lemma


def _add_ellipsoid(
    found: Findings, support: SupportPoints, effort: ParameterEffort, settings: Settings
) -> ParameterChart | None:
    """Search for an ellipsoid. Return the chart in which it is the unit ball, if one was proved."""
    for defer_verification in (True, False) if settings.solver == "native" else (False,):
        search = EllipsoidSearch(support, effort, settings, defer_verification)
        with ignoring_numerical_failure():
            search.run()
        found.out_of_time |= search.out_of_time
        if not (best := search.best):
            return None
        if lemma := support.cones.lemmas([best.step])[0]:
            break
    else:
        return None
    chart = lemma.case.chart
    found.ellipsoid, found.ball = lemma, chart.moved(best.center, best.axes)
    if lemma.case.loosening == 1:
        log_volume = np.linalg.slogdet(chart.placement[chart.live, 1:])[1]
        found.least_radius = support.least_radius * math.exp(log_volume / len(chart.live))
    return found.ball
