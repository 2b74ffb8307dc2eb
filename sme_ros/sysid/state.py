"""Identifiers and results as they are saved. Their bounds come back only through the gate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sme_ros.status import InputError
from sme_ros.verify.codec import decode, encode, require
from sme_ros.verify.gate import certify
from sme_ros.verify.parameters.certificate import ParameterCertificate, ParameterSet
from sme_ros.verify.parameters.measurements import MeasurementLog, Measurements

VERSION = 1
_REMARKS = (
    *("reason", "samples_seen", "constraints_kept", "constraints_discarded"),
    *("start_time", "end_time", "solve_time"),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class SavedIdentifier:
    """The state of an `Identifier`. The names of the fields are the file format."""

    version: int
    names: tuple[str, ...]
    max_constraints: int | None
    window: int | None
    solver: str
    samples_seen: int
    span: tuple[float, ...]
    """The first and the last time, if any was given."""
    measurements: tuple[Measurements, ...]
    """The measurements of each group, or those of the window."""
    discarded: tuple[int, ...]
    """The number that each group has discarded. It is empty with a window."""
    certificate: ParameterCertificate
    """The assumptions, and the best bounds so far."""

    @classmethod
    def read(cls, document: Any) -> SavedIdentifier:
        version = document.get("version") if isinstance(document, dict) else None
        if isinstance(version, int) and version > VERSION:
            raise InputError(
                f"the saved identifier has version {version}; upgrade sme_ros to read it"
            )
        saved = decode(cls, document)
        groups = 0 if saved.window else saved.certificate.max_outliers + 1
        require(
            (len(saved.measurements), len(saved.discarded)) == (groups or 1, groups)
            and len(saved.span) in (0, 2)
            and min(saved.samples_seen, *saved.discarded, 0) == 0,
            "its parts do not fit together",
        )
        serials = np.concatenate([part.serials.ravel() for part in saved.measurements])
        require(len(np.unique(serials)) == len(serials), "its measurements are misnumbered")
        return saved


def result_to_json(result: ParameterSet) -> dict[str, Any]:
    """Encode a result. Numbers that may be infinite are text, since JSON has no infinity."""
    return {name: getattr(result, name) for name in _REMARKS} | {
        "status": result.status.name,
        "names": list(result.names),
        "ellipsoid": encode([result.ellipsoid.center, result.ellipsoid.shape]),
        "intervals": [[repr(end) for end in row] for row in result.intervals.tolist()],
        "outliers_tolerated": result.outliers_tolerated,
        "empty_time": result.empty_time,
        "tightness": repr(float(result.tightness)),
        "certificate": result.certificate.to_json(),
    }


def result_from_json(document: Mapping[str, Any]) -> ParameterSet:
    """Verify a saved result against the measurements that it cites. Raises a CertificateError."""
    certificate = ParameterCertificate.from_json(document["certificate"])
    log = MeasurementLog(certificate.assumptions, certificate.max_outliers, None)
    log.restore([case.measurements for case in certificate.cases], document["samples_seen"])
    remarks = {name: document[name] for name in _REMARKS}
    remarks |= {"names": tuple(document["names"]), "tightness": float(document["tightness"])}
    result = certify(ParameterSet, certificate, (log, certificate.query), **remarks)
    agrees = {**result_to_json(result), "certificate": document["certificate"]} == document
    require(agrees and len(result.names) == len(result.intervals), "a result misstates its bounds")
    return result
