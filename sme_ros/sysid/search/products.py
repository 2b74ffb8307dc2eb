"""Which products of tangent half-spaces to put in a relaxation: those that its moments violate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.sysid.search import tuning
from sme_ros.sysid.search.convex import Cones
from sme_ros.verify.parameters.constraints import Quadratics


@dataclass(frozen=True, eq=False)
class Tangents:
    """Some cones, each as rows (head, residual / radius), less what no z changes of its residual.

    Then each unit vector û gives a half-space that touches the cone, even if that is a slab.
    """

    cones: Indices
    rows: Floats
    fixed: Floats
    radii: Floats

    @classmethod
    def of(cls, cones: Cones, chosen: Indices) -> Tangents:
        residuals = cones.residuals[chosen].copy()
        slopes, offsets = residuals[:, :, 1:], residuals[:, :, :1]
        fixed = (offsets - slopes @ (np.linalg.pinv(slopes, 1e-9) @ offsets))[:, :, 0]
        radii = np.sqrt(np.maximum(1 - np.square(fixed).sum(axis=1), 1e-16))
        residuals[:, :, 0] -= fixed
        rows = np.concatenate([cones.heads[chosen, None], residuals / radii[:, None, None]], 1)
        return cls(chosen, rows, fixed, radii)

    def violated_products(self, moments: Floats, wanted: int) -> Quadratics:
        """About `wanted` products that are negative under L(vvᵀ) = moments, spread over cones."""
        count = len(self.rows)
        pairs = np.tile(np.column_stack(np.triu_indices(count)), (2, 1))
        flat = self.rows.reshape(-1, len(moments))
        table = (flat @ moments @ flat.T).reshape(count, -1, count, self.rows.shape[1])
        couplings = table[pairs[:, 0], :, pairs[:, 1]]

        # The product is bilinear in the two tangents. Descend from both sides of the first cone.
        first = _tangent(couplings[:, :, 0] + 1e-9 * self.rows[pairs[:, 0]].sum(axis=2))
        first[len(pairs) // 2 :, 1:] *= -1
        second = _tangent(np.einsum("pi,pij->pj", first, couplings))
        for _ in range(tuning.ALTERNATIONS):
            first = _tangent(np.einsum("pij,pj->pi", couplings, second))
            second = _tangent(np.einsum("pi,pij->pj", first, couplings))
        values = np.einsum("pi,pij,pj->p", first, couplings, second)
        candidates = np.flatnonzero(values < 0)
        pairs, both = pairs[candidates], np.stack([first, second], axis=1)[candidates]
        sizes = np.linalg.norm((both[:, :, None] @ self.rows[pairs])[:, :, 0], axis=2).prod(axis=1)
        best = _spread_over_cones(pairs, values[candidates] / sizes, count, wanted)

        pairs, radii = pairs[best], self.radii[pairs[best]]
        tangents = self.fixed[pairs] - radii[:, :, None] * both[best, :, 1:]
        scales = 1 / (sizes[best] * np.square(radii).prod(axis=1))
        return Quadratics(1, self.cones[:0], self.cones[pairs], tangents, scales)


def _tangent(weights: Floats) -> Floats:
    """For each row w, the (1, -û) with |û| = 1 whose product with w is least."""
    lengths = np.sqrt(np.einsum("pi,pi->p", weights[:, 1:], weights[:, 1:]))
    tangents = weights / -np.maximum(lengths, 1e-300)[:, None]
    tangents[:, 0] = 1
    return np.asarray(tangents)


def _spread_over_cones(pairs: Indices, values: Floats, count: int, wanted: int) -> Indices:
    """The most negative values, in the order of their rank among the products of either cone."""
    order = np.argsort(values, kind="stable")
    order = order[values[order] < -tuning.MIN_VIOLATION]
    _, firsts = np.unique(
        pairs[order] @ [count, 1] + 1j * values[order].round(4), return_index=True
    )
    order = order[np.sort(firsts)]
    cones = pairs[order].ravel()
    by_cone = np.argsort(cones, kind="stable")
    ranks = np.empty(len(cones), np.intp)
    ranks[by_cone] = np.arange(len(cones)) - np.searchsorted(cones[by_cone], cones[by_cone])
    return order[np.argsort(ranks.reshape(-1, 2).min(axis=1), kind="stable")[:wanted]]


def products_at(cones: Cones, chosen: Indices, point: Floats) -> Quadratics:
    """Every product of two of the chosen cones, each linearised at a point."""
    tangents = cones.residuals[chosen] @ np.append(1, point)
    levels = (1 + np.square(tangents).sum(axis=1, keepdims=True)) / 2
    cuts = levels * cones.heads[chosen] - np.einsum("km,kmi->ki", tangents, cones.residuals[chosen])
    pairs = np.column_stack(np.triu_indices(len(chosen), 1))
    sizes = np.maximum(np.linalg.norm(cuts, axis=1), 1e-50)[pairs].prod(axis=1)
    return Quadratics(1, chosen[:0], chosen[pairs], tangents[pairs], 1 / sizes)


def joined(first: Quadratics, second: Quadratics) -> Quadratics:
    """`first`, with the products of `second`, which has no cones."""
    tangents = [part.tangents.reshape(-1, *second.tangents.shape[1:]) for part in (first, second)]
    return Quadratics(
        first.order,
        first.pieces,
        np.concatenate([first.pairs, second.pairs]),
        np.concatenate(tangents),
        np.concatenate([first.scales, second.scales]),
    )


def narrowed(selection: Quadratics, cones: Indices, products: Indices, order: int) -> Quadratics:
    """Some of a selection's cones and products, by their places in it."""
    scales = selection.scales[np.concatenate([cones, len(selection.pieces) + products])]
    pairs, tangents = selection.pairs[products], selection.tangents[products]
    return Quadratics(order, selection.pieces[cones], pairs, tangents, scales)
