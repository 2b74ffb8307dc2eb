"""How much work each effort spends, and on what."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MomentEffort:
    search_steps: int
    """Of the local search for feasible poses."""
    cones: int
    """How many of the most active cones enter a relaxation; twice this if there are very many."""
    refine: bool
    """Whether to go on from order 2 to order 3, and then to cuts while an ellipsoid is loose."""


EFFORTS = {
    "realtime": MomentEffort(8, 11, refine=False),
    "tight": MomentEffort(12, 11, refine=True),
}
