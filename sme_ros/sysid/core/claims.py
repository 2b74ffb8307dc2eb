"""The bounds that are published, with the facts behind them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid
from sme_ros.sysid.core.measurements import Assumptions
from sme_ros.sysid.core.steps import Fact


@dataclass(frozen=True, eq=False)
class Claims:
    """Bounds, each with a fact for every group."""

    ellipsoid: Ellipsoid
    intervals: Floats
    ellipsoid_facts: tuple[Fact, ...] = ()
    limit_facts: Mapping[tuple[int, int], tuple[Fact, ...]] = field(default_factory=dict)
    """By parameter and side. A limit that is not here is the prior one."""

    @classmethod
    def of_priors(cls, assumptions: Assumptions) -> Claims:
        return cls(Ellipsoid.unbounded(assumptions.dimension), assumptions.limits)

    @classmethod
    def of_emptiness(cls, dimension: int, contradictions: Sequence[Fact]) -> Claims:
        everything = np.tile([-math.inf, math.inf], (dimension, 1))
        return cls(Ellipsoid.unbounded(dimension), everything, tuple(contradictions))

    @property
    def is_empty(self) -> bool:
        facts = self.ellipsoid_facts
        return bool(facts) and all(fact.is_contradiction for fact in facts)
