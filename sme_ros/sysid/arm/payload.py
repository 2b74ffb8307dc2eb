"""A payload's mass and centre of mass, from the set of its parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.model.baseline import PayloadDynamics
from sme_ros.model.inertia import center_of_mass, moments_about
from sme_ros.status import Status
from sme_ros.verify.parameters.certificate import ParameterSet


@dataclass(frozen=True, eq=False)
class Payload:
    """What an arm holds beyond its baseline. With EMPTY, every interval is infinite."""

    frame: str
    mass: Floats
    """(lower, upper) in kg."""
    center_of_mass: Floats
    """(lower, upper) for x, y and z in `frame`, in metres. While the mass may be zero, only the
    stated box bounds it."""
    evidence: ParameterSet = field(repr=False)
    """The result whose intervals give both."""


def payload_of(
    dynamics: PayloadDynamics, result: ParameterSet, bound: Callable[[Floats], ParameterSet]
) -> Payload:
    """`bound` estimates again, with functions. Moments about a first box give a far tighter one."""
    center = center_of_mass(result.intervals, result.functions, result.function_intervals)
    if (ends := np.where(np.abs(center) < 1e3, center, 0).round(3)).any():
        sharper = bound(moments_about(ends))
        result = result if sharper.status is Status.EMPTY else sharper
        center = center_of_mass(result.intervals, result.functions, result.function_intervals)
    if dynamics.box is not None and result.status is not Status.EMPTY:
        center = np.clip(center, dynamics.box[:, :1], dynamics.box[:, 1:])
    return Payload(dynamics.baseline.arm.frame, result.intervals[0], center, result)
