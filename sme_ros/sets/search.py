"""From a set and an objective to a certificate, and through the gate to an Enclosure."""

from __future__ import annotations

from itertools import chain

import numpy as np

from sme_ros.arrays import Indices
from sme_ros.geometry import Ellipsoid
from sme_ros.sets import tuning
from sme_ros.sets.hierarchy import Hierarchy, Objective
from sme_ros.sets.locate import Location
from sme_ros.sets.products import completed_squares
from sme_ros.solvers import Settings
from sme_ros.solvers.shapes import ellipsoid_of, inflated_until
from sme_ros.status import CertificateError, Status
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.gate import certify
from sme_ros.verify.sets.certificate import Enclosure, SetCertificate, SetStep
from sme_ros.verify.sets.derivation import Derivation, Subsystem, derive
from sme_ros.verify.sets.semialgebraic import AffineChart, SemialgebraicSet

_FAILURES = {
    Status.EMPTY: "the set seems to be empty, but no proof of that was found",
    Status.BOUNDED: "the set seems to be bounded, but no proof of that was found. "
    "Add a ball around it as a constraint, or try another order",
}


def search_for_ellipsoid(
    region: SemialgebraicSet,
    subsystem: Subsystem,
    objective: Objective,
    order: int,
    settings: Settings,
    start: AffineChart | None = None,
) -> tuple[SetCertificate, str]:
    """Return a certificate and its reason. `start` is a chart to search from, if one is known."""
    onto, places = objective.onto, np.arange(len(objective.onto))

    # Locate the set. While it seems unbounded, drop such coordinates, and then their constraints.
    while True:
        reduced, variables = subsystem.apply(region, onto[places])
        hierarchy, part = Hierarchy(reduced, order, settings), objective.part(places, variables)
        location, level = hierarchy.locate(start if len(variables) == region.dimension else None)
        bounded, start = places[~location.runaway[part.onto]], None
        if location.seems is not Status.UNBOUNDED or not len(bounded):
            break
        if len(bounded) < len(places):
            places = bounded
        elif fewer := _without(region, subsystem, variables[location.runaway]):
            subsystem = fewer
        else:
            break

    # Prove a quadratic form on it, and round that outward to an ellipsoid in floats.
    steps = () if location.seems is Status.EMPTY else hierarchy.enclose(part, location, level)
    if steps and (ellipsoid := _stated(steps[-1], places, len(onto))):
        status, reason = Status.UNBOUNDED, _no_bound_on(np.delete(onto, places), order)
        if len(places) == len(onto):
            status, reason = Status.BOUNDED, _remark(part, location, steps[-1].order, order)
        return SetCertificate(region, onto, status, ellipsoid, subsystem, steps), reason
    nothing = SetCertificate.with_no_bound(region, onto, subsystem)
    if location.seems is Status.UNBOUNDED:
        return nothing, _no_bound_on(onto, order)

    # Failing that, prove it empty: from all the constraints, or from a few that conflict.
    step = contradiction(region, subsystem, order, settings, location.chart)
    if step is None and location.seems is Status.EMPTY:
        subsystem = _conflicting(region, subsystem, location, settings)
        step = contradiction(region, subsystem, order, settings, None)
    if step is None:
        return nothing, _FAILURES[location.seems]
    empty = SetCertificate.with_no_bound(region, onto, subsystem, step)
    return empty, "no point meets all the constraints"


def certified(
    region: SemialgebraicSet, onto: Indices, certificate: SetCertificate, reason: str
) -> Enclosure:
    """Return what the certificate proves, or a result that claims nothing if it is refused."""
    try:
        kept = len(certificate.selection.inequalities)
        return certify(Enclosure, certificate, (region, onto), reason=reason, constraints_kept=kept)
    except CertificateError as error:
        nothing = SetCertificate.with_no_bound(region, onto, Subsystem.of(region))
        reason, kept = f"a proof was refused: {error}", len(region.inequalities)
        return certify(Enclosure, nothing, (region, onto), reason=reason, constraints_kept=kept)


