"""The gate: the one way to make a result.

A search hands in a certificate. `certify` checks that it is about the user's own numbers and that
its proofs hold, and then reads the result's bounds from it. A result class cannot be called.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, TypeVar

from sme_ros.verify.arithmetic import Exact, MidRad, Reals
from sme_ros.verify.codec import decode, encode, refusing_malformed, require

AnyCertificate = TypeVar("AnyCertificate", bound="Certificate")
AnyResult = TypeVar("AnyResult", bound="Result")


class Certificate(ABC):
    """A frozen dataclass of an input, the bounds stated for it, and their proofs."""

    @abstractmethod
    def verify(self, reals: type[Reals]) -> None:
        """Check the form and then the proofs, or raise a CertificateError."""

    @abstractmethod
    def is_about(self, given: Any) -> bool:
        """Whether what it proves holds for this input."""

    @abstractmethod
    def claims(self) -> dict[str, Any]:
        """The fields of a result that the proofs establish."""

    def check(self) -> None:
        """Prove the stated bounds again in exact arithmetic, or raise a CertificateError."""
        with refusing_malformed():
            self.verify(Exact)

    def to_json(self) -> dict[str, Any]:
        document: dict[str, Any] = encode(self)
        return document

    @classmethod
    def from_json(cls: type[AnyCertificate], document: Any) -> AnyCertificate:
        return decode(cls, document)


class Result:
    """Verified bounds. Subclasses are frozen dataclasses with `init=False`."""

    def __init__(self, *_: Any, **__: Any) -> None:
        raise TypeError(f"a {type(self).__name__} is made only from a checked certificate")


def certify(
    kind: type[AnyResult], certificate: Certificate, given: Any, **remarks: Any
) -> AnyResult:
    """The result that `certificate` proves for the input `given`, or a CertificateError.

    `remarks` are the fields that claim nothing, such as a reason or a time.
    """
    with refusing_malformed():
        require(certificate.is_about(given), "the certificate is about another input")
        certificate.verify(MidRad)
        claims = certificate.claims()
    result = object.__new__(kind)
    vars(result).update(remarks, **claims, certificate=certificate)
    return result
