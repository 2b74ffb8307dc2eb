"""The measurements that each proof by cells rests on, and whether outliers can void them all."""

from __future__ import annotations

import numpy as np

from sme_ros.arrays import Indices
from sme_ros.verify.cover import CoverSearch
from sme_ros.verify.pose.cones import ConeTable
from sme_ros.verify.pose.stage import TERMS, Stage

NOBODY = -1


def cones_used(stage: Stage) -> Indices:
    return np.concatenate([stage.terms.cones, stage.terms.cut_cones.ravel()])


def owners_of_proofs(stage: Stage, cones: ConeTable) -> Indices:
    """A row for each proof: the owners of its cones, once each, and NOBODY in the other places."""
    terms = stage.terms
    by_cut = cones.owners[terms.cut_cones].reshape(-1, TERMS)
    width = TERMS if len(by_cut) and not cones.owned_by_views else 1
    by_term = np.full((len(terms), width), NOBODY, np.int32)
    by_term[: len(terms.cones), 0] = cones.owners[terms.cones]
    by_term[len(terms) - len(by_cut) :] = by_cut[:, :width]
    owners = by_term[stage.multipliers.terms]
    owners[~stage.multipliers.duals.any(axis=2)] = NOBODY
    owners = np.sort(owners.reshape(-1, TERMS * width), axis=1)
    owners[:, 1:][owners[:, 1:] == owners[:, :-1]] = NOBODY
    return owners  # type: ignore[return-value]


def survive_outliers(groups: Indices, owners: Indices, budget: int, cover: CoverSearch) -> bool:
    """Whether each group of proofs has one left, whichever `budget` owners are wrong.

    That is plain where no owner has a part in as many as 1 / budget of a group's proofs. The other
    groups are gone through choice by choice.
    """
    span, is_owned = int(owners.max(initial=0)) + 1, owners != NOBODY
    keys, counts = np.unique((groups[:, None] * span + owners)[is_owned], return_counts=True)
    sizes = np.bincount(groups)
    doubtful = np.unique(keys[counts * min(budget, span) >= sizes[keys // span]] // span)
    if not len(doubtful):
        return True
    order, ends = np.argsort(groups, kind="stable"), np.cumsum(sizes)
    supports = (owners[order[ends[group] - sizes[group] : ends[group]]] for group in doubtful)
    distinct = {frozenset(frozenset(row) - {NOBODY} for row in rows.tolist()) for rows in supports}
    return all(cover.uncovered(list(group), budget) is None for group in distinct)