def contradiction(
    region: SemialgebraicSet,
    subsystem: Subsystem,
    order: int,
    settings: Settings,
    chart: AffineChart | None,
) -> SetStep | None:
    reduced, _ = subsystem.apply(region, np.zeros(0, np.intp))
    hierarchy = Hierarchy(reduced, order, settings)
    if reduced.dimension == 0:
        chart = AffineChart(np.zeros(0), np.zeros((0, 0)))
    elif chart is None or reduced.dimension != len(chart.center):
        chart = hierarchy.locate()[0].chart
    return hierarchy.contradiction(chart)


def _without(
    region: SemialgebraicSet, subsystem: Subsystem, variables: Indices
) -> Subsystem | None:
    """What the constraints say of the other variables: x² + y²z² ≤ 1 still gives x² ≤ 1."""
    unwanted, derivations = set(variables.tolist()), []
    inequalities = derive(region, subsystem.inequalities)
    for derivation, inequality in zip(subsystem.inequalities, inequalities, strict=True):
        for squares, rest in chain([((), inequality)], completed_squares(inequality, {})):
            if not rest.involves() & unwanted:
                derivations.append(Derivation(derivation.factors, derivation.squares + squares))
                break
    free = [not region.equalities[i].involves() & unwanted for i in subsystem.equalities]
    if tuple(derivations) == subsystem.inequalities and all(free):
        return None
    return Subsystem(tuple(derivations), subsystem.equalities[np.array(free, dtype=bool)])


def _conflicting(
    region: SemialgebraicSet, subsystem: Subsystem, location: Location, settings: Settings
) -> Subsystem:
    """Return a few constraints that conflict. The others could leave a direction unbounded."""
    count = len(subsystem.inequalities)

    def keeping(places: Indices) -> Subsystem:
        inequalities = tuple(subsystem.inequalities[i] for i in places[places < count])
        return Subsystem(inequalities, subsystem.equalities[places[places >= count] - count])

    active = np.sort(np.argsort(-location.activity[:count])[: tuning.SUSPECTS])
    places = np.concatenate([active, np.arange(count, len(subsystem))])
    for place in places.copy():
        fewer, _ = keeping(places[places != place]).apply(region, np.arange(region.dimension))
        if Hierarchy(fewer, 1, settings).locate()[0].seems is Status.EMPTY:
            places = places[places != place]
    return keeping(places)


def _stated(step: SetStep, places: Indices, size: int) -> Ellipsoid | None:
    """Return the step's ellipsoid at these places, grown if floats cannot represent its size."""
    form, frame = step.proof.form, step.frame
    for growth in (0, 1e-8, 1e-4, 1):
        part = inflated_until(
            lambda shape: step.gives(shape, MidRad),
            ellipsoid_of(form + np.diag([growth, *[0] * len(places)]), frame),
        )
        if part and part.is_bounded:
            center, shape = np.zeros(size), np.zeros((size, size))
            center[places], shape[np.ix_(places, places)] = part.center, part.shape
            return Ellipsoid(center, shape)
    return None


def _remark(objective: Objective, location: Location, reached: int, order: int) -> str:
    if flat := objective.projection(location.chart, location.thin)[1].shape[1]:
        return (
            f"the set is flat in {flat} of {len(objective.onto)} directions, as far as floats can "
            "tell, so no ellipsoid around it has the least volume"
        )
    if reached < order:
        return f"no proof of order {order} verified; this is of order {reached}"
    return ""


def _no_bound_on(coordinates: Indices, order: int) -> str:
    names = ", ".join(f"x{i}" for i in coordinates)
    return (
        f"no bound was proved on {names}: the set is unbounded, or order {order} does not "
        "show that it is bounded. If a bound is known, add it as a constraint"
    )
