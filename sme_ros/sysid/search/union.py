"""From the findings of each group of measurements to one certificate and its reason."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid
from sme_ros.solvers import shapes
from sme_ros.status import Status
from sme_ros.sysid.search import tuning
from sme_ros.sysid.search.ellipsoid import normal_key
from sme_ros.sysid.search.partition import Partition
from sme_ros.sysid.search.pipeline import Findings, ignoring_numerical_failure
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.parameters.certificate import LinearBounds, ParameterCertificate, Query
from sme_ros.verify.parameters.constraints import ParameterChart
from sme_ros.verify.parameters.steps import Lemma, prior_offset


def explain(
    certificate: ParameterCertificate, partition: Partition, names: Sequence[str], cut_short: str
) -> str:
    """A result's reason. `cut_short` says why the newest findings are missing, if they are."""
    outliers = certificate.max_outliers
    if certificate.status is Status.EMPTY:
        which = f"all but {outliers} of the" if outliers else "all the"
        return f"no parameters meet the noise bound in {which} measurements"
    reasons = [cut_short] if cut_short else []
    if certificate.status is Status.UNBOUNDED and not cut_short:
        left_out = certificate.ellipsoid.shape.diagonal() == 0
        charts = [group.found.chart for group in partition.consistent]
        unexcited = np.any([~chart.determined for chart in charts if chart], axis=0) & left_out
        enough = " often enough to spare the outliers" if outliers else ""
        unproved = "no ellipsoid was proved for {}, which the data may barely tell apart"
        causes = (
            ("the data do not excite {}" + enough, unexcited),
            (unproved, left_out & ~unexcited),
        )
        reasons = [
            text.format(", ".join(np.array(names)[which])) for text, which in causes if which.any()
        ] or ["the set is too thin for floating point"]
    if partition.discarded:
        reasons.append(
            f"max_constraints forced out {partition.discarded} constraints,"
            " so the set may be larger than the data allow"
        )
    return "; ".join(reasons)


Lemmas = tuple[Lemma, ...]
"""A lemma for each group."""


def improved(
    history: Sequence[ParameterCertificate], findings: Sequence[Findings], query: Query
) -> ParameterCertificate:
    """Combine the best of each bound from the earlier certificates (oldest first) and findings."""
    earlier = history[-1]
    contradictions = tuple(found.contradiction for found in findings if found.contradiction)
    consistent = [found for found in findings if not found.contradiction]
    normals = query.all_normals()
    ellipsoid, lemmas = earlier.ellipsoid, earlier.lemmas(earlier.ellipsoid_steps)
    if earlier.status is Status.EMPTY or (findings and not consistent):
        lemmas = lemmas if earlier.status is Status.EMPTY else contradictions
        everything, unbounded = Ellipsoid.unbounded(ellipsoid.dimension), (math.inf, ())
        return _certificate(earlier, query, everything, lemmas, [unbounded] * len(normals))

    known = {
        normal_key(normal): (offset, each.lemmas(steps))
        for each in history
        for normal, offset, steps in each.half_spaces()
    }
    half_spaces: list[tuple[float, Lemmas]] = []
    for normal in normals:
        key = normal_key(normal)
        options: list[tuple[float, Lemmas]] = [(prior_offset(normal, earlier.assumptions), ())]
        if key in known:
            options.append(known[key])
        if consistent and all(key in found.half_spaces for found in consistent):
            offsets, parts = zip(*(found.half_spaces[key] for found in consistent), strict=True)
            options.append((max(offsets), contradictions + parts))
        half_spaces.append(min(options, key=lambda option: option[0]))

    parts = tuple(found.ellipsoid for found in consistent if found.ellipsoid)
    if parts and len(parts) == len(consistent) and contradictions + parts != lemmas:
        with ignoring_numerical_failure():
            union = shapes.inflated_until(
                lambda shape: all(part.gives_ellipsoid(shape, MidRad) for part in parts),
                _hull([found.ball for found in consistent if found.ball]),
            )
            if union and _size(union) < _size(ellipsoid):
                ellipsoid, lemmas = union, contradictions + parts
    return _certificate(earlier, query, ellipsoid, lemmas, half_spaces)


