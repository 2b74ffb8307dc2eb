"""Every number that tunes the search. A poor choice costs tightness or time, never soundness."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class HigherOrder:
    """When to solve the relaxation of a higher order."""

    order: int
    most_moments: int
    unless_within: float
    """A tightness which, if it is proved already, is good enough."""


@dataclass(frozen=True)
class ParameterEffort:
    """How hard to try. Sizes and proven tightness decide, and never the clock."""

    climbs: int
    """Of the support points towards the far corners."""
    rounds: int
    """Of adding products at order 1, at most."""
    least_gain: float
    """A round that shrinks the mean semi-axis by a smaller share is the last."""
    gap: float
    """On the logarithm of the mean semi-axis."""
    orders: tuple[HigherOrder, ...]


REALTIME = ParameterEffort(
    0, 4, 0.03, 4e-3, (HigherOrder(2, 210, 1.05), HigherOrder(3, 210, 1.095))
)
TIGHT = ParameterEffort(
    2, 20, 0.002, 4e-4, tuple(HigherOrder(*each, 1.003) for each in ((2, 1001), (3, 462), (4, 165)))
)
EFFORTS = {"realtime": REALTIME, "tight": TIGHT}

# The limits of floating point.
NEARLY_DEPENDENT = 1e-6  # A column relatively this near the others' span loses too many digits.
FAINT = 1e-70  # A column this small puts its parameter beyond the range of floats.
ROUNDING = 1e-12  # No noise bound below this share of the targets means anything.
RESOLUTION = 1e-9  # A misfit this small cannot be told from zero.
THIN, NARROWINGS = 1e-4, 12  # Priors that leave less room get new coordinates, up to so often.
THINNEST = 3e-7  # Floats cannot hold the shape of an ellipsoid whose axes have a smaller ratio.
LOOSENINGS = (1 + 1e-6, 1 + 1e-3, 1.1, 10.0, 1e4)  # Tried in turn, to give a flat set an interior.

# Shares of the set's size.
MARGIN = 1e-6  # What a proof holds back for rounding, and a pruned measurement must clear.
ROUGH_GAP, FINE_GAP = 0.03, 1e-5  # Of the points that choose coordinates, and of those that bound.
ACCEPTED_GAP = 1e-3  # A half-space that clears its support point by more is sought by an SDP.
UNION_GAP = 1e-3  # Of the ellipsoid round those of the groups.
NOISE_GAP = 1e-6  # Of the smallest noise bound.
LEAST_VIOLATION = 2e-3  # A product that the moments violate by less is not worth a constraint.
# With more parameters than this, the ellipsoid is well above the least anyway. It is not sought
# again until the set has lost so much of its reach, on average or in some direction.
FEW_PARAMETERS, MEAN_LOSS, WORST_LOSS = 6, 0.02, 0.3

# Limits on work.
OVERFLOW = 1.25  # A full group seldom has redundant measurements. Up to here they are not tested.
QUERIES = 3  # The half-spaces of so many estimates are kept, since callers alternate.
NEWTON_STEPS = 80
WORKING_SET, WORKING_SET_ROUNDS = 12, 12  # Cones to start with for each parameter, and additions.
MOST_PAIRED = 160  # Cones whose products are tried, since every pair is.
ALTERNATIONS = 2  # In the choice of a product's two tangents.
STEPS_AT_ONCE = 16  # Checked between two looks at the clock.
UNPRUNED = 8  # So many measurements for each parameter cost less to keep than to test.
CORNER_DIMENSIONS = range(2, 5)  # Where a polytope has few enough corners to list.
MOST_PRUNING = 1_000_000  # Directions × cones × parameters.

# Outliers.
SPARES = 8  # Redundant measurements that a group keeps for each parameter, to refute outliers.
TRIMMING_ROUNDS = 6
CONSENSUS = 2.5  # A fit that leaves all but the budget within so many bounds may name outliers.
