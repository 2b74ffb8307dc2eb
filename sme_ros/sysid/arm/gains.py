"""Correct an arm's gains by a log in which it carries a known mass, and bound what error is left.

With t the effort beyond the baseline and e the gains' relative errors, t = Xθ - e·Xθ. The mass in
θ is known, and that fixes the scale. The joints see the same moments, which ties their gains.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from sme_ros.arrays import Floats
from sme_ros.model.arm import Windows
from sme_ros.model.baseline import Baseline, Conditions, GainErrors
from sme_ros.model.correlation import OVERCOUNT, Correlation, prior_spread, with_friction_change
from sme_ros.status import InputError
from sme_ros.sysid.arm.fit import (
    MAX_WINDOWS,
    MIN_WINDOWS,
    BaselineFit,
    brief_runs,
    chunks,
    fit_baseline,
)

ADDED_GAIN_ERROR = 0.005
"""By default this is added to each gain's measured error, for the error of the known mass."""
_GAIN_SPREAD = 0.1
"""A gain that the known log says little of is taken to be within this fraction of the others."""
_MAX_SCALE = 1.5
"""A log whose mass is off by a larger factor is refused."""
_MAX_ERROR = 0.25
"""A log that leaves the known mass uncertain by a larger fraction is refused."""


def calibrate_gains(fit: BaselineFit, empty: Windows, known: Windows, mass: float) -> BaselineFit:
    """Fit `empty` again with corrected gains.

    `known` are windows of the same arm with `mass` kilograms in its hand.
    """
    first, factors = fit.baseline, np.ones(len(fit.baseline.bounds))
    for _ in range(2):
        corrections, _ = _KnownLog(fit.baseline, _scaled(known, factors), mass).gains(factors)
        factors = factors * corrections
        fit = fit_baseline(
            first.arm.rescaled(factors), _scaled(empty, factors), first.window, first.margin
        )
    corrections, errors = _KnownLog(fit.baseline, _scaled(known, factors), mass).gains(factors)
    errors = np.linalg.qr(np.column_stack([errors, corrections - 1]).T)[1].T
    return replace(
        fit, baseline=replace(fit.baseline, gain_errors=GainErrors(errors, ADDED_GAIN_ERROR))
    )


def _scaled(windows: Windows, factors: Floats) -> Windows:
    return windows._replace(efforts=windows.efforts * factors)


class _KnownLog:
    """The equations of the known log that the baseline covers, without its knocks."""

    def __init__(self, baseline: Baseline, windows: Windows, mass: float) -> None:
        self._baseline, self._mass = baseline, mass
        usable = np.asarray(windows.moving.any(axis=1))
        for chunk in chunks(0, len(usable)):
            widened = baseline.equations(windows.select(chunk), baseline.bounds)[1]
            usable[chunk] &= np.isfinite(widened[:, 0])
        if usable.sum() < MIN_WINDOWS or not len(baseline.residuals):
            raise InputError(
                f"the arm moves within the baseline's range in only {usable.sum()} of its"
                f" {len(usable)} windows. Repeat the baseline's motion with the known mass"
            )
        used = windows.select(usable & (np.cumsum(usable) <= MAX_WINDOWS))
        self._rows, self._bounds, _ = baseline.equations(used, baseline.bounds)

    def gains(self, so_far: Floats) -> tuple[Floats, Floats]:
        """Factors on the gains, and E such that the true ones are within E·u, for ‖u‖₂ ≤ 1.

        The gains have been multiplied by `so_far` already.
        """
        m, mass = len(so_far), self._mass
        payload = self._apparent_payload(so_far.mean())
        regressors, targets = self._rows[..., :10], self._rows[..., -1]
        conditions = Conditions.of(self._rows[..., 10:-1])
        # The unknowns are θ without the mass, the friction's change, and u with e = mixing·u.
        mixing = np.column_stack([np.ones(m), np.eye(m)])
        spread = np.concatenate([prior_spread(m)[1:], [1.0], np.full(m, _GAIN_SPREAD)])
        design = with_friction_change(regressors[..., 1:], conditions.friction)
        efforts = regressors @ payload
        design = np.dstack([design, -efforts[..., None] * mixing])
        # The prior is about the stated gains, and not about those corrected so far.
        start = so_far.mean() / so_far - 1
        targets = targets - mass * regressors[..., 0] + efforts * start
        kept = np.ones(len(design), bool)
        for _ in range(2):
            correlation = Correlation(self._baseline, spread)
            for place in np.flatnonzero(kept):
                correlation.add(
                    design[place], targets[place], Conditions.of(self._rows[place, :, 10:-1])
                )
            inverse, estimate, shifts = correlation.solve()
            beyond = (np.abs(targets - design @ estimate) > 0.75 * self._bounds).any(axis=1)
            kept = ~brief_runs(beyond)
        if (beyond & kept).mean() > 0.02 or kept.mean() < 0.8:
            raise InputError(
                "no one rigid payload explains it. The arm must hold the known mass throughout,"
                " and touch nothing"
            )
        to_gains = block_diag(np.zeros((0, len(spread) - m - 1)), mixing)
        shifts = shifts @ to_gains.T
        peak = (np.abs(shifts).max(axis=0) / np.sqrt(np.square(shifts).mean(axis=0))).mean()
        priors, unknown = inverse * OVERCOUNT / spread, inverse @ correlation.sums.unknown
        errors = np.hstack(
            [peak * shifts.T / np.sqrt(len(shifts)), to_gains @ priors, to_gains @ unknown]
        )
        if np.linalg.norm(errors, axis=1).min() > _MAX_ERROR:
            raise InputError(f"{mass:g} kg is too light to show the gains. Use a heavier mass")
        return 1 + start + to_gains @ estimate, errors

    def _apparent_payload(self, scale_so_far: float) -> Floats:
        """The least-squares parameters under the present gains."""
        rows, weights = self._rows, 1 / self._bounds
        design = with_friction_change(rows[..., :10], Conditions.of(rows[..., 10:-1]).friction)
        design = (design * weights[..., None]).reshape(-1, design.shape[-1])
        payload = np.linalg.lstsq(design, (rows[..., -1] * weights).ravel(), rcond=1e-8)[0][:10]
        if not 1 / _MAX_SCALE < (seen := payload[0] / scale_so_far) / self._mass < _MAX_SCALE:
            raise InputError(
                f"its efforts show about {seen:.3g} kg, and not {self._mass:g}."
                " Check the mass, the log and --gains"
            )
        return np.asarray(payload)
