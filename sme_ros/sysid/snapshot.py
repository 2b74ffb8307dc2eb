"""A result as JSON, so that the last good set outlives a restart."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from sme_ros.geometry import Ellipsoid
from sme_ros.status import Status
from sme_ros.sysid.certificate import ParameterCertificate
from sme_ros.sysid.result import ParameterSet


def result_to_json(result: ParameterSet) -> dict[str, Any]:
    """Numbers that may be infinite are written as text, since JSON has no infinity."""
    return {item.name: getattr(result, item.name) for item in fields(result)} | {
        "status": result.status.name,
        "names": list(result.names),
        "ellipsoid": [result.ellipsoid.center.tolist(), result.ellipsoid.shape.tolist()],
        "intervals": [[repr(end) for end in row] for row in result.intervals.tolist()],
        "tightness": repr(float(result.tightness)),
        "certificate": result.certificate.to_json(),
    }


def result_from_json(document: Mapping[str, Any]) -> ParameterSet:
    decoded = {
        "status": Status[document["status"]],
        "names": tuple(document["names"]),
        "ellipsoid": Ellipsoid(*document["ellipsoid"]),
        "intervals": np.array(document["intervals"], dtype=float),
        "tightness": float(document["tightness"]),
        "certificate": ParameterCertificate.from_json(document["certificate"]),
    }
    return ParameterSet(**{**document, **decoded})
