"""The gate, which is the only way to make a result.

A search hands in a certificate. `certify` verifies that it is about the user's own numbers and that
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
    """A frozen dataclass that holds an input, the bounds stated for it, and their proofs."""

    @property
    def format_version(self) -> int:
        """The lowest version of the certificate file whose readers understand this certificate."""
        return 2

    @abstractmethod
    def verify(self, reals: type[Reals]) -> None:
        """Check the form and then the proofs in this arithmetic, or raise a CertificateError."""

    @abstractmethod
    def is_about(self, given: Any) -> bool:
        """Return whether what the certificate proves holds for the input `given`."""

    @abstractmethod
    def claims(self) -> dict[str, Any]:
        """Return the fields of a result that the proofs establish, by name."""

    def check(self) -> None:
        """Prove the stated bounds again in exact arithmetic, with no solver.

        Raises:
            CertificateError: The certificate is malformed, or a proof does not hold.
        """
        with refusing_malformed():
            self.verify(Exact)

    def to_json(self) -> dict[str, Any]:
        """Convert the certificate for `json.dump`, with no loss of precision.

        Returns:
            A document of dictionaries, lists, strings and numbers, which `from_json` reads.
        """
        document: dict[str, Any] = encode(self)
        return document

    @classmethod
    def from_json(cls: type[AnyCertificate], document: Any) -> AnyCertificate:
        """Read a certificate. This verifies no proof: call `check` on what it returns.

        Args:
            document: What `to_json` returned, or `json.load` read.

        Returns:
            The certificate.

        Raises:
            CertificateError: The document is not a certificate of this kind.
        """
        return decode(cls, document)


class Result:
    """Verified bounds. Subclasses are frozen dataclasses with `init=False`."""

    def __init__(self, *_: Any, **__: Any) -> None:
        raise TypeError(f"a {type(self).__name__} is made only from a checked certificate")


def certify(
    kind: type[AnyResult], certificate: Certificate, given: Any, **remarks: Any
) -> AnyResult:
    """Return the result that `certificate` proves for the input `given`.

    `remarks` are the result's fields that need no proof, such as a reason or a time. A certificate
    that does not hold raises a CertificateError.
    """
    with refusing_malformed():
        require(certificate.is_about(given), "the certificate is about another input")
        certificate.verify(MidRad)
        claims = certificate.claims()
    result = object.__new__(kind)
    vars(result).update(remarks, **claims, certificate=certificate)
    return result


def with_reason(result: AnyResult, reason: str) -> AnyResult:
    """Return a copy of `result` with another reason, which is a remark and needs no proof."""
    other = object.__new__(type(result))
    vars(other).update(vars(result), reason=reason)
    return other
