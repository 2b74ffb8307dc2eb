"""The correlation bound: what the whole of a motion says of a payload's mass and first moments.

A least-squares estimate is a weighted sum z·y of the efforts, so its error is z·r, where r are the
true residuals. The assumption is that |z·r| is at most the baseline's margin times the largest
value that it takes when r is the baseline's own residuals, shifted in time by any amount. That is
one more linear constraint on θ for each estimate, and it narrows as windows are added.

Errors that depend on the pose repeat when a motion does, and then do not average out. So a window
in a state that was visited before is paired with the same residuals as the first visit was.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.model.baseline import Baseline, Conditions
from sme_ros.verify.codec import PACKED, require_floats

OVERCOUNT = 16
"""About so many successive windows share an error. Priors are weighted up to match."""
_PAYLOAD_SPREAD = np.repeat([1e3, 1e2, 1e2], [1, 3, 6])
"""A prior on θ that is wide enough to matter only in directions that the motion leaves open."""
_FRICTION_SPREAD = 0.2
SAME_STATE = 0.1
"""Two states are the same if no position or velocity differs by more, in SI units."""
NEIGHBOURS = 20
"""So many of the newest states are not counted as earlier visits."""


def with_friction_change(regressors: Floats, friction: Floats) -> Floats:
    """Append columns for the relative change of each joint's dry and viscous friction."""
    own = friction[..., None, :] * np.eye(friction.shape[-2])[:, :, None]
    return np.concatenate([regressors, own.reshape(*friction.shape[:-1], -1)], axis=-1)


def prior_spread(joints: int) -> Floats:
    """How large the payload's parameters, and then the changes of friction, may be."""
    return np.append(_PAYLOAD_SPREAD, np.full(2 * joints, _FRICTION_SPREAD))


@dataclass(eq=False)
class CorrelationSums:
    """Sums over windows, with each joint divided by its noise. The fields are a file format.

    A is a window's design matrix, of m joints and c unknowns, and y its targets.
    """

    gram: Floats = field(metadata=PACKED)
    """c × c: the sum of AᵀA."""
    moments: Floats = field(metadata=PACKED)
    """m × c: each joint's part of the sum of Aᵀy."""
    shifted: Floats = field(metadata=PACKED)
    """N × c: the sum of Aᵀr, for each circular shift of the baseline's residuals r."""
    unknown: Floats = field(metadata=PACKED)
    """c × k: the sum of Aᵀu, for the effort u of each direction that the baseline left open."""
    states: Floats = field(metadata=PACKED)
    """N × 2m: the state that each of the baseline's residuals was first paired with."""
    squares: float = 0.0
    """The sum of yᵀy."""
    rows: int = 0
    """The number of rows of A that are not zero."""
    windows: int = 0
    visited: int = 0
    """The number of `states` that are in use."""


class Correlation:
    """Least squares over the windows in which joints move, and the bound on its error."""

    def __init__(self, baseline: Baseline, spread: Floats) -> None:
        """`spread` is the prior size of each unknown."""
        self._baseline, self._prior = baseline, np.diag(OVERCOUNT / spread**2)
        series = baseline.residuals
        self._usable = series.any(axis=0)
        # A joint that moved for part of the baseline is scaled as if it had moved throughout.
        rms = np.sqrt(np.square(series).mean(axis=0))
        self._series = np.tile(series / np.where(self._usable, rms, 1), (2, 1))
        self.reset()

    def reset(self) -> None:
        (count, m), c = self._baseline.residuals.shape, len(self._prior)
        self.sums = CorrelationSums(
            gram=np.zeros((c, c)),
            moments=np.zeros((m, c)),
            shifted=np.zeros((count, c)),
            unknown=np.zeros((c, self._baseline.uncertainty.shape[1])),
            states=np.zeros((count, 2 * m)),
        )

    def restore(self, sums: CorrelationSums) -> None:
        """Continue from saved sums. Raises a CertificateError if they are malformed."""
        for item in fields(sums):
            own, saved = (np.asarray(getattr(each, item.name), float) for each in (self.sums, sums))
            require_floats(saved, "the sums of the correlation bound", own.shape)
        self.sums = sums

    @property
    def is_full(self) -> bool:
        """Whether the baseline has no evidence for a longer motion than these sums hold."""
        sums = self.sums
        return not (0 <= sums.visited < len(sums.states) and sums.windows < 4 * len(sums.states))

    def add(self, design: Floats, targets: Floats, conditions: Conditions) -> bool:
        """Add one window, and return whether any joint moved in it."""
        weights = (conditions.moving & self._usable) / self._baseline.noise
        if not weights.any():
            return False
        sums, design, targets = self.sums, design * weights[:, None], targets * weights
        place = self._place_of(conditions.state.ravel())
        sums.gram += design.T @ design
        sums.moments += design * targets[:, None]
        sums.shifted += self._series[place : place + len(sums.states)] @ design
        sums.unknown += design.T @ (conditions.unknown * weights[:, None])
        sums.squares += float(targets @ targets)
        sums.rows += int(np.count_nonzero(weights))
        sums.windows += 1
        return True

    def solve(self) -> tuple[Floats, Floats, Floats]:
        """The inverse normal matrix, the estimate, and its error under each shift, with margin.

        If the fit leaves larger residuals than the baseline had, the errors are scaled up to match.
        """
        sums = self.sums
        inverse, moments = np.linalg.inv(sums.gram + self._prior), sums.moments.sum(axis=0)
        estimate = inverse @ moments
        misfit = sums.squares - estimate @ (2 * moments - sums.gram @ estimate)
        scale = self._baseline.margin * np.sqrt(max(misfit / max(sums.rows, 1), 1))
        return inverse, estimate, scale * sums.shifted @ inverse

    def constraint(self) -> tuple[Floats, Floats, Floats]:
        """The regressor, targets and bounds of four rows: the mass and the first moments.

        The unknowns must be those of `with_friction_change`, and the gains' errors must be known.
        """
        sums, gain_errors = self.sums, self._baseline.gain_errors
        assert gain_errors is not None
        inverse, estimate, errors = self.solve()
        weights = inverse[:4]
        regressor, friction = np.hsplit(weights @ sums.gram, [len(_PAYLOAD_SPREAD)])
        bounds = (
            np.abs(errors[:, :4]).max(axis=0)
            + np.linalg.norm(weights @ sums.unknown, axis=1)
            + self._baseline.friction_change * np.abs(friction).sum(axis=1)
            + gain_errors.effect(weights @ sums.moments.T)
        )
        return regressor, estimate[:4], bounds + 1e-9  # A row that nothing excites says 0 = 0.

    def _place_of(self, state: Floats) -> int:
        """The index of the baseline's residuals that a window in this state is paired with."""
        sums = self.sums
        distances = np.abs(sums.states[: max(sums.visited - NEIGHBOURS, 0)] - state).max(axis=1)
        if distances.min(initial=np.inf) < SAME_STATE:
            return int(distances.argmin())
        place = sums.visited % len(sums.states)
        sums.states[place] = state
        sums.visited += 1
        return place