def _certificate(
    earlier: ParameterCertificate,
    query: Query,
    ellipsoid: Ellipsoid,
    ellipsoid_lemmas: Lemmas,
    half_spaces: Sequence[tuple[float, Lemmas]],
) -> ParameterCertificate:
    """Assemble a certificate in which each case and each step is written once."""
    offsets, proofs = zip(*half_spaces, strict=True)
    lemmas = {x: i for i, x in enumerate(dict.fromkeys(chain(ellipsoid_lemmas, *proofs)))}
    cases = {x: i for i, x in enumerate(dict.fromkeys(lemma.case for lemma in lemmas))}
    first, *steps = (
        np.array([lemmas[x] for x in xs], np.intp) for xs in (ellipsoid_lemmas, *proofs)
    )
    n, ends = ellipsoid.dimension, len(offsets) - len(query.normals)
    intervals = np.reshape(offsets[:ends], (-1, 2)) * [-1, 1] + 0.0
    answer = intervals[n:], query.normals, np.array(offsets[ends:]), tuple(steps[2 * n :])
    status = Status.BOUNDED if ellipsoid.is_bounded else Status.UNBOUNDED
    is_empty = ellipsoid_lemmas and all(lemma.is_contradiction for lemma in ellipsoid_lemmas)
    return replace(
        earlier,
        status=Status.EMPTY if is_empty else status,
        ellipsoid=ellipsoid,
        intervals=intervals[:n],
        cases=tuple(cases),
        steps=tuple(lemma.step for lemma in lemmas),
        step_cases=np.array([cases[lemma.case] for lemma in lemmas], np.intp),
        ellipsoid_steps=first,
        interval_steps=tuple(steps[: 2 * n]),
        linear=LinearBounds(query.functions, *answer) if len(offsets) > 2 * n else None,
    )


def _size(ellipsoid: Ellipsoid) -> tuple[float, int, float]:
    """A key that orders by volume, then by the parameters left out, then by the rest's volume."""
    bounded = np.flatnonzero(ellipsoid.shape.diagonal())
    log_det = np.linalg.slogdet(ellipsoid.shape[np.ix_(bounded, bounded)])[1]
    return ellipsoid.mean_semi_axis, -len(bounded), -log_det


def _hull(charts: Sequence[ParameterChart]) -> Ellipsoid | None:
    """An ellipsoid around each chart's unit ball, in the parameters that it can hold."""
    balls = [chart.parameters(MidRad).nearest for chart in charts]
    n = len(balls[0])
    middle = np.mean([ball[:, 0] for ball in balls], axis=0)
    spread = np.hstack([np.column_stack([b[:, 0] - middle, b[:, 1:]]) for b in balls])
    determined = np.flatnonzero(np.all([chart.determined for chart in charts], axis=0))
    held = _representable(spread / math.sqrt(len(balls)), determined)
    if not len(held):
        return None
    found = shapes.round_ellipsoids([b[held] for b in balls], tuning.UNION_GAP)
    if found is None:
        return None
    center, shape = np.zeros(n), np.zeros((n, n))
    center[held], shape[np.ix_(held, held)] = found.center, found.shape
    return Ellipsoid(center, shape)


def _representable(spread: Floats, parameters: Indices) -> Indices:
    """Those parameters that take no part in a direction that is too thin, and are not too wide."""
    sizes = np.linalg.norm(spread[parameters], axis=1)
    fitting = (sizes > 1e-100) & (sizes < 1e50)
    if not fitting.any():
        return parameters[fitting]
    balanced = spread[parameters[fitting]] / sizes[fitting, None]
    directions, widths, _ = np.linalg.svd(balanced, full_matrices=False)
    return parameters[fitting][
        np.linalg.norm(directions[:, widths < tuning.THINNEST], axis=1) < 1e-3
    ]
