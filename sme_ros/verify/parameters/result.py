"""The result of identification."""

from __future__ import annotations

from dataclasses import dataclass, field

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid, Polytope
from sme_ros.status import Status
from sme_ros.verify.gate import Result
from sme_ros.verify.parameters.certificate import ParameterCertificate


@dataclass(frozen=True, eq=False, init=False)
class ParameterSet(Result):
    """Verified bounds on a system's parameters.

    What was not bounded is the whole space, and so is everything when the status is EMPTY.
    """

    status: Status
    reason: str
    names: tuple[str, ...]
    ellipsoid: Ellipsoid
    intervals: Floats
    """A row of (lower, upper) for each parameter, verified on its own; infinite where unbounded."""
    functions: Floats
    """As given to `estimate`: a row of coefficients for each linear function of the parameters."""
    function_intervals: Floats
    """A row of (lower, upper) for each of functions·θ."""
    offsets: Floats
    """normals·θ ≤ offsets, for the `normals` given to `estimate`; infinite where unbounded."""
    polytope: Polytope
    """Those half-spaces whose offsets are finite."""
    samples_seen: int
    constraints_kept: int
    constraints_discarded: int
    """Needed, but forced out by the cap. The set is sound, but may be larger than need be."""
    outliers_tolerated: int
    start_time: float | None
    """The span of the data that the set rests on, in the times given to `add`."""
    end_time: float | None
    empty_time: float | None
    """With EMPTY, the time of the sample by which the data are proved inconsistent."""
    tightness: float
    """The mean semi-axis, over the least of any ellipsoid round known feasible points."""
    solve_time: float
    """Seconds."""
    certificate: ParameterCertificate = field(repr=False)
