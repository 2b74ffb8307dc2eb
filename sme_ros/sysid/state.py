"""An identifier as it is saved."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sme_ros.status import CertificateError, InputError
from sme_ros.sysid.certificate import ParameterCertificate, verified_claims
from sme_ros.sysid.core.claims import Claims
from sme_ros.sysid.core.measurements import Measurements
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.codec import decode, refusing_malformed, require

VERSION = 1


@dataclass(frozen=True, eq=False, kw_only=True)
class State:
    """The names of the fields are the format."""

    version: int = VERSION
    names: tuple[str, ...]
    max_constraints: int | None
    window: int | None
    solver: str
    samples_seen: int
    span: tuple[float, ...]
    """The first and the last time, if any was given."""
    measurements: tuple[Measurements, ...]
    """Those of each group, or those of the window."""
    discarded: tuple[int, ...]
    """By each group; none with a window."""
    certificate: ParameterCertificate
    """The assumptions, and the best bounds so far."""


def read_state(document: Any) -> tuple[State, Claims]:
    """The state, and its bounds, which are verified again; or an InputError."""
    version = document.get("version") if isinstance(document, dict) else None
    if isinstance(version, int) and version > VERSION:
        raise InputError(f"the saved identifier has version {version}; upgrade sme_ros to read it")
    try:
        state = decode(State, document)
        claims = verified_claims(state.certificate, MidRad)
        with refusing_malformed():
            return _checked(state), claims
    except CertificateError as error:
        raise InputError(f"the saved identifier is damaged: {error}") from None


def _checked(state: State) -> State:
    parts = tuple(part.checked(state.certificate.assumptions) for part in state.measurements)
    groups = 0 if state.window else state.certificate.max_outliers + 1
    require(
        (len(parts), len(state.discarded)) == (groups or 1, groups)
        and len(state.span) in (0, 2)
        and min(state.samples_seen, *state.discarded, 0) == 0,
        "its parts do not fit together",
    )
    serials = np.append(Measurements.join(parts).serials, state.samples_seen)
    require((np.diff(serials) > 0).all(), "its measurements are misnumbered")
    return replace(state, measurements=parts)
