"""One proof about one case, and what follows from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sme_ros.geometry import Ellipsoid
from sme_ros.sysid.core.statement import Case, Selection, Statement
from sme_ros.verify.arithmetic import Reals
from sme_ros.verify.containment import implies
from sme_ros.verify.identity import Proof, proves
from sme_ros.verify.relaxation import Relaxation


@dataclass(frozen=True)
class Limit:
    """A parameter is above `value` (side 0) or below it (side 1)."""

    parameter: int
    side: int
    value: float

    def implies(self, other: Limit) -> bool:
        inside = self.value <= other.value if self.side else self.value >= other.value
        return (self.parameter, self.side) == (other.parameter, other.side) and inside


@dataclass(frozen=True, eq=False)
class Step:
    """A proof of `limit`; or without one, of vᵀ·form·v > 0, which may be a contradiction."""

    selection: Selection
    proof: Proof
    limit: Limit | None = None

    def holds(self, statement: Statement, relaxation: Relaxation | None = None) -> bool:
        """`relaxation` is that of the selection, if the caller has it at hand."""
        relaxation = relaxation or statement.relaxation(self.selection)
        if self.limit is None:
            return proves(self.proof, relaxation, statement.outer(self.selection.order))
        limit = self.limit
        return (
            bool(statement.case.chart.determined[limit.parameter] and (self.proof.form > 0).all())
            and np.isfinite(limit.value)
            and proves(
                self.proof, relaxation, statement.room(limit.parameter, limit.side, limit.value)
            )
        )


@dataclass(frozen=True, eq=False)
class Fact:
    """A step that holds, with its case."""

    case: Case
    step: Step

    @property
    def is_contradiction(self) -> bool:
        return self.step.limit is None and self.step.proof.is_contradiction

    def gives_limit(self, limit: Limit) -> bool:
        return self.step.limit.implies(limit) if self.step.limit else self.is_contradiction

    def gives_ellipsoid(self, ellipsoid: Ellipsoid, reals: type[Reals]) -> bool:
        if self.is_contradiction:
            return True
        chart = self.case.chart
        involved = ellipsoid.shape.any(axis=0) | ellipsoid.shape.any(axis=1)
        if self.step.limit or (involved & ~chart.determined).any():
            return False
        one = np.eye(1, len(chart.live) + 1)
        offset = (chart.parameters(reals) - ellipsoid.center[:, None] * one)[involved]
        shape = ellipsoid.shape[np.ix_(involved, involved)]
        wanted = one.T * one - offset.transposed() @ (shape @ offset)
        return implies(reals.of(self.step.proof.form), wanted)
