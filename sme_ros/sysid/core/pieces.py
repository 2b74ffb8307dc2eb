"""A statement's pieces in plain floats, for searches."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.sysid.core.measurements import Assumptions
from sme_ros.sysid.core.statement import Case, Statement
from sme_ros.verify.arithmetic import MidRad


@dataclass(frozen=True, eq=False)
class Pieces:
    assumptions: Assumptions
    case: Case

    @cached_property
    def statement(self) -> Statement:
        return Statement(self.assumptions, self.case, MidRad)

    def __len__(self) -> int:
        return len(self.statement)

    @property
    def residuals(self) -> Floats:
        return self.statement.residuals.nearest

    @cached_property
    def heads(self) -> Floats:
        return self.statement.heads(np.arange(len(self))).nearest

    @cached_property
    def forms(self) -> Floats:
        """Each piece's concave quadratic, as a symmetric matrix in v."""
        partners = self.statement.partners(np.arange(len(self))).nearest
        product = self.heads[:, :, None] * partners[:, None] / 2
        squares = np.einsum("kmi,kmj->kij", self.residuals, self.residuals)
        return np.asarray(product + product.swapaxes(1, 2) - squares)

    @cached_property
    def scales(self) -> Floats:
        """The factors that bring the forms to a size of 1."""
        return np.asarray(1 / np.maximum(abs(self.forms).max(axis=(1, 2)), 1e-100))

    @cached_property
    def unit_forms(self) -> Floats:
        return self.forms * self.scales[:, None, None]

    @cached_property
    def owners(self) -> Indices:
        """The measurement of each piece; negative for a prior bound."""
        return (np.arange(len(self)) - self.statement.priors) // self.statement.pieces_each

    def clearances(self) -> Floats:
        """For each piece, a radius about z = 0 within which it holds. It is exact for a slab."""
        forms = self.unit_forms
        slopes = np.linalg.norm(forms[:, 0, 1:], axis=1)
        bends = np.linalg.norm(forms[:, 1:, 1:], axis=(1, 2))
        room = np.maximum(forms[:, 0, 0], 0)
        return np.asarray(room / np.maximum(slopes + np.sqrt(slopes**2 + bends * room), 1e-300))

    def moved(self, origin: Floats, axes: Floats) -> Pieces:
        """The same pieces in w, for z = origin + axes·w."""
        case = self.case
        return Pieces(
            self.assumptions,
            Case(case.measurements, case.chart.moved(origin, axes), case.loosening),
        )

    def narrowed(self, chosen: Indices) -> tuple[Pieces, Indices]:
        """Without the measurements that own none of `chosen`; and the new numbers of those."""
        case, owners = self.case, self.owners
        kept = np.unique(owners[chosen][owners[chosen] >= 0])
        remaining = np.flatnonzero((owners < 0) | np.isin(owners, kept))
        narrow = Case(case.measurements[kept], case.chart, case.loosening)
        return Pieces(self.assumptions, narrow), np.searchsorted(remaining, chosen)
