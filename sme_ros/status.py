"""What a result proves, and the errors raised in place of a result."""

from enum import Enum


class Status(Enum):
    """What was proved about a set. The values are those of `sme_ros/msg/Status`."""

    BOUNDED = 1
    """A verified finite enclosure."""
    UNBOUNDED = 2
    """No finite bound was proved in some direction. What is given still holds."""
    EMPTY = 3
    """Proved: nothing agrees with the data and their bounds."""


class InputError(ValueError):
    """The input was refused. The message names the cause."""


class CertificateError(ValueError):
    """A certificate does not prove the bounds that it states."""
