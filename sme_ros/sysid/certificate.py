"""The proof behind a ParameterSet, and its check."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, product
from typing import Any

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid
from sme_ros.status import Status
from sme_ros.sysid.core.claims import Claims
from sme_ros.sysid.core.measurements import Assumptions
from sme_ros.sysid.core.statement import Case, Statement
from sme_ros.sysid.core.steps import Fact, Limit, Step
from sme_ros.verify.arithmetic import Exact, Reals
from sme_ros.verify.codec import decode, encode, refusing_malformed, require


@dataclass(frozen=True, eq=False)
class ParameterCertificate:
    """The input that the bounds rest on, the bounds, and their proofs.

    Each bound has max_outliers + 1 steps whose cases share no measurement. So one of those cases
    holds no outlier, and its step gives the bound.
    """

    assumptions: Assumptions
    max_outliers: int
    status: Status
    ellipsoid: Ellipsoid
    intervals: Floats
    cases: tuple[Case, ...]
    steps: tuple[Step, ...]
    step_cases: Indices
    """The case of each step."""
    ellipsoid_steps: Indices
    """With EMPTY, these are all contradictions."""
    interval_steps: tuple[Indices, ...]
    """For the lower and then the upper end of each parameter; none where the prior gives it."""

    def to_json(self) -> dict[str, Any]:
        document: dict[str, Any] = encode(self)
        return document

    @classmethod
    def from_json(cls, document: Any) -> ParameterCertificate:
        return decode(cls, document)

    def check(self) -> None:
        """Prove the stated bounds again in exact arithmetic, or raise a CertificateError."""
        verified_claims(self, Exact)


def certify(assumptions: Assumptions, max_outliers: int, claims: Claims) -> ParameterCertificate:
    """The claims, with each case and each step written once."""
    ends = [claims.limit_facts.get(end, ()) for end in _ends(assumptions)]
    facts = list(dict.fromkeys(chain(claims.ellipsoid_facts, *ends)))
    cases = list(dict.fromkeys(fact.case for fact in facts))

    def places(chosen: Sequence[Any], among: list[Any]) -> Indices:
        return np.array([among.index(item) for item in chosen], np.intp)

    return ParameterCertificate(
        assumptions,
        max_outliers,
        _status(claims),
        claims.ellipsoid,
        claims.intervals.copy(),
        tuple(cases),
        tuple(fact.step for fact in facts),
        places([fact.case for fact in facts], cases),
        places(claims.ellipsoid_facts, facts),
        tuple(places(end, facts) for end in ends),
    )


def verified_claims(certificate: ParameterCertificate, reals: type[Reals]) -> Claims:
    """What a certificate states, once it is shown to hold; or a CertificateError."""
    with refusing_malformed():
        given = certificate.assumptions
        assumptions = Assumptions.checked(given.dimension, given.lower, given.upper, given.norm)
        facts = _verified_facts(certificate, assumptions, reals)
        ends = zip(_ends(assumptions), certificate.interval_steps, strict=True)
        claims = Claims(
            certificate.ellipsoid,
            certificate.intervals,
            tuple(facts[i] for i in certificate.ellipsoid_steps),
            {end: tuple(facts[i] for i in steps) for end, steps in ends},
        )
        require(
            claims.intervals.shape == (claims.ellipsoid.dimension, 2) == assumptions.limits.shape,
            "the bounds do not match the parameters",
        )
        require(
            _status(claims) is certificate.status,
            f"the status is {certificate.status.name}, but the proofs give {_status(claims).name}",
        )
        _check_bounds(claims, assumptions, certificate.max_outliers, reals)
        return claims


def _verified_facts(
    certificate: ParameterCertificate, assumptions: Assumptions, reals: type[Reals]
) -> list[Fact]:
    statements = []
    for case in certificate.cases:
        case = replace(case, measurements=case.measurements.checked(assumptions))
        require(
            len(case.chart.placement) == assumptions.dimension and case.is_faithful(reals),
            "a change of coordinates loses part of the set",
        )
        statements.append(Statement(assumptions, case, reals))
    facts = []
    for number, (step, case) in enumerate(
        zip(certificate.steps, certificate.step_cases, strict=True)
    ):
        require(step.holds(statements[case]), f"step {number} of the proof does not hold")
        facts.append(Fact(statements[case].case, step))
    return facts


def _check_bounds(
    claims: Claims, assumptions: Assumptions, max_outliers: int, reals: type[Reals]
) -> None:
    def require_cover(facts: Sequence[Fact], subject: str) -> None:
        supports = [set(fact.case.measurements.serials.tolist()) for fact in facts]
        require(
            len(facts) > max_outliers >= 0
            and len(set().union(*supports)) == sum(map(len, supports)),
            f"the proofs of {subject} do not cover every choice of {max_outliers} outliers",
        )

    if claims.is_empty or claims.ellipsoid.shape.any():
        require_cover(claims.ellipsoid_facts, "the set")
        require(
            all(fact.gives_ellipsoid(claims.ellipsoid, reals) for fact in claims.ellipsoid_facts),
            "the ellipsoid does not follow from its proof",
        )
    for end, facts in claims.limit_facts.items():
        limit, subject = Limit(*end, claims.intervals[end]), f"the interval of parameter {end[0]}"
        if not Limit(*end, assumptions.limits[end]).implies(limit):
            require_cover(facts, subject)
            require(
                all(fact.gives_limit(limit) for fact in facts),
                f"{subject} does not follow from its proof",
            )


def _ends(assumptions: Assumptions) -> list[tuple[int, int]]:
    return list(product(range(assumptions.dimension), (0, 1)))


def _status(claims: Claims) -> Status:
    if claims.is_empty:
        return Status.EMPTY
    return Status.BOUNDED if claims.ellipsoid.is_bounded else Status.UNBOUNDED
