"""How hard to try. Sizes and proven tightness decide, and never the clock."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Order:
    """When to solve the relaxation of a higher order."""

    order: int
    most_moments: int
    unless_within: float
    """A tightness which, if it is proved already, is good enough."""


@dataclass(frozen=True)
class Effort:
    climbs: int
    """Of the survey."""
    rounds: int
    """Of adding products at order 1, at most."""
    least_gain: float
    """A round that shrinks the mean semi-axis by a smaller share is the last."""
    gap: float
    """On the logarithm of the mean semi-axis."""
    orders: tuple[Order, ...]


REALTIME = Effort(0, 4, 0.03, 4e-3, (Order(2, 210, 1.05), Order(3, 210, 1.095)))
TIGHT = Effort(
    2, 20, 0.002, 4e-4, (Order(2, 1001, 1.003), Order(3, 462, 1.003), Order(4, 165, 1.003))
)
EFFORTS = {"realtime": REALTIME, "tight": TIGHT}
