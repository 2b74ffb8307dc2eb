"""How much work each effort spends, and on what."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Effort:
    search_steps: int
    """Of the local search for feasible poses."""
    cones: int
    """The most active cones that enter a relaxation; twice as many when there are very many."""
    paired_cones: int
    """Of those, how many are multiplied pairwise. Only ellipsoids gain by it."""
    volume_gap: float
    angle_gap: float
    split_rotation: bool
    """Whether the rotation is bounded over two halves of the set, each with its own moments."""
    cuts: int
    """The most support planes with which an ellipsoid is refined."""


EFFORTS = {
    "realtime": Effort(6, 11, 9, 0.02, 0.006, split_rotation=False, cuts=0),
    "tight": Effort(12, 16, 9, 0.02, 0.001, split_rotation=True, cuts=60),
}
