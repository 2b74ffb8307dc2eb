"""The results of enclosing a set."""

from __future__ import annotations

from dataclasses import dataclass, field

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid
from sme_ros.status import Status
from sme_ros.verify.gate import Result
from sme_ros.verify.sets.certificate import BoxCertificate, SetCertificate


@dataclass(frozen=True, eq=False, init=False)
class Enclosure(Result):
    """A verified ellipsoid round a set, or round its shadow on some coordinates.

    Coordinates that were not bounded have zeros in the shape, and so have all if the set is EMPTY.
    """

    status: Status
    reason: str
    """Why the status is not BOUNDED; else a remark, such as that the set is flat, or nothing."""
    ellipsoid: Ellipsoid
    constraints_kept: int
    """The inequalities that were left after pruning."""
    certificate: SetCertificate = field(repr=False)


@dataclass(frozen=True, eq=False, init=False)
class BoxEnclosure(Result):
    """Verified intervals. One that was not bounded is infinite, as all are if the set is EMPTY."""

    status: Status
    reason: str
    lower: Floats
    upper: Floats
    certificate: BoxCertificate = field(repr=False)

    @property
    def certificates(self) -> tuple[SetCertificate, ...]:
        """One for each interval, as an ellipsoid of one dimension."""
        return self.certificate.sides
