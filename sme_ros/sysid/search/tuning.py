"""Every number that tunes the search. A poor choice affects tightness or time, never soundness."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class HigherOrder:
    """When to solve the relaxation of a higher order."""

    order: int
    max_moments: int
    """The relaxation is skipped if it has more moments than this."""
    sufficient_tightness: float
    """The relaxation is skipped if this tightness is already proved."""


@dataclass(frozen=True)
class ParameterEffort:
    """How much work a search does. That depends on the problem alone, and not on the clock."""

    support_refinements: int
    """Rounds of aiming the support directions again at the extremes of the set."""
    rounds: int
    """Maximum number of rounds that add products at order 1."""
    min_gain: float
    """A round that shrinks the mean semi-axis by a smaller fraction is the last."""
    gap: float
    """Tolerance on the logarithm of the mean semi-axis."""
    orders: tuple[HigherOrder, ...]


REALTIME = ParameterEffort(
    support_refinements=0,
    rounds=4,
    min_gain=0.03,
    gap=4e-3,
    orders=(HigherOrder(2, 210, 1.05), HigherOrder(3, 210, 1.095)),
)
TIGHT = ParameterEffort(
    support_refinements=2,
    rounds=20,
    min_gain=0.002,
    gap=4e-4,
    orders=(HigherOrder(2, 1001, 1.003), HigherOrder(3, 462, 1.003), HigherOrder(4, 165, 1.003)),
)
EFFORTS = {"realtime": REALTIME, "tight": TIGHT}

# The limits of floating point.
NEARLY_DEPENDENT = 1e-6  # A column relatively this near the others' span loses too many digits.
FAINT = 1e-70  # A column this small puts its parameter beyond the range of floats.
ROUNDING = 1e-12  # A noise bound below this fraction of the targets is lost in their rounding.
RESOLUTION = 1e-9  # A misfit this small cannot be told from zero.
THIN = 1e-4  # Priors that leave less room than this get new coordinates.
NARROWINGS = 12  # Maximum number of such changes of coordinates.
THINNEST = 3e-7  # Floats cannot hold the shape of an ellipsoid whose axes have a smaller ratio.
LOOSENINGS = (1 + 1e-6, 1 + 1e-3, 1.1, 10.0, 1e4)  # Factors that give a flat set an interior.

# Tolerances, as fractions of the set's size.
MARGIN = 1e-6  # A proof reserves this for rounding, and a pruned measurement must clear it.
ROUGH_GAP = 0.03  # Tolerance of the support points that choose the coordinates.
FINE_GAP = 1e-5  # Tolerance of the support points that give bounds.
ACCEPTED_GAP = 1e-3  # A half-space that clears its support point by more is sought by an SDP.
UNION_GAP = 1e-3  # Tolerance of the ellipsoid around the groups' ellipsoids.
NOISE_GAP = 1e-6  # Tolerance of the smallest noise bound.
MIN_VIOLATION = 2e-3  # A product that the moments violate by less is skipped.
# With more parameters than this, the ellipsoid is well above the smallest anyway. It is not sought
# again until the set has lost so much of its extent, on average or in some direction.
FEW_PARAMETERS, MEAN_LOSS, WORST_LOSS = 6, 0.02, 0.3

# Limits on work.
OVERFLOW = 1.25  # A full group is not pruned again until it exceeds its cap by this factor.
QUERIES = 3  # The answers to so many queries are kept, since callers alternate between them.
NEWTON_STEPS = 80  # Maximum number of steps of the interior-point method.
WORKING_SET = 12  # The working set starts with so many cones for each parameter.
WORKING_SET_ROUNDS = 12  # Maximum number of additions to the working set.
MAX_PAIRED = 160  # Maximum number of cones whose pairwise products are tried.
ALTERNATIONS = 2  # Rounds of choosing each of a product's two tangents in turn.
STEPS_AT_ONCE = 16  # So many proof steps are verified between two tests of the deadline.
UNPRUNED = 8  # Up to so many measurements for each parameter are kept without a test.
CORNER_DIMENSIONS = range(2, 5)  # In these dimensions a polytope has few enough corners to list.
MAX_PRUNING = 1_000_000  # Maximum size of a pruning problem: directions × cones × parameters.

# Outliers.
SPARES = 8  # A group keeps so many redundant measurements for each parameter, to refute outliers.
TRIMMING_ROUNDS = 6  # Maximum number of rounds of trimmed least squares.
CONSENSUS = 2.5  # A fit that leaves all but the budget within so many bounds may name outliers.
