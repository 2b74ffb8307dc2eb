"""Two classical enclosures, in plain floating point and with no proof.

Both work on slabs, so they bound each row of a residual on its own: exactly, for the pendulum.
"""

import math

import numpy as np
from scipy.optimize import linprog

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid


def fogel_huang(
    regressors: Floats, targets: Floats, bound: float, radius: float = 1e3
) -> Ellipsoid:
    """One pass of the recursive bounding ellipsoid, from a ball, with the least-volume weight.

    The ellipsoid's inequality plus q times the slab's is an ellipsoid again. Its volume is least
    at the positive root of (n - 1)g²q² + g(2n - 1 - g + e²)q + n(1 - e²) - g, if there is one,
    where e is the residual at the centre and g = aᵀPa, for the slab |b - aᵀθ| ≤ 1.
    """
    n = regressors.shape[2]
    center, spread = np.zeros(n), radius**2 * np.eye(n)
    for row, target in zip(*_slabs(regressors, targets, bound), strict=True):
        gain = spread @ row
        g, e = row @ gain, target - row @ center
        a, b, c = (n - 1) * g**2, g * (2 * n - 1 - g + e**2), n * (1 - e**2) - g
        if c < 0 < a:
            q = (math.sqrt(b**2 - 4 * a * c) - b) / (2 * a)
            share = q / (1 + q * g)
            center = center + share * e * gain
            spread = (1 + q - share * e**2) * (spread - share * np.outer(gain, gain))
    return Ellipsoid(center, np.linalg.inv(spread))


def linear_program_box(regressors: Floats, targets: Floats, bound: float) -> Floats:
    """A row of (least, greatest) for each parameter, from two linear programs each."""
    n = regressors.shape[2]
    rows, sides = _slabs(regressors, targets, bound)
    slabs = np.vstack([rows, -rows]), np.concatenate([1 + sides, 1 - sides])
    return np.array(
        [
            [
                sign * linprog(sign * axis, *slabs, bounds=(None, None), method="highs").fun
                for sign in (1, -1)
            ]
            for axis in np.eye(n)
        ]
    )


def _slabs(regressors: Floats, targets: Floats, bound: float) -> tuple[Floats, Floats]:
    """|b - aᵀθ| ≤ 1, from what the rows that do not depend on θ leave of the bound."""
    varying = regressors.any(axis=2)
    widths = np.sqrt(bound**2 - np.square(targets * ~varying).sum(axis=1, keepdims=True))
    return (regressors / widths[..., None])[varying], (targets / widths)[varying]
