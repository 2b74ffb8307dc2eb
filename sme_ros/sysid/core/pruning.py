"""Which measurements to keep. Dropping any is sound, so none of this needs a proof.

A measurement that holds strictly all over a convex set with a point in it can be dropped with no
change to the set, then or after more are added.
"""

from __future__ import annotations

import numpy as np

from sme_ros.sysid.core.measurements import Assumptions, Measurements
from sme_ros.sysid.core.pieces import Pieces
from sme_ros.sysid.core.statement import Case, Chart
from sme_ros.sysid.core.survey import Survey

_STRICTLY = 1 + 1e-6


def screened(assumptions: Assumptions, measurements: Measurements, ball: Chart) -> Measurements:
    """Without those that hold all over the chart's unit ball."""
    if not ball.hides_nothing_from(measurements):
        return measurements
    pieces = Pieces(assumptions, Case(measurements, ball))
    owners = pieces.owners[~(pieces.clearances() > _STRICTLY)]
    return measurements[np.unique(owners[owners >= 0])]


def pruned(
    assumptions: Assumptions,
    measurements: Measurements,
    ball: Chart,
    survey: Survey,
    deadline: float,
) -> Measurements:
    measurements = screened(assumptions, measurements, ball)
    return measurements[measurements.is_first_of_its_kind()]


def most_needed(measurements: Measurements, survey: Survey | None, count: int) -> Measurements:
    """The most active measurements, then those that come nearest the centre; or else the newest."""
    if survey is None:
        return measurements[np.arange(len(measurements))[-count:]]
    surveyed = survey.pieces
    pieces = Pieces(surveyed.assumptions, Case(measurements, surveyed.case.chart))
    ranks = pieces.clearances()[pieces.owners >= 0].reshape(len(measurements), -1).min(axis=1)
    owners = surveyed.owners[survey.chosen[: survey.active]]
    for place, serial in enumerate(surveyed.case.measurements.serials[owners[owners >= 0]][::-1]):
        ranks[measurements.serials == serial] = -1 - place
    return measurements[np.sort(np.argsort(ranks, kind="stable")[:count])]
