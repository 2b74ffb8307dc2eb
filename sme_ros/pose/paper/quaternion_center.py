"""Theorem 3: the centre of the least geodesic ball, as a Chebyshev centre in R⁴.

The chart's polynomials are even in q, but a mean quaternion is odd. So one more variable stands
for the length h = |q|, and the unit quaternion is q / h. As h is nearly a₀ on a narrow set, that
variable is w, with h = a₀ + σ²w for the chart's largest scale σ.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sme_ros import solvers
from sme_ros.arrays import Floats
from sme_ros.geometry import RotationBall
from sme_ros.geometry.rotation import angle_between
from sme_ros.solvers.relaxation import least_radius, moment_problem
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.pose.chart import GRADING, PoseChart
from sme_ros.verify.sos import Constraints, Grading, Relaxation, outer_product

_LIFTED = Grading((1, 1, 1, 1, 1, 2, 2, 2))
"""(a, w, b)."""


def hemisphere_angle(chart: PoseChart, proved: RotationBall | None) -> float | None:
    """Theorem 3's assumption, from a ball that is proved to hold the set.

    If it holds, each rotation has a quaternion within this angle, below 90°, of the chart's.
    """
    if proved is None or proved.radius > math.pi / 2:
        return None
    angle = float(proved.radius + angle_between(proved.center_xyzw, chart.quaternion[:, 0])) / 2
    return angle if angle < math.pi / 2 else None


def chebyshev_ball(
    relaxation: Relaxation, chart: PoseChart, angle: float, settings: solvers.Settings
) -> RotationBall | None:
    """The ball of Theorem 3, for a `hemisphere_angle`. Its radius is a solver's, and unverified."""
    scales, width = chart.scales, chart.scales.max()
    w = np.eye(5)[4]
    length = np.eye(5)[0] + width**2 * w
    sphere = np.diag([0, *-((scales / width) ** 2), width**2])  # (h² - |q|²) / σ²
    sphere[0, 4] = 2
    # 0 ≤ w / h ≤ top, which leaves out h = -|q| and the other hemisphere.
    top = 2 * (math.sin(angle / 2) / width) ** 2
    hemisphere = _quadratic(np.outer(w, top * length - w) / max(top, 1))
    inequalities = (*map(_lifted, relaxation.inequalities), hemisphere)
    lifted = Relaxation(_LIFTED, relaxation.order, inequalities, (_quadratic(sphere),))

    # v = (h, (q - h·q̄) / σ), along the chart's axes, of which q̄ is the first.
    view = np.vstack([length, -width * w, np.eye(3, 5, 1) * (scales / width)[:, None]])
    weight = square = _quadratic(np.outer(length, length))
    for _ in range(relaxation.order - 2):
        weight = weight.times(square)
    outer = outer_product(_LIFTED, MidRad.of(view), 1, weight)
    problem = moment_problem(lifted, outer, least_radius(np.eye(4)))
    second = (
        outer.nearest @ solvers.solve(problem, replace(settings, gap=1e-5)).unknowns[: lifted.size]
    )

    mean = second[0, 1:]
    squared_radius = width**2 * (np.trace(second[1:, 1:]) - mean @ mean)
    if not (0 < squared_radius < 1 and abs(second[0, 0] - 1) < 1e-2):
        return None
    center = chart.quaternion / np.append(1, scales) @ (np.eye(4)[0] + width * mean)
    # η = 1 - |μ|² on the sphere, so 2·arccos((1 + |μ|² - η) / 2|μ|) is 2·arcsin √η.
    return RotationBall(center / np.linalg.norm(center), 2 * math.asin(math.sqrt(squared_radius)))


def _quadratic(form: Floats) -> Constraints:
    """The polynomial (a, w)ᵀ·form·(a, w)."""
    coefficients = np.bincount(_LIFTED.products(1, 1).ravel(), form.ravel(), _LIFTED.size(2))
    return Constraints(_LIFTED, 2, MidRad.of(coefficients[None, None]))


def _lifted(constraints: Constraints) -> Constraints:
    degree = constraints.degree
    places = [_LIFTED.index(row) for row in np.insert(GRADING.exponents(degree), 4, 0, 1).tolist()]
    coefficients = np.zeros((*constraints.coefficients.shape[:2], _LIFTED.size(degree)))
    coefficients[..., places] = constraints.coefficients.nearest
    return Constraints(_LIFTED, degree, MidRad.of(coefficients), constraints.pattern)
