"""How close each effort comes to the least bound, and how much work it may do."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class CellEffort:
    """Work is counted in the native search's own steps, of about 20 ns each."""

    point_tolerance: float
    """How far a corner of a polytope may lie outside the least ellipsoid, in its semi-axes."""
    angle_tolerance: float
    """How much larger than the least ball's the radius may be, as a fraction."""
    ample_work: int
    """For each point of a small problem. Beyond it, the point's bound is no longer refined."""
    most_work: int
    """For a whole call. Beyond it, what is not yet bounded is given up."""

    def rough(self) -> "CellEffort":
        """For the first bounds with an uncertain camera, which serve only to sharpen its cuts."""
        return replace(self, point_tolerance=0.7, angle_tolerance=0.3)


EFFORTS = {
    "realtime": CellEffort(0.034, 0.022, 1_500_000, 150_000_000),
    "tight": CellEffort(0.0048, 0.004, 20_000_000, 400_000_000),
}
