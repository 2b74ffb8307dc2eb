"""Inequalities that hold on all of an ellipsoid, and so add nothing to a set inside it."""

from __future__ import annotations

import math

import numpy as np

from sme_ros.arrays import Floats, Mask
from sme_ros.geometry import Ellipsoid
from sme_ros.verify.arithmetic import Exact
from sme_ros.verify.identity import is_positive_definite
from sme_ros.verify.sets.chart import AffineChart
from sme_ros.verify.sets.semialgebraic import SemialgebraicSet


def hold_throughout(region: SemialgebraicSet, ellipsoid: Ellipsoid) -> Mask:
    """Which of the inequalities are proved to hold on all of a bounded ellipsoid."""
    chart = AffineChart(ellipsoid.center, 1.001 * AffineChart.of(ellipsoid).axes)
    form = Exact.of(chart.axes.T) @ ellipsoid.shape @ chart.axes
    in_unit_ball = is_positive_definite(form - np.eye(ellipsoid.dimension))
    return np.asarray(in_unit_ball & (depths(region, chart) < 0))


def depths(region: SemialgebraicSet, chart: AffineChart) -> Floats:
    """How far each inequality may cut into the chart's unit ball. It cannot, if that is < 0.

    By Cauchy-Schwarz, the terms of degree d add up to at most |u|ᵈ times their Bombieri norm.
    """
    found = np.zeros(len(region.inequalities))
    for table in region.tables[0]:
        rows, powers = table.quickly_in_chart(chart), chart.grading.exponents(table.degree)[:, 1:]
        weights = [math.prod(map(math.factorial, p)) / math.factorial(sum(p)) for p in powers]
        by_degree = powers.sum(axis=1)[:, None] == np.arange(1, table.degree + 1)
        norms = np.sqrt((rows.magnitudes() ** 2 * weights) @ by_degree)
        # The allowance is far above the rounding of these sums of positive terms.
        found[table.places] = 1 - rows.ends()[0][:, 0] / (norms.sum(axis=1) * (1 + 1e-6) + 1e-100)
    return found
